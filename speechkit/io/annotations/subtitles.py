"""Subtitles: the text of SubRip (.srt) and WebVTT (.vtt) files is read, and cues are written as either."""

import html
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple, TextIO

from speechkit.io.atomic import Location
from speechkit.io.text.files import excerpt, input_name, read_text
from speechkit.runtime.errors import InputError

# The times are not used, so any spelling of them will do, such as a word processor's dash in the arrow.
_TIME = r"-?\d++(?: ?[:.,] ?\d++)++"
_TIMING = re.compile(rf"(?:\d++\s++)?{_TIME}\s*+(?:[-–—][-–— ]*+(?:>|&gt;)|→)\s*+{_TIME}(?P<rest>.*)")
_SETTINGS = re.compile(r"(?:\s*+\w++:\S++)*")
_HEAD = 5  # lines
_BROKEN_TIMING = re.compile(r"\d+:\d+[:.,]\d+\s*--?>|--?>\s*\d+:\d+[:.,]\d|^\d+:\d\d:\d\d[.,]\d+\W+\d+:\d\d")
_NOT_A_CUE = re.compile(r"(?:WEBVTT|NOTE)(?:\s.*)?|STYLE|REGION")
_SPACE = re.compile(r"(?i:<br\s*/?>)|\\N")
# SubRip cannot escape `<`, so only the tags that players know are tags there, and <noise> is text.
_SRT_TAG = re.compile(
    r"<rt>[^<]*|</?(?:[biusvc]|em|strong|font|span|lang|ruby|rt)(?:[\s.][^<>]*)?>|<[\d:.]{5,}>|\{\\[^{}]*\}"
    r"|\{/?[biu]\}",
    re.IGNORECASE,
)
_VTT_TAG = re.compile(r"<rt>[^<]*|</?\w[^<>]*>|\{\\[^{}]*\}")
_ENTITY = re.compile(r"&#?\w{1,32};")
_JOINER = "\u2060"  # has no width, and keeps a player from taking text for markup
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u202a-\u202e\u2060]")
_LIKE_STYLE = re.compile(r"\{(?=\\|/?[biuBIU]\})|\\(?=N)")  # SubStation's codes, which many players obey
_LIKE_MARKUP = re.compile(rf"{_LIKE_STYLE.pattern}|<(?=\S)|&(?=#?\w+;)|-(?=>)")


class Cue(NamedTuple):
    """Lines of text that are shown from `start` to `end` seconds. `speaker` is empty if there is only one."""

    lines: tuple[str, ...]
    start: float
    end: float
    speaker: str = ""


def _cue_lines(lines: list[str], name: str, is_vtt: bool) -> Iterator[list[str]]:
    """Yield the lines that follow each line of times, without the next cue's number or any comment."""
    timings = [number for number, line in enumerate(lines) if _TIMING.fullmatch(line)]
    for number, line in enumerate(lines):
        if _BROKEN_TIMING.search(line) and not _TIMING.fullmatch(line) and _JOINER not in line:
            raise InputError(
                f"{name}, line {number + 1}: cannot read the times in '{excerpt(line)}'; "
                "write them as 00:01:02,500 --> 00:01:04,000"
            )
    if not timings:
        if any(lines) and not is_vtt:
            raise InputError(f"{name} has no subtitles' times; if it is plain text, rename it to end in .txt")
        return
    is_numbered = next(filter(None, reversed(lines[: timings[0]])), "").isdecimal()
    for timing, following in pairwise([*timings, len(lines)]):
        body = lines[timing + 1 : following]
        if following < len(lines):
            filled = [number for number, line in enumerate(body) if line]
            has_name = len(body) > 1 and body[-1] and not body[-2] and (is_vtt or body[-1].isdecimal())
            if has_name or (is_numbered and filled and body[filled[-1]].isdecimal()):
                del body[filled[-1] :]
        kept, in_comment = [], False
        for before, line in pairwise(["times", *body]):
            if not before:
                in_comment = is_vtt and bool(_NOT_A_CUE.fullmatch(line))
            if line and not in_comment:
                kept.append(line)
        yield kept


def _plain(line: str, tag: re.Pattern[str]) -> str:
    """A cue's line without its tags and escapes."""
    line = _ENTITY.sub(lambda entity: html.unescape(entity[0]), tag.sub("", _SPACE.sub(" ", line)))
    return " ".join(_INVISIBLE.sub("", line).split())


def _without_rolling(cues: list[list[str]]) -> list[list[str]]:
    """The cues without repeated lines, if they roll up, so that most begin with the line last shown."""
    repeats = [cue[0] == before[-1] for before, cue in pairwise(cues)]
    grows = sum(repeat and len(cue) > 1 for repeat, cue in zip(repeats, cues[1:], strict=True))
    if grows < 2 or 2 * sum(repeats) <= len(repeats):
        return cues
    return [cue[1:] if repeat else cue for repeat, cue in zip([False, *repeats], cues, strict=True)]


def read_subtitles(source: Location) -> list[str]:
    """Read a SubRip or WebVTT file, and return the text of each cue that has any, on one line."""
    return parse_subtitles([line.strip() for line in read_text(source).split("\n")], input_name(source))


def are_subtitles(lines: list[str], *, is_expected: bool) -> bool:
    """Whether stripped `lines` are SubRip or WebVTT. Unless that `is_expected`, a cue must come early."""
    filled = [line for line in lines if line]
    if filled and filled[0].startswith("WEBVTT"):
        return True
    timings = (_TIMING.fullmatch(line) for line in (filled if is_expected else filled[:_HEAD]))
    first = next(filter(None, timings), None)
    if first is None or not _SETTINGS.fullmatch(first["rest"]):  # words may follow the times on their line
        return first is not None and is_expected and len(filled) > 2 * sum(map(bool, timings)) + 1
    return is_expected or ":" in first[0]


def parse_subtitles(lines: list[str], name: str) -> list[str]:
    """The text of each cue in the stripped `lines` of the SubRip or WebVTT file called `name`."""
    is_vtt = next(filter(None, lines), "").startswith("WEBVTT")
    tag = _VTT_TAG if is_vtt else _SRT_TAG
    cues = ([text for line in cue if (text := _plain(line, tag))] for cue in _cue_lines(lines, name, is_vtt))
    return [" ".join(cue) for cue in _without_rolling([cue for cue in cues if cue]) if cue]


def _timing(cue: Cue, decimal_mark: str) -> str:
    """The line that gives the times of a cue."""

    def clock(seconds: float) -> str:
        whole, milliseconds = divmod(round(1000 * seconds), 1000)
        return f"{whole // 3600:02d}:{whole // 60 % 60:02d}:{whole % 60:02d}{decimal_mark}{milliseconds:03d}"

    return f"{clock(cue.start)} --> {clock(cue.end)}"


def write_srt(out: TextIO, cues: Iterable[Cue]) -> None:
    """Write cues as SubRip. It has no escapes, so text that looks like markup gets an invisible U+2060."""
    for number, cue in enumerate(cues, start=1):
        text = _LIKE_MARKUP.sub(rf"\g<0>{_JOINER}", "\n".join(cue.lines))
        out.write(f"{number}\n{_timing(cue, ',')}\n{text}\n\n")


def write_vtt(out: TextIO, cues: Iterable[Cue]) -> None:
    """Write cues as WebVTT, with any speaker as the cue's voice."""
    out.write("WEBVTT\n\n")
    for cue in cues:
        voice = f"<v {html.escape(' '.join(cue.speaker.split()), quote=False)}>" if cue.speaker else ""
        text = html.escape(_LIKE_STYLE.sub(rf"\g<0>{_JOINER}", "\n".join(cue.lines)), quote=False)
        out.write(f"{_timing(cue, '.')}\n{voice}{text}\n\n")
