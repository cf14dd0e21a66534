"""The rules of one file in BNF or JSGF (W3C Note, 5 June 2000), whose right-hand sides share one syntax."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from speechkit.io.text.files import nfc
from speechkit.language.cfg.grammar import Rule, Symbol
from speechkit.language.cfg.grammar_tokens import GrammarToken, syntax_error
from speechkit.runtime import limits
from speechkit.runtime.errors import InputError, first_few

_CLOSING = {"(": ")", "[": "]"}


class Import(NamedTuple):
    """`import <grammar.rule>;` on a line of a file. The rule is `*` for all the public ones."""

    grammar: str
    rule: str
    line: int


@dataclass
class _Alternative:
    """One alternative of a rule or of a bracketed group, while it is being read."""

    line: int
    weight: float | None = None
    items: list[list[Symbol]] = field(default_factory=list)  # each is what a * after it would repeat

    @property
    def body(self) -> tuple[Symbol, ...]:
        return tuple(symbol for item in self.items for symbol in item)


class GrammarReader:
    """Turns a file's tokens into plain rules. Brackets and repeats become unnamed nonterminals."""

    def __init__(self, name: str, jsgf: bool) -> None:
        self.name, self.jsgf = name, jsgf
        self.title = ""  # as in JSGF's `grammar title;`
        self.names: list[str | None] = []
        self.numbers: dict[str, int] = {}
        self.first_uses: dict[str, int] = {}  # the line on which each rule is first referred to
        self.word_lines: dict[str, int] = {}
        self.definitions: dict[str, list[_Alternative]] = defaultdict(list)
        self.public: list[str] = []
        self.imports: list[Import] = []
        self.rules: list[Rule] = []

    def _error(self, token: GrammarToken, cause: str) -> InputError:
        return syntax_error(self.name, token.line, cause)

    def _new_nonterminal(self) -> int:
        """Add an unnamed nonterminal, and return its number."""
        self.names.append(None)
        return len(self.names) - 1

    def _nonterminal(self, name: str) -> int:
        """The number of the nonterminal `name`, which is added if it is new."""
        if name not in self.numbers:
            self.numbers[name] = len(self.names)
            self.names.append(name)
        return self.numbers[name]

    def _unqualified(self, name: str) -> str:
        """A rule's name without the grammar's name and package, which JSGF may put before it."""
        grammar, _, rule = name.rpartition(".")
        return rule if grammar and grammar in (self.title, self.title.rpartition(".")[2]) else name

    def _add_rules(self, head: int, alternatives: Sequence[_Alternative]) -> int:
        """Add a rule of `head` for each alternative whose weight is not 0, and return `head`."""
        weights = [alternative.weight for alternative in alternatives if alternative.weight is not None]
        largest = max(weights, default=1.0)
        for alternative in alternatives:
            if weights and alternative.weight is None:
                cause = "this alternative has no weight, but others have; give one to all or to none"
                raise syntax_error(self.name, alternative.line, cause)
            if alternative.weight != 0:
                cost = math.log(largest) - math.log(alternative.weight or 1.0)
                self.rules.append(Rule(head, alternative.body, alternative.line, cost, bool(weights)))
        return head

    def _weight(self, token: GrammarToken) -> float:
        """The number in a `/weight/` token, which must be finite and at least 0."""
        try:
            weight = float(token.text.strip().rstrip("fFdD"))  # Java's suffixes
        except ValueError:
            weight = math.nan
        if not 0 <= weight < math.inf:
            raise self._error(token, f"/{token.text}/ is not a weight; write a number of 0 or more, as /0.5/")
        return weight

    def _symbols_of(self, token: GrammarToken) -> list[Symbol]:
        """The symbols that a word, a quoted string or a `<name>` stands for."""
        if token.kind != "name":
            words = token.text.split()  # no word of a lexicon has a space
            for word in words:
                self.word_lines.setdefault(word, token.line)
            return list(words)
        if token.text in ("NULL", "VOID"):
            return [] if token.text == "NULL" else [self._new_nonterminal()]
        self.first_uses.setdefault(self._unqualified(token.text), token.line)
        return [self._nonterminal(self._unqualified(token.text))]

    def _group(self, opening: GrammarToken, alternatives: Sequence[_Alternative]) -> list[Symbol]:
        """The symbols that stand for a group in round brackets, or an optional one in square brackets."""
        plain = len(alternatives) == 1 and alternatives[0].weight is None
        item = alternatives[0].body if plain else (self._add_rules(self._new_nonterminal(), alternatives),)
        if opening.kind == "(":
            return list(item)
        head = self._new_nonterminal()
        self.rules += [Rule(head, (), opening.line), Rule(head, item, opening.line)]
        return [head]

    def _repeat(self, token: GrammarToken, item: list[Symbol]) -> list[Symbol]:
        """The symbols that stand for `item*` or `item+`, as `token` says."""
        once, head = self._new_nonterminal(), self._new_nonterminal()
        # Left recursion reduces after every turn, so the stack does not grow.
        self.rules += [
            Rule(once, tuple(item), token.line),
            Rule(head, (once,) if token.kind == "+" else (), token.line),
            Rule(head, (head, once), token.line),
        ]
        return [head]

    def _right_hand_side(
        self, sign: GrammarToken, tokens: Sequence[GrammarToken], closing: GrammarToken
    ) -> list[_Alternative]:
        """Parse the tokens between a rule's `sign` (= or ::=) and `closing` into its alternatives."""
        groups = [
            (sign, [_Alternative(sign.line)])
        ]  # brackets that are still open, each with its alternatives
        for token in (*tokens, closing):
            opening, alternatives = groups[-1]
            current = alternatives[-1]
            if not current.items and token is not closing:
                current.line = token.line
            if self.jsgf and not current.items and token.kind in ("|", ")", "]", ";"):
                raise self._error(token, f"nothing comes before {token.text}; write <NULL> for no words")
            if token is closing:
                if len(groups) > 1:
                    raise self._error(opening, f"{opening.kind} is not closed; add {_CLOSING[opening.kind]}")
            elif token.kind in ("name", "word", "quoted"):
                current.items.append(self._symbols_of(token))
            elif token.kind == "|":
                alternatives.append(_Alternative(token.line))
            elif token.kind in _CLOSING:
                if len(groups) > limits.NESTING:
                    raise InputError(
                        f"{self.name}, line {token.line}: brackets nest deeper than the limit of "
                        f"{limits.NESTING:,}; close some, or give the inner part a rule of its own"
                    )
                groups.append((token, [_Alternative(token.line)]))
            elif token.kind == _CLOSING.get(opening.kind):
                groups.pop()
                groups[-1][1][-1].items.append(self._group(opening, alternatives))
            elif token.kind in ("*", "+") and current.items:
                current.items[-1] = self._repeat(token, current.items[-1])
            elif token.kind == "weight":
                if current.items or current.weight is not None:
                    raise self._error(token, f"/{token.text}/ is out of place; a weight opens an alternative")
                current.weight = self._weight(token)
            elif token.kind in ("=", "::="):
                advice = "end the rule before with ;" if self.jsgf else "start a rule with `<name> ::=`"
                raise self._error(token, f"{token.text} is out of place; {advice}")
            elif token.kind not in ("tag", "join"):
                raise self._error(
                    token, f"{token.text} is out of place; remove it, or quote the word it is in"
                )
        return groups[0][1]

    def _define(self, tokens: Sequence[GrammarToken], closing: GrammarToken) -> str:
        """Read the tokens of one rule, from its `<name>` on, and return that name."""
        sign = "=" if self.jsgf else "::="
        head = tokens[0]
        if [token.kind for token in tokens[:2]] != ["name", sign] or not head.text:
            raise self._error(head, f"a rule should start here, at {head.text}; write `<name> {sign} ...`")
        if head.text in ("NULL", "VOID"):
            raise self._error(head, f"<{head.text}> is built in; give the rule another name")
        name = self._unqualified(head.text)
        if self.jsgf and name in self.definitions:
            raise InputError(
                f"{self.name}, line {head.line}: <{name}> is defined twice, first on line "
                f"{self.definitions[name][0].line}; join the two with |, or rename one"
            )
        self._nonterminal(name)
        self.definitions[name] += self._right_hand_side(tokens[1], tokens[2:], closing)
        return name

    def _jsgf_statement(self, tokens: Sequence[GrammarToken], closing: GrammarToken) -> None:
        """Read one JSGF statement: the grammar's name, an import, or a rule that may be public."""
        keyword = tokens[0].text if tokens[0].kind == "word" else None
        if keyword == "import":
            grammar, _, rule = tokens[-1].text.rpartition(".")
            if [token.kind for token in tokens] != ["word", "name"] or not (grammar and rule):
                raise self._error(tokens[0], "write an import as `import <grammar.rule>;` or with `.*`")
            self.imports.append(Import(grammar, rule, tokens[0].line))
        elif keyword == "grammar":
            if len(tokens) != 2:
                raise self._error(tokens[0], "write the grammar's name as `grammar name;`")
            self.title = tokens[1].text
        elif keyword == "public" and tokens[1:]:
            self.public.append(self._define(tokens[1:], closing))
        else:
            self._define(tokens, closing)

    def read_jsgf(self, tokens: Sequence[GrammarToken]) -> None:
        """Read all the tokens of a JSGF file, in which each statement ends with a semicolon."""
        first = 0
        for index, token in enumerate(tokens):
            if token.kind in (";", "end"):
                if index > first:
                    self._jsgf_statement(tokens[first:index], token)
                    if token.kind == "end":
                        raise self._error(token, "the last rule is not closed; end it with ;")
                first = index + 1

    def _check_line_breaks(self, tokens: Sequence[GrammarToken]) -> None:
        """Raise an InputError if a BNF rule continues on a new line with no |, or with one too many.

        A forgotten | would silently make a sequence, and a spare one an empty alternative.
        """
        depth = 0
        for before, token in pairwise(tokens[1:]):
            depth += (before.kind in _CLOSING) - (before.kind in _CLOSING.values())
            if token.line == before.line:
                continue
            if token.kind == "|" and before.kind in ("|", "::="):
                raise self._error(token, "nothing comes before |; remove it, or write <NULL> for no words")
            if not depth and token.kind != "|" and before.kind not in ("|", "::=", "join"):
                cause = (
                    "start the line with `<name> ::=` or |, or end the one before with \\ to go on with it"
                )
                raise self._error(token, cause)

    def read_bnf(self, tokens: Sequence[GrammarToken]) -> None:
        """Read all the tokens of a BNF file, in which each rule runs up to the next `<name> ::=`."""
        starts = [index for index in range(1, len(tokens) - 1) if tokens[index + 1].kind == "::="]
        for first, last in pairwise([0, *starts, len(tokens) - 1]):
            if rule := tokens[first:last]:
                rule = rule[:-1] if rule[1:] and rule[-1].kind == ";" else rule
                self._define(rule, tokens[last])
                self._check_line_breaks(rule)

    def top_rules(self, start: str | None) -> list[str]:
        """The names of the rules that sentences come from: `start`, the public rules, or the first rule."""
        if start is not None:
            top = self._unqualified(nfc(start).removeprefix("<").removesuffix(">"))
            if top not in self.definitions:
                raise InputError(
                    f"{self.name} has no rule <{top}> to start at; name one of {first_few(self.definitions)}"
                )
            return [top]
        if self.jsgf and not self.public:
            raise InputError(f"{self.name} has no public rule; put `public` before one, or give --start")
        return self.public or list(self.definitions)[:1]

    def finish(self) -> None:
        """Add the rules of every definition, once the whole file is read."""
        for name, alternatives in self.definitions.items():
            self._add_rules(self.numbers[name], alternatives)
