"""Train word models on structures, with shared edges or their own."""

import click

from speechkit.cli.command import (
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    seed_option,
    tool,
)
from speechkit.cli.console import say
from speechkit.cli.memory import memory_option
from speechkit.features.space import FeatureSpace, uniform_reader
from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.store import open_store
from speechkit.io.text.files import input_name
from speechkit.io.text.transcripts import read_transcripts
from speechkit.runtime.failures import FailureCounter
from speechkit.structure import training
from speechkit.structure.model import model_header, require_structures
from speechkit.structure.takes import read_takes


@tool("train-structure data/train/text structures.h5 words.h5")
@click.argument("text")
@click.argument("structures")
@click.argument("model_file", metavar="MODEL")
@option_group("options", training.EdgeOptions)
@seed_option
@jobs_option
@memory_option
@encoding_option
@counts_failures
def train_structure(
    text: str,
    structures: str,
    model_file: str,
    options: training.EdgeOptions,
    seed: int,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Train MODEL on the utterances that TEXT lists, whose STRUCTURES are from compute-structure.

    Each different transcript is one word, and needs no lexicon. k-means ties the words' mean edges, and each
    cluster gets a density (§3.1).
    """
    transcripts = read_transcripts(text)
    with open_archive(structures, "features") as archive, open_store(memory, jobs) as store:
        history, read = require_structures(archive), uniform_reader(archive.name, archive.header)
        with create_archive(model_file, model_header(history)) as write:
            takes = read_takes(transcripts, input_name(text), archive, read, failures, store)
            space = FeatureSpace(history, next(iter(takes.values()))[0].shape[1], model_file)
            model = training.train_structure(takes, space, options, seed=seed, jobs=jobs)
            write_bundle(write, model.arrays())
    say(f"{len(model.words)} words of {model.ties.shape[1]} edges, with {len(model.densities)} densities")
