"""The spoken phones of alignments, with their lengths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.graph.context import PHONE, STATE
from speechkit.models.durations import place_of
from speechkit.models.phones import UNKNOWN
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.search.alignment import STARTS, Alignment, Alignments


@dataclass(frozen=True)
class PhoneTokens:
    """Occurrences of phones in alignments, with their durations. Silence and unknown words are left out."""

    phones: Array  # (tokens,) ids
    places: Array  # (tokens,) as `place_of` gives them
    starts: Array  # (tokens,) first frames
    states: Array  # (tokens, most states) the number of frames in each HMM state

    @property
    def lengths(self) -> Array:
        """(tokens,) The duration of each phone, in frames."""
        return self.states.sum(axis=1)

    @classmethod
    def of(cls, alignment: Alignment, most_states: int, edges: str) -> Self:
        """The phones of one alignment, with `most_states` columns of durations and places by `edges`."""
        frames, starts = alignment.frames, np.flatnonzero(alignment.frames[:, STARTS])
        states = np.zeros((len(starts), most_states), np.int32)
        np.add.at(states, (np.cumsum(frames[:, STARTS]) - 1, frames[:, STATE]), 1)
        places = np.asarray(place_of(edges, *alignment.contexts()[starts].T))
        spoken = frames[starts, PHONE] > UNKNOWN
        return cls(frames[starts, PHONE][spoken], places[spoken], starts[spoken], states[spoken])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The tokens of all `parts`, end to end."""
        return cls(
            *(np.concatenate(arrays) for arrays in zip(*(vars(p).values() for p in parts), strict=True))
        )


def read_phone_tokens(
    alignments: Alignments, edges: str, failures: FailureCounter
) -> Iterator[tuple[str, PhoneTokens]]:
    """Yield each utterance's key and phone tokens, in order of key. Bad utterances go to `failures`."""
    for key in alignments.sorted_keys():
        try:
            yield key, PhoneTokens.of(alignments.of(key), int(alignments.phones.state_counts.max()), edges)
        except UtteranceError as fault:
            failures.skip(key, fault)
        else:
            failures.done += 1
    failures.check()
