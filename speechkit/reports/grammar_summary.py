"""What grammar-info shows of a context-free grammar: its size and complexity, or random sentences."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean

from speechkit.io.atomic import Location
from speechkit.language.cfg.grammar import Grammar
from speechkit.language.cfg.grammar_files import read_grammar
from speechkit.language.cfg.lr_table import LrTable, Pronunciations, build_table
from speechkit.language.cfg.sentence_model import SentenceModel
from speechkit.language.cfg.task_entropy import TaskComplexity, measure_task
from speechkit.language.lexicon.dictionary import Lexicon, read_lexicon
from speechkit.runtime.errors import first_few
from speechkit.runtime.seeding import keyed_rng


def _table_rows(table: LrTable) -> Iterator[tuple[str, str]]:
    """The rows on the size of the grammar and of its LR table."""
    grammar = table.grammar
    named = [rule for rule in grammar.rules if grammar.names[rule.head]]
    yield "vocabulary", f"{len(grammar.word_lines)} words"
    yield "rules", f"{len({rule.head for rule in named})}, with {len(named)} alternatives"
    if grammar.unused:
        yield "unused rules", first_few(f"<{name}>" for name in grammar.unused)
    yield "table states", f"{len(table.states)}, of which {table.first_in_word} lie between words"
    yield "conflicts", "{} shift-reduce, {} reduce-reduce, {} between homophones".format(*table.conflicts)


def _task_rows(task: TaskComplexity, recursive: bool) -> Iterator[tuple[str, str]]:
    """The rows on the number, the length and the entropy of the sentences."""
    bound = "" if task.listed else " (an upper bound: exact if no sentence has two parses)"
    if math.isinf(task.sentences):
        yield "sentences", "infinite" if recursive else "too many to count"
    else:
        yield "sentences", f"{task.sentences:.12g}, or {math.log2(task.sentences):.2f} bits{bound}"
    if math.isinf(task.words):
        yield "mean length", "infinite (give the alternatives that end a recursion more weight)"
    else:
        yield "mean length", f"{task.words:.2f} words, {task.phones:.2f} phones"
    yield "task entropy", "infinite" if math.isinf(task.entropy) else f"{task.entropy:.2f} bits{bound}"
    perplexity = task.phone_perplexity
    yield "phone perplexity", "undefined" if perplexity is None else f"{perplexity:.2f}{bound}"


def _numbered_pronunciations(lexicon: Lexicon) -> dict[str, Pronunciations]:
    """Each word's pronunciations as phone labels, at no cost.

    No model is at hand to number the phones, so each phone in each position in a word gets the next label.
    """
    numbers: dict[tuple[str, bool, bool], int] = {}

    def labels(phones: Sequence[str]) -> tuple[int, ...]:
        placed = [(phone, index == 0, index == len(phones) - 1) for index, phone in enumerate(phones)]
        return tuple(numbers.setdefault(key, len(numbers) + 1) for key in placed)

    return {
        word: [(labels(entry.phones), 0.0) for entry in entries]
        for word, entries in lexicon.pronunciations.items()
    }


def _read_with_lexicon(
    source: Location, lexicon_file: Location, start: str | None
) -> tuple[Grammar, Lexicon]:
    """Read a grammar, and a lexicon of just its words. A word with no pronunciation is an InputError."""
    grammar, lexicon = read_grammar(source, start), read_lexicon(lexicon_file)
    words = {
        word: lexicon.pronunciations[headword]
        for word in grammar.word_lines
        if (headword := lexicon.find(word))
    }
    grammar.require_words(words, lexicon.name)
    return grammar, Lexicon(words, lexicon.name)


def summarise_grammar(
    source: Location, lexicon_file: Location, *, start: str | None = None
) -> list[tuple[str, str]]:
    """Check a grammar's file against a lexicon, and return `(name, value)` rows on its complexity."""
    grammar, lexicon = _read_with_lexicon(source, lexicon_file, start)
    model = SentenceModel(grammar)
    table = build_table(grammar, _numbered_pronunciations(lexicon).__getitem__, lexicon.name)
    word_lengths = {
        word: fmean([len(entry.phones) for entry in entries], [entry.probability for entry in entries])
        for word, entries in lexicon.pronunciations.items()
    }
    return [*_table_rows(table), *_task_rows(measure_task(model, word_lengths), model.recursive)]


def sample_sentences(
    source: Location, lexicon_file: Location, count: int, *, start: str | None = None, seed: int = 0
) -> Iterator[list[str]]:
    """Check a grammar's file against a lexicon, and yield `count` of its sentences at random."""
    grammar, _ = _read_with_lexicon(source, lexicon_file, start)
    return SentenceModel(grammar).sample(count, keyed_rng(seed, "sentences"))
