"""Estimate a transform of the model's means for each speaker: MLLR."""

import click

from speechkit.adapt.linear.jobs import estimate_mllr
from speechkit.adapt.linear.mllr import MllrOptions
from speechkit.adapt.speakers import EstimationJob
from speechkit.adapt.supervision_files import SupervisionOptions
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


@tool("""
    est-mllr --utt2spk data/test/utt2spk --alignment pass1.h5 tri.h5 test.h5 mllr.h5
    decode --transform mllr.h5 --utt2spk data/test/utt2spk tri.h5 graph.h5 test.h5 hyp.txt
""")
@click.argument("model_file", metavar="MODEL")
@click.argument("features")
@click.argument("transforms")
@utt2spk_option
@option_group("supervision", SupervisionOptions)
@option_group("options", MllrOptions)
@jobs_option
@scheduler_option
@speaker_shard_option
@encoding_option
@counts_failures
def est_mllr(
    model_file: str,
    features: str,
    transforms: str,
    utt2spk: str | None,
    supervision: SupervisionOptions,
    options: MllrOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Find the map μ → A μ + b of MODEL's means that best fits each speaker's FEATURES, and write TRANSFORMS.

    It needs --alignment, --lattices, or --text and --lexicon. Give TRANSFORMS to `decode --transform` or
    `align --transform`.
    """
    job = EstimationJob(model_file, features, transforms, utt2spk, shard, jobs, failures)
    estimate_mllr(job, supervision, options)
