"""Estimate transforms for each speaker: fMLLR, CMLLR or fSMAPLR."""

import click

from speechkit.adapt.linear.fsmaplr import Estimator, FsmaplrOptions, reported
from speechkit.adapt.speech import group_by_speaker, speech_by_speaker
from speechkit.adapt.transform import class_arrays, transform_header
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
from speechkit.io.archive.shards import Shard, marked
from speechkit.io.text.speakers import Speakers
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.progress import track
from speechkit.search.alignment import open_alignments


@tool("est-fsmaplr --classes 5 --utt2spk data/test/utt2spk --alignment pass1.h5 tri.h5 test.h5 trans.h5")
@click.argument("model_file", metavar="MODEL")
@click.argument("features")
@click.argument("transforms")
@click.option(
    "--alignment",
    metavar="ARCHIVE",
    required=True,
    help="From `decode --write-alignment` (unsupervised) or from `align` (supervised).",
)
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
    alignment: str,
    utt2spk: str | None,
    options: FsmaplrOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Find the maps x → A x + b that best fit each speaker's FEATURES to MODEL, and write TRANSFORMS.

    The Gaussians are clustered into a tree with --classes leaves. Its root is fMLLR, and every other node has
    its parent's transform as a prior (Kanagawa et al., 2017, eq. 8 to 11). A speaker with too little speech
    gets a simpler transform, or the identity, and a warning.
    """
    model, speakers = read_gmm_hmm(model_file), Speakers.read(utt2spk)
    with open_speech(features, speakers, shard, failures) as table, open_alignments(alignment) as alignments:
        read = model.space.reader(table.name, table.header)
        alignments.renumber_for(model.hmms.phones, model.name)
        estimator = Estimator(model, model.for_features(read.history).gmms, options)
        shared = class_arrays(model, estimator.tree.classes)
        header = transform_header(estimator.method, model.space, speakers, read.history, shared=shared)
        with create_archive(transforms, marked(header, table.shard)) as write:
            groups = group_by_speaker(table, speakers, failures)
            speech = speech_by_speaker(table, read, alignments, model, groups, failures)
            estimates = estimator.estimate_all(speech, len(groups), jobs)
            for found in reported(track(estimates, "speakers", len(groups)), options.fmllr_update_type):
                write(found.entry())
