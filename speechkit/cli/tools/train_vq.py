"""Train separate codebooks for the spectrum, its deltas and the power."""

import click

from speechkit.cli.command import counts_failures, jobs_option, option_group, tool
from speechkit.features.history import History
from speechkit.features.space import uniform_reader
from speechkit.io.archive.access import create_archive, open_table
from speechkit.io.archive.bundle import write_bundle
from speechkit.models.discrete.codebooks import codebooks_header
from speechkit.runtime.failures import FailureCounter
from speechkit.training.discrete.lbg import VqOptions, even_sample, train_codebooks


@tool("train-vq lpc.h5 codebooks.h5")
@click.argument("features")
@click.argument("codebooks")
@option_group("options", VqOptions)
@jobs_option
@counts_failures
def train_vq(features: str, codebooks: str, options: VqOptions, jobs: int, failures: FailureCounter) -> None:
    """Train CODEBOOKS on FEATURES by the LBG algorithm, for train-discrete.

    Features from compute-lpc get three: the spectrum by the WLR distance, the Δ-cepstrum and the power.
    Other features get a Euclidean codebook for the static columns, and one for each order of deltas.
    """
    with open_table(features, "features") as table:
        history = History.from_attributes(table.header.attributes)
        with create_archive(codebooks, codebooks_header(history)) as write:
            read = uniform_reader(table.name, table.header)
            usable = failures.each(read, table, total=len(table), label="reading")
            lengths = {key: len(frames) for key, frames in usable}
            utterances = (read(table[key]) for key in lengths)
            sample = even_sample(utterances, sum(lengths.values()), options.max_frames)
            write_bundle(write, train_codebooks(sample, history, options, jobs).arrays())
