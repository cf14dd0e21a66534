"""Normalise the mean, and optionally the variance, of each speaker's features."""

import click

from speechkit.arrays import Frames
from speechkit.cli.command import encoding_option, option_group, tallied, tool, utt2spk_option
from speechkit.errors import InputError
from speechkit.features.cmvn import CmvnOptions, accumulate, accumulate_speakers, normalise
from speechkit.features.rewriting import rewrite_features
from speechkit.io.archive import Archive, open_archive, open_table
from speechkit.io.speakers import Speakers
from speechkit.tally import Tally


@tool("apply-cmvn --utt2spk data/train/utt2spk mfcc.h5 normalised.h5")
@click.argument("source")
@click.argument("target")
@utt2spk_option
@option_group("options", CmvnOptions)
@encoding_option
@tallied
def apply_cmvn(source: str, target: str, utt2spk: str | None, options: CmvnOptions, tally: Tally) -> None:
    """Subtract each speaker's mean from the features in SOURCE, and write them to TARGET.

    The statistics come from SOURCE itself. With --utt2spk that takes two passes, so a pipe is first
    spooled to $TMPDIR.
    """
    step = options.step(per_speaker=utt2spk is not None)
    if utt2spk is None:
        with open_archive(source, "features") as archive:
            rewrite_features(archive, target, step, lambda _, x: normalise(x, accumulate(x), options), tally)
        return
    speakers = Speakers.read(utt2spk)
    with open_table(source, "features") as table:
        if len(table) and not speakers.group(table.sorted_keys()):
            raise InputError(f"{utt2spk} lists no utterance of {table.name}; give the utt2spk of that data")
        stats = accumulate_speakers(table, speakers)

        def change(key: str, frames: Frames) -> Frames:
            return normalise(frames, stats[speakers.of(key)], options)

        rewrite_features(Archive(table.name, table.header, table, len(table)), target, step, change, tally)
