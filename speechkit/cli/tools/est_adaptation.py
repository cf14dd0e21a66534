"""Adapt to each speaker from any amount of speech, with no method to choose."""

from contextlib import ExitStack

import click

from speechkit.adapt.automatic import AutoEstimator, AutoOptions, reported
from speechkit.adapt.supervision import estimate_speakers, guided_reader
from speechkit.adapt.supervision_files import SupervisionOptions, open_supervision
from speechkit.adapt.transform import AFFINE, PROJECTED, class_arrays, transform_header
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
from speechkit.features.history import History
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.shards import Shard, marked
from speechkit.io.text.speakers import Speakers
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.runtime.failures import FailureCounter


@tool("""
    est-adaptation --utt2spk data/test/utt2spk --alignment pass1.h5 tri.h5 test.h5 trans.h5
    decode --utt2spk data/test/utt2spk --transform trans.h5 tri.h5 graph.h5 test.h5 hyp.txt
""")
@click.argument("model_file", metavar="MODEL")
@click.argument("features")
@click.argument("transforms")
@utt2spk_option
@option_group("guidance", SupervisionOptions)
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
    guidance: SupervisionOptions,
    options: AutoOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Fit each speaker's FEATURES to MODEL, and write TRANSFORMS for decode --transform or apply-transform.

    A VTLN warp is the prior of fSMAPLR's root. So one word gives a warp, a sentence a little more, and
    minutes a whole tree of transforms. The defaults serve every amount.
    """
    model, speakers = read_gmm_hmm(model_file), Speakers.read(utt2spk)
    with ExitStack() as stack:
        table = stack.enter_context(open_speech(features, speakers, shard, failures))
        read = model.space.unprojected().reader(table.name, table.header)
        history = History.from_attributes(table.header.attributes)
        estimator = AutoEstimator.for_features(model, history, f"the features of {table.name}", options)
        form = AFFINE if model.projection is None else PROJECTED
        shared = class_arrays(model, estimator.tree.classes)
        header = transform_header("auto", model.space, speakers, history, form=form, shared=shared)
        write = stack.enter_context(create_archive(transforms, marked(header, table.shard)))
        load = guided_reader(read, open_supervision(stack, model, guidance), warped=estimator.warps)
        for voice in reported(estimate_speakers(estimator, table, load, speakers, jobs, failures)):
            write(voice.entry())
