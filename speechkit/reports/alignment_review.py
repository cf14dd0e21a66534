"""The page that shows what to check in a corpus's alignment, with the most doubtful utterances first."""

import math
import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from statistics import median
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from speechkit.io.annotations.ctm import Interval
from speechkit.io.text.layout import visible
from speechkit.reports.page import embedded_image, page_start
from speechkit.reports.plots.spectrogram import spectrogram_png
from speechkit.runtime.arrays import Array

_SHOWN = 8.0  # seconds of an utterance
_PIXELS = 400  # for a second
_DOUBTFUL = 0.5  # a word or phone of less confidence is marked
_RUN = 5  # words whose confidence is averaged to find a doubtful place
_MOST_ROWS = 500
_MOST_WORDS = 80
_STYLE = """
body { max-width: 80rem; }
section { border-top: 1px solid #ddd; margin-top: 1.5rem; }
section p, section .scroll { margin: .4rem 0; }
header { display: flex; flex-wrap: wrap; gap: .3rem 2rem; justify-content: space-between; margin-top: .8rem; }
h3 { font-size: 1rem; margin: 0; min-width: 0; line-height: 2rem; }
td.label { white-space: normal; overflow-wrap: anywhere; min-width: 5rem; }
td.label:first-child { min-width: 14rem; }
mark, .strip .doubt { background: #ffd9b8; }
audio { height: 2rem; max-width: 100%; }
.strip { position: relative; height: 206px; margin: 0 1px; }
.strip img { max-width: none; height: 130px; margin: 0; }
.strip span { position: absolute; box-sizing: border-box; height: 26px; overflow: hidden; white-space: nowrap;
              text-align: center; border: solid #06c; border-width: 0 1px 1px; }
.word { top: 130px; font-size: .85rem; line-height: 25px; text-overflow: ellipsis; }
.phone { top: 156px; font-size: .65rem; line-height: 25px; }
.strip i { position: absolute; top: 0; height: 130px; box-sizing: border-box;
           border: solid #06c; border-width: 0 1px; }
.strip small { position: absolute; white-space: nowrap; padding: 0 3px; }
.second { top: 184px; border-left: 1px solid #555; }
.hertz { top: 0; background: #fff; }
.strip .untranscribed { top: 0; height: 182px; padding-top: 130px; line-height: 52px; font-size: .85rem;
                        font-style: italic; border-color: #63c; background: #6633cc26; }
.warning { background: #fff1e5; border-left: 4px solid #b03000; padding: .4rem .8rem; }
"""


class Tiers(NamedTuple):
    """What is drawn of an utterance, with the recording's times. The words have their punctuation."""

    words: Sequence[Interval]
    phones: Sequence[Interval]
    untranscribed: Sequence[Interval]


@dataclass(frozen=True, kw_only=True)
class Findings:
    """The rows of the page's tables, in the order in which they are shown."""

    utterances: Sequence[tuple[str, str, float]]  # utterance, speaker, confidence
    unspoken: Sequence[tuple[str, Interval]]  # with the file
    untranscribed: Sequence[tuple[str, Interval]]  # with the file
    guessed: Sequence[tuple[str, str]]  # word, phones
    unknown: Sequence[tuple[str, int]]  # word, count
    skipped: Sequence[tuple[str, str]]  # file, reason


def _text(text: str) -> str:
    return escape(visible(text))


def _confidence(interval: Interval) -> float:
    return 1.0 if interval.confidence is None else interval.confidence


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], full_file: str) -> str:
    """An HTML table of the first rows, with a note that names `full_file` if there are more."""

    def line(tag: str, row: Sequence[str]) -> str:
        return "<tr>" + "".join(f'<{tag} class="label">{_text(cell)}</{tag}>' for cell in row) + "</tr>\n"

    body = "".join(line("td", row) for row in rows[:_MOST_ROWS])
    more = f'<p class="note">{full_file} has all {len(rows)}.</p>' if len(rows) > _MOST_ROWS else ""
    return f'<div class="scroll"><table><thead>{line("th", header)}</thead>{body}</table></div>{more}'


def _clock(seconds: float) -> str:
    """A time as a player shows it, to a tenth of a second: 1:02.5, or 1:00:02.5."""
    minutes, tenths = divmod(round(10 * seconds), 600)
    start = f"{minutes // 60}:{minutes % 60:02d}" if minutes >= 60 else str(minutes)
    return f"{start}:{tenths / 10:04.1f}"


def _shortened(text: str) -> str:
    words = text.split()
    return " ".join(words[:_MOST_WORDS]) + (f" ... ({len(words)} words)" if len(words) > _MOST_WORDS else "")


def windows(tiers: Tiers, start: float, end: float, most: int) -> list[tuple[float, float]]:
    """The start and end in seconds of up to `most` pictures of an utterance that runs from `start` to `end`.

    A short one is drawn whole. A long one is drawn around its least confident run of words, then around other
    doubtful runs, and then where its longest untranscribed stretches begin.
    """
    if end - start <= _SHOWN:
        return [(start, end)]
    places = []
    if tiers.words:
        run = min(_RUN, len(tiers.words))
        means = np.convolve([_confidence(word) for word in tiers.words], np.ones(run) / run, "valid")
        worst = np.argsort(means, kind="stable")[: max(1, int(np.sum(means < _DOUBTFUL)))]
        places = [tiers.words[number].start for number in worst]
    places += [stretch.start for stretch in sorted(tiers.untranscribed, key=lambda i: i.start - i.end)]
    firsts: list[float] = []
    for place in places or [start]:
        first = max(start, min(place - _SHOWN / 4, end - _SHOWN))
        if all(abs(first - other) >= _SHOWN * 3 / 4 for other in firsts):
            firsts.append(first)
        if len(firsts) >= most:
            break
    return [(first, first + _SHOWN) for first in firsts]


def _between(intervals: Sequence[Interval], start: float, end: float) -> Sequence[Interval]:
    """Those of `intervals`, which are in order, that overlap the time from `start` to `end` seconds."""
    first = bisect_right(intervals, start, key=lambda interval: interval.end)
    return intervals[first : bisect_left(intervals, end, key=lambda interval: interval.start)]


def _boxes(intervals: Sequence[Interval], kind: str, start: float, end: float) -> Iterable[str]:
    """The HTML of a labelled box of this `kind` for each interval between `start` and `end` seconds."""
    for interval in _between(intervals, start, end):
        left, right = max(interval.start, start), min(interval.end, end)
        if left < right:
            first, last = (round((time - start) * _PIXELS) for time in (left, right))
            place = f'style="left:{first}px;width:{last - first + 1}px"'  # neighbours share a border
            times = f"{interval.start:.2f} to {interval.end:.2f} s"
            if kind == "untranscribed":
                yield f'<span class="{kind}" {place} title="untranscribed: {times}">untranscribed</span>'
                continue
            tooltip = f"{_text(interval.label)}: {times}, confidence {_confidence(interval):.2f}"
            doubt = " doubt" if _confidence(interval) < _DOUBTFUL else ""
            yield f'<span class="{kind}{doubt}" {place} title="{tooltip}">{_text(interval.label)}</span>'
            if kind == "word":
                yield f"<i {place}></i>"


def _time_axis(start: float, end: float) -> Iterable[str]:
    """The HTML of a tick at each half second from `start` to `end`."""
    for half in range(math.ceil(2 * start), math.ceil(2 * (end - 0.15))):  # the last label must fit
        left = (half / 2 - start) * _PIXELS
        yield f'<small class="second" style="left:{left:.0f}px">{half / 2:g} s</small>'


def utterance_section(
    title: str,
    tiers: Tiers,
    confidence: float,
    waveform: Array,
    *,
    rate: int,
    window: tuple[float, float],
    audio_path: str,
) -> str:
    """The HTML for one `window` of an utterance: a player, its words, and a spectrogram above its `tiers`.

    `waveform` is the window's audio, (samples,) at `rate` Hz, from the recording at `audio_path`, which is
    relative to the page. `confidence` is the whole utterance's.
    """
    start, end = window
    picture = spectrogram_png(waveform, rate)
    shown = _between(tiers.words, start, end)[:_MOST_WORDS]
    words = (
        f"<mark>{_text(word.label)}</mark>" if _confidence(word) < _DOUBTFUL else _text(word.label)
        for word in shown
    )
    return "\n".join(
        [
            f"<section><header><h3>{_text(title)}, "
            f"{start:.1f} to {end:.1f} s: confidence {confidence:.2f}</h3>",
            f'<audio controls preload="none" src="{quote(os.fsencode(audio_path))}'
            f'#t={start:.2f},{end:.2f}"></audio></header>',
            f"<p>{' '.join(words) or '<em>No word of its transcript was found here.</em>'}</p>",
            f'<div class="scroll"><div class="strip" style="width:{(end - start) * _PIXELS:.0f}px">',
            embedded_image(picture, f"Spectrogram, up to {rate // 2} Hz"),
            f'<small class="hertz">{rate / 2000:g} kHz</small>',
            *_time_axis(start, end),
            *_boxes(tiers.untranscribed, "untranscribed", start, end),
            *_boxes(tiers.words, "word", start, end),
            *_boxes(tiers.phones, "phone", start, end),
            "</div></div></section>",
        ]
    )


def _lists(findings: Findings) -> list[tuple[str, str, str, Sequence[str], Sequence[Sequence[str]]]]:
    """For each list of things to check: its full file, its title, what it means, its header and its rows."""
    return [
        (
            "unspoken_words.tsv",
            "Unspoken words",
            "These are in the transcript, but were not found in the audio, so they have no times.",
            ("file", "near", "text"),
            [(path, _clock(run.start), _shortened(run.label)) for path, run in findings.unspoken],
        ),
        (
            "untranscribed.tsv",
            "Untranscribed stretches",
            "These hold speech or other sound that the transcript lacks.",
            ("file", "start", "end"),
            [(path, _clock(stretch.start), _clock(stretch.end)) for path, stretch in findings.untranscribed],
        ),
        (
            "guessed_words.txt",
            "Guessed pronunciations",
            "To correct them, edit a copy of guessed_words.txt, and give it to --lexicon.",
            ("word", "phones"),
            findings.guessed,
        ),
        (
            "unknown_words.tsv",
            "Unknown words",
            "These have no pronunciation, so their times are less reliable.",
            ("word", "count"),
            [(word, str(count)) for word, count in findings.unknown],
        ),
        ("skipped.tsv", "Skipped", "These were not aligned.", ("file", "reason"), findings.skipped),
    ]


def review_page(corpus: str, warnings: Sequence[str], sections: Iterable[str], findings: Findings) -> str:
    """The page for the corpus of that name: `warnings`, `sections` from `utterance_section`, and tables."""
    rows = [(place, speaker, f"{confidence:.2f}") for place, speaker, confidence in findings.utterances]
    middle = (
        f", with a median confidence of {median(row[2] for row in findings.utterances):.2f}" if rows else ""
    )
    counts, tables = [], []
    for full_file, title, meaning, header, table in _lists(findings):
        anchor = title.split()[0].lower()
        counts.append(f'<a href="#{anchor}">{title}</a>: {len(table)}.')
        tables.append(f'<h2 id="{anchor}">{title}</h2>')
        tables.append(f"<p>{meaning}</p>{_table(header, table, full_file)}" if table else "<p>None.</p>")
    parts = [
        page_start(f"Alignment of {corpus}", _STYLE),
        *(f'<p class="warning"><strong>Warning:</strong> {_text(warning)}</p>' for warning in warnings),
        f"<p>Utterances aligned: {len(rows)}{middle}.<br>{' '.join(counts)}</p>",
        "<h2>Most doubtful first</h2>",
        "<p>A word's confidence is the probability that it was said within 0.1 s of its times. "
        "An utterance's is their mean, lowered by unspoken words and by untranscribed sound. "
        f"Words below {_DOUBTFUL} are <mark>marked</mark>. Point at a word or phone for its times.</p>",
        *sections,
        "<h2>All utterances</h2>",
        _table(("utterance", "speaker", "confidence"), rows, "confidence.tsv"),
        *tables,
    ]
    return "\n".join([*parts, "</body>\n</html>\n"])
