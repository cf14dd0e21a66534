"""Normalise the mean, and optionally the variance, of each speaker's features."""

import logging
from collections import defaultdict
from collections.abc import Callable

import click

from speechkit.cli.command import counts_failures, encoding_option, option_group, tool, utt2spk_option
from speechkit.cli.sharding import shard_option
from speechkit.features.archive import frames_of, open_features
from speechkit.features.cmvn import (
    CmvnOptions,
    CmvnStats,
    accumulate,
    accumulate_speakers,
    normalise,
    scaling_attributes,
)
from speechkit.features.history import History
from speechkit.features.rewriting import rewrite_entries
from speechkit.io.archive.access import Archive, open_archive, open_table
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, require_whole_speakers
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import InputError, OptionError, UtteranceError, first_few
from speechkit.runtime.failures import FailureCounter

log = logging.getLogger(__name__)

_StatsOf = Callable[[str, Frames], CmvnStats]


def _normaliser(stats_of: _StatsOf, options: CmvnOptions) -> Callable[[Entry], Entry]:
    def change(entry: Entry) -> Entry:
        frames = frames_of(entry)
        stats = stats_of(entry.key, frames)
        attributes = {**entry.attributes, **scaling_attributes(stats, options)}
        return Entry(entry.key, normalise(frames, stats, options), attributes)

    return change


def _borrowed_stats(other: Archive, archive: Archive, speakers: Speakers) -> _StatsOf:
    """The statistics of `other`, for the utterances of `archive`."""
    found, wanted = (History.from_attributes(each.header.attributes) for each in (other, archive))
    found.require(wanted, name=other.name, wanted_by=archive.name)
    require_whole_speakers(other.header, other.name, speakers)
    faults: dict[str, list[str]] = defaultdict(list)
    totals = accumulate_speakers(other, speakers, lambda key, reason: faults[reason].append(key))
    notes = [f"{first_few(keys)}: {reason}" for reason, keys in faults.items()]
    if not totals:
        why = notes[0] if notes else "it is empty; check the step that made it"
        raise InputError(f"no utterance of {other.name} gives statistics: {why}")
    for note in notes:
        log.warning("the statistics of %s leave out %s", other.name, note)

    def stats_of(key: str, frames: Frames) -> CmvnStats:
        if (speaker := speakers.of(key)) not in totals:
            raise UtteranceError(f"its speaker {speaker} has nothing in {other.name}; add some speech there")
        if (dim := len(totals[speaker].sums)) != frames.shape[1]:
            raise InputError(
                f"{other.name} does not match {archive.name}: it has {dim} dimensions for {speaker}, but "
                f"{key} has {frames.shape[1]}; make the features the same way"
            )
        return totals[speaker]

    return stats_of


@tool("""
    apply-cmvn --utt2spk data/train/utt2spk mfcc.h5 normalised.h5
    apply-cmvn --utt2spk utt2spk --stats-from adaptation.h5 mfcc.h5 normalised.h5
""")
@click.argument("source")
@click.argument("target")
@utt2spk_option
@click.option(
    "--stats-from",
    metavar="ARCHIVE",
    help="Take each speaker's statistics from these features. --utt2spk must cover both archives.",
)
@option_group("options", CmvnOptions)
@shard_option
@encoding_option
@counts_failures
def apply_cmvn(
    source: str,
    target: str,
    utt2spk: str | None,
    stats_from: str | None,
    options: CmvnOptions,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Subtract each speaker's mean from the features in SOURCE, and write them to TARGET.

    Without --stats-from, the statistics come from SOURCE itself. With --utt2spk that takes two passes, so a
    pipe is first spooled to $TMPDIR.
    """
    if stats_from is not None and utt2spk is None:
        raise OptionError("--stats-from needs --utt2spk; give one that names the speakers of both archives")
    if stats_from == source == "-":
        raise OptionError("SOURCE and --stats-from cannot both be standard input; name a file for one")
    speakers = Speakers.read(utt2spk)
    if stats_from is not None:
        with open_features(source, shard, failures) as archive:
            with open_archive(stats_from, "features") as other:
                change = _normaliser(_borrowed_stats(other, archive, speakers), options)
            rewrite_entries(archive, target, options.step(per="other"), change, failures)
    elif utt2spk is None:
        with open_features(source, shard, failures) as archive:
            change = _normaliser(lambda _, frames: accumulate(frames), options)
            rewrite_entries(archive, target, options.step(per="utterance"), change, failures)
    else:
        with open_table(source, "features") as table:
            if len(table) and not speakers.group(table.sorted_keys()):
                raise InputError(
                    f"{utt2spk} lists no utterance of {table.name}; give the utt2spk of that data"
                )
            require_whole_speakers(table.header, table.name, speakers)
            totals = accumulate_speakers(table, speakers)
            change = _normaliser(lambda key, _: totals[speakers.of(key)], options)
            archive = Archive(table.name, table.header, table, len(table)).within(shard)
            rewrite_entries(archive, target, options.step(per="speaker"), change, failures)
