"""Applying transforms or SPLICE to an archive of features: the work of apply-transform."""

from contextlib import ExitStack

from speechkit.adapt.mapping import FeatureMapper, MappingOptions
from speechkit.adapt.splice.enhancement import EnhancementOptions, Enhancer
from speechkit.adapt.transform import EMS, SPLICE, open_transforms
from speechkit.features.archives.reading import open_features
from speechkit.features.history import History
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, with_shard_mark
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.errors import OptionError
from speechkit.runtime.failures import FailureCounter
from speechkit.search.alignment import open_alignments


def apply_transforms(
    transforms_file: str,
    features: str,
    target: str,
    options: MappingOptions,
    enhancement: EnhancementOptions,
    *,
    utt2spk: str | None,
    alignment: str | None,
    weights_file: str | None,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Map the archive `features` by an archive of transforms, and write the result to `target`.

    `alignment` is the first pass, which chooses among a speaker's transforms. Any `weights_file` gets each
    frame's weight for each transform.
    """
    with ExitStack() as stack:
        transforms = stack.enter_context(open_transforms(transforms_file, Speakers.read(utt2spk)))
        alignments = None if alignment is None else stack.enter_context(open_alignments(alignment))
        archive = stack.enter_context(open_features(features, shard, failures))
        read = transforms.reader(archive, transforms.space)
        mapper: FeatureMapper | Enhancer
        if transforms.form in (SPLICE, EMS):
            if options.restore or alignment is not None:
                raise OptionError(
                    f"{transforms.name} is SPLICE, and takes no --restore or --alignment; omit them"
                )
            mapper = Enhancer(transforms, read.history, enhancement)
        else:
            mapper = FeatureMapper(transforms, alignments, read.history, options)
        header = with_shard_mark(mapper.history.header(), archive.shard)
        writers = [stack.enter_context(create_archive(target, header))]
        if weights_file is not None:
            header = with_shard_mark(History(frame_shift=read.history.frame_shift).header(), archive.shard)
            writers.append(stack.enter_context(create_archive(weights_file, header)))

        def adapt(entry: Entry) -> tuple[Entry, Entry]:
            frames, weights = mapper(entry.key, read(entry))
            return Entry(entry.key, frames, entry.attributes), Entry(entry.key, weights)

        for _, entries in failures.map_utterances(adapt, archive, total=archive.count):
            for write, entry in zip(writers, entries, strict=False):
                write(entry)
