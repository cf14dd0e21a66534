"""Adaptation data: each speaker's frames, with the states that they are aligned to."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from speechkit.arrays import Array, Frames
from speechkit.errors import UtteranceError
from speechkit.io.archive import Table
from speechkit.io.entries import Entry
from speechkit.io.speakers import Speakers
from speechkit.models.hmm import Hmms
from speechkit.search.alignment import Alignments
from speechkit.tally import Tally


@dataclass(frozen=True)
class AlignedSpeech:
    speaker: str
    frames: Frames
    pdfs: Array  # (time,)
    is_silence: Array  # (time,)


def speech_by_speaker(
    features: Table,
    read: Callable[[Entry], Frames],
    alignments: Alignments,
    hmms: Hmms,
    groups: dict[str, list[str]],
    tally: Tally,
    dim: int,
) -> Iterator[AlignedSpeech]:
    """A speaker whose every utterance is skipped still comes, with no frames."""
    for speaker, keys in groups.items():
        parts = [(np.zeros((0, dim), np.float32), np.zeros(0, np.int32), np.zeros(0, bool))]
        for key in keys:
            try:
                frames = read(features[key])
                alignment = alignments.of(key, len(frames))
            except UtteranceError as fault:
                tally.skip(key, fault)
            else:
                tally.done += 1
                parts.append((frames, alignment.occupancy(hmms).pdfs, alignment.is_silence))
        yield AlignedSpeech(speaker, *map(np.concatenate, zip(*parts, strict=True)))
    tally.check()


def group_by_speaker(features: Table, speakers: Speakers, tally: Tally) -> dict[str, list[str]]:
    tally.size = len(features)
    for key in features.sorted_keys():
        try:
            speakers.of(key)
        except UtteranceError as fault:
            tally.skip(key, fault)
    return speakers.group(features.sorted_keys())
