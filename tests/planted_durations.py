"""Alignments whose every state's length is known."""

import numpy as np

from speechkit.io.archive.access import create_archive
from speechkit.io.text.speakers import Speakers
from speechkit.models.durations import open_durations
from speechkit.models.phones import PhoneSet, Position
from speechkit.models.topology import Topology
from speechkit.search.alignment import Alignment, alignment_header

PHONES = PhoneSet(("sil", "spn", "a", "k", "o", "q"), Topology.left_to_right([1, 1, 3, 3, 3, 1]))
STATE_MEANS = {"sil": [20], "spn": [9], "a": [8, 20, 12], "k": [5, 4, 6], "o": [15, 30, 15], "q": [25]}
WORDS = ("k a", "a k o", "o", "k o q k a", "a o", "a", "spn")
SHIFT = 0.003


def sample(count, seed=0):
    """For each utterance, the name, position and states' lengths of each phone."""
    rng, utterances = np.random.default_rng(seed), {}
    for number in range(count):
        phones = [("sil", Position.NONE)] * int(rng.integers(2))
        for word in rng.choice(WORDS, 4):
            names = str(word).split()
            inner = [Position.BEGIN, *[Position.INTERNAL] * (len(names) - 2), Position.END]
            phones += zip(names, inner if len(names) > 1 else [Position.SINGLE], strict=True)
            phones += [("sil", Position.NONE)] * int(rng.random() < 0.4)
        utterances[f"u{number:03}"] = [
            (name, position, 1 + rng.poisson(np.array(STATE_MEANS[name]) - 1)) for name, position in phones
        ]
    return utterances


def retimed(utterances, ratio_of, seed=1):
    """Scale each phone by `ratio_of(key, name, seconds)`. Rounding at random keeps the mean."""
    rng = np.random.default_rng(seed)

    def scaled(key, name, lengths):
        exact = lengths * ratio_of(key, name, SHIFT * lengths.sum())
        return np.maximum(exact + rng.random(len(exact)), 1).astype(int)

    return {
        key: [(name, position, scaled(key, name, lengths)) for name, position, lengths in phones]
        for key, phones in utterances.items()
    }


def write(path, utterances, shift=SHIFT):
    with create_archive(path, alignment_header(PHONES, shift)) as write_entry:
        for key, phones in utterances.items():
            states = [
                (PHONES.index(name), at, n) for name, at, lengths in phones for n in range(len(lengths))
            ]
            lengths = np.concatenate([lengths for *_, lengths in phones])
            write_entry(Alignment.from_states(np.array(states), lengths).entry(key))


def read(path, key=None, utt2spk=None):
    """The durations that the utterance `key` is decoded with."""
    with open_durations(path, Speakers.read(utt2spk)) as found:
        return found.shared.scaled(found.ratios(key))
