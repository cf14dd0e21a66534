"""report.html: what to check in an alignment, with the most doubtful utterances first."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from statistics import median
from urllib.parse import quote

from speechkit.corpus.clips import clips
from speechkit.corpus.datadir import AudioIndex
from speechkit.corpus.folders import Folder
from speechkit.graph.pronouncer import by_count
from speechkit.io.annotations.ctm import Interval
from speechkit.io.audio.reading import Mono
from speechkit.io.text.layout import visible
from speechkit.pipeline.outputs import punctuated
from speechkit.pipeline.results import Results
from speechkit.reports.page import embedded, page_top
from speechkit.reports.spectrogram import spectrogram
from speechkit.runtime.arrays import Array
from speechkit.runtime.parallel import map_ordered
from speechkit.search.confidence import Result

_SHOWN = 8.0  # seconds of an utterance
_PIXELS = 400  # for a second
_DOUBTFUL = 0.5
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


def _sureness(interval: Interval) -> float:
    return 1.0 if interval.confidence is None else interval.confidence


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], whole: str) -> str:
    def line(tag: str, row: Sequence[str]) -> str:
        return "<tr>" + "".join(f'<{tag} class="label">{_text(cell)}</{tag}>' for cell in row) + "</tr>\n"

    body = "".join(line("td", row) for row in rows[:_MOST_ROWS])
    more = f'<p class="note">{whole} has all {len(rows)}.</p>' if len(rows) > _MOST_ROWS else ""
    return f'<div class="scroll"><table><thead>{line("th", header)}</thead>{body}</table></div>{more}'


def _window(result: Result, start: float, end: float) -> tuple[float, float]:
    """All of a short utterance, and of a long one the part around its worst run of words."""
    words = result.words
    if end - start <= _SHOWN or not words:
        return start, min(end, start + _SHOWN)
    worst = min(range(len(words)), key=lambda n: sum(map(_sureness, near := words[n : n + 5])) / len(near))
    first = max(start, min(words[worst].start - _SHOWN / 4, end - _SHOWN))
    return first, first + _SHOWN


def _boxes(intervals: Iterable[Interval], kind: str, start: float, end: float) -> Iterable[str]:
    for one in intervals:
        left, right = max(one.start, start), min(one.end, end)
        if left < right:
            first, last = (round((time - start) * _PIXELS) for time in (left, right))
            place = f'style="left:{first}px;width:{last - first + 1}px"'  # neighbours share a border
            about = f"{_text(one.label)}: {one.start:.2f} to {one.end:.2f} s, confidence {_sureness(one):.2f}"
            doubt = " doubt" if _sureness(one) < _DOUBTFUL else ""
            yield f'<span class="{kind}{doubt}" {place} title="{about}">{_text(one.label)}</span>'
            if kind == "word":
                yield f"<i {place}></i>"


def _ruler(start: float, end: float) -> Iterable[str]:
    for half in range(math.ceil(2 * start), math.ceil(2 * (end - 0.15))):  # the last label must fit
        left = (half / 2 - start) * _PIXELS
        yield f'<small class="second" style="left:{left:.0f}px">{half / 2:g} s</small>'


@dataclass(frozen=True)
class Review:
    folder: Folder
    results: Results  # with the times of their recordings
    skipped: Mapping[str, str]
    unknown: Counter[str]
    out: Path  # where the page will be, for its links to the audio
    reading: Mono

    def _card(self, key: str, waveform: Array) -> str:
        result, segment, rate = self.results[key], self.folder.index.segments[key], self.reading.rate
        start, end = _window(result, segment.start, segment.start + len(waveform) / rate)
        picture = spectrogram(
            waveform[round((start - segment.start) * rate) : round((end - segment.start) * rate)], rate
        )
        typed = punctuated(result.words, self.folder.texts[key])
        shown = [word for word in typed if word.end > start and word.start < end][:_MOST_WORDS]
        tier = f", tier {self.folder.tiers[key]}" if key in self.folder.tiers else ""
        words = (
            f"<mark>{_text(w.label)}</mark>" if _sureness(w) < _DOUBTFUL else _text(w.label) for w in shown
        )
        link = os.path.relpath(
            Path(self.folder.index.recordings[segment.recording]).resolve(), self.out.resolve()
        )
        width = f"{(end - start) * _PIXELS:.0f}px"
        return "\n".join(
            [
                f"<section><header><h3>{_text(f'{self.folder.paths[segment.recording]}{tier}')}, "
                f"{start:.1f} to {end:.1f} s: confidence {result.confidence:.2f}</h3>",
                f'<audio controls preload="none" src="{quote(os.fsencode(link))}'
                f'#t={start:.2f},{end:.2f}"></audio></header>',
                f"<p>{' '.join(words) or '<em>Its transcript has no words here.</em>'}</p>",
                f'<div class="scroll"><div class="strip" style="width:{width}">',
                embedded(picture, f"Spectrogram, up to {rate // 2} Hz"),
                f'<small class="hertz">{rate / 2000:g} kHz</small>',
                *_ruler(start, end),
                *_boxes(result.words, "word", start, end),
                *_boxes(result.phones, "phone", start, end),
                "</div></div></section>",
            ]
        )

    def page(self, pictures: int, jobs: int) -> str:
        confidences, index = self.results.confidences, self.folder.index
        ranked = sorted(confidences, key=confidences.__getitem__)
        parts = [
            page_top(f"Alignment of {index.folder.resolve().name}", _STYLE),
            f"<p>Utterances aligned: {len(ranked)}, with a median confidence of "
            f'{median(confidences.values()):.2f}. <a href="#skipped">Skipped</a>: '
            f'{len(self.skipped)}. <a href="#unknown">Unknown words</a>: {len(self.unknown)}.</p>',
            "<h2>Most doubtful first</h2>\n<p>Confidence runs from 0 to 1. One far below the median "
            "suggests a transcript that does not match its audio. "
            f"Words below {_DOUBTFUL} are <mark>marked</mark>. "
            "Point at a word or phone for its times.</p>",
        ]
        chosen = AudioIndex(
            index.recordings, {key: index.segments[key] for key in ranked[:pictures]}, index.folder
        )
        cards = dict(
            map_ordered(
                lambda clip: (clip.key, self._card(clip.key, clip.read().samples[:, 0])),
                clips(chosen, self.reading),
                jobs=jobs,
            )
        )
        parts += [cards[key] for key in ranked[:pictures]]
        rows = [
            (self.folder.place(key), self.folder.speakers[key], f"{confidences[key]:.2f}") for key in ranked
        ]
        parts += [
            "<h2>All utterances</h2>",
            _table(("utterance", "speaker", "confidence"), rows, "confidence.tsv"),
        ]
        counts = [(word, str(count)) for word, count in by_count(self.unknown)]
        for name, title, header, table, whole in (
            ("skipped", "Skipped", ("file", "reason"), sorted(self.skipped.items()), "skipped.tsv"),
            ("unknown", "Unknown words", ("word", "count"), counts, "unknown_words.tsv"),
        ):
            parts += [
                f'<h2 id="{name}">{title}</h2>',
                _table(header, table, whole) if table else "<p>None.</p>",
            ]
        return "\n".join([*parts, "</body>\n</html>\n"])
