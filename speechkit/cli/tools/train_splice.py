"""Learn to map noisy features to clean ones, from the same speech both ways: SPLICE."""

import click

from speechkit.cli.command import (
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    seed_option,
    tool,
)
from speechkit.cli.memory import memory_option
from speechkit.runtime.failures import FailureCounter
from speechkit.training.stereo import StereoOptions
from speechkit.training.stereo_files import train_splice_from_files


@tool("""
    train-splice clean.h5 noisy.h5 splice.h5
    train-splice --utt2uniq data/noisy/utt2uniq --utt2env data/noisy/utt2condition clean.h5 noisy.h5 splice.h5
    apply-transform splice.h5 test.h5 - | decode words.h5 graph.h5 - hyp.txt
""")
@click.argument("clean_file", metavar="CLEAN")
@click.argument("noisy_file", metavar="NOISY")
@click.argument("target", metavar="SPLICE")
@click.option(
    "--utt2env",
    metavar="FILE",
    help="Lines of `utterance environment`, such as a noise at one SNR, for the eigen-biases or --ems.",
)
@click.option(
    "--utt2uniq", metavar="FILE", help="Lines of `noisy-utterance clean-utterance`, if their ids differ."
)
@option_group("options", StereoOptions)
@seed_option
@jobs_option
@memory_option
@encoding_option
@counts_failures
def train_splice(
    clean_file: str,
    noisy_file: str,
    target: str,
    utt2env: str | None,
    utt2uniq: str | None,
    options: StereoOptions,
    seed: int,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Train SPLICE on the features CLEAN and NOISY, which hold the same utterances, frame for frame.

    A GMM is fitted to NOISY, and each component gets an affine map towards CLEAN (Chijiwa et al., eq. 5).
    With --utt2env it also finds how the biases vary between environments (eq. 8 to 11), for est-splice.
    Make clean speech one of the environments, or SPLICE will distort it. apply-transform applies the result.
    """
    train_splice_from_files(
        clean_file,
        noisy_file,
        target,
        options,
        utt2env=utt2env,
        utt2uniq=utt2uniq,
        seed=seed,
        jobs=jobs,
        memory=memory,
        failures=failures,
    )
