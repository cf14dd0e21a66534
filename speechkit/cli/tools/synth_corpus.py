"""Synthesise a speech corpus, with its true boundaries and speaker parameters."""

import click

from speechkit.cli.command import encoding_option, jobs_option, option_group, seed_option, tool
from speechkit.cli.console import say
from speechkit.corpus.synthesis.corpus import CorpusOptions
from speechkit.corpus.synthesis.languages.definitions import LANGUAGES
from speechkit.corpus.synthesis.speakers import Population
from speechkit.pipeline.corpora.synthesising import synthesise_corpus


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
    help="The phones, timing and intonation. Japanese needs --sentences and --lexicon, and its mean mora "
    "lasts 175 ms divided by the speaking rate.",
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
    the audio; and lexicon.txt. speakers.tsv has each speaker's true parameters, and each part's phones.ctm
    and words.ctm have the true boundaries.

    In place of a range LOW:HIGH, one number gives every speaker the same value.
    """
    count = synthesise_corpus(
        out,
        options,
        population,
        language=language,
        sentences=sentences,
        lexicon=lexicon,
        seed=seed,
        jobs=jobs,
    )
    say(f"done {count}, failed 0")
