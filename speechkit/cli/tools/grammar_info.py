"""Check a context-free grammar, measure its task, or draw sentences from it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

import click

from speechkit.cli.command import encoding_option, seed_option, tool
from speechkit.language.cfg.grammar_files import read_grammar
from speechkit.language.cfg.lr_table import LrTable, Spelling, build_table
from speechkit.language.cfg.sentence_model import SentenceModel
from speechkit.language.cfg.task_entropy import Task, measure_task
from speechkit.language.lexicon.dictionary import LexiconEntry, read_lexicon
from speechkit.runtime.errors import first_few
from speechkit.runtime.seeding import keyed_rng


def _table_rows(table: LrTable) -> Iterator[tuple[str, str]]:
    grammar = table.grammar
    named = [rule for rule in grammar.rules if grammar.names[rule.head]]
    yield "vocabulary", f"{len(grammar.word_lines)} words"
    yield "rules", f"{len({rule.head for rule in named})}, with {len(named)} alternatives"
    if grammar.unused:
        yield "unused rules", first_few(f"<{name}>" for name in grammar.unused)
    yield "table states", f"{len(table.states)}, of which {table.first_inner} lie between words"
    yield "conflicts", "{} shift-reduce, {} reduce-reduce, {} between homophones".format(*table.conflicts)


def _task_rows(task: Task, recursive: bool) -> Iterator[tuple[str, str]]:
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


def _spellings(words: Mapping[str, Sequence[LexiconEntry]]) -> dict[str, Spelling]:
    """With no model to number the phones, any labels do that tell their places in the word apart."""
    numbers: dict[tuple[str, bool, bool], int] = {}

    def labels(phones: Sequence[str]) -> tuple[int, ...]:
        placed = [(phone, index == 0, index == len(phones) - 1) for index, phone in enumerate(phones)]
        return tuple(numbers.setdefault(key, len(numbers) + 1) for key in placed)

    return {word: [(labels(way.phones), 0.0) for way in ways] for word, ways in words.items()}


@tool("grammar-info phrases.bnf data/lexicon.txt\ngrammar-info --sample 100 phrases.bnf data/lexicon.txt")
@click.option(
    "--start",
    metavar="RULE",
    show_default="BNF's first rule, or any public one of JSGF",
    help="The rule that sentences come from.",
)
@click.option(
    "--sample",
    type=click.IntRange(min=0),
    metavar="N",
    help="Print this many random sentences instead of the summary, one on each line.",
)
@seed_option
@encoding_option
@click.argument("source", metavar="GRAMMAR")
@click.argument("lexicon")
def grammar_info(source: str, lexicon: str, start: str | None, sample: int | None, seed: int) -> None:
    """Check GRAMMAR, in BNF or JSGF, against LEXICON, and print its size, task entropy and phone perplexity.

    For these figures and for --sample, a rule picks among its alternatives by their weights, or if they have
    none, by how many different words each offers. Phone perplexity is 2 to the power of the bits per phone.
    """
    grammar, entries = read_grammar(source, start), read_lexicon(lexicon)
    words = {
        word: entries.pronunciations[found] for word in grammar.word_lines if (found := entries.find(word))
    }
    grammar.require_words(words, entries.name)
    model = SentenceModel(grammar)
    if sample is not None:
        for sentence in model.sample(sample, keyed_rng(seed, "sentences")):
            click.echo(" ".join(sentence))
        return
    table = build_table(grammar, _spellings(words).__getitem__, entries.name)
    phones = {
        word: fmean([len(way.phones) for way in ways], [way.probability for way in ways])
        for word, ways in words.items()
    }
    rows = [*_table_rows(table), *_task_rows(measure_task(model, phones), model.recursive)]
    click.echo("\n".join(f"{name:<18}{value}" for name, value in rows))
