"""Fit SPLICE to the noise of each utterance: Eigen-SPLICE."""

import click

from speechkit.adapt.splice.jobs import estimate_biases
from speechkit.adapt.splice.pseudo_stereo import BiasOptions
from speechkit.cli.command import (
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    seed_option,
    tool,
)
from speechkit.cli.sharding import shard_option
from speechkit.io.archive.shards import Shard
from speechkit.runtime.failures import FailureCounter


@tool("""
    est-splice splice.h5 data/train data/test biases.h5
    apply-transform biases.h5 test.h5 - | decode words.h5 graph.h5 - hyp.txt
""")
@click.argument("splice_file", metavar="SPLICE")
@click.argument("clean_data")
@click.argument("noisy_data")
@click.argument("target", metavar="OUT")
@option_group("options", BiasOptions)
@seed_option
@jobs_option
@shard_option
@encoding_option
@counts_failures
def est_splice(
    splice_file: str,
    clean_data: str,
    noisy_data: str,
    target: str,
    options: BiasOptions,
    seed: int,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Fit the biases of SPLICE, from train-splice, to each utterance of NOISY_DATA, and write them to OUT.

    Both DATA are data directories, with audio. The noise of each utterance is added to a few utterances of
    CLEAN_DATA, and the biases are those that best undo it (Chijiwa et al., eq. 13). No transcript is needed.
    An utterance whose noise cannot be found gets plain SPLICE, and a warning.
    """
    estimate_biases(
        splice_file,
        clean_data,
        noisy_data,
        target,
        options,
        seed=seed,
        jobs=jobs,
        shard=shard,
        failures=failures,
    )
