"""Transcripts of one label to a line, parted by spaces: HTK, TIMIT, xwaves, CTM and STM."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from speechkit.io.annotations.rows import (
    HTK_UNIT,
    NUMBER,
    Row,
    Source,
    TimedText,
    can_be_said,
    parse_time,
    scaled,
)
from speechkit.io.htk.labels import MLF_MARK, parse_mlf, split_labels
from speechkit.runtime.errors import InputError, first_few

_PAUSE = re.compile(
    r"sil[BE]?|SIL|sp|SP|[hH]?#|</?s>|<(?i:sil|eps|p:)>|!(?:ENTER|EXIT|NULL|SIL)|!?SENT[-_](?:START|END)"
)
_NUMBER = re.compile(NUMBER)
_SPAN = re.compile(rf"({NUMBER})\s+({NUMBER})(?:\s+(.*))?")
_PRECISE = re.compile(r"\d+\.(?:\d{3,}|\d0)|0\.\d\d")  # as nobody writes an amount that was said
_POINT = re.compile(r"(\d{1,15}(?:\.\d{2,20})?)\s+(\S.*)")
_XWAVES = re.compile(rf"({NUMBER})\s+(-?\d+)(?:\s+(.*))?")
_XWAVES_HEADER = re.compile(r"(?:signal|type|comment|color|font|separator|nfields)\b.*")
_COLOURS = ("26", "100", "121", "122", "125")  # those that the usual programs write
_CHANNEL = r"(\S+)\s+([A-Za-z]|\d\d?|NA)"
_CTM = re.compile(rf"{_CHANNEL}\s+({NUMBER}|\*)\s+({NUMBER}|\*)\s+(\S+)(?:\s+(?:{NUMBER}|NA)(?:\s.*)?)?")
_STM = re.compile(rf"{_CHANNEL}\s+(\S+)\s+({NUMBER})\s+({NUMBER})(?:\s+<[^\s>]*>)?(?:\s+(.*))?")
_UNSCORED = re.compile("ignore_time_segment_in_scoring|inter_?segment_gap|excluded_region", re.IGNORECASE)
_ALTERNATIVES = re.compile(r"\{([^{}/]*)/[^{}]*\}")
_FULL_CONTEXT = re.compile(r"[^\s^]{1,9}\^[^\s-]{1,9}-[^\s+]{1,9}\+[^\s=]{1,9}=")
_PHONE = 0.2  # seconds; rows of HTK that are usually briefer are phones, with words as a further level
_BEYOND_YEARS = 3000
_BEYOND_AMOUNTS = 10_000


def _number(text: str) -> float:
    return parse_time(text) or 0.0


def without_pauses(rows: Sequence[Row]) -> list[Row]:
    """The rows that are not labels of silence. `pau` is a word, except in a file that starts with it."""
    pause = "pau" if rows and rows[0].text == "pau" else ""
    return [row for row in rows if row.text != pause and not _PAUSE.fullmatch(row.text)]


def _own_name(names: Sequence[str], source: Source) -> str:
    """Which of the recordings that a file names is the one beside it."""
    distinct = list(dict.fromkeys(names))
    spellings = {source.stem.casefold(), source.stem.casefold().replace(" ", "_")}
    own = [name for name in distinct if {name.casefold(), name.casefold().rpartition(".")[0]} & spellings]
    if not own and len(distinct) > 1:
        raise InputError(
            f"{source.name} is of several recordings ({first_few(distinct, 3)}), and none is {source.stem}; "
            "keep only this one's lines"
        )
    return (own or distinct)[0]


def read_mlf(lines: Sequence[str], source: Source) -> TimedText | None:
    """The recording's words in a master label file, or None if `lines` are not one."""
    if next(filter(None, lines)) != MLF_MARK:
        return None
    by_name = read_recordings(lines, ".mlf", source.name)
    return by_name[_own_name(list(by_name), source)] if by_name else TimedText([])


def _is_nist(match: re.Match[str], first_time: int, count: int, source: Source) -> bool:
    """Whether one of `count` lines in the shape of CTM or STM can hardly be a sentence."""
    has_decimals = re.search(r"[.,]\d\d|^0\.", match[first_time])
    return match[1] == source.stem or bool(has_decimals and (count > 1 or not match[1].isalpha()))


def read_nist(lines: Sequence[str], source: Source) -> TimedText | None:
    """The recording's rows in NIST's CTM or STM, or None if `lines` are neither."""
    filled = [(number, line) for number, line in enumerate(lines, start=1) if line and line[:2] != ";;"]
    for pattern, suffix, first_time in ((_CTM, ".ctm", 3), (_STM, ".stm", 4)):
        matches = [match for _, line in filled if (match := pattern.fullmatch(line))]
        if source.suffix != suffix and not (
            2 * len(matches) > len(filled)
            and any(_is_nist(match, first_time, len(matches), source) for match in matches)
        ):
            continue
        by_name = _nist_recordings(lines, pattern, source.name)
        return by_name[_own_name(list(by_name), source)] if by_name else TimedText([])
    return None


def _nist_recordings(lines: Sequence[str], pattern: re.Pattern[str], name: str) -> dict[str, TimedText]:
    """The rows of each recording in `lines` of CTM or STM, as `pattern` says."""
    matches = defaultdict(list)
    for number, line in enumerate(lines, start=1):
        if not line or line.startswith(";;"):
            continue
        if not (match := pattern.fullmatch(line)):
            form = "start duration word" if pattern is _CTM else "speaker start end words"
            raise InputError(f"{name}, line {number}: expected `recording channel {form}`; mend it")
        matches[match[1]].append(match)
    return {
        key: TimedText(_ctm_rows(own)) if pattern is _CTM else TimedText(_stm_rows(own), True)
        for key, own in matches.items()
    }


def read_recordings(lines: Sequence[str], suffix: str, name: str) -> dict[str, TimedText]:
    """The rows of each recording in the stripped `lines` of an .mlf, .ctm or .stm file, by its name there."""
    if suffix != ".mlf":
        return _nist_recordings(lines, _CTM if suffix == ".ctm" else _STM, name)
    by_name = parse_mlf([(number, line) for number, line in enumerate(lines, start=1) if line], name)
    said = {key: without_pauses(list(map(Row, words))) for key, words in by_name.items()}
    return {key: TimedText([Row(" ".join(row.text for row in rows))]) for key, rows in said.items()}


def _ctm_rows(matches: Sequence[re.Match[str]]) -> list[Row]:
    """The words of CTM lines, with each channel as a speaker, and only the first of any alternatives."""
    rows, is_alternative = [], False
    for _, channel, start, duration, word in (match.groups() for match in matches):
        if word in ("<ALT_BEGIN>", "<ALT>", "<ALT_END>"):
            is_alternative = word == "<ALT>"
        elif not is_alternative and word != "@":
            rows.append(Row(word, _number(start), _number(start) + _number(duration), channel))
    return without_pauses(rows)


def _stm_rows(matches: Sequence[re.Match[str]]) -> list[Row]:
    """The segments of STM lines that have speech, with only the first of any alternatives."""
    rows = []
    for _, _, speaker, start, end, text in (match.groups("") for match in matches):
        if not _UNSCORED.fullmatch(speaker) and not _UNSCORED.fullmatch(text):
            words = _ALTERNATIVES.sub(lambda choice: choice[1].replace("@", ""), text).split()
            spoken = " ".join(word for word in words if word != "<sil>")
            rows.append(Row(spoken, _number(start), _number(end), speaker))
    return rows


def read_xwaves(lines: Sequence[str], source: Source) -> TimedText | None:
    """The rows of `end colour label` that xwaves and Festival write, or None if `lines` are not such."""
    filled = [line for line in lines if line]
    header = filled.index("#") + 1 if "#" in filled else 0
    if header > 1 and not any(map(_XWAVES_HEADER.fullmatch, filled[:header])):
        return None
    matches = [match for line in filled[header:] if (match := _XWAVES.fullmatch(line))]
    if not matches or len(matches) < len(filled) - header:
        return None
    is_uniform = len(matches) > 1 and len({m[2] for m in matches}) == 1 and all("." in m[1] for m in matches)
    is_uniform &= any(re.search(r"\.\d\d", m[1]) for m in matches) or matches[0][2] in _COLOURS
    if not header and not is_uniform:
        return None
    spans = pairwise([0.0, *(_number(match[1]) for match in matches)])
    labels = ((match[3] or "").partition(";")[0].strip() for match in matches)  # further fields follow a ;
    return TimedText(without_pauses([Row(label, *span) for label, span in zip(labels, spans, strict=True)]))


def _is_counting(rows: Sequence[Row]) -> bool:
    """Whether the times of `rows` are small whole numbers that count, as in `1 2 buckle my shoe`."""
    is_by_one = all(row.end == row.start + 1 and row.start > 0 and not row.start % 1 for row in rows)
    gaps = {after.start - before.end for before, after in pairwise(rows)}
    return is_by_one and len(gaps) == 1 and min(gaps) > 0


def are_times(rows: Sequence[Row], source: Source) -> bool:
    """Whether the two numbers that open each of `rows` are its times, and not words such as years."""
    first, last = rows[0], max(row.end for row in rows)
    if 4 * sum(row.end < row.start for row in rows) > len(rows) or not any(row.text for row in rows):
        return False
    has_one_start = len(rows) > 1 and first.start >= 1 and {row.start for row in rows} == {int(first.start)}
    if has_one_start or _is_counting(rows):
        return False
    if not any(c.isalpha() for row in rows for c in row.text):
        meet = first.start == 0 or any(a.end == b.start for a, b in pairwise(rows))
        return last > _BEYOND_YEARS and (meet or last * HTK_UNIT > _PHONE) and source.unit(rows)[1]
    if first.start == 0 and last > _BEYOND_YEARS and (len(rows) > 1 or last % 1000):
        return True
    if len(rows) > 2 and all(a.end == b.start for a, b in pairwise(rows)) and first.start == 0:
        return True
    unit, fits = source.unit(rows)
    if not fits:
        return len(rows) > 1 and last * HTK_UNIT > _PHONE
    has_fractions = any(row.start % 1 or row.end % 1 for row in rows)
    if len(rows) == 1:  # such a row mostly covers its recording
        if unit == HTK_UNIT and first.start * unit > _PHONE / 10 and (last - first.start) * unit > _PHONE:
            return True
        covers = (last - first.start) * unit > source.measure()[0] / 2
        return covers and (has_fractions or first.start == 0 or first.start > _BEYOND_YEARS)
    meet = any(a.end == b.start for a, b in pairwise(rows))
    return has_fractions or meet or first.start == 0 or last > _BEYOND_YEARS or len(rows) > 3


def _htk_words(rows: Sequence[Row], source: Source) -> list[Row]:
    """Rows of `name [score] {name [score]}` without their scores, and only at their top level."""
    if any(_FULL_CONTEXT.match(row.text) for row in rows):
        raise InputError(f"{source.name} holds phones in context, not words; give the words in its place")
    labels = [split_labels(row.text, source.name) for row in rows]
    has_scores = all(len(own) > 1 and _NUMBER.fullmatch(own[1]) for own in labels if own)
    if has_scores:
        labels = [
            [one for n, one in enumerate(own) if not (n % 2 and _NUMBER.fullmatch(one))] for own in labels
        ]
    levels = max(map(len, labels))
    if 1 < levels <= 3 and len(rows) > 1 and (has_scores or median(r.end - r.start for r in rows) < _PHONE):
        labels = [own[-1:] if len(own) == levels else [] for own in labels]
    return [row._replace(text=" ".join(own)) for row, own in zip(rows, labels, strict=True)]


def read_spans(lines: Sequence[str], source: Source) -> TimedText | None:
    """The rows of `start end label` as HTK and TIMIT have them, in any unit, or None for other `lines`."""
    filled = [line for line in lines if line and not line.startswith("#")]
    filled = filled[: filled.index("///")] if "///" in filled else filled  # other alternatives follow
    matches = [_SPAN.fullmatch(line) for line in filled]
    timed = [Row(m[3] or "", _number(m[1]), _number(m[2])) for m in matches if m]
    if not timed or 3 * len(timed) < 2 * len(filled):
        return _read_points(filled, source)
    is_precise = all(_PRECISE.fullmatch(m[1]) and _PRECISE.fullmatch(m[2]) for m in matches if m)
    is_precise &= all(row.start < row.end and row.text for row in timed) and source.reaches(timed[-1].end)
    if source.suffix not in (".wrd", ".rec") and not is_precise and not are_times(timed, source):
        return None
    unit = source.unit(timed)[0]
    words = iter(_htk_words(scaled(timed, unit), source) if unit == HTK_UNIT else scaled(timed, unit))
    rows: list[Row] = []
    for line, match in zip(filled, matches, strict=True):
        if match:
            rows.append(next(words))
        elif not re.match(r"(?i)(?:start|begin|onset)\S*\s+(?:end|stop|offset)", line):
            rows.append((rows[-1] if rows else Row(""))._replace(text=line))
    opens_with_numbers = all(_NUMBER.fullmatch(row.text.partition(" ")[0]) for row in timed)
    is_doubtful = opens_with_numbers or (len(timed) == 1 and not is_precise)
    return TimedText(without_pauses(rows), is_doubtful=is_doubtful and timed[-1].end < _BEYOND_AMOUNTS)


def _read_points(lines: Sequence[str], source: Source) -> TimedText | None:
    """The rows of `start label`, in seconds with decimals or in HTK's unit, or None for other `lines`."""
    matches = [match for line in lines if (match := _POINT.fullmatch(line))]
    times = [float(match[1]) for match in matches]
    if len(matches) < max(2, len(lines)) or any(a >= b for a, b in pairwise(times)):
        return None
    unit = 1.0 if all("." in match[1] for match in matches) else HTK_UNIT
    if unit * (times[-1] - times[0]) < _PHONE or not source.reaches(unit * times[-1]):
        return None
    rows = [Row(match[2], time, time) for match, time in zip(matches, times, strict=True)]
    if not can_be_said(rows := scaled(rows, unit)) and any(" " in row.text for row in rows):
        return None
    are_like_prices = times[0] >= 1 and all(re.fullmatch(r"\d+\.\d\d", match[1]) for match in matches)
    return TimedText(without_pauses(rows), is_doubtful=are_like_prices)
