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
    """One alternative of a nonterminal: `head` derives the symbols of `body`."""

    head: int
    body: tuple[Symbol, ...]
    line: int  # in the grammar's file
    cost: float = 0.0  # in nats, relative to the alternative with the largest weight
    weighted: bool = False  # whether the file gives it a weight

    @property
    def children(self) -> list[int]:
        """The nonterminals of the body, in order."""
        return [symbol for symbol in self.body if isinstance(symbol, int)]


class Derivation(NamedTuple):
    """The total cost, the size and the top rule of one parse tree of a nonterminal."""

    cost: float
    size: int  # nodes in its tree
    rule: Rule  # the one at its root


@dataclass(frozen=True)
class Grammar:
    """A checked context-free grammar over words, whose nonterminals are indices into `names`.

    Every rule is used by some sentence, and no named symbol derives itself.
    """

    name: str  # of the file, for messages
    names: tuple[str | None, ...]  # None for a nonterminal that stands for brackets or a repeat
    rules: tuple[Rule, ...]
    start: int  # the start symbol
    word_lines: dict[str, int]  # the vocabulary, and where each word is first written

    @cached_property
    def alternatives(self) -> dict[int, list[Rule]]:
        """The rules of each nonterminal."""
        return rules_by_head(self.rules)

    @property
    def unused(self) -> list[str]:
        """The names of the nonterminals that no sentence uses."""
        return [name for head, name in enumerate(self.names) if name and head not in self.alternatives]

    def require_words(self, known: Collection[str], vocabulary_name: str) -> None:
        """Raise an InputError if the grammar has a word that is not in `known`.

        The message says that the word is missing from `vocabulary_name`.
        """
        if missing := [word for word in self.word_lines if word not in known]:
            others = f" (nor are {len(missing) - 1} more: {first_few(missing[1:])})" if missing[1:] else ""
            raise InputError(
                f"{self.name}, line {self.word_lines[missing[0]]}: the word {missing[0]} is not in "
                f"{vocabulary_name}{others}; add it there, or mend the grammar"
            )


def rules_by_head(rules: Iterable[Rule]) -> dict[int, list[Rule]]:
    """Group rules by the nonterminal on their left-hand side."""
    grouped = defaultdict(list)
    for rule in rules:
        grouped[rule.head].append(rule)
    return dict(grouped)


def cheapest_derivations(rules: Sequence[Rule]) -> dict[int, Derivation]:
    """The derivation of least cost for each nonterminal that can derive a string of words, even an empty one.

    This is Knuth's extension of Dijkstra's algorithm to grammars. Ties go to the smaller tree.
    """
    rules_using = defaultdict(list)
    unsolved_children = [len(rule.children) for rule in rules]
    for index, rule in enumerate(rules):
        for child in rule.children:
            rules_using[child].append(index)
    heap = sorted(
        (rule.cost, 1 + len(rule.body), i) for i, rule in enumerate(rules) if not unsolved_children[i]
    )
    best: dict[int, Derivation] = {}
    while heap:
        cost, size, index = heapq.heappop(heap)
        if (head := rules[index].head) in best:
            continue
        best[head] = Derivation(cost, size, rules[index])
        for parent in rules_using[head]:
            unsolved_children[parent] -= 1
            if not unsolved_children[parent]:
                rule = rules[parent]
                cost = rule.cost + sum(best[child].cost for child in rule.children)
                heapq.heappush(heap, (cost, parse_size(rule, best), parent))
    return best


def parse_size(rule: Rule, derivations: dict[int, Derivation]) -> int:
    """The number of nodes in the tree that has `rule` at its root and `derivations` for its children."""
    return 1 + sum(derivations[symbol].size if isinstance(symbol, int) else 1 for symbol in rule.body)


def smallest_derivations(rules: Sequence[Rule]) -> dict[int, Derivation]:
    """The derivation with the fewest nodes for each nonterminal that has one."""
    return cheapest_derivations([rule._replace(cost=0.0) for rule in rules])


def empty_derivations(rules: Sequence[Rule]) -> dict[int, Derivation]:
    """The cheapest derivation of the empty string, for each nonterminal that has one."""
    return cheapest_derivations([rule for rule in rules if len(rule.children) == len(rule.body)])


def _check_productive(name: str, names: Sequence[str | None], rules: Sequence[Rule]) -> None:
    """Raise an InputError if some nonterminal's recursion never ends in words."""
    # A symbol with no rules was switched off on purpose, with <VOID>.
    heads = {rule.head for rule in rules}
    void = [Rule(symbol, (), 0) for symbol in range(len(names)) if symbol not in heads]
    productive = cheapest_derivations([*rules, *void])
    unproductive = rules_by_head(rule for rule in rules if rule.head not in productive)
    if not unproductive:
        return
    # Symbols that merely use the faulty one are unproductive too, so follow them to it.
    path: dict[int, int] = {}
    symbol = next(iter(unproductive))
    while symbol not in path:
        path[symbol] = len(path)
        symbol = next(child for child in unproductive[symbol][0].children if child in unproductive)
    symbol = next(member for member in list(path)[path[symbol] :] if names[member])
    line = unproductive[symbol][0].line
    raise InputError(
        f"{name}, line {line}: <{names[symbol]}> is unproductive, as its recursion never "
        "ends in words; give it an alternative that does not lead back to it"
    )


def _check_acyclic(name: str, names: Sequence[str | None], rules: Sequence[Rule]) -> None:
    """Raise an InputError if a named nonterminal can derive itself with no word beside it."""
    empty = empty_derivations(rules)
    lines: dict[int, dict[int, int]] = defaultdict(dict)  # by child, then by a head that derives it alone
    for rule in rules:
        non_empty = [symbol for symbol in rule.body if symbol not in empty]
        for child in (non_empty or rule.body) if len(non_empty) < 2 else ():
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
    """The rules of the nonterminals that `start` leads to."""
    alternatives, seen, queue = rules_by_head(rules), {start}, [start]
    for head in queue:
        unseen = {child for rule in alternatives[head] for child in rule.children} - seen
        seen |= unseen
        queue += unseen
    return [rule for rule in rules if rule.head in seen]


def checked_grammar(
    name: str, names: Sequence[str | None], rules: Sequence[Rule], start: int, word_lines: dict[str, int]
) -> Grammar:
    """Make a `Grammar` from the rules of the file `name`, leaving out those that no sentence uses.

    Unproductive symbols, cycles and rules that need too large a parse raise an InputError.
    """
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
