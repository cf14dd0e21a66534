"""Estimate transforms for each speaker: fMLLR, CMLLR or fSMAPLR."""

import click

from speechkit.adapt.linear.fsmaplr import FsmaplrOptions
from speechkit.adapt.linear.jobs import estimate_fsmaplr
from speechkit.adapt.speakers import EstimationJob
from speechkit.adapt.supervision_files import FirstPassOptions
from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import (
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    tool,
    utt2spk_option,
)
from speechkit.cli.sharding import speaker_shard_option
from speechkit.io.archive.shards import Shard
from speechkit.runtime.failures import FailureCounter


@tool("est-fsmaplr --classes 5 --utt2spk data/test/utt2spk --alignment pass1.h5 tri.h5 test.h5 trans.h5")
@click.argument("model_file", metavar="MODEL")
@click.argument("features")
@click.argument("transforms")
@option_group("first_pass", FirstPassOptions)
@utt2spk_option
@option_group("options", FsmaplrOptions)
@jobs_option
@scheduler_option
@speaker_shard_option
@encoding_option
@counts_failures
def est_fsmaplr(
    model_file: str,
    features: str,
    transforms: str,
    first_pass: FirstPassOptions,
    utt2spk: str | None,
    options: FsmaplrOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Find the maps x → A x + b that best fit each speaker's FEATURES to MODEL, and write TRANSFORMS.

    The Gaussians are clustered into a tree with --classes leaves. Its root is fMLLR, and every other node has
    its parent's transform as a prior (Kanagawa et al., 2017, eq. 8 to 11). A speaker with too little speech
    gets a simpler transform, or the identity, and a warning. It needs --alignment or --lattices.
    """
    job = EstimationJob(model_file, features, transforms, utt2spk, shard, jobs, failures)
    estimate_fsmaplr(job, first_pass, options)
