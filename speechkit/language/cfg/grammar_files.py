"""Reading a grammar: its own file, and those that JSGF's imports name."""

import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import accumulate
from pathlib import Path

from speechkit.io.atomic import Location
from speechkit.io.text.files import input_name
from speechkit.language.cfg.grammar import Grammar, Rule, checked_grammar
from speechkit.language.cfg.grammar_rules import GrammarReader, Import
from speechkit.language.cfg.grammar_tokens import tokenise_grammar
from speechkit.runtime.errors import InputError

_SUFFIXES = (".gram", ".jsgf")
_GRAMMAR_NAME = re.compile(r"[\w$-]+(?:\.[\w$-]+)*")


def _places(grammar: str, importer: Path, title: str) -> Iterator[Path]:
    """Yield the files in which `grammar` is sought, for the file `importer` of the grammar `title`."""
    package = tuple(title.split(".")[:-1])
    folders = [importer.parent]
    if package and importer.absolute().parent.parts[-len(package) :] == package:
        folders.append(importer.absolute().parents[len(package)])
    folders += map(Path, filter(None, os.environ.get("JSGF_PATH", "").split(os.pathsep)))
    for stem in dict.fromkeys([grammar.replace(".", "/"), grammar, grammar.rpartition(".")[2]]):
        yield from (folder / (stem + suffix) for folder in folders for suffix in _SUFFIXES)


def _find_grammar(grammar: str, importer: Path, title: str) -> Path | None:
    """The file of the grammar with this dotted name, or None. `importer` has the grammar `title`."""
    if not _GRAMMAR_NAME.fullmatch(grammar):
        return None
    return next((path for path in _places(grammar, importer, title) if os.path.isfile(path)), None)  # noqa: PTH113


def _meant_grammars(
    reference: str, imports: Sequence[Import], public_rules: Callable[[str], Collection[str]]
) -> list[str]:
    """The imported grammars that have the rule `reference`, which may be qualified with a grammar's name."""
    qualifier, _, rule = reference.rpartition(".")
    return list(
        dict.fromkeys(
            one.grammar
            for one in imports
            if one.rule in (rule, "*")
            and qualifier in ("", one.grammar, one.grammar.rpartition(".")[2])
            and rule in public_rules(one.grammar)
        )
    )


def _missing_grammar(where: str, grammar: str) -> InputError:
    """The error for an import, at the file and line `where`, whose grammar is in no file."""
    return InputError(
        f"{where}: found no grammar {grammar}; put {grammar.rpartition('.')[2]}.gram beside this file, "
        "or name its folder in JSGF_PATH"
    )


def _without_loops_of_names(rules: Sequence[Rule]) -> list[Rule]:
    """`rules` with the nonterminals that lead to each other by bare, unweighted references made into one.

    JSGF allows `<x> = a | <y>; <y> = b | <x>;`, in which both have the same sentences, by endless parses.
    """
    links = {
        (rule.head, *rule.children)
        for rule in rules
        if len(rule.children) == len(rule.body) == 1 and not rule.weighted
    }
    if not links:
        return list(rules)
    from scipy.sparse import coo_array, csgraph  # slow to import

    size = 1 + max(map(max, links))
    graph = coo_array(([1] * len(links), tuple(zip(*links, strict=True))), (size, size)).tocsr()
    components, first = csgraph.connected_components(graph, connection="strong")[1].tolist(), dict[int, int]()
    merged = {number: first.setdefault(component, number) for number, component in enumerate(components)}
    renamed = (
        rule._replace(
            head=merged.get(rule.head, rule.head),
            body=tuple(merged.get(s, s) if isinstance(s, int) else s for s in rule.body),
        )
        for rule in rules
    )
    # A rule that is only a reference to itself is a slip, and stays to be refused.
    return [
        new
        for old, new in zip(rules, renamed, strict=True)
        if new.body != (new.head,) or old.body == (old.head,)
    ]


class _Linker:
    """Joins a grammar and those that it imports, so that all their nonterminals have one numbering."""

    def __init__(self, source: Location) -> None:
        self._by_path: dict[str, GrammarReader] = {}
        self._sources: dict[GrammarReader, tuple[Path, int]] = {}  # and the main file's line that led to it
        self.main = self._read(source, 0)

    def _read(self, source: Location, line: int) -> GrammarReader:
        """The rules of a file, which is read only once."""
        if (path := os.path.realpath(source)) not in self._by_path:
            tokens, jsgf = tokenise_grammar(source)
            reader = self._by_path[path] = GrammarReader(input_name(source), jsgf)
            (reader.read_jsgf if jsgf else reader.read_bnf)(tokens)
            reader.finish()
            self._sources[reader] = Path(source), line
        return self._by_path[path]

    def _imported(self, reader: GrammarReader, grammar: str, line: int) -> GrammarReader | None:
        """The grammar that `reader` calls so on this line, or None if no file has it."""
        path, main_line = self._sources[reader]
        found = _find_grammar(grammar, path, reader.title)
        return None if found is None else self._read(found, main_line or line)

    def _references(self, reader: GrammarReader) -> dict[int, tuple[GrammarReader, str]]:
        """The grammar and the rule that is meant by each nonterminal that `reader` does not define."""
        imported, meanings = dict[str, GrammarReader](), {}
        for grammar, rule, line in reader.imports:
            if (other := self._imported(reader, grammar, line)) is None:
                raise _missing_grammar(f"{reader.name}, line {line}", grammar)
            if rule != "*" and rule not in other.public:
                raise InputError(
                    f"{reader.name}, line {line}: {other.name} has no public rule <{rule}>; "
                    "mend the name, or put `public` before that rule"
                )
            imported[grammar] = other
        for name, line in reader.first_uses.items():
            if name in reader.definitions:
                continue
            qualifier, _, rule = name.rpartition(".")
            grammars = _meant_grammars(name, reader.imports, lambda grammar: imported[grammar].public)
            if len(owners := {imported[grammar] for grammar in grammars}) > 1:
                raise InputError(
                    f"{reader.name}, line {line}: <{name}> could be that of {' or '.join(grammars)}; "
                    f"say which, as in <{grammars[0]}.{rule}>"
                )
            # A reference with its grammar's full name needs no import.
            owner = (
                owners.pop() if owners else self._imported(reader, qualifier, line) if reader.jsgf else None
            )
            if owner is None or rule not in owner.public:
                raise InputError(
                    f"{reader.name}, line {line}: <{name}> is undefined; add a rule for it, or mend its "
                    "spelling (a word with angle brackets needs quotes)"
                )
            meanings[reader.numbers[name]] = owner, rule
        return meanings

    def grammar(self, start: str | None) -> Grammar:
        """Check the rules of all the files, and return them as a `Grammar` whose top rule is `start`."""
        main, references = self.main, dict[GrammarReader, dict[int, tuple[GrammarReader, str]]]()
        while unlinked := [reader for reader in self._sources if reader not in references]:
            references |= {reader: self._references(reader) for reader in unlinked}
        if not main.definitions:
            example = "public <name> = word | word word;" if main.jsgf else "<name> ::= word | word word"
            raise InputError(f"{main.name} holds no rules; write some, such as `{example}`")
        offsets = dict(
            zip(references, accumulate((len(r.names) for r in references), initial=0), strict=False)
        )
        names, rules, word_lines = list[str | None](), list[Rule](), dict[str, int]()
        for reader, meanings in references.items():
            line, numbers = self._sources[reader][1], [offsets[reader] + n for n in range(len(reader.names))]
            for number, (owner, rule) in meanings.items():
                numbers[number] = offsets[owner] + owner.numbers[rule]
            names += (None if number in meanings else name for number, name in enumerate(reader.names))
            for one in reader.rules:
                body = tuple(numbers[symbol] if isinstance(symbol, int) else symbol for symbol in one.body)
                rules.append(one._replace(head=numbers[one.head], body=body, line=line or one.line))
            word_lines = {word: line or own for word, own in reader.word_lines.items()} | word_lines
        root = len(names)
        rules += [Rule(root, (main.numbers[t],), main.definitions[t][0].line) for t in main.top_rules(start)]
        rules = _without_loops_of_names(rules) if main.jsgf else rules
        return checked_grammar(main.name, [*names, None], rules, root, word_lines)


def read_grammar(source: Location, start: str | None = None) -> Grammar:
    """Read a BNF or JSGF file, with any grammars that it imports, and return its checked grammar.

    Sentences come from the rule `start`, or else from BNF's first rule or any public rule of JSGF.
    """
    return _Linker(source).grammar(start)
