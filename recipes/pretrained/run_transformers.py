"""Recognise a data directory with the transformers pipeline and our default network, on all of --jobs.

run_transformers.py DATA HYP
"""

import os
import sys

import torch
from transformers import pipeline

from speechkit.corpus.clips import clips
from speechkit.corpus.datadir import read_audio_index
from speechkit.features.pretrained.checkpoint import DEFAULT_NETWORK
from speechkit.io.audio.reading import AudioOptions
from speechkit.io.text.files import write_table

RATE = 16000  # Hz
CHUNK = 30  # seconds; the pipeline cuts longer audio into overlapping chunks of this length


def main(data: str, hypotheses: str) -> None:
    if jobs := os.environ.get("SPEECHKIT_JOBS"):
        torch.set_num_threads(int(jobs))
    recognise = pipeline("automatic-speech-recognition", model=DEFAULT_NETWORK)
    texts = {}
    for clip in clips(read_audio_index(data)):
        waveform = clip.read().waveform(RATE, AudioOptions(allow_upsample=True)) / 32768
        chunking = {"chunk_length_s": CHUNK} if len(waveform) > CHUNK * RATE else {}
        texts[clip.key] = recognise(waveform, **chunking)["text"]
    write_table(hypotheses, texts)


if __name__ == "__main__":
    main(*sys.argv[1:])
