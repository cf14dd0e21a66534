"""The error of every boundary in marked TextGrids, and warnings of what could not be compared."""

import logging
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from speechkit.corpus.marked import MarkedTiers, pair_marked, read_marked, textgrids_within
from speechkit.io.annotations.ctm import Interval
from speechkit.runtime.errors import InputError, first_few
from speechkit.scoring.boundaries import marked_boundaries, match_intervals
from speechkit.scoring.label_matching import OTHER, Label, describe_phones, describe_words
from speechkit.scoring.phone_map import PhoneMap

log = logging.getLogger(__name__)

_LEAST_SCORED = 80  # percent; CMUdict against TIMIT's close transcription reaches over 90
_LEAST_SAME = 0.4  # of the labels of a tier; unrelated sentences share fewer phones than that


class BoundaryError(NamedTuple):
    """One marked boundary. Times are in seconds, and `aligned` is NaN if it could not be scored."""

    file: str
    speaker: str
    before: str  # the marked label, after any map, or "" for a pause
    after: str
    kind: str
    marked: float
    aligned: float

    @property
    def error_ms(self) -> float:
        """Positive if the aligned boundary is late."""
        return 1000 * (self.aligned - self.marked)


@dataclass(frozen=True)
class _FilePair:
    """The tiers of a marked TextGrid by speaker, and those of its aligned one if there is one."""

    name: str
    marked: Mapping[str, MarkedTiers]
    aligned: Mapping[str, MarkedTiers] | None


@dataclass(frozen=True)
class _TierPair:
    """One speaker's words or phones in one file."""

    file: str
    speaker: str
    marked: Sequence[Interval]
    aligned: Sequence[Interval]
    unscored: Collection[float]


def _warn(names: Collection[str], subject: str, consequence: str) -> None:
    """Warn that there are `names` of which `subject` is true, if there are any."""
    if names:
        log.warning("%s (%d: %s); %s", subject, len(names), first_few(names, 3), consequence)


def _paired_paths(marked: Path, aligned: Path) -> dict[str, tuple[Path, Path | None]]:
    """By the name of each marked TextGrid, its path and that of the aligned one, if it has one."""
    for path in (marked, aligned):
        if not path.exists():
            raise InputError(f"{path} does not exist; check the path")
    if marked.samefile(aligned):
        raise InputError(f"MARKED and ALIGNED are both {marked}; keep the corrected TextGrids apart")
    if marked.is_dir() != aligned.is_dir():
        raise InputError(f"only one of {marked} and {aligned} is a folder; give two folders or two TextGrids")
    if not marked.is_dir():
        return {marked.name: (marked, aligned)}
    # One folder may lie within the other, and a file must not be compared with itself.
    inner = marked.resolve() if marked.resolve().is_relative_to(aligned.resolve()) else None
    candidates = [
        path
        for path in textgrids_within(aligned)
        if inner is None or not (aligned.resolve() / path).is_relative_to(inner)
    ]
    pairing = pair_marked(marked, candidates)
    if not pairing.marked:
        raise InputError(
            f"no TextGrid in {marked} has a counterpart in {aligned}; "
            "give each pair the same relative path, or a name that no other file has"
        )
    pairs: dict[Path, Path | None] = {textgrid: aligned / path for path, textgrid in pairing.marked.items()}
    if own := next((path for path, other in pairs.items() if other and path.samefile(other)), None):
        raise InputError(f"{own} would be compared with itself; keep the corrected TextGrids apart")
    pairs |= dict.fromkeys(pairing.unpaired)
    _warn(
        [str(path) for path in pairing.unpaired],
        f"some marked files have no counterpart in {aligned}, or several",
        "their boundaries count as not scored",
    )
    if unmarked := [str(path) for path in candidates if path not in pairing.marked]:
        log.info(
            "aligned files that have no marked one are left out (%d: %s)",
            len(unmarked),
            first_few(unmarked, 3),
        )
    return {path.relative_to(marked).as_posix(): (path, pairs[path]) for path in sorted(pairs)}


def _tier_pairs(files: Sequence[_FilePair], tier: str, phone_map: PhoneMap) -> list[_TierPair]:
    """Pair the tiers called `tier` by speaker. If each file has just one, the speakers need not agree."""
    pairs, unmarked, unaligned, extra = [], [], [], []
    for file in files:
        marked, aligned = (
            {speaker: getattr(tiers, tier) for speaker, tiers in side.items() if getattr(tiers, tier)}
            for side in (file.marked, file.aligned or {})
        )
        if len(marked) == len(aligned) == 1:
            aligned = dict(zip(marked, aligned.values(), strict=True))
        if not marked:
            unmarked.append(file.name)
            continue
        extra += [f"{file.name} {speaker}".strip() for speaker in aligned if speaker not in marked]
        for speaker, intervals in marked.items():
            if speaker not in aligned and file.aligned is not None:
                unaligned.append(f"{file.name} {speaker}".strip())
            intervals, unscored = phone_map.apply(intervals)
            pairs.append(_TierPair(file.name, speaker, intervals, aligned.get(speaker, ()), unscored))
    remedy = f"if the tier has another name, give it with --{tier[:-1]}-tier"
    _warn(unmarked, f"some marked files have no {tier}", remedy)
    _warn(unaligned, f"some aligned files lack a marked speaker's {tier}", f"they are not scored; {remedy}")
    _warn(extra, f"some aligned speakers have no marked {tier}", "they are left out")
    return pairs


def _kind(before: str, after: str, labels: Mapping[str, Label]) -> str:
    """The kind of the boundary between two labels, of which "" is a pause."""
    if not (before and after):
        return "speech to pause" if before else "pause to speech"
    return f"{labels[before].broad_class} to {labels[after].broad_class}"


def _errors(pairs: Sequence[_TierPair], tier: str) -> Iterator[BoundaryError]:
    """Yield each marked boundary of the `pairs`, which are all "words" or all "phones"."""
    describe = describe_words if tier == "words" else describe_phones
    marked_labels = describe({interval.label for pair in pairs for interval in pair.marked})
    aligned_labels = describe({interval.label for pair in pairs for interval in pair.aligned})
    _warn(
        sorted(name for name, label in marked_labels.items() if label.broad_class == OTHER and name != "spn"),
        "some marked phones are in no known alphabet",
        f"their class is `{OTHER}`, unless --phone-map rewrites them",
    )
    unlike = []
    for pair in pairs:
        matches = match_intervals(pair.marked, pair.aligned, marked_labels, aligned_labels)
        same = sum(
            marked_labels[pair.marked[i].label].is_same(aligned_labels[pair.aligned[j].label])
            for i, j in matches.items()
        )
        if pair.aligned and same < _LEAST_SAME * len(pair.marked):
            unlike.append(f"{pair.file} {pair.speaker}".strip())
        for time, before, after, found in marked_boundaries(pair.marked, len(pair.aligned), matches):
            if time not in pair.unscored:
                aligned = found.aligned_time(pair.aligned) if found else math.nan
                kind = _kind(before, after, marked_labels)
                yield BoundaryError(pair.file, pair.speaker, before, after, kind, time, aligned)
    remedy = ", or give --phone-map" if tier == "phones" else ""
    _warn(unlike, f"in some files most {tier} differ", f"check that both are of the same speech{remedy}")


def compare_textgrids(
    marked: Path,
    aligned: Path,
    *,
    phone_map: PhoneMap | None = None,
    word_tiers: Collection[str] = (),
    phone_tiers: Collection[str] = (),
) -> dict[str, list[BoundaryError]]:
    """Compare two TextGrids or two folders of them. Returns the marked boundaries of "words" and "phones".

    A tier that no marked file has is left out. It is an error if no boundary at all can be scored.
    """

    def read(path: Path) -> dict[str, MarkedTiers]:
        return read_marked(path, word_tiers=word_tiers, phone_tiers=phone_tiers)

    files = [
        _FilePair(name, read(first), read(second) if second else None)
        for name, (first, second) in _paired_paths(marked, aligned).items()
    ]
    for path, sides in (
        (marked, [file.marked for file in files]),
        (aligned, [file.aligned for file in files]),
    ):
        if not any(sides):
            raise InputError(
                f"{path} has no text on a tier called words or phones; "
                "name its tiers with --word-tier and --phone-tier"
            )
    errors: dict[str, list[BoundaryError]] = {}
    for tier, rewriting in (("words", PhoneMap()), ("phones", phone_map or PhoneMap())):
        if boundaries := list(_errors(_tier_pairs(files, tier, rewriting), tier)):
            errors[tier] = boundaries
    shares = {
        tier: 100 * sum(not math.isnan(boundary.aligned) for boundary in boundaries) / len(boundaries)
        for tier, boundaries in errors.items()
    }
    if not any(shares.values()):
        raise InputError(
            f"no boundary of {marked} has a counterpart in {aligned}; "
            "check that they have the same speech, speakers and tiers, or give --phone-map"
        )
    for tier, share in shares.items():
        if share < _LEAST_SCORED:
            log.warning(
                "only %.1f%% of the boundaries of %s could be scored, so the figures may flatter; "
                "--write-boundaries lists the others",
                *(share, tier),
            )
    return errors
