"""The HTML of report.html: the warnings, the viewer with its list of places, and the tables."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from statistics import median
from typing import NamedTuple
from urllib.parse import quote

from speechkit.io.annotations.ctm import Interval
from speechkit.io.text.layout import visible
from speechkit.reports.alignment_review import data_files
from speechkit.reports.alignment_review.stretches import DOUBTFUL, Stretch
from speechkit.reports.page import page_start

_MOST_ROWS = 500
_MOST_WORDS = 80
_LISTED_WORDS = 16
_SCRIPTS = ("sound.js", "drawing.js", "viewer.js", "controls.js")  # each uses those before it


@dataclass(frozen=True, kw_only=True)
class Recording:
    """What the page knows of a recording before it opens it. Paths have `/` between their parts."""

    path: str  # within the corpus
    audio: str  # relative to the page
    textgrid: str  # relative to the page
    data: str  # the name of its data file
    duration: float  # seconds
    confidence: float  # of its worst utterance
    stretches: Sequence[Stretch]


class UtteranceRow(NamedTuple):
    """An utterance in the recording at `path`, with its times in seconds."""

    path: str
    start: float
    end: float
    speaker: str
    confidence: float


@dataclass(frozen=True, kw_only=True)
class Findings:
    """The rows of the page's tables, in the order in which they are shown."""

    utterances: Sequence[UtteranceRow]
    unspoken: Sequence[tuple[str, Interval]]  # with the file
    untranscribed: Sequence[tuple[str, Interval]]  # with the file
    guessed: Sequence[tuple[str, str]]  # word, phones
    unknown: Sequence[tuple[str, int]]  # word, count
    skipped: Sequence[tuple[str, str]]  # file, reason


class _Place(NamedTuple):
    """The first three cells of a row: a file, a time that opens the viewer there, and the file's TextGrid."""

    path: str
    start: float
    end: float


class _Table(NamedTuple):
    title: str
    meaning: str
    full_list: str  # where to find rows that are left off
    header: Sequence[str]
    rows: Sequence[Sequence[str | _Place]]


def _text(text: str) -> str:
    return escape(visible(text))


def _url(path: str) -> str:
    return quote(os.fsencode(path))


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _clock(seconds: float) -> str:
    """A time as a player shows it, to a tenth of a second: 1:02.5, or 1:00:02.5."""
    minutes, tenths = divmod(round(10 * seconds), 600)
    start = f"{minutes // 60}:{minutes % 60:02d}" if minutes >= 60 else str(minutes)
    return f"{start}:{tenths / 10:04.1f}"


def _shortened(text: str, most: int = _MOST_WORDS) -> str:
    words = text.split()
    return " ".join(words[:most]) + (f" ... ({len(words)} words)" if len(words) > most else "")


def _tables(findings: Findings, doubts: Sequence[tuple[Recording, Stretch]]) -> list[_Table]:
    place = ("file", "time", "alignment")
    return [
        _Table(
            "Doubtful stretches",
            f"The worst come first. An unsure word has a confidence below {DOUBTFUL}, where confidence is "
            "the probability that it was said within 0.1 s of its times.",
            "The viewer's list",
            (*place, "doubt", "words"),
            [(_Place(r.path, s.start, s.end), s.reason, _shortened(s.text)) for r, s in doubts],
        ),
        _Table(
            "Utterances",
            "An utterance's confidence is the mean of its words', lowered by unspoken words and by "
            "untranscribed sound.",
            "confidence.tsv",
            (*place, "speaker", "confidence"),
            [(_Place(*row[:3]), row.speaker, f"{row.confidence:.2f}") for row in findings.utterances],
        ),
        _Table(
            "Unspoken words",
            "These are in the transcript, but were not found in the audio, so they have no times.",
            "unspoken_words.tsv",
            (*place, "text"),
            [(_Place(path, run.start, run.end), _shortened(run.label)) for path, run in findings.unspoken],
        ),
        _Table(
            "Untranscribed stretches",
            "These hold speech or other sound that the transcript lacks.",
            "untranscribed.tsv",
            (*place, "seconds"),
            [(_Place(path, i.start, i.end), f"{i.end - i.start:.1f}") for path, i in findings.untranscribed],
        ),
        _Table(
            "Guessed pronunciations",
            "To correct them, edit a copy of guessed_words.txt, and give it to --lexicon.",
            "guessed_words.txt",
            ("word", "phones"),
            findings.guessed,
        ),
        _Table(
            "Unknown words",
            "These have no pronunciation, so their times are less reliable.",
            "unknown_words.tsv",
            ("word", "count"),
            [(word, str(count)) for word, count in findings.unknown],
        ),
        _Table("Skipped", "These were not aligned.", "skipped.tsv", ("file", "reason"), findings.skipped),
    ]


def _table_html(table: _Table, recordings: Sequence[Recording], numbers: dict[str, int]) -> str:
    """A table's explanation and first rows. `numbers` gives each path's place among `recordings`."""

    def cells(content: str | _Place) -> str:
        if isinstance(content, str):
            return f"<td><bdi>{_text(content)}</bdi></td>"
        number = numbers[content.path]
        return (
            f"{cells(content.path)}"
            f'<td data-place="{number},{content.start:.3f},{content.end:.3f}">{_clock(content.start)}</td>'
            f'<td><a href="{_url(recordings[number].textgrid)}">TextGrid</a></td>'
        )

    if not table.rows:
        return "<p>None.</p>"
    header = "".join(f"<th>{name}</th>" for name in table.header)
    body = "".join(f"<tr>{''.join(map(cells, row))}</tr>\n" for row in table.rows[:_MOST_ROWS])
    more = f" {table.full_list} has all {len(table.rows)}." if len(table.rows) > _MOST_ROWS else ""
    return (
        f'<p class="note">{table.meaning}{more}</p>'
        f'<div class="scroll"><table><thead><tr>{header}</tr></thead>\n{body}</table></div>'
    )


def _index(
    recordings: Sequence[Recording],
    doubts: Sequence[tuple[Recording, Stretch]],
    numbers: dict[str, int],
    rate: int,
) -> str:
    """The JSON that the scripts start from, in a form that cannot end its <script> element."""
    index = {
        "folder": data_files.DATA_FOLDER,
        "doubtful": DOUBTFUL,
        "coding": {
            "rate": rate,
            "piece": data_files.PIECE,
            "block": data_files.BLOCK,
            "steps": data_files.STEPS,
            "emphasis": data_files.EMPHASIS,
        },
        "recordings": [
            {
                "path": visible(recording.path),
                "audio": _url(recording.audio),
                "textgrid": _url(recording.textgrid),
                "data": recording.data,
                "duration": round(recording.duration, 4),
                "confidence": round(recording.confidence, 2),
            }
            for recording in recordings
        ],
        "doubts": [
            {
                "recording": numbers[recording.path],
                "speaker": stretch.speaker,
                "start": round(stretch.start, 4),
                "end": round(stretch.end, 4),
                "reason": stretch.reason,
                "text": visible(_shortened(stretch.text, _LISTED_WORDS)),
            }
            for recording, stretch in doubts
        ],
    }
    return json.dumps(index, separators=(",", ":")).replace("<", "\\u003c")


def review_page(
    corpus: str, warnings: Sequence[str], recordings: Sequence[Recording], findings: Findings, rate: int
) -> str:
    """The page for the corpus of that name. The sound of its `recordings` was written at `rate` Hz."""
    numbers = {recording.path: number for number, recording in enumerate(recordings)}
    doubts = [(recording, stretch) for recording in recordings for stretch in recording.stretches]
    doubts.sort(key=lambda doubt: -doubt[1].weight)
    counts, sections = [], []
    for table in _tables(findings, doubts):
        anchor = table.title.split()[0].lower()
        counts.append(f'<span><a href="#{anchor}">{table.title}</a>: {len(table.rows)}</span>')
        sections.append(f'<h2 id="{anchor}">{table.title}</h2>{_table_html(table, recordings, numbers)}')
    if findings.utterances:
        middle = median(row.confidence for row in findings.utterances)
        counts.append(f"<span>Median confidence: {middle:.2f}</span>")
    parts = [
        page_start(f"Alignment of {corpus}", _asset("style.css")),
        *(f'<p class="warning"><strong>Warning:</strong> {_text(warning)}</p>' for warning in warnings),
        f'<p class="counts">{" ".join(counts)}</p>',
        _asset("viewer.html"),
        *sections,
        f'<script id="index" type="application/json">{_index(recordings, doubts, numbers, rate)}</script>',
        f'<script type="module">\n{"".join(map(_asset, _SCRIPTS))}</script>',
    ]
    return "\n".join([*parts, "</body>\n</html>\n"])
