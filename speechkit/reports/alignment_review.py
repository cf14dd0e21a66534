"""The page that shows what to check in a corpus's alignment, with the most doubtful utterances first."""

import math
import os
from collections.abc import Iterable, Sequence
from html import escape
from statistics import median
from urllib.parse import quote

from speechkit.io.annotations.ctm import Interval
from speechkit.io.text.layout import visible
from speechkit.reports.page import embedded_image, page_start
from speechkit.reports.plots.spectrogram import spectrogram_png
from speechkit.runtime.arrays import Array
from speechkit.search.confidence import Result

_SHOWN = 8.0  # seconds of an utterance
_PIXELS = 400  # for a second
_DOUBTFUL = 0.5  # a word or phone of less confidence is marked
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
"""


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


def _window(result: Result, start: float, end: float) -> tuple[float, float]:
    """The start and end in seconds of what is drawn of an utterance that runs from `start` to `end`.

    That is all of a short one, and of a long one the part around its least confident run of words.
    """
    words = result.words
    if end - start <= _SHOWN or not words:
        return start, min(end, start + _SHOWN)
    worst = min(range(len(words)), key=lambda n: sum(map(_confidence, near := words[n : n + 5])) / len(near))
    first = max(start, min(words[worst].start - _SHOWN / 4, end - _SHOWN))
    return first, first + _SHOWN


def _boxes(intervals: Iterable[Interval], kind: str, start: float, end: float) -> Iterable[str]:
    """The HTML of a labelled box for each word or phone between `start` and `end` seconds."""
    for interval in intervals:
        left, right = max(interval.start, start), min(interval.end, end)
        if left < right:
            first, last = (round((time - start) * _PIXELS) for time in (left, right))
            place = f'style="left:{first}px;width:{last - first + 1}px"'  # neighbours share a border
            times = f"{interval.start:.2f} to {interval.end:.2f} s"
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
    result: Result,
    typed_words: Sequence[Interval],
    waveform: Array,
    *,
    rate: int,
    offset: float,
    audio_path: str,
) -> str:
    """The HTML for one utterance: a player, its words, and a spectrogram above its words and phones.

    `waveform` is (samples,) at `rate` Hz. It begins `offset` seconds into the recording at `audio_path`,
    which is relative to the page. All times are the recording's. `typed_words` have their punctuation.
    """
    start, end = _window(result, offset, offset + len(waveform) / rate)
    picture = spectrogram_png(waveform[round((start - offset) * rate) : round((end - offset) * rate)], rate)
    shown = [word for word in typed_words if word.end > start and word.start < end][:_MOST_WORDS]
    words = (
        f"<mark>{_text(word.label)}</mark>" if _confidence(word) < _DOUBTFUL else _text(word.label)
        for word in shown
    )
    return "\n".join(
        [
            f"<section><header><h3>{_text(title)}, "
            f"{start:.1f} to {end:.1f} s: confidence {result.confidence:.2f}</h3>",
            f'<audio controls preload="none" src="{quote(os.fsencode(audio_path))}'
            f'#t={start:.2f},{end:.2f}"></audio></header>',
            f"<p>{' '.join(words) or '<em>Its transcript has no words here.</em>'}</p>",
            f'<div class="scroll"><div class="strip" style="width:{(end - start) * _PIXELS:.0f}px">',
            embedded_image(picture, f"Spectrogram, up to {rate // 2} Hz"),
            f'<small class="hertz">{rate / 2000:g} kHz</small>',
            *_time_axis(start, end),
            *_boxes(result.words, "word", start, end),
            *_boxes(result.phones, "phone", start, end),
            "</div></div></section>",
        ]
    )


def review_page(
    corpus: str,
    sections: Iterable[str],
    utterances: Sequence[tuple[str, str, float]],
    skipped: Sequence[tuple[str, str]],
    unknown: Sequence[tuple[str, int]],
) -> str:
    """The whole page for the corpus of that name: the `sections` from `utterance_section`, then three tables.

    Their rows are (utterance, speaker, confidence), (file, reason) and (word, count), in the order given.
    """
    rows = [(place, speaker, f"{confidence:.2f}") for place, speaker, confidence in utterances]
    parts = [
        page_start(f"Alignment of {corpus}", _STYLE),
        f"<p>Utterances aligned: {len(utterances)}, with a median confidence of "
        f'{median(confidence for *_, confidence in utterances):.2f}. <a href="#skipped">Skipped</a>: '
        f'{len(skipped)}. <a href="#unknown">Unknown words</a>: {len(unknown)}.</p>',
        "<h2>Most doubtful first</h2>\n<p>Confidence runs from 0 to 1. One far below the median "
        "suggests a transcript that does not match its audio. "
        f"Words below {_DOUBTFUL} are <mark>marked</mark>. "
        "Point at a word or phone for its times.</p>",
        *sections,
        "<h2>All utterances</h2>",
        _table(("utterance", "speaker", "confidence"), rows, "confidence.tsv"),
    ]
    counts = [(word, str(count)) for word, count in unknown]
    for anchor, title, header, table, full_file in (
        ("skipped", "Skipped", ("file", "reason"), skipped, "skipped.tsv"),
        ("unknown", "Unknown words", ("word", "count"), counts, "unknown_words.tsv"),
    ):
        parts += [
            f'<h2 id="{anchor}">{title}</h2>',
            _table(header, table, full_file) if table else "<p>None.</p>",
        ]
    return "\n".join([*parts, "</body>\n</html>\n"])
