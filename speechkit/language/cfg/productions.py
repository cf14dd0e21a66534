"""A grammar without its empty rules, so that a run of reductions always ends, whatever the recursion."""

from collections.abc import Iterable, Iterator
from itertools import count, product
from typing import NamedTuple

from speechkit.language.cfg.grammar import Grammar, Rule, Symbol, cheapest_derivations, empty_derivations


class Production(NamedTuple):
    """A rule from which the symbols that derive no words in this use of it have been omitted."""

    head: int
    body: tuple[Symbol, ...]
    cost: float  # in nats, including the cost of the omitted symbols
    template: tuple[int | None, ...]  # for each of the rule's symbols: itself if omitted, None if in `body`


def _split_optional(grammar: Grammar) -> Iterator[Rule]:
    """The grammar's rules, split so that none has more than two symbols that can be empty.

    A rule with n such symbols would make 2^n productions. Splitting from the left lets paths that skipped
    different symbols reach one stack.
    """
    empty = empty_derivations(grammar.rules)
    new_heads = count(len(grammar.names))
    for rule in grammar.rules:
        body: list[Symbol] = []
        optional = 0
        for symbol in rule.body:
            if symbol in empty and optional == 2:
                head = next(new_heads)
                yield Rule(head, tuple(body), rule.line)
                body, optional = [head], 1
            body.append(symbol)
            optional += symbol in empty
        yield rule._replace(body=tuple(body))


def _productive(productions: Iterable[Production]) -> list[Production]:
    """The productions, without those that need words from a symbol that is always empty."""
    rules = {production: Rule(production.head, production.body, 0) for production in productions}
    derivable = cheapest_derivations(list(rules.values()))
    return [production for production, rule in rules.items() if all(c in derivable for c in rule.children)]


def without_empty_rules(grammar: Grammar) -> tuple[list[Production], dict[int, Production]]:
    """Rewrite a grammar as productions that each derive at least one word.

    Returns those, and for each nonterminal that can be empty, its cheapest production with no body.
    """
    rules = list(_split_optional(grammar))
    empty = {
        head: Production(head, (), cost, tuple(rule.children))
        for head, (cost, _, rule) in empty_derivations(rules).items()
    }
    best: dict[tuple[int, tuple[Symbol, ...]], Production] = {}
    for rule in rules:
        choices = [(None, s) if isinstance(s, int) and s in empty else (None,) for s in rule.body]
        for template in product(*choices):
            body = tuple(
                symbol for symbol, omitted in zip(rule.body, template, strict=True) if omitted is None
            )
            cost = rule.cost + sum(empty[omitted].cost for omitted in template if omitted is not None)
            key = rule.head, body
            if body not in ((), (rule.head,)) and (key not in best or cost < best[key].cost):
                best[key] = Production(rule.head, body, cost, template)
    return _productive(best.values()), empty
