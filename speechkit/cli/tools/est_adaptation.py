"""Adapt to each speaker from any amount of speech, with no method to choose."""

import click

from speechkit.adapt.automatic import AutoOptions, estimate_adaptation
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
    est-adaptation --utt2spk data/test/utt2spk --alignment pass1.h5 tri.h5 test.h5 trans.h5
    decode --utt2spk data/test/utt2spk --transform trans.h5 tri.h5 graph.h5 test.h5 hyp.txt
""")
@click.argument("model_file", metavar="MODEL")
@click.argument("features")
@click.argument("transforms")
@utt2spk_option
@option_group("supervision", SupervisionOptions)
@option_group("options", AutoOptions)
@jobs_option
@scheduler_option
@speaker_shard_option
@encoding_option
@counts_failures
def est_adaptation(
    model_file: str,
    features: str,
    transforms: str,
    utt2spk: str | None,
    supervision: SupervisionOptions,
    options: AutoOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Fit each speaker's FEATURES to MODEL, and write TRANSFORMS for decode --transform or apply-transform.

    A VTLN warp is the prior of fSMAPLR's root. So one word gives little but a warp, and minutes of speech
    give a whole tree of transforms. The defaults suit any amount of speech.
    """
    job = EstimationJob(model_file, features, transforms, utt2spk, shard, jobs, failures)
    estimate_adaptation(job, supervision, options)
