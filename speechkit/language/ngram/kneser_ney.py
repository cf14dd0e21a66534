"""Interpolated modified Kneser-Ney smoothing (Chen and Goodman, 1998).

    P(w | h) = (c(hw) - D(c(hw))) / Σ_v c(hv) + γ(h) P(w | h without its first word)
    γ(h) = Σ_v D(c(hv)) / Σ_v c(hv)

c counts occurrences for the longest n-grams and for those that start a sentence. For the others it counts the
distinct words seen before them. Below the unigrams lies the uniform distribution over the vocabulary.
"""

import logging
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import count

import numpy as np

from speechkit.language.ngram.arpa import BEGIN, END, IMPOSSIBLE, NgramModel, Ngrams
from speechkit.language.ngram.pruning import NgramCounts, prune
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError, first_few

log = logging.getLogger(__name__)

UNKNOWN = "<unk>"
FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)  # as KenLM's

_BEGIN_ID = 1  # END and BEGIN are the first two words


def _encode(
    sentences: Iterable[Sequence[str]], vocabulary: Collection[str] | None
) -> tuple[tuple[str, ...], Array]:
    """The model's words, and the text as one array of word ids with `BEGIN` and `END` around sentences."""
    text_ids: defaultdict[str, int] = defaultdict(count().__next__)
    text = array("i")
    sentence_count = 0
    for sentence in sentences:
        text.extend(map(text_ids.__getitem__, (BEGIN, *sentence, END)))
        sentence_count += 1
    if len(text_ids) <= 2:
        raise InputError("the text holds no words; check the step that made it")
    tokens = np.frombuffer(text, dtype=np.intc)
    occurrences = np.bincount(tokens)
    if not occurrences[text_ids[BEGIN]] == occurrences[text_ids[END]] == sentence_count:
        raise InputError(f"a sentence holds {BEGIN} or {END}; leave these out, since training adds them")

    known = set(text_ids if vocabulary is None else vocabulary) - {BEGIN, END}
    outside = {
        word: occurrences[n] for word, n in text_ids.items() if word not in known and word not in (BEGIN, END)
    }
    unknown = min((word for word in known if word.lower() == UNKNOWN), default=UNKNOWN)
    if outside:
        commonest = first_few(
            f"{word} ×{outside[word]}" for word in sorted(outside, key=lambda w: -outside[w])
        )
        if len(outside) == len(text_ids) - 2:
            raise InputError(
                f"the vocabulary has no word of the text ({commonest}); check that they belong together"
            )
        log.warning(
            f"{sum(outside.values())} of {len(tokens) - 2 * sentence_count} words are outside the "
            f"vocabulary, and count as {unknown}: {commonest}"
        )
        known.add(unknown)
    words = (END, BEGIN, *sorted(known))
    ids = {word: number for number, word in enumerate(words)}
    model_ids = np.array([ids[unknown if word in outside else word] for word in text_ids], dtype=np.int32)
    return words, model_ids[tokens]


def _count_ngrams(tokens: Array, vocabulary_size: int, order: int) -> list[NgramCounts]:
    """Count the n-grams of each length up to `order` in an array of word ids.

    It counts by sorting. An n-gram is one integer: its history's row times `vocabulary_size`, plus its last
    word.
    """
    root = np.zeros(vocabulary_size, dtype=int)
    unigrams = np.arange(vocabulary_size, dtype=np.int32)[:, None]
    orders = [NgramCounts(unigrams, np.bincount(tokens, minlength=vocabulary_size), root, root)]
    ending_at = tokens.astype(np.int64)  # row of the n-gram that ends at each token, or -1
    for _ in range(1, order):
        ends = np.flatnonzero((ending_at[:-1] >= 0) & (tokens[1:] != _BEGIN_ID)) + 1
        codes, rows, occurrences = np.unique(
            ending_at[ends - 1] * vocabulary_size + tokens[ends], return_inverse=True, return_counts=True
        )
        history, last = np.divmod(codes, vocabulary_size)
        shorter = np.empty_like(history)
        shorter[rows] = ending_at[ends]
        words = np.column_stack([orders[-1].words[history], last.astype(np.int32)])
        orders.append(NgramCounts(words, occurrences, history, shorter))
        ending_at.fill(-1)
        ending_at[ends] = rows
    return orders


def estimate_discounts(counts: Array) -> tuple[float, ...] | None:
    """The discounts D(1), D(2) and D(3+) for n-grams with these counts, or None unless each 0 < D(k) < k.

    D(k) = k - (k + 1) Y n(k + 1) / n(k), where Y = n(1) / (n(1) + 2 n(2)) and n(k) is the number of n-grams
    whose count is k.
    """
    n = np.bincount(np.minimum(counts, 5), minlength=6).tolist()
    if not all(n[1:5]):
        return None
    y = n[1] / (n[1] + 2 * n[2])
    discounts = tuple(k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3))
    return discounts if min(discounts) > 0 else None


def _discounts_for(counts: Array, n: int) -> Array:
    """The discount D(c) for each count c of the `n`-grams, from fixed values if none can be estimated."""
    discounts = estimate_discounts(counts)
    origin = "estimated" if discounts else "fixed, since the text is too small or regular to estimate them"
    discounts = discounts or FALLBACK_DISCOUNTS
    log.info("%d-grams: %d, with discounts %.2f, %.2f and %.2f (%s)", n, len(counts), *discounts, origin)
    return np.array([0.0, *discounts])[np.minimum(counts, 3)]


def _prior_probabilities(words: Sequence[str], prior: Mapping[str, float]) -> Array:
    """(words,) The weights of `prior`, scaled so that those of all words but `BEGIN` sum to 1."""
    least = min(prior.values())
    weights = np.array([prior.get(word, least) for word in words])
    return weights / (weights.sum() - weights[_BEGIN_ID])


def train_kneser_ney(
    sentences: Iterable[Sequence[str]],
    order: int = 3,
    *,
    vocabulary: Collection[str] | None = None,
    prior: Mapping[str, float] | None = None,
    most_ngrams: int | None = None,
) -> NgramModel:
    """Estimate a back-off model of this `order` from sentences, which leave out `BEGIN` and `END`.

    Each word of `vocabulary` gets some probability, seen or not, and any other word counts as `UNKNOWN`.
    The default is the words of the text. The order is lowered if no sentence is long enough for `order`.
    `prior` weights the words in place of the uniform distribution, and any that it lacks get its least.
    A model of more than `most_ngrams` n-grams is pruned to about that many.
    """
    if order < 1:
        raise OptionError(f"--order is {order}, but must be at least 1")
    words, tokens = _encode(sentences, vocabulary)
    counted = [ngrams for ngrams in _count_ngrams(tokens, len(words), order) if len(ngrams.words)]
    if len(counted) < order:
        log.warning("no sentence is long enough for %d-grams, so the order is %d", order, len(counted))

    lower_order = np.array([1 / (len(words) - 1)])  # BEGIN is never predicted
    probabilities, backoffs = [], []
    for n, ngrams in enumerate(counted, start=1):
        counts = ngrams.occurrences.copy()
        if n < len(counted):
            predecessors = np.bincount(counted[n].shorter, minlength=len(counts))
            counts = np.where(ngrams.words[:, 0] == _BEGIN_ID, counts, predecessors)
        if n == 1:
            counts[_BEGIN_ID] = 0
        discount = _discounts_for(counts, n)
        totals = np.bincount(ngrams.history, counts, len(lower_order))
        discounted_mass = np.bincount(ngrams.history, discount, len(lower_order))
        backoff = np.divide(discounted_mass, totals, out=np.ones(len(lower_order)), where=totals > 0)
        shorter = _prior_probabilities(words, prior) if n == 1 and prior else lower_order[ngrams.shorter]
        interpolated = backoff[ngrams.history] * shorter
        probability = (counts - discount) / totals[ngrams.history] + interpolated
        probabilities.append(np.minimum(np.log10(probability), 0.0))
        backoffs.append(np.log10(backoff))
        lower_order = probability
    probabilities[0][_BEGIN_ID] = IMPOSSIBLE
    backoffs = [*backoffs[1:], np.zeros(len(lower_order))]  # a weight belongs to the history, one order down
    orders = tuple(map(Ngrams, (ngrams.words for ngrams in counted), probabilities, backoffs))
    model = NgramModel(words, orders)
    return model if most_ngrams is None else prune(model, counted, most_ngrams)
