"""Which aligned word or phone stands for which marked one, by the edit distance of their labels."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from speechkit.io.annotations.ctm import Interval
from speechkit.language.phonetics.alphabets import read_phones
from speechkit.language.phonetics.english import nearest_english
from speechkit.language.phonetics.sounds import Manner
from speechkit.runtime.arrays import Array

WORD, OTHER = "word", "other"  # the classes of a word, and of a phone that cannot be read

_BROAD_CLASSES = {
    Manner.VOWEL: "vowel",
    Manner.NASAL: "nasal",
    **dict.fromkeys((Manner.STOP, Manner.GLOTTAL_STOP, Manner.AFFRICATE), "stop"),
    **dict.fromkeys((Manner.FRICATIVE, Manner.ASPIRATE), "fricative"),
    **dict.fromkeys((Manner.GLIDE, Manner.LATERAL, Manner.RHOTIC, Manner.TAP), "approximant"),
}
_UNLIKE = 3  # the cost of pairing labels of two classes: more than a deletion and an insertion
_MOST_CELLS = 1 << 22  # in one table of edit costs
_ANCHOR = 8  # labels in a row that surely correspond, if each sequence has them only once
_PIECE = 500  # labels between two cuts of a long sequence, at least


class Label(NamedTuple):
    """What matching knows of a word or a phone. Two are the same if their names or their sounds are."""

    name: str
    sound: str  # in a form that does not depend on the alphabet
    broad_class: str

    def is_same(self, other: "Label") -> bool:
        return self.name == other.name or self.sound == other.sound


def describe_phones(names: Collection[str]) -> dict[str, Label]:
    """The Label of each phone of one phone set. A phone with a vowel in it is a vowel."""
    labels = {name: Label(name, name, OTHER) for name in names}
    for name, sounds in read_phones(names).items():
        classes = [_BROAD_CLASSES[sound.manner] for sound in sounds]
        sound = f"/{' '.join(nearest_english(sounds))}/"
        labels[name] = Label(name, sound, "vowel" if "vowel" in classes else classes[0])
    return labels


def describe_words(names: Collection[str]) -> dict[str, Label]:
    """The Label of each word. Letter case and punctuation make no difference."""
    return {name: Label(name, re.sub(r"\W", "", name.casefold()) or name, WORD) for name in names}


def _cheapest_pairs(marked: Array, aligned: Array) -> Iterator[tuple[int, int]]:
    """Yield the pairs of indices on the cheapest path of edits, from the last to the first.

    The inputs are (labels, 3): a number for each field of a Label. An insertion, a deletion and a
    substitution within a class each cost 1.
    """
    same_name, same_sound, same_class = (marked[:, None, field] == aligned[:, field] for field in range(3))
    pairing = np.where(same_name | same_sound, np.int8(0), np.where(same_class, np.int8(1), np.int8(_UNLIKE)))
    insertions = np.arange(len(aligned) + 1, dtype=np.int32)
    cost = np.tile(insertions, (len(marked) + 1, 1))
    for i, row in enumerate(pairing):
        best = cost[i] + 1
        np.minimum(best[1:], cost[i, :-1] + row, out=best[1:])
        cost[i + 1] = np.minimum.accumulate(best - insertions) + insertions  # every run of insertions at once
    i, j = pairing.shape
    while i and j:
        if cost[i, j] == cost[i - 1, j - 1] + pairing[i - 1, j - 1]:
            i, j = i - 1, j - 1
            yield i, j
        elif cost[i, j] == cost[i - 1, j] + 1:
            i -= 1
        else:
            j -= 1


def _unique_runs(sounds: list[int]) -> dict[tuple[int, ...], int]:
    """The index of the middle of each run of _ANCHOR sounds that occurs only once."""
    runs = list(zip(*(sounds[offset:] for offset in range(_ANCHOR)), strict=False))
    counts = Counter(runs)
    return {run: start + _ANCHOR // 2 for start, run in enumerate(runs) if counts[run] == 1}


def _anchors(marked: Array, aligned: Array) -> list[tuple[int, int]]:
    """The longest chain of pairs of indices, rising on both sides, around which a unique run is shared."""
    places = _unique_runs(aligned[:, 1].tolist())
    shared = [(i, places[run]) for run, i in _unique_runs(marked[:, 1].tolist()).items() if run in places]
    tails: list[int] = []  # for each length of chain, the link in `shared` that ends it earliest
    previous = []
    for link, (_, j) in enumerate(shared):
        length = bisect_left(tails, j, key=lambda tail: shared[tail][1])
        previous.append(tails[length - 1] if length else -1)
        tails[length : length + 1] = [link]
    chain, link = [], tails[-1] if tails else -1
    while link >= 0:
        chain.append(shared[link])
        link = previous[link]
    return chain[::-1]


def _pairs(marked: Array, aligned: Array, starts: tuple[Array, Array]) -> Iterator[tuple[int, int]]:
    """Yield pairs of indices as `_cheapest_pairs` does, but in any order, and in bounded memory.

    Long sequences are cut at anchors. With none, the longer is halved, and the other cut at the same time.
    """
    sizes = len(marked), len(aligned)
    if sizes[0] * sizes[1] <= _MOST_CELLS:
        yield from _cheapest_pairs(marked, aligned)
        return
    cuts = [(0, 0)]
    for i, j in _anchors(marked, aligned):
        if i >= cuts[-1][0] + _PIECE and i <= sizes[0] - _PIECE:
            cuts.append((i, j))
    if len(cuts) == 1 and sizes[0] >= sizes[1]:
        cuts.append((sizes[0] // 2, int(np.abs(starts[1] - starts[0][sizes[0] // 2]).argmin())))
    elif len(cuts) == 1:
        cuts.append((int(np.abs(starts[0] - starts[1][sizes[1] // 2]).argmin()), sizes[1] // 2))
    for (i, j), (end_i, end_j) in zip(cuts, [*cuts[1:], sizes], strict=True):
        piece = _pairs(marked[i:end_i], aligned[j:end_j], (starts[0][i:end_i], starts[1][j:end_j]))
        yield from ((i + within_i, j + within_j) for within_i, within_j in piece)


def match_labels(
    marked: Sequence[Interval],
    aligned: Sequence[Interval],
    marked_labels: Mapping[str, Label],
    aligned_labels: Mapping[str, Label],
) -> dict[int, int]:
    """For the index of each `marked` interval that has a counterpart, the index of that in `aligned`.

    The labels decide and not the times, so a word that was put far from its place still counts as an error.
    """
    numbers: dict[str, int] = {}

    def encoded(intervals: Sequence[Interval], labels: Mapping[str, Label]) -> Array:
        fields = (field for interval in intervals for field in labels[interval.label])
        return np.array([numbers.setdefault(field, len(numbers)) for field in fields], int).reshape(-1, 3)

    starts = np.array([item.start for item in marked]), np.array([item.start for item in aligned])
    return dict(_pairs(encoded(marked, marked_labels), encoded(aligned, aligned_labels), starts))
