"""Planted alignments with their report, and readers of the report's data."""

import json
import re
from collections import Counter
from pathlib import Path

import numpy as np

from speechkit.corpus.folders import FolderOptions, read_folder
from speechkit.io.annotations.ctm import Interval
from speechkit.io.audio.reading import AudioOptions, MonoFormat
from speechkit.io.store import Store
from speechkit.language.lexicon.dictionary import Lexicon
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.output.destination import staged_output
from speechkit.pipeline.output.files import write_alignments
from speechkit.pipeline.output.results import StoredResults
from speechkit.pipeline.output.review import write_review

RATE = 16000


def noise(seconds, seed=0):
    """Sound in which no two stretches are alike."""
    return np.random.default_rng(seed).normal(0, 0.1, round(RATE * seconds))


def aligned(labels, duration, *, unsure=(), untranscribed=(), unspoken=(), confidence=0.9):
    """Words of 0.5 s from 1 s on, with the phones ʃ and ɛ̃. Those whose numbers are in `unsure` are so."""
    words = tuple(
        Interval(label, 1 + n / 2, 1.5 + n / 2, 0.1 if n in unsure else 0.9) for n, label in enumerate(labels)
    )
    phones = tuple(
        phone
        for w in words
        for phone in (Interval("ʃ", w.start, w.start + 0.2), Interval("ɛ̃", w.start + 0.2, w.end))
    )
    sounds = tuple(Interval("", *span) for span in untranscribed)
    runs = tuple(Interval(text, time, time) for text, time in unspoken)
    return AlignedText(words, phones, (), sounds, runs, confidence, duration)


def write_report(root, out, by_text, *, pictures=20, warnings=(), guessed=None):
    """Write in `out` what align-corpus would, if each transcript in `root` aligned as `by_text` says."""
    folder, results = read_folder(Path(root), FolderOptions(), transcribed=True), StoredResults(Store())
    lengths = Counter()
    for key, text in folder.texts.items():
        segment, result = folder.index.segments[key], by_text[text.strip()]
        results.add(key, result, segment.start)
        lengths[segment.recording] = max(lengths[segment.recording], segment.start + result.duration)
    with staged_output(Path(out), Path(root), has_textgrids=True) as staged:
        write_alignments(staged, folder, results, lengths, ())
        write_review(
            staged, folder, results, {}, Counter(), guessed or Lexicon({}), warnings,
            out=Path(out), reading=MonoFormat(RATE, AudioOptions()), pictures=pictures, jobs=2,
        )  # fmt: skip


def index_of(out):
    page = Path(out, "report.html").read_text("utf-8")
    return json.loads(re.search(r'<script id="index"[^>]*>(.*?)</script>', page)[1])


def data_of(out, name):
    return json.loads(Path(out, "report_files", f"{name}.js").read_text().partition("(")[2][:-3])
