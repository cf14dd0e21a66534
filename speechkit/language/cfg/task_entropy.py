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
class Task:
    sentences: float
    entropy: float  # bits for each sentence
    words: float  # in the mean sentence
    phones: float
    listed: bool  # if not, `sentences` and `entropy` are those of the parses, which bound them from above

    @property
    def phone_perplexity(self) -> float | None:
        """None if the mean sentence is empty or endless."""
        if not 0 < self.phones < math.inf:
            return None
        bits = self.entropy / self.phones
        return 2**bits if bits < 1000 else math.inf


def _bits(probabilities: Iterable[float]) -> float:
    return max(0.0, -math.fsum(p * math.log2(p) for p in probabilities if p > 0))


def _means(model: SentenceModel, phones: Mapping[str, float]) -> list[float]:
    """Bits, words and phones of the mean parse. Each solves x = own + children x."""
    own = np.zeros((len(model.grammar.names), 4))
    own[:, 0] = 1
    for head, rules in model.grammar.alternatives.items():
        own[head, 1] = _bits(model.probabilities[head])
        for rule, probability in zip(rules, model.probabilities[head], strict=True):
            lengths = [phones[symbol] for symbol in rule.body if isinstance(symbol, str)]
            own[head, 2:] += probability * len(lengths), probability * sum(lengths)
    system = scipy.sparse.identity(len(own), format="csc") - model.children_matrix(model.probabilities)
    try:
        means = scipy.sparse.linalg.splu(system).solve(own)
    except RuntimeError:  # singular: a recursion that just replaces itself
        return [math.inf] * 3
    if not np.all((means[:, 0] > 0) & (means[:, 0] < _ENDLESS)):
        return [math.inf] * 3
    return [max(0.0, mean) for mean in means[model.grammar.start, 1:].tolist()]


def _parses(model: SentenceModel) -> float:
    counts: dict[int, float] = {}
    for head in model.heads:
        rules = model.grammar.alternatives[head]
        products = (math.prod((counts[child] for child in rule.children), start=1.0) for rule in rules)
        counts[head] = sum(products) if model.has_words(head) else 1.0
    return counts[model.grammar.start]


def _listed(model: SentenceModel) -> Collection[float] | None:
    """The probability of each sentence, summed over its parses, unless there are too many."""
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
            starts: _Listing = {(): probability}
            for symbol in rule.body:
                ends = {(symbol,): 1.0} if isinstance(symbol, str) else listings[symbol]
                effort -= len(ends) * (len(starts) + sum(map(len, starts))) + len(starts) * sum(
                    map(len, ends)
                )
                if effort < 0:
                    return None
                joined: _Listing = defaultdict(float)
                for start, p in starts.items():
                    for end, q in ends.items():
                        joined[start + end] += p * q
                starts = joined
            for sentence, p in starts.items():
                listings[head][sentence] += p
    return listings[model.grammar.start].values()


def measure_task(model: SentenceModel, phones: Mapping[str, float]) -> Task:
    """`phones` gives the mean number in each word."""
    entropy, words, length = _means(model, phones)
    if model.recursive:
        return Task(math.inf, entropy, words, length, listed=False)
    if (listed := _listed(model)) is None:
        return Task(_parses(model), entropy, words, length, listed=False)
    return Task(len(listed), _bits(listed), words, length, listed=True)
