"""Estimate a feature transform for each speaker (fMLLR)."""

import click

from speechkit.adapt.fsmaplr import FsmaplrOptions, estimate_all
from speechkit.adapt.speech import group_by_speaker, speech_by_speaker
from speechkit.adapt.transform import transform_header
from speechkit.cli.command import encoding_option, jobs_option, option_group, tallied, tool, utt2spk_option
from speechkit.io.archive import create_archive, open_table
from speechkit.io.speakers import Speakers
from speechkit.models.gmm_hmm import read_model
from speechkit.search.alignment import open_alignments
from speechkit.tally import Tally


@tool("est-fsmaplr --utt2spk data/test/utt2spk --alignment pass1.h5 tri.h5 test.h5 trans.h5")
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
@encoding_option
@tallied
def est_fsmaplr(
    model_file: str,
    features: str,
    transforms: str,
    alignment: str,
    utt2spk: str | None,
    options: FsmaplrOptions,
    jobs: int,
    tally: Tally,
) -> None:
    """Find the map x → A x + b that best fits each speaker's FEATURES to MODEL, and write TRANSFORMS.

    It maximises the likelihood of the mapped frames plus log|A|. A speaker with too little speech gets a
    simpler transform, or the identity, and a warning.
    """
    model, speakers = read_model(model_file), Speakers.read(utt2spk)
    with open_table(features, "features") as table, open_alignments(alignment) as alignments:
        read = model.space.reader(table.name, table.header)
        alignments.renumber_for(model.hmms.phones, model.name)
        with create_archive(transforms, transform_header("fmllr", model.space, speakers)) as write:
            groups = group_by_speaker(table, speakers, tally)
            speech = speech_by_speaker(table, read, alignments, model.hmms, groups, tally, model.space.dim)
            for found in estimate_all(model, speech, len(groups), options, jobs):
                write(found.entry())
