"""TextGrids that the user corrected: finding their utterances, and learning conventions from them."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from speechkit.corpus.folders import RecordingFolder
from speechkit.corpus.marked import MarkedTiers, pair_marked, read_marked
from speechkit.io.annotations.ctm import Interval
from speechkit.pipeline.aligning.drafts import Draft
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, first_few
from speechkit.scoring.boundaries import match_boundaries
from speechkit.search.boundaries.cues import REACH
from speechkit.search.boundaries.learning import learn_conventions
from speechkit.search.boundaries.placing import Candidates, Conventions, candidates

log = logging.getLogger(__name__)

_MOST_BOUNDARIES = 10_000  # to learn from; each holds 6 kB of cues
_UNMOVED = 0.0015  # seconds from the tool's own time, within which a boundary was left alone
_LEAST_MOVED = 0.02  # a lower share of an utterance's boundaries shows that nobody has corrected it
_MOST_FAR = 0.5  # a higher share out of reach shows that the times are those of other audio


@dataclass(frozen=True)
class Corrections:
    """The marked words and phones of some utterances, by key, with times from each utterance's start."""

    tiers: Mapping[str, MarkedTiers]
    names: Mapping[str, str]  # of the TextGrid that each came from
    source: Path


def _within(intervals: Sequence[Interval], start: float, end: float | None) -> list[Interval]:
    """The intervals whose middles lie between `start` and `end`, with times from `start`."""
    return [
        replace(one, start=one.start - start, end=one.end - start)
        for one in intervals
        if start <= (one.start + one.end) / 2 < (np.inf if end is None else end)
    ]


def read_corrections(source: Path, folder: RecordingFolder) -> Corrections:
    """The corrections in the folder `source`, whose TextGrids are named as the recordings of `folder` are."""
    keys_of = defaultdict(list)
    for key, segment in folder.index.segments.items():
        keys_of[folder.paths[segment.recording]].append(key)
    pairing, tiers, names = pair_marked(source, keys_of), {}, {}
    for recording, path in pairing.marked.items():
        by_speaker = read_marked(path)
        for key in keys_of[recording]:
            is_alone = len(by_speaker) == 1 and key not in folder.tiers
            marked = (
                next(iter(by_speaker.values())) if is_alone else by_speaker.get(folder.tiers.get(key, ""))
            )
            segment = folder.index.segments[key]
            words, phones = (
                _within(tier, segment.start, segment.end)
                for tier in ((marked.words, marked.phones) if marked else ((), ()))
            )
            if words or phones:
                tiers[key], names[key] = MarkedTiers(words, phones), str(path)
    if not tiers:
        raise InputError(
            f"no TextGrid in {source} has words or phones for a recording in {folder.index.folder}; "
            "name each as its recording, with tiers called words and phones, and align those recordings too"
        )
    unused = {*map(str, pairing.unpaired), *map(str, pairing.marked.values())} - set(names.values())
    if unused:
        log.warning(
            "some corrected TextGrids have no recording here, or no words or phones: %s (%d in all)",
            *(first_few(sorted(unused), 3), len(unused)),
        )
    return Corrections(tiers, names, source)


def _marked_times(draft: Draft, marked: MarkedTiers) -> tuple[Array, bool]:
    """The user's time or NaN for each of the draft's `segmentation.times`, and whether they moved any."""
    usual, segments = draft.placed(Conventions()), draft.segmentation.phones
    times, moves = np.full(len(draft.segmentation.times), np.nan), []
    starts = np.array([phone.start for phone in usual.phones])
    for ours, theirs in ((usual.words, marked.words), (usual.phones, marked.phones)):
        for pair in match_boundaries(theirs, ours):
            time = pair.aligned_time(ours)
            phone = np.searchsorted(starts, time) - pair.is_end
            times[segments[phone] + pair.is_end] = pair.marked_time
            moves.append(abs(pair.marked_time - time) > _UNMOVED)
    return times, sum(moves) > _LEAST_MOVED * len(moves)


def conventions_from(drafts: Iterable[Draft], corrections: Corrections) -> Conventions:
    """The conventions that `corrections` show, given the drafts of their utterances."""
    batches, marks, used = list[Candidates](), list[Array](), set[str]()
    count = 0
    for draft in drafts:
        key, envelopes = draft.features.key, draft.features.envelopes
        times, is_corrected = _marked_times(draft, corrections.tiers[key])
        if envelopes is None or not is_corrected:
            continue
        is_far = np.abs(times - draft.segmentation.times) > REACH * envelopes.step
        if is_far.sum() > _MOST_FAR * np.isfinite(times).sum():
            continue
        used.add(corrections.names[key])
        is_usable = np.isfinite(times) & ~is_far
        for batch in candidates(draft.segmentation, envelopes):
            if count >= _MOST_BOUNDARIES:
                break
            chosen = batch.is_own & is_usable[batch.numbers]
            batches.append(Candidates(*(field[chosen] for field in batch)))
            marks.append((times[batch.numbers] / envelopes.step - batch.centres)[chosen])
            count += len(marks[-1])
    fault = "have the times that this tool gives anyway, or are of other speech"
    if not count:
        raise InputError(f"the TextGrids in {corrections.source} {fault}; give ones that you have corrected")
    if unused := sorted(set(corrections.names.values()) - used):
        log.warning(
            "nothing was learnt from TextGrids that %s: %s (%d in all)",
            fault,
            first_few(unused, 3),
            len(unused),
        )
    log.info("learning your conventions from %d boundaries in %d files", count, len(used))
    return learn_conventions(
        Candidates(*map(np.concatenate, zip(*batches, strict=True))), np.concatenate(marks)
    )
