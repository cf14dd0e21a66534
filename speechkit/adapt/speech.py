"""Adaptation data: each speaker's frames, with the states that they are aligned to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.features.space import FrameReader
from speechkit.io.archive.access import Table
from speechkit.io.text.speakers import Speakers
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.runtime.arrays import Frames, offsets_of
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.search.alignment import Alignments
from speechkit.search.forward_backward import Occupancy


@dataclass(frozen=True)
class AlignedSpeech:
    speaker: str
    frames: Frames
    occupancy: Occupancy  # in order of time

    @classmethod
    def joined(cls, speaker: str, dim: int, utterances: Sequence[tuple[Frames, Occupancy]]) -> Self:
        frames, parts = zip((np.zeros((0, dim), np.float32), Occupancy.empty()), *utterances, strict=True)
        offsets = offsets_of(np.array([len(part) for part in frames]))
        return cls(speaker, np.concatenate(frames), Occupancy.joined(parts, offsets))


def speech_by_speaker(
    features: Table,
    read: FrameReader,
    alignments: Alignments,
    model: GmmHmm,
    groups: dict[str, list[str]],
    failures: FailureCounter,
) -> Iterator[AlignedSpeech]:
    """A speaker whose every utterance is skipped still comes, with no frames."""
    for speaker, keys in groups.items():
        utterances = []
        for key in keys:
            try:
                frames = read(features[key])
                utterances.append((frames, alignments.of(key, len(frames)).occupancy(model.hmms)))
            except UtteranceError as fault:
                failures.skip(key, fault)
            else:
                failures.done += 1
        yield AlignedSpeech.joined(speaker, model.gmms.dim, utterances)
    failures.check()


def group_by_speaker(features: Table, speakers: Speakers, failures: FailureCounter) -> dict[str, list[str]]:
    failures.size = len(features)
    for key in features.sorted_keys():
        try:
            speakers.of(key)
        except UtteranceError as fault:
            failures.skip(key, fault)
    return speakers.group(features.sorted_keys())
