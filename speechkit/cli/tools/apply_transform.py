"""Apply each speaker's transform to features."""

from contextlib import ExitStack

import click

from speechkit.adapt.transform import apply_affine, open_transforms
from speechkit.cli.command import encoding_option, tallied, tool, utt2spk_option
from speechkit.features.history import History
from speechkit.io.archive import create_archive, open_archive
from speechkit.io.entries import Entry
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
        read = found.space.reader(archive.name, archive.header)
        history = History.from_attributes(archive.header.attributes).then(found.step)
        write = stack.enter_context(create_archive(adapted, history.header()))

        def adapt(entry: Entry) -> Entry:
            return Entry(entry.key, apply_affine(found.of(entry.key)[0], read(entry)), entry.attributes)

        for _, entry in tally.each(adapt, archive, total=archive.count):
            write(entry)
