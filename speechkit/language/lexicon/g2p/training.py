"""Training a grapheme-to-phoneme model on a lexicon, and testing it on words that were held out."""

import hashlib
import logging
import math
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from speechkit.io.atomic import Location
from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, read_lexicon
from speechkit.language.lexicon.g2p.alignment import LONGEST, align_letters
from speechkit.language.lexicon.g2p.model import MOST_PRIMARIES, G2pModel, Graphone, write_g2p
from speechkit.language.lexicon.g2p.symbols import folded, primary_phones, stressless_phones
from speechkit.language.lexicon.g2p.trie import COST_STEP, LONGEST_ORDER, NgramTrie
from speechkit.language.ngram.kneser_ney import train_kneser_ney
from speechkit.language.text.marks import is_markup
from speechkit.runtime.errors import InputError, first_few
from speechkit.runtime.options import Options, option
from speechkit.runtime.progress import track

log = logging.getLogger(__name__)

_DIGITS_ARE_LETTERS = 0.2  # the share of words with a digit above which digits spell sounds, such as tones


@dataclass(frozen=True, kw_only=True)
class G2pOptions(Options):
    """The size of a grapheme-to-phoneme model, and the words that test it."""

    order: int = option(
        8, "The n-gram order: the number of letters in the longest n-gram.", least=1, most=LONGEST_ORDER
    )
    max_ngrams: int = option(
        1_250_000, "Prune the model to about this many n-grams, which take four bytes each.", least=1
    )
    hold_out: float = option(
        0.0,
        "Leave this share of the words out of training, and report how many of them are guessed right.",
        least=0,
        most=0.5,
        shown_as="SHARE",
    )


@dataclass(frozen=True)
class G2pAccuracy:
    """How many of some words a model guesses wholly right, with stress aside and with it."""

    words: int
    right: int
    right_with_stress: int

    def interval(self, right: int) -> tuple[float, float]:
        """Wilson's 95% interval, in percent, for the share that `right` is of the words."""
        z = 1.96
        centre, spread = right + z * z / 2, z * math.sqrt(right * (1 - right / self.words) + z * z / 4)
        scale = 100 / (self.words + z * z)
        return scale * max(centre - spread, 0.0), scale * (centre + spread)


@dataclass(frozen=True)
class G2pSummary:
    """The sizes of a model and its training lexicon, and its accuracy if words were held out."""

    words: int
    graphones: int
    ngrams: int
    held_out: G2pAccuracy | None


def _without_unspelt(lexicon: Lexicon) -> Lexicon:
    """`lexicon` without the words that do not spell their sound, such as <unk>, !SIL and 42."""
    entries = {
        word: variants
        for word, variants in lexicon.pronunciations.items()
        if any(map(str.isalpha, word)) and not is_markup(word) and word != "!SIL"
    }
    numbers = {word for word in entries if any(map(str.isdigit, word))}
    if len(numbers) > _DIGITS_ARE_LETTERS * len(entries):
        numbers = set()
    too_long = {
        word
        for word, variants in entries.items()
        if max(len(folded(word)), *(len(variant.phones) for variant in variants)) > LONGEST
    }
    if too_long:
        log.warning(
            f"{len(too_long)} words have over {LONGEST} letters or phones, and are left out: "
            + first_few(word[:20] for word in sorted(too_long))
        )
    left_out = numbers | too_long
    return Lexicon({word: entries[word] for word in entries if word not in left_out}, lexicon.name)


def split_words(lexicon: Lexicon, share: float) -> tuple[Lexicon, Lexicon]:
    """`lexicon` as the words to train on, and about `share` of them to hold out.

    A hash of the folded spelling decides, so a word's variants and capitalised forms stay together.
    """
    parts: tuple[dict[str, tuple[LexiconEntry, ...]], ...] = ({}, {})
    for word, variants in lexicon.pronunciations.items():
        digest = hashlib.sha256(folded(word).encode()).digest()
        parts[int.from_bytes(digest[:8], "little") < share * 2**64][word] = variants
    return Lexicon(parts[0], lexicon.name), Lexicon(parts[1], lexicon.name)


def estimate_g2p(lexicon: Lexicon, options: G2pOptions) -> G2pModel:
    """Train a model on every word of `lexicon`. Of variants that differ only in stress it takes the first."""
    plain, primary = stressless_phones(lexicon.phones), primary_phones(lexicon.phones)
    entries: dict[tuple[str, tuple[str, ...]], tuple[str, ...]] = {}
    for word, variants in sorted(lexicon.pronunciations.items()):
        for variant in variants:
            entries.setdefault((folded(word), tuple(plain[p] for p in variant.phones)), variant.phones)
    alignments = align_letters([spelling for spelling, _ in entries], [sound for _, sound in entries])

    numbers: dict[tuple[str, tuple[str, ...]], int] = {}
    words = [
        [
            numbers.setdefault((letter, phones[end - length : end]), len(numbers))
            for letter, length, end in zip(spelling, lengths, accumulate(lengths), strict=True)
        ]
        for ((spelling, _), phones), lengths in zip(entries.items(), alignments, strict=True)
    ]
    graphones = tuple(sorted(Graphone(*pair) for pair in numbers))
    # The n-gram model sorts its words by name, which must keep the graphones' order.
    names = {numbers[graphone]: f"{rank:09d}" for rank, graphone in enumerate(graphones)}
    sentences = ([names[number] for number in reversed(word)] for word in words)
    order = min(options.order, max(map(len, words)) + 2)
    ngrams = train_kneser_ney(sentences, order, most_ngrams=options.max_ngrams)

    primaries = [min(sum(p in primary for p in phones), MOST_PRIMARIES) for phones in entries.values()]
    counts = np.bincount(primaries, minlength=MOST_PRIMARIES + 1) + 1
    stress_costs = np.rint(np.log(counts.max() / counts) / COST_STEP).astype(np.int32)
    return G2pModel(graphones, NgramTrie.from_model(ngrams), stress_costs)


def measure_g2p(model: G2pModel, lexicon: Lexicon) -> G2pAccuracy:
    """Count the words of `lexicon` whose best guess is one of their pronunciations. No guess is wrong."""
    plain = stressless_phones({*lexicon.phones, *model.phones})
    right = right_with_stress = 0
    for word, variants in track(lexicon.pronunciations.items(), "guessing", len(lexicon.pronunciations)):
        for guess in model.guess(word):
            sounds = [[plain[phone] for phone in entry.phones] for entry in (guess, *variants)]
            right += sounds[0] in sounds[1:]
            right_with_stress += any(guess.phones == variant.phones for variant in variants)
    return G2pAccuracy(len(lexicon.pronunciations), right, right_with_stress)


def train_g2p_file(source: Location, target: Location, options: G2pOptions) -> G2pSummary:
    """Train a model on the lexicon `source`, write it to `target`, and return a summary."""
    lexicon = _without_unspelt(read_lexicon(source))
    if not lexicon.pronunciations:
        raise InputError(f"{lexicon.name} has no word that is spelt in letters; check that it is a lexicon")
    training, held_out = split_words(lexicon, options.hold_out)
    if options.hold_out and not (training.pronunciations and held_out.pronunciations):
        raise InputError(
            f"{lexicon.name} has too few words ({len(lexicon.pronunciations)}) to hold out "
            f"{options.hold_out:g} of them; add words, or leave out --hold-out"
        )
    model = estimate_g2p(training, options)
    write_g2p(target, model)
    accuracy = measure_g2p(model, held_out) if options.hold_out else None
    return G2pSummary(len(training.pronunciations), len(model.graphones), len(model.trie.tokens), accuracy)
