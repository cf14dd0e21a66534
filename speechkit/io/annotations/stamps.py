"""Text with time stamps: Whisper's log, YouTube's transcripts and SBV, LRC lyrics, and SubStation."""

import re
from collections.abc import Sequence
from itertools import pairwise

from speechkit.io.annotations.rows import CLOCK, Row, Source, TimedText, can_be_said, parse_time

_TIME = rf"(?:{CLOCK}|\d{{1,6}}(?:\.\d{{1,9}})?s\b)"
_TO = r"\s{0,4}(?:[-–—]{1,2}>|→|[-–—,]|\s)\s{0,4}"
_AFTER = r"\s*+(?:[-–—:|](?:\s|$))?\s*+"
_DECIMAL = r"\d{1,6}\.\d{1,9}"
_BRACKETED = re.compile(
    rf"[\[(]\s?({_TIME}|{_DECIMAL}(?={_TO}{_DECIMAL}))(?:{_TO}(?:{_TIME}|{_DECIMAL}))?\s?[\])]{_AFTER}"
)
_BARE = re.compile(rf"({CLOCK})(?P<end>{_TO}{CLOCK})?(?![^\s:]){_AFTER}")
_NAMED = re.compile(rf"(?:[^\s\d]\S{{0,30}}\s+)(?:[A-Z\d]\S{{0,30}}\s+){{0,3}}[\[(]?({CLOCK})[\])]?:?")
_INNER = re.compile(rf"<{CLOCK}>|\[{CLOCK}\]")
_LRC_TAG = re.compile(r"\[(?:ar|al|ti|au|by|re|ve|id|la|lr|length|offset|tool|#):.*\]", re.IGNORECASE)
_READ_ALOUD = re.compile(r"(?:\d+ hours?(?:, )?)?(?:\d+ minutes?(?:, )?)?(?:\d+ seconds?)?")
_GLUED = re.compile(rf"(\d{{1,3}}(?::\d\d){{1,2}})({_READ_ALOUD.pattern})")
_UNPADDED = re.compile(r"\d+:\d(?![\d:])")  # a verse or a score
_FEW = 3  # stamps
_ASS_FIELDS = "layer, start, end, style, name, marginl, marginr, marginv, effect, text"
_ASS_DRAWING = re.compile(r"\{[^{}]*\\p[1-9][^{}]*\}[^{]*")


def _are_stamps(rows: Sequence[Row], is_alone: bool, source: Source) -> bool:
    """Whether the bare clock times of `rows` are stamps, and not times of day or verses that were said."""
    first, last = rows[0].start, rows[-1].start
    if any(a.start > b.start for a, b in pairwise(rows)):
        return is_alone and len(rows) > 2
    if first == 0 or (is_alone and len(rows) > 1 and all(row.text for row in rows[:-1])):
        return True
    return can_be_said(rows) and source.reaches(last) and (len(rows) > 1 or first < 60)


def read_stamps(lines: Sequence[str], source: Source) -> TimedText | None:
    """The text that follows each time at the start of a line, or None if `lines` have no such stamps."""
    filled = [_unglued(line) for line in lines if line and not _LRC_TAG.fullmatch(line)]
    has_names = sum(bool(_NAMED.fullmatch(line)) for line in filled) > 1 and any(
        _NAMED.fullmatch(line) for line in filled[:2]
    )
    opening: list[str] = []
    stamped: list[tuple[list[float], list[str]]] = []
    is_certain, is_alone, has_hours, unpadded = False, True, False, 0
    for line in filled:
        times, position = [], 0
        while match := _BRACKETED.match(line, position):  # LRC gives a refrain all its times at once
            times.append(parse_time(match[1]) or 0.0)
            position, is_certain = match.end(), True
        if not times and (match := _BARE.match(line) or (_NAMED.fullmatch(line) if has_names else None)):
            times, position = [parse_time(match[1]) or 0.0], match.end()
            has_hours |= match[1].count(":") > 1
            has_fraction = bool(re.search(r"[.,]\d", match[0]))
            is_certain |= ">" in match[0] or (has_fraction and (has_hours or source.reaches(times[0])))
            unpadded += bool(_UNPADDED.match(match[1]))
        text = _INNER.sub("", line[position:]).strip()
        if times:
            stamped.append((times, [text]))
            is_alone &= not text
        elif not stamped:
            opening.append(text)
        elif stamped[-1][1] != [""] or not _is_time_in_words(text, stamped[-1][0][0]):
            stamped[-1][1].append(text)
    if not stamped or len(opening) > max(2, len(stamped)):
        return None
    rows = [Row(" ".join(parts).strip(), time, time) for times, parts in stamped for time in times]
    if not any(row.text for row in rows):
        return None
    is_doubtful = False
    if not is_certain:
        # An excerpt's stamps may start late, but they cannot span more than its length.
        is_too_long = rows[0].start > 0 and not source.reaches(rows[-1].start - rows[0].start)
        is_unpadded = unpadded == len(rows) or (unpadded and rows[0].start > 0)
        if (not has_hours and (is_too_long or is_unpadded)) or not _are_stamps(rows, is_alone, source):
            return None
        is_late = rows[0].start >= 60 and (len(rows) <= _FEW or not source.reaches(rows[-1].start))
        is_doubtful = not has_hours and (is_late or (len(rows) == 1 and not is_alone))
    if all(len(times) == 1 for times, _ in stamped):  # stamps may start again, as on a tape's other side
        rows = [Row(row.text) for row in rows]
    return TimedText([*map(Row, opening), *rows], is_doubtful=is_doubtful)


def _unglued(line: str) -> str:
    """The line without the time in words, if it was pasted as `0:033 secondsand then`."""
    match = _GLUED.match(line)
    if match and match[2] and _is_time_in_words(match[2], parse_time(match[1]) or 0.0):
        return f"{match[1]} {line[match.end() :]}"
    return line


def _is_time_in_words(text: str, seconds: float) -> bool:
    """Whether `text` is the `1 minute, 3 seconds` that YouTube hides after a stamp, for screen readers."""
    if not _READ_ALOUD.fullmatch(text):
        return False
    units = {"h": 3600, "m": 60, "s": 1}
    return sum(float(count) * units[unit] for count, unit in re.findall(r"(\d+) (\w)", text)) == seconds


def read_substation(lines: Sequence[str], source: Source) -> TimedText | None:
    """The dialogue of an ASS or SSA file, without its styles, or None if `lines` are not one."""
    folded = [line.lower() for line in lines]
    if "[events]" not in folded:
        return None
    rows, fields = [], _ASS_FIELDS.split(", ")
    for line in lines[folded.index("[events]") :]:
        kind, _, rest = line.partition(":")
        if kind.lower() == "format":
            fields = [field.strip().lower() for field in rest.split(",")]
        elif kind.lower() == "dialogue":
            event = dict(zip(fields, rest.split(",", len(fields) - 1), strict=False))
            text = re.sub(r"\{[^{}]*\}", "", _ASS_DRAWING.sub("", event.get("text", "")))
            start = parse_time(event.get("start", "")) or 0.0
            rows.append(Row(re.sub(r"\\[Nnh]", " ", text), start, start))
    return TimedText(list(dict.fromkeys(rows)))  # an effect may draw one line in several layers
