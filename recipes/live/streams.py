"""Streams for live recognition, and measurements of it.

streams.py join DATA FOLDER                          each speaker's utterances end to end, as SPEAKER.wav
streams.py delay MODEL GRAPH FOLDER [NAME=VALUE...]  how long the results of those streams take
streams.py memory MODEL GRAPH FOLDER HOURS           the peak memory after each tenth of so long a stream
"""

# ruff: noqa: T201
import resource
import sys
import time
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile

from speechkit import Stream
from speechkit.corpus.clips import clips
from speechkit.corpus.datadir import read_audio_index
from speechkit.io.text.files import read_table
from speechkit.runtime.arrays import Array

_BLOCK = 0.02  # seconds, as a sound card gives them


def join(data: str, folder: str) -> None:
    """Write each speaker's utterances of a data directory as one recording, with nothing between them."""
    speakers, index = read_table(Path(data, "utt2spk")), read_audio_index(Path(data))
    Path(folder).mkdir(parents=True, exist_ok=True)
    files: dict[str, soundfile.SoundFile] = {}
    for clip in clips(index):
        audio = clip.read()
        if (speaker := speakers[clip.key]) not in files:
            files[speaker] = soundfile.SoundFile(Path(folder, f"{speaker}.wav"), "w", audio.rate, 1, "PCM_16")
        files[speaker].write(audio.waveform(files[speaker].samplerate).clip(-32768, 32767).astype(np.int16))
    for file in files.values():
        file.close()


def _blocks(path: Path, seconds: float) -> Iterator[Array]:
    yield from soundfile.blocks(path, round(seconds * soundfile.info(path).samplerate), dtype="int16")


def delay(model: str, graph: str, folder: str, *settings: str) -> None:
    """Print lines of `metric value count`. The clock runs on CPU time, as if the audio came in real time.

    So `delay`, from the arrival of the block in which a pause is detected to its result, counts any backlog.
    `wait` runs from the end of the utterance's last word.
    """
    options = {name: float(value) for name, value in (setting.split("=") for setting in settings)}
    delays, waits, busy, duration = [], [], [], 0.0
    for path in sorted(Path(folder).glob("*.wav")):
        rate = soundfile.info(path).samplerate
        stream, arrival, now = Stream(model, graph=graph, rate=rate, **options), 0.0, 0.0
        for block in _blocks(path, _BLOCK):
            arrival, began = arrival + len(block) / rate, time.process_time()
            results = stream.push(block)
            busy.append(time.process_time() - began)
            now = max(now, arrival) + busy[-1]
            delays += [now - arrival for _ in results]
            waits += [now - result.words[-1].end for result in results]
        duration += arrival
    for name, values in (("delay", delays), ("wait", waits)):
        for label, percent in (("median", 50), ("95th", 95), ("most", 100)):
            print(f"{name}-{label} {np.percentile(values, percent):.3f} {len(values)}")
    print(f"longest-step {max(busy):.3f} {len(busy)}")
    print(f"real-time-factor {sum(busy) / duration:.4f} {duration:.0f}")


def memory(model: str, graph: str, folder: str, hours: str) -> None:
    """Play the recordings over and over as one stream, and print lines of `hours megabytes utterances`."""
    paths = sorted(Path(folder).glob("*.wav"))
    rate = soundfile.info(paths[0]).samplerate
    stream, samples, utterances, tenths = Stream(model, graph=graph, rate=rate), 0, 0, 1
    for block in (block for path in cycle(paths) for block in _blocks(path, 1.0)):
        utterances, samples = utterances + len(stream.push(block)), samples + len(block)
        if samples >= tenths * float(hours) * 360 * rate:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
                20 if sys.platform == "darwin" else 10
            )
            print(f"{tenths * float(hours) / 10:g} {peak:.1f} {utterances}", flush=True)
            if (tenths := tenths + 1) > 10:
                return


if __name__ == "__main__":
    {"join": join, "delay": delay, "memory": memory}[sys.argv[1]](*sys.argv[2:])
