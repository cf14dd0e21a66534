"""Synthesise a speech corpus, with its true boundaries and speaker parameters."""

import click

from speechkit.cli.command import encoding_option, jobs_option, option_group, seed_option, tool
from speechkit.cli.console import say
from speechkit.corpus.synthesis.corpus import CorpusOptions, write_corpus
from speechkit.corpus.synthesis.languages.definitions import LANGUAGES
from speechkit.corpus.synthesis.speakers import Population
from speechkit.corpus.synthesis.task import ENGLISH, Task, read_task
from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, read_lexicon
from speechkit.runtime.errors import OptionError


@tool("""
    synth-corpus data
    synth-corpus --tract-length 11:13 --pitch 240:320 --utterances 5 children
""")
@option_group("options", CorpusOptions)
@option_group("population", Population)
@click.option(
    "--language",
    type=click.Choice(list(LANGUAGES)),
    default="english",
    show_default=True,
    help="The phones, timing and melody. Japanese needs --sentences and --lexicon, and its mean mora is "
    "175 ms over the speaking rate.",
)
@click.option(
    "--sentences",
    metavar="FILE",
    help="Sentences to say, one on each line. Without it, they come from built-in English patterns.",
)
@click.option(
    "--lexicon",
    metavar="FILE",
    help="Pronunciations for --sentences, in CMUdict's phones, or in Japanese as in conf/phrases_ja.lexicon. "
    "Without it, the built-in English words.",
)
@encoding_option
@seed_option
@jobs_option
@click.argument("out")
def synth_corpus(
    out: str,
    options: CorpusOptions,
    population: Population,
    language: str,
    sentences: str | None,
    lexicon: str | None,
    seed: int,
    jobs: int,
) -> None:
    """Make a corpus in the folder OUT with a formant synthesiser.

    OUT gets the data directories train, dev and test, whose speakers differ but come from one population;
    the audio; and lexicon.txt. The truth is in speakers.tsv, and in each part's phones.ctm and words.ctm.

    In place of a range LOW:HIGH, one number gives every speaker the same value.
    """
    if out in ("", "-"):
        raise OptionError("OUT is a folder, and cannot be a pipe or empty; name one, such as data")
    if language != "english" and None in (sentences, lexicon):
        raise OptionError(
            f"--language {language} has no built-in sentences; give --sentences, with a word or phrase "
            "on each line, and a --lexicon such as conf/phrases_ja.lexicon"
        )
    if lexicon is not None and sentences is None:
        raise OptionError("--lexicon is given without --sentences; give both, or neither")
    task = ENGLISH if sentences is None else _own_task(sentences, lexicon, language)
    say(f"done {write_corpus(out, task, options, population, seed=seed, jobs=jobs)}, failed 0")


def _own_task(sentences: str, path: str | None, language: str) -> Task:
    if path is None:
        entries = {w: tuple(LexiconEntry(tuple(f)) for f in forms) for w, forms in ENGLISH.lexicon.items()}
        lexicon = Lexicon(entries, "the built-in lexicon")
    else:
        lexicon = read_lexicon(path)
    forms = {word: [way.phones for way in ways] for word, ways in lexicon.pronunciations.items()}
    return read_task(sentences, forms, lexicon.name, lexicon.find, language)
