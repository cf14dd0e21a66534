"""Apply each speaker's transforms, or SPLICE, to features."""

from contextlib import ExitStack

import click

from speechkit.adapt.mapping import Mapper, MappingOptions
from speechkit.adapt.splice.enhancement import EnhancementOptions, Enhancer
from speechkit.adapt.transform import EMS, SPLICE, open_transforms
from speechkit.cli.command import counts_failures, encoding_option, option_group, tool, utt2spk_option
from speechkit.cli.sharding import shard_option
from speechkit.features.archive import open_features
from speechkit.features.history import History
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, marked
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.errors import OptionError
from speechkit.runtime.failures import FailureCounter
from speechkit.search.alignment import open_alignments


@tool("apply-transform --utt2spk data/test/utt2spk --alignment pass1.h5 trans.h5 test.h5 adapted.h5")
@click.argument("transforms")
@click.argument("features")
@click.argument("adapted")
@utt2spk_option
@click.option(
    "--alignment",
    metavar="ARCHIVE",
    help="The first pass, whose states choose among a speaker's transforms. One transform needs none.",
)
@option_group("options", MappingOptions)
@option_group("enhancement", EnhancementOptions)
@click.option("--write-weights", metavar="ARCHIVE", help="Also write each frame's weight for each transform.")
@shard_option
@encoding_option
@counts_failures
def apply_transform(
    transforms: str,
    features: str,
    adapted: str,
    utt2spk: str | None,
    alignment: str | None,
    options: MappingOptions,
    enhancement: EnhancementOptions,
    write_weights: str | None,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Map FEATURES by TRANSFORMS, and write them to ADAPTED, for a GMM or a network to decode.

    Each frame gets a weighted sum of its speaker's transforms (Kanagawa et al., 2017, eq. 14). If the model
    had LDA or STC matrices, those are applied first. TRANSFORMS may be from train-splice or est-splice,
    or a Kaldi table of D × (D + 1) matrices, such as ark:trans.1.
    """
    with ExitStack() as stack:
        found = stack.enter_context(open_transforms(transforms, Speakers.read(utt2spk)))
        alignments = None if alignment is None else stack.enter_context(open_alignments(alignment))
        archive = stack.enter_context(open_features(features, shard, failures))
        read = found.reader(archive, found.space)
        mapper: Mapper | Enhancer
        if found.form in (SPLICE, EMS):
            if options.restore or alignment is not None:
                raise OptionError(f"{found.name} is SPLICE, and takes no --restore or --alignment; omit them")
            mapper = Enhancer(found, read.history, enhancement)
        else:
            mapper = Mapper(found, alignments, read.history, options)
        header = marked(mapper.history.header(), archive.shard)
        writers = [stack.enter_context(create_archive(adapted, header))]
        if write_weights is not None:
            header = marked(History(frame_shift=read.history.frame_shift).header(), archive.shard)
            writers.append(stack.enter_context(create_archive(write_weights, header)))

        def adapt(entry: Entry) -> tuple[Entry, Entry]:
            frames, weights = mapper(entry.key, read(entry))
            return Entry(entry.key, frames, entry.attributes), Entry(entry.key, weights)

        for _, entries in failures.each(adapt, archive, total=archive.count):
            for write, entry in zip(writers, entries, strict=False):
                write(entry)
