"""Train discrete HMMs over several codebooks, by Baum-Welch from a flat start."""

from contextlib import ExitStack

import click

from speechkit.cli.command import counts_failures, encoding_option, jobs_option, option_group, tool
from speechkit.cli.memory import memory_option
from speechkit.cli.unknown_words import write_unknown_option
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcripts import TranscriptOptions, Transcripts, write_unknown_words
from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.archive.entries import Entry
from speechkit.io.checkpoint import checkpoint_beside
from speechkit.io.store import open_store
from speechkit.io.text.speakers import Speakers
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.discrete.codebooks import read_codebooks
from speechkit.models.header import DISCRETE, model_header
from speechkit.runtime.arrays import Array
from speechkit.runtime.failures import FailureCounter
from speechkit.training.discrete.statistics import SmoothingOptions
from speechkit.training.discrete.topology import LoopOptions, loop_phone_set
from speechkit.training.discrete.trainer import BaumWelchOptions, DiscreteTrainer
from speechkit.training.examples import Labeller, load_examples


@tool("train-discrete data/lexicon.txt data/train/text lpc.h5 codebooks.h5 discrete.h5")
@click.argument("lexicon_file", metavar="LEXICON")
@click.argument("text")
@click.argument("features")
@click.argument("codebooks_file", metavar="CODEBOOKS")
@click.argument("model")
@option_group("loops", LoopOptions)
@option_group("smoothing", SmoothingOptions)
@option_group("schedule", BaumWelchOptions)
@option_group("wording", TranscriptOptions)
@write_unknown_option
@jobs_option
@memory_option
@encoding_option
@counts_failures
def train_discrete(
    lexicon_file: str,
    text: str,
    features: str,
    codebooks_file: str,
    model: str,
    loops: LoopOptions,
    smoothing: SmoothingOptions,
    schedule: BaumWelchOptions,
    wording: TranscriptOptions,
    write_unknown: str | None,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Train MODEL on FEATURES, whose transcripts are in TEXT and pronunciations in LEXICON.

    Each state has a distribution over each of the CODEBOOKS, which are from train-vq. MODEL keeps them, so
    align and the decoders take the features as they are. Each iteration logs the log-likelihood per frame.
    If it is interrupted, the same command resumes from MODEL.checkpoint.
    """
    lexicon, codebooks = read_lexicon(lexicon_file), read_codebooks(codebooks_file)
    transcripts = Transcripts.read(text, lexicon)
    with checkpoint_beside(model) as checkpoint, ExitStack() as stack:
        archive = stack.enter_context(open_archive(features, "features"))
        read = codebooks.space.reader(archive.name, archive.header)
        pronouncer = Pronouncer(lexicon, loop_phone_set(lexicon, loops))
        write_unknown_words(stack, write_unknown, transcripts.check_words(pronouncer, wording))
        write = stack.enter_context(create_archive(model, model_header(codebooks.history, DISCRETE)))

        def quantise(entry: Entry) -> Array:
            return codebooks.quantise(read(entry), smoothing.neighbours, smoothing.fuzziness)

        label = Labeller(transcripts, Speakers.read(None), pronouncer, None, silence=wording.sil_prob > 0)
        store = stack.enter_context(open_store(memory, jobs))
        trainer = DiscreteTrainer(
            examples=load_examples(archive, quantise, label, failures, store),
            store=store,
            pronouncer=pronouncer,
            codebooks=codebooks,
            loops=loops,
            smoothing=smoothing,
            schedule=schedule,
            sil_prob=wording.sil_prob,
            jobs=jobs,
        )
        write_bundle(write, trainer.train(failures, checkpoint).arrays())
