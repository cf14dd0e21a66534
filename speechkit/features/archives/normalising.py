"""CMVN of a whole archive, with statistics from each utterance, each speaker, or another archive."""

import logging
from collections import defaultdict
from collections.abc import Callable
from typing import TypeAlias

from speechkit.features.archives.reading import frames_of, open_features, select_shard
from speechkit.features.archives.rewriting import rewrite_entries
from speechkit.features.archives.speakers import note_forgotten_speakers
from speechkit.features.cmvn import CmvnOptions, CmvnStats, accumulate, accumulate_speakers, normalise_entry
from speechkit.features.history import History
from speechkit.io.archive.access import Archive, open_archive, open_table
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, require_whole_speakers
from speechkit.io.atomic import Location
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import InputError, OptionError, UtteranceError, first_few
from speechkit.runtime.failures import FailureCounter

log = logging.getLogger(__name__)

_StatsOf: TypeAlias = Callable[[str, Frames], CmvnStats]  # from an utterance's key and frames


def normalise_archive(
    source: str,
    target: Location,
    options: CmvnOptions,
    *,
    utt2spk: str | None,
    stats_from: str | None,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Apply CMVN to the features in the archive `source`, and write them to `target`.

    The statistics are each utterance's, or with `utt2spk` each speaker's. With `stats_from` as well, they
    come from the speaker's utterances in that archive.
    """
    if stats_from is not None and utt2spk is None:
        raise OptionError("--stats-from needs --utt2spk; give one that names the speakers of both archives")
    if stats_from == source == "-":
        raise OptionError("SOURCE and --stats-from cannot both be standard input; name a file for one")
    speakers = Speakers.read(utt2spk)
    if stats_from is not None:
        with open_features(source, shard, failures) as archive:
            with open_archive(stats_from, "features") as other:
                change = _normaliser(_stats_from_archive(other, archive, speakers), options)
            rewrite_entries(archive, target, options.step(per="other"), change, failures)
    elif utt2spk is None:
        with open_features(source, shard, failures) as archive:
            note_forgotten_speakers(archive.header, archive.name)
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
            archive = select_shard(Archive(table.name, table.header, table, len(table)), shard, failures)
            rewrite_entries(archive, target, options.step(per="speaker"), change, failures)


def _normaliser(stats_of: _StatsOf, options: CmvnOptions) -> Callable[[Entry], Entry]:
    """Return a function that checks an entry, and normalises it by the statistics that `stats_of` gives."""

    def change(entry: Entry) -> Entry:
        frames = frames_of(entry)
        checked = Entry(entry.key, frames, entry.attributes)
        return normalise_entry(checked, stats_of(entry.key, frames), options)

    return change


def _stats_from_archive(other: Archive, archive: Archive, speakers: Speakers) -> _StatsOf:
    """Sum each speaker's statistics in `other`, and return their look-up for the utterances of `archive`."""
    other_history, history = (
        History.from_attributes(each.header.attributes, each.name) for each in (other, archive)
    )
    other_history.require(history, name=other.name, wanted_by=archive.name)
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
        """The statistics of the speaker of `key`, which must be as wide as `frames`."""
        if (speaker := speakers.of(key)) not in totals:
            raise UtteranceError(f"its speaker {speaker} has nothing in {other.name}; add some speech there")
        if (dim := len(totals[speaker].sums)) != frames.shape[1]:
            raise InputError(
                f"{other.name} does not match {archive.name}: it has {dim} dimensions for {speaker}, but "
                f"{key} has {frames.shape[1]}; make the features the same way"
            )
        return totals[speaker]

    return stats_of
