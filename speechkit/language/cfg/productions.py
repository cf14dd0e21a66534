"""A grammar without its empty rules, so that a run of reductions always ends, whatever the recursion."""

from collections.abc import Iterable, Iterator
from itertools import count, product
from typing import NamedTuple

from speechkit.language.cfg.grammar import Grammar, Rule, Symbol, cheapest_derivations, empty_derivations


class Production(NamedTuple):
    """A rule, less those of its symbols that derive no words here."""

    head: int
    body: tuple[Symbol, ...]
    cost: float  # with that of what is left out
    template: tuple[int | None, ...]  # the rule's symbols: one that is left out, or None for one of `body`


def _split(grammar: Grammar) -> Iterator[Rule]:
    """Leave at most two optional symbols in a rule, as n of them make 2^n productions.

    Folding from the left lets paths that skipped different symbols reach one stack.
    """
    empty = empty_derivations(grammar.rules)
    fresh = count(len(grammar.names))
    for rule in grammar.rules:
        body: list[Symbol] = []
        optional = 0
        for symbol in rule.body:
            if symbol in empty and optional == 2:
                head = next(fresh)
                yield Rule(head, tuple(body), rule.line)
                body, optional = [head], 1
            body.append(symbol)
            optional += symbol in empty
        yield rule._replace(body=tuple(body))


def _productive(productions: Iterable[Production]) -> list[Production]:
    """Drop those that wait for words from a symbol that is always empty."""
    rules = {production: Rule(production.head, production.body, 0) for production in productions}
    alive = cheapest_derivations(list(rules.values()))
    return [production for production, rule in rules.items() if all(c in alive for c in rule.children)]


def without_empty_rules(grammar: Grammar) -> tuple[list[Production], dict[int, Production]]:
    """The productions, and for each symbol that can be empty its cheapest one with no body."""
    rules = list(_split(grammar))
    empty = {
        head: Production(head, (), cost, tuple(rule.children))
        for head, (cost, _, rule) in empty_derivations(rules).items()
    }
    best: dict[tuple[int, tuple[Symbol, ...]], Production] = {}
    for rule in rules:
        choices = [(None, s) if isinstance(s, int) and s in empty else (None,) for s in rule.body]
        for template in product(*choices):
            body = tuple(symbol for symbol, gap in zip(rule.body, template, strict=True) if gap is None)
            cost = rule.cost + sum(empty[gap].cost for gap in template if gap is not None)
            key = rule.head, body
            if body not in ((), (rule.head,)) and (key not in best or cost < best[key].cost):
                best[key] = Production(rule.head, body, cost, template)
    return _productive(best.values()), empty
