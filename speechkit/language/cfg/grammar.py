"""Context-free grammars over words, and the checks that make one safe to parse with."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from speechkit.runtime import limits
from speechkit.runtime.errors import InputError, first_few

Symbol = int | str  # a nonterminal's number, or a word


class Rule(NamedTuple):
    """One alternative of a nonterminal."""

    head: int
    body: tuple[Symbol, ...]
    line: int
    cost: float = 0.0  # nats
    weighted: bool = False

    @property
    def children(self) -> list[int]:
        return [symbol for symbol in self.body if isinstance(symbol, int)]


class Derivation(NamedTuple):
    cost: float
    size: int  # nodes in its tree
    rule: Rule  # the one at its root


@dataclass(frozen=True)
class Grammar:
    """Every rule is used by some sentence, and no named symbol derives itself."""

    name: str  # of the file, for messages
    names: tuple[str | None, ...]  # None for a nonterminal that stands for brackets or a repeat
    rules: tuple[Rule, ...]
    start: int
    word_lines: dict[str, int]  # the vocabulary, and where each word is first written

    @cached_property
    def alternatives(self) -> dict[int, list[Rule]]:
        return by_head(self.rules)

    @property
    def unused(self) -> list[str]:
        return [name for head, name in enumerate(self.names) if name and head not in self.alternatives]

    def require_words(self, known: Collection[str], vocabulary: str) -> None:
        if missing := [word for word in self.word_lines if word not in known]:
            others = f" (nor are {len(missing) - 1} more: {first_few(missing[1:])})" if missing[1:] else ""
            raise InputError(
                f"{self.name}, line {self.word_lines[missing[0]]}: the word {missing[0]} is not in "
                f"{vocabulary}{others}; add it there, or mend the grammar"
            )


def by_head(rules: Iterable[Rule]) -> dict[int, list[Rule]]:
    grouped = defaultdict(list)
    for rule in rules:
        grouped[rule.head].append(rule)
    return dict(grouped)


def cheapest_derivations(rules: Sequence[Rule]) -> dict[int, Derivation]:
    """For each symbol that derives any words, by Knuth's extension of Dijkstra's algorithm to grammars."""
    users = defaultdict(list)
    waiting = [len(rule.children) for rule in rules]
    for index, rule in enumerate(rules):
        for child in rule.children:
            users[child].append(index)
    ready = sorted((rule.cost, 1 + len(rule.body), i) for i, rule in enumerate(rules) if not waiting[i])
    best: dict[int, Derivation] = {}
    while ready:
        cost, size, index = heapq.heappop(ready)
        if (head := rules[index].head) in best:
            continue
        best[head] = Derivation(cost, size, rules[index])
        for user in users[head]:
            waiting[user] -= 1
            if not waiting[user]:
                rule = rules[user]
                cost = rule.cost + sum(best[child].cost for child in rule.children)
                heapq.heappush(ready, (cost, size_with(rule, best), user))
    return best


def size_with(rule: Rule, best: dict[int, Derivation]) -> int:
    return 1 + sum(best[symbol].size if isinstance(symbol, int) else 1 for symbol in rule.body)


def smallest_derivations(rules: Sequence[Rule]) -> dict[int, Derivation]:
    return cheapest_derivations([rule._replace(cost=0.0) for rule in rules])


def empty_derivations(rules: Sequence[Rule]) -> dict[int, Derivation]:
    """The cheapest way for each symbol that can to derive no words."""
    return cheapest_derivations([rule for rule in rules if len(rule.children) == len(rule.body)])


def _check_productive(name: str, names: Sequence[str | None], rules: Sequence[Rule]) -> None:
    # A symbol with no rules was switched off on purpose, with <VOID>.
    heads = {rule.head for rule in rules}
    void = [Rule(symbol, (), 0) for symbol in range(len(names)) if symbol not in heads]
    productive = cheapest_derivations([*rules, *void])
    stuck = by_head(rule for rule in rules if rule.head not in productive)
    if not stuck:
        return
    # Those that merely use the faulty symbol are stuck too, so follow them to it.
    path: dict[int, int] = {}
    symbol = next(iter(stuck))
    while symbol not in path:
        path[symbol] = len(path)
        symbol = next(child for child in stuck[symbol][0].children if child in stuck)
    symbol = next(member for member in list(path)[path[symbol] :] if names[member])
    raise InputError(
        f"{name}, line {stuck[symbol][0].line}: <{names[symbol]}> is unproductive, as its recursion never "
        "ends in words; give it an alternative that does not lead back to it"
    )


def _check_acyclic(name: str, names: Sequence[str | None], rules: Sequence[Rule]) -> None:
    empty = empty_derivations(rules)
    lines: dict[int, dict[int, int]] = defaultdict(dict)  # by child, then by a head that derives it alone
    for rule in rules:
        solid = [symbol for symbol in rule.body if symbol not in empty]
        for child in (solid or rule.body) if len(solid) < 2 else ():
            # `[x]*` makes an unnamed symbol derive itself, which adds no sentence and is dropped later.
            if isinstance(child, int) and (child != rule.head or names[child]):
                lines[child].setdefault(rule.head, rule.line)
    try:
        TopologicalSorter(lines).prepare()
    except CycleError as fault:
        cycle = fault.args[1]
        named = [index for index, symbol in enumerate(cycle[:-1]) if names[symbol]]
        shown = [f"<{names[cycle[index]]}>" for index in named]
        through = f" through {first_few(shown[1:])}" if shown[1:] else ""
        raise InputError(
            f"{name}, line {lines[cycle[named[0] + 1]][cycle[named[0]]]}: a cycle, as {shown[0]} derives "
            f"itself{through} with no word beside it; remove that alternative, or make it need a word"
        ) from None


def _reachable(rules: Sequence[Rule], start: int) -> list[Rule]:
    alternatives, seen, queue = by_head(rules), {start}, [start]
    for head in queue:
        fresh = {child for rule in alternatives[head] for child in rule.children} - seen
        seen |= fresh
        queue += fresh
    return [rule for rule in rules if rule.head in seen]


def checked_grammar(
    name: str, names: Sequence[str | None], rules: Sequence[Rule], start: int, word_lines: dict[str, int]
) -> Grammar:
    """Refuse unproductive symbols and cycles, and leave out the rules that no sentence uses."""
    _check_productive(name, names, rules)
    smallest = smallest_derivations(rules)
    if start not in smallest:
        line = next(rule.line for rule in rules if rule.head == start)
        raise InputError(
            f"{name}, line {line}: there is no sentence, as every way leads to <VOID> or a weight of 0; "
            "leave one open"
        )
    rules = [rule for rule in rules if all(child in smallest for child in rule.children)]
    _check_acyclic(name, names, rules)
    rules = _reachable(rules, start)
    for _, size, rule in (*smallest_derivations(rules).values(), *empty_derivations(rules).values()):
        if size > limits.PARSE:
            raise InputError(
                f"{name}, line {rule.line}: this rule needs a parse of more than {limits.PARSE:,} nodes; "
                "use recursion or * for long repeats"
            )
    used = {symbol for rule in rules for symbol in rule.body}
    return Grammar(
        name, tuple(names), tuple(rules), start, {w: n for w, n in word_lines.items() if w in used}
    )
