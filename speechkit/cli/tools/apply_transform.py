"""Apply each speaker's transform to features."""

from contextlib import ExitStack

import click

from speechkit.adapt.transform import apply_affine, open_transforms
from speechkit.arrays import Frames
from speechkit.cli.command import encoding_option, tallied, tool, utt2spk_option
from speechkit.features.rewriting import rewrite_features
from speechkit.io.archive import open_archive
from speechkit.io.speakers import Speakers
from speechkit.tally import Tally


@tool("apply-transform --utt2spk data/test/utt2spk trans.h5 test.h5 - | decode tri.h5 graph.h5 - hyp.txt")
@click.argument("transforms")
@click.argument("features")
@click.argument("adapted")
@utt2spk_option
@click.option(
    "--alignment",
    metavar="ARCHIVE",
    help="The first pass. A speaker with one transform needs none, since all frames get the same.",
)
@encoding_option
@tallied
def apply_transform(
    transforms: str, features: str, adapted: str, utt2spk: str | None, alignment: str | None, tally: Tally
) -> None:
    """Map FEATURES by TRANSFORMS, and write them to ADAPTED. They stay in the model's feature space."""
    with ExitStack() as stack:
        found = stack.enter_context(open_transforms(transforms, Speakers.read(utt2spk)))
        if alignment is not None:
            stack.enter_context(open_archive(alignment, "alignment"))
        archive = stack.enter_context(open_archive(features, "features"))

        def adapt(key: str, frames: Frames) -> Frames:
            return apply_affine(found.of(key)[0], frames)

        rewrite_features(archive, adapted, found.step, adapt, tally, found.space)
