"""How hard a grammar's task is: its entropy, and its perplexity for each phone."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from speechkit.language.cfg.sentence_model import SentenceModel

_LISTING_EFFORT = 3_000_000  # sentences and their words, handled while listing them all
_ENDLESS = 1e12  # a mean number of nodes that only rounding keeps finite

_Listing = dict[tuple[str, ...], float]


@dataclass(frozen=True)
class TaskComplexity:
    """The size and the entropy of a grammar's set of sentences."""

    sentences: float  # how many there are, which may be infinite
    entropy: float  # bits for each sentence
    words: float  # in the mean sentence
    phones: float  # in the mean sentence
    listed: bool  # if not, `sentences` and `entropy` are those of the parses, which bound them from above

    @property
    def phone_perplexity(self) -> float | None:
        """2 to the power of the entropy per phone, or None if the mean sentence is empty or endless."""
        if not 0 < self.phones < math.inf:
            return None
        bits = self.entropy / self.phones
        return 2**bits if bits < 1000 else math.inf


def _entropy(probabilities: Iterable[float]) -> float:
    """The entropy of a distribution, in bits."""
    return max(0.0, -math.fsum(p * math.log2(p) for p in probabilities if p > 0))


def _expected_totals(model: SentenceModel, word_lengths: Mapping[str, float]) -> list[float]:
    """The entropy in bits, the words and the phones of the mean parse, all infinite if it never ends.

    Each solves x = per_node + C x, where x has a value for each symbol and C is the children matrix.
    """
    per_node = np.zeros((len(model.grammar.names), 4))  # nodes, bits, words, phones
    per_node[:, 0] = 1
    for head, rules in model.grammar.alternatives.items():
        per_node[head, 1] = _entropy(model.probabilities[head])
        for rule, probability in zip(rules, model.probabilities[head], strict=True):
            lengths = [word_lengths[symbol] for symbol in rule.body if isinstance(symbol, str)]
            per_node[head, 2:] += probability * len(lengths), probability * sum(lengths)
    system = scipy.sparse.identity(len(per_node), format="csc") - model.children_matrix(model.probabilities)
    try:
        means = scipy.sparse.linalg.splu(system).solve(per_node)
    except RuntimeError:  # singular: a recursion that just replaces itself
        return [math.inf] * 3
    if not np.all((means[:, 0] > 0) & (means[:, 0] < _ENDLESS)):
        return [math.inf] * 3
    return [max(0.0, mean) for mean in means[model.grammar.start, 1:].tolist()]


def _count_parses(model: SentenceModel) -> float:
    """The number of parse trees of a grammar that is not recursive."""
    counts: dict[int, float] = {}
    for head in model.heads:
        rules = model.grammar.alternatives[head]
        products = (math.prod((counts[child] for child in rule.children), start=1.0) for rule in rules)
        counts[head] = sum(products) if model.has_words(head) else 1.0
    return counts[model.grammar.start]


def _sentence_probabilities(model: SentenceModel) -> Collection[float] | None:
    """The probability of each sentence, summed over its parses, or None if there are too many to list."""
    effort = _LISTING_EFFORT
    listings: dict[int, _Listing] = {}
    for head in model.heads:
        if not model.has_words(head):
            listings[head] = {(): 1.0}
            continue
        listings[head] = defaultdict(float)
        for rule, probability in zip(
            model.grammar.alternatives[head], model.probabilities[head], strict=True
        ):
            prefixes: _Listing = {(): probability}
            for symbol in rule.body:
                suffixes = {(symbol,): 1.0} if isinstance(symbol, str) else listings[symbol]
                effort -= len(suffixes) * (len(prefixes) + sum(map(len, prefixes)))
                effort -= len(prefixes) * sum(map(len, suffixes))
                if effort < 0:
                    return None
                joined: _Listing = defaultdict(float)
                for prefix, p in prefixes.items():
                    for suffix, q in suffixes.items():
                        joined[prefix + suffix] += p * q
                prefixes = joined
            for sentence, p in prefixes.items():
                listings[head][sentence] += p
    return listings[model.grammar.start].values()


def measure_task(model: SentenceModel, word_lengths: Mapping[str, float]) -> TaskComplexity:
    """Measure a grammar's task entropy and phone perplexity (Hirata et al., 1989, §4.2, table 2).

    `word_lengths` gives the mean number of phones in each word.
    """
    entropy, words, phones = _expected_totals(model, word_lengths)
    if model.recursive:
        return TaskComplexity(math.inf, entropy, words, phones, listed=False)
    if (probabilities := _sentence_probabilities(model)) is None:
        return TaskComplexity(_count_parses(model), entropy, words, phones, listed=False)
    return TaskComplexity(len(probabilities), _entropy(probabilities), words, phones, listed=True)
