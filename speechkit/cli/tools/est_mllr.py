"""Estimate a transform of the model's means for each speaker: MLLR."""

from contextlib import ExitStack

import click

from speechkit.adapt.linear.fsmaplr import reported
from speechkit.adapt.linear.mllr import MllrEstimator, MllrOptions
from speechkit.adapt.supervision import AdaptationUtterance, estimate_speakers
from speechkit.adapt.supervision_files import SupervisionOptions, open_supervision
from speechkit.adapt.transform import MEANS, transform_header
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
from speechkit.features.archive import open_speech
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, marked
from speechkit.io.text.speakers import Speakers
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.runtime.errors import OptionError
from speechkit.runtime.failures import FailureCounter


@tool("""
    est-mllr --utt2spk data/test/utt2spk --alignment pass1.h5 tri.h5 test.h5 mllr.h5
    decode --transform mllr.h5 --utt2spk data/test/utt2spk tri.h5 graph.h5 test.h5 hyp.txt
""")
@click.argument("model_file", metavar="MODEL")
@click.argument("features")
@click.argument("transforms")
@utt2spk_option
@option_group("guidance", SupervisionOptions)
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
    guidance: SupervisionOptions,
    options: MllrOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Find the map μ → A μ + b of MODEL's means that best fits each speaker's FEATURES, and write TRANSFORMS.

    It needs --alignment, or --text and --lexicon. Give TRANSFORMS to `decode --transform` or
    `align --transform`.
    """
    if guidance.alignment is None and guidance.text is None:
        raise OptionError("MLLR must know what was spoken; give --alignment, or --text and --lexicon")
    model, speakers = read_gmm_hmm(model_file), Speakers.read(utt2spk)
    with ExitStack() as stack:
        table = stack.enter_context(open_speech(features, speakers, shard, failures))
        read, guides = model.space.reader(table.name, table.header), open_supervision(stack, model, guidance)
        header = transform_header("mllr", model.space, speakers, read.history, form=MEANS)
        write = stack.enter_context(create_archive(transforms, marked(header, table.shard)))

        def load(entry: Entry) -> AdaptationUtterance:
            return AdaptationUtterance(entry.key, frames := read(entry), guides(entry.key, len(frames)))

        estimator = MllrEstimator(model, options)
        estimates = estimate_speakers(estimator, table, load, speakers, jobs, failures)
        for found in reported(estimates, options.mllr_update_type):
            write(found.entry())
