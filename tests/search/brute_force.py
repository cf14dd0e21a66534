"""Random recognition tasks, and every path through them, listed without any graph."""

import math
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from speechkit.graph.compiler import compile_graph
from speechkit.graph.grammars import ngram_grammar, word_list_grammar
from speechkit.graph.pronouncer import Pronouncer
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.language.ngram.arpa import read_arpa
from speechkit.models.hmm import Hmms
from speechkit.models.phones import PhoneSet
from speechkit.models.topology import EXIT, EXIT_TO_OTHER, Topology
from speechkit.models.tree import Tree

KINDS = ["monophone", "triphone", "whole-word"]
# TO and TWO are homophones, A is a prefix of both, and one way to say ABBA is TO followed by BA.
LEXICON = {
    "A": {"a": 1.0},
    "TO": {"a b": 0.8, "c": 0.3},
    "TWO": {"a b": 1.0},
    "BA": {"b a": 0.2, "b c a": 0.5},
    "ABBA": {"a b b a": 1.0, "c c": 0.6},
}
NONE, BEGIN, INTERNAL, END, SINGLE = range(5)


class Route(NamedTuple):
    words: tuple
    frames: tuple  # the phone, position, state and pdf of each
    arrivals: tuple  # the first frame of each visit to a state
    graph_cost: float
    log_likelihood: float  # with the transitions


def _random_tree(rng, counts, depth):
    questions = rng.integers(0, 2, (8, max(len(counts), 5))).astype(np.uint8)
    nodes, pdfs = [], []

    def grow(depth):
        if depth == 0:
            pdfs.append(len(pdfs))
            return -len(pdfs)
        index = len(nodes)
        nodes.append([rng.choice([0, 0, 1, 1, 2]), rng.integers(len(questions))])
        nodes[index] += [grow(depth - 1), grow(rng.integers(depth))]
        return index

    roots = [grow(depth if phone > 1 else 0) for phone, count in enumerate(counts) for _ in range(count)]
    return Tree(np.array(roots, np.int32), np.array(nodes, np.int32).reshape(-1, 4), questions), len(pdfs)


def _hmms_with_skips(rng, count):
    """Kaldi's silence, whose inner states form a cycle. Other phones skip, go back or leave early."""
    inner = [{target: 1 / 3 for target in (1, 2, 3, 4) if target != state} for state in (1, 2, 3)]
    silence = [{1: 0.2, 2: 0.3, 3: 0.5}, *inner, {EXIT: 1.0}]
    shapes = [
        [{1: 0.6, 2: 0.4}, {2: 1.0}, {EXIT: 1.0}],
        [{2: 1.0}, {EXIT: 0.7}, {1: 0.5, EXIT: 0.5}],
        [{1: 0.3, EXIT_TO_OTHER: 0.7}, {EXIT: 1.0}],
    ]
    return [silence, *(shapes[number % 3] for number in rng.permutation(count - 1))]


def random_ngrams(rng, order):
    """{words: (log10 probability, log10 back-off)}. Some back-offs are above 1, as in real models."""
    grams = {}
    histories = [()]
    for n in range(1, order + 1):
        for history, word in product(histories, [*LEXICON, "</s>"]):
            if n == 1 or rng.random() < 0.4:
                backoff = rng.uniform(-1, 0.3) if n < order and word != "</s>" and rng.random() < 0.8 else 0
                grams[*history, word] = (round(rng.uniform(-2, -0.1), 3), round(backoff, 3))
        if n == 1:
            grams["<s>",] = (-99, -0.4 * (order > 1))
        histories = [gram for gram in grams if len(gram) == n and gram[-1] != "</s>"]
    return grams


def _ngram_cost(grams, order, history, words):
    """The cheapest of the explicit and the backed-off routes."""
    if not words:
        return 0.0
    history = history[max(0, len(history) - order + 1) :]
    costs = [math.inf]
    if (gram := (*history, words[0])) in grams:
        costs.append(-grams[gram][0] * math.log(10) + _ngram_cost(grams, order, gram, words[1:]))
    if history:
        backoff = grams.get(history, (0, 0))[1]
        costs.append(-backoff * math.log(10) + _ngram_cost(grams, order, history[1:], words))
    return min(costs)


@dataclass
class Task:
    """`language` is list, loop or the order of an n-gram model. Its files are in `folder`."""

    folder: Path
    hmms: Hmms
    sil_prob: float
    language: str | int
    grams: dict
    arcs: list | None = None  # of each state of each phone, as {target: probability}; None for left to right

    @classmethod
    def random(cls, rng, folder, kind, language="loop", sil_prob=None, skips=False):
        names = ("sil", "spn", *(sorted(LEXICON) if kind == "whole-word" else "abc"))
        counts = rng.integers(1, 3, len(names)).astype(np.int32)
        counts[2] = 2  # or the sentences of the shortest word would be too many to list
        arcs = _hmms_with_skips(rng, len(names)) if skips else None
        topology = Topology.from_arcs(arcs) if skips else Topology.left_to_right(counts)
        counts = topology.state_counts
        tree, pdfs = _random_tree(rng, counts, 3 if kind == "triphone" else 0)
        hmms = Hmms(
            PhoneSet(names, topology, kind == "whole-word"),
            tree,
            rng.uniform(0.1, 0.9, pdfs),
        )
        lines = [f"{word} {p} {phones}\n" for word, ways in LEXICON.items() for phones, p in ways.items()]
        (folder / "lexicon").write_text("".join(lines))
        grams = {}
        if isinstance(language, int):
            grams = random_ngrams(rng, language)
            orders = {n: [gram for gram in grams if len(gram) == n] for n in range(1, language + 1)}
            lines = ["\\data\\", *(f"ngram {n}={len(listed)}" for n, listed in orders.items())]
            for n, listed in orders.items():
                lines.append(f"\\{n}-grams:")
                lines += [f"{grams[g][0]} {' '.join(g)} {grams[g][1] or ''}" for g in listed]
            (folder / "lm.arpa").write_text("\n".join([*lines, "\\end\\\n"]))
        sil_prob = rng.choice([0, 0.2, 0.5, 0.7]) if sil_prob is None else sil_prob
        return cls(folder, hmms, float(sil_prob), language, grams, arcs)

    def pronouncer(self):
        return Pronouncer(read_lexicon(self.folder / "lexicon"), self.hmms.phones)

    def graph(self):
        """The graph under test. Nothing below uses it."""
        pronouncer = self.pronouncer()
        if self.grams:
            grammar = ngram_grammar(read_arpa(self.folder / "lm.arpa"), pronouncer, "lm")
        else:
            grammar = word_list_grammar(list(LEXICON), pronouncer, "list", loop=self.language == "loop")
        return compile_graph(grammar, pronouncer, self.hmms, self.sil_prob)

    def _ways(self, word):
        """(phones with their positions, cost)"""
        names = self.hmms.phones.names
        if word not in LEXICON:
            return [([(1, SINGLE)], 0.0)]
        if self.hmms.phones.whole_word:
            return [([(names.index(word), SINGLE)], 0.0)]
        ways = []
        for spelling, probability in LEXICON[word].items():
            phones = [names.index(phone) for phone in spelling.split()]
            places = [SINGLE] if len(phones) == 1 else [BEGIN, *[INTERNAL] * (len(phones) - 2), END]
            cost = math.log(max(LEXICON[word].values()) / probability)
            ways.append((list(zip(phones, places, strict=True)), cost))
        return ways

    def _size(self, phones):
        """No more than the fewest frames that the phones take."""
        return len(phones) if self.arcs else sum(self.hmms.phones.state_counts[phone] for phone, _ in phones)

    def sentences(self, frames):
        shortest = {word: min(self._size(phones) for phones, _ in self._ways(word)) for word in LEXICON}
        sentences = [()]
        for sentence in sentences:
            room = frames - sum(map(shortest.get, sentence))
            sentences += [(*sentence, word) for word in LEXICON if shortest[word] <= room]
        return sentences

    def _language_cost(self, words):
        if self.grams:
            return _ngram_cost(self.grams, self.language, ("<s>",), (*words, "</s>"))
        allowed = len(words) == 1 or (words and self.language == "loop")
        return len(words) * math.log(len(LEXICON)) if allowed else math.inf

    def _visits(self, phones, most):
        """(states visited, cost) for each way through the phones' HMMs that has at most `most` visits."""
        tree, counts = self.hmms.tree, self.hmms.phones.state_counts.tolist()
        around = [0, *(phone for phone, _ in phones), 0]

        def onward(index, state, visits, cost):
            if index == len(phones):
                yield visits, cost
            elif len(visits) < most:
                phone, position = phones[index]
                context, link = (
                    (around[index], around[index + 2], position),
                    tree.roots[sum(counts[:phone]) + state],
                )
                while link >= 0:
                    field, question, no, yes = tree.nodes[link]
                    link = yes if tree.questions[question, context[field]] else no
                visits = [*visits, (phone, position, state, int(-1 - link))]
                plain = {state + 1 if state + 1 < counts[phone] else EXIT: 1.0}
                for target, probability in (self.arcs[phone][state] if self.arcs else plain).items():
                    if target != EXIT_TO_OTHER or context[1] != phone:
                        yield from onward(
                            index + (target < 0), max(target, 0), visits, cost - math.log(probability)
                        )

        return onward(0, 0, [], 0.0)

    def routes(self, words, scores, language_cost=0.0):
        """Every pronunciation, choice of silences and set of durations. `scores` are (frames, pdfs)."""
        pause = [([(0, NONE)], self.sil_prob), ([], 1 - self.sil_prob)]
        pause = [(phones, -math.log(probability)) for phones, probability in pause if probability]
        spoken = [([], language_cost)]
        for choices in [pause, *(part for word in words for part in (self._ways(word), pause))]:
            spoken = [(p + more, c + cost) for p, c in spoken for more, cost in choices]
            spoken = [(phones, cost) for phones, cost in spoken if self._size(phones) <= len(scores)]
        stay, table = self.hmms.self_loop.tolist(), scores.tolist()
        ways = [(v, cost + more) for phones, cost in spoken for v, more in self._visits(phones, len(scores))]
        for visits, cost in ways:
            for cuts in combinations(range(1, len(scores)), len(visits) - 1) if visits else []:
                frames, total = [], 0.0
                for visit, (start, end) in zip(visits, pairwise([0, *cuts, len(scores)]), strict=True):
                    pdf = visit[3]
                    total += sum(row[pdf] for row in table[start:end])
                    total += (end - start - 1) * math.log(stay[pdf]) + math.log(1 - stay[pdf])
                    frames += [visit] * (end - start)
                yield Route(tuple(words), tuple(frames), (0, *cuts), cost, total)

    def all_routes(self, scores):
        for words in self.sentences(len(scores)):
            if (cost := self._language_cost(words)) < math.inf:
                yield from self.routes(words, scores, cost)


def cheapest(routes, scale, penalty=0.0, tolerance=2e-3):
    """The least cost, and the routes that tie for it. Graphs round their costs to about 1e-4 an arc."""
    costs = [(r.graph_cost + penalty * len(r.words) - scale * r.log_likelihood, r) for r in routes]
    least = min(cost for cost, _ in costs)
    return least, [route for cost, route in costs if cost < least + tolerance]
