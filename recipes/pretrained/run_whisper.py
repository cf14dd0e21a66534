"""Recognise a data directory with Whisper through transformers: greedy, in English, on one thread.

    run_whisper.py CHECKPOINT DATA CACHE HYP

It writes lines of `utterance text` to HYP, and prints the precision and the CPU seconds, without loading.
CACHE keeps each utterance's result, under a hash of its samples, the checkpoint and the class `Whisper`.
"""

import hashlib
import inspect
import json
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any

from speechkit.corpus.clips import clips
from speechkit.corpus.datadir import read_audio_index
from speechkit.io.audio.reading import AudioOptions
from speechkit.io.text.files import write_table, write_text
from speechkit.runtime.errors import InputError, UtteranceError

RATE = 16000  # Hz


class Whisper:
    """A checkpoint, whose call turns (samples,) within ±1 into text. It is bfloat16 if the CPU has that."""

    def __init__(self, name: str) -> None:
        import torch
        import transformers

        torch.set_num_threads(1)
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        self.precision = "bfloat16" if torch.cpu._is_avx512_bf16_supported() else "float32"
        self.processor = transformers.WhisperProcessor.from_pretrained(name)
        self.model = transformers.WhisperForConditionalGeneration.from_pretrained(
            name, dtype=getattr(torch, self.precision), use_safetensors=True
        )

    def __call__(self, waveform: Any) -> str:
        seconds = len(waveform) / RATE
        is_long = seconds > 30  # Whisper's window
        inputs = self.processor(
            waveform,
            sampling_rate=RATE,
            return_tensors="pt",
            return_attention_mask=True,
            truncation=not is_long,
            padding="longest" if is_long else "max_length",
        ).to(self.model.dtype)
        tokens = self.model.generate(
            **inputs,
            language="en",
            task="transcribe",
            num_beams=1,
            do_sample=False,
            return_timestamps=is_long,
            max_new_tokens=min(400, 12 + int(8 * seconds)),  # so that a loop costs few errors
        )
        return " ".join(self.processor.batch_decode(tokens, skip_special_tokens=True)[0].split())


def revision_of(name: str) -> str:
    """The commit of a checkpoint on the hub. The hub is asked only if no copy is cached."""
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    config = try_to_load_from_cache(name, "config.json")
    return Path(config if isinstance(config, str) else hf_hub_download(name, "config.json")).parent.name


def main(name: str, data: str, kept: str, hypotheses: str) -> None:
    load = cache(lambda: Whisper(name))
    method = f"{name} {revision_of(name)} {inspect.getsource(Whisper)}".encode()
    Path(kept).mkdir(parents=True, exist_ok=True)
    results = {}
    for clip in clips(read_audio_index(data)):
        try:
            waveform = clip.read().waveform(RATE, AudioOptions(allow_upsample=True)) / 32768
        except UtteranceError as fault:
            sys.stderr.write(f"pretrained: warning: Whisper skips {clip.key}: {fault}\n")
            continue
        entry = Path(kept, hashlib.sha256(method + waveform.tobytes()).hexdigest() + ".json")
        if not entry.exists():
            whisper = load()
            start = time.process_time()
            text = whisper(waveform)
            result = {"text": text, "seconds": time.process_time() - start, "precision": whisper.precision}
            with write_text(entry) as file:
                json.dump(result, file)
        results[clip.key] = json.loads(entry.read_text(encoding="utf-8"))
    write_table(hypotheses, {key: result["text"] for key, result in results.items()})
    precision = "+".join(sorted({result["precision"] for result in results.values()}))
    sys.stdout.write(f"{precision} {sum(result['seconds'] for result in results.values()):.1f}\n")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except (InputError, OSError) as fault:
        sys.exit(f"pretrained: error: {fault}")
