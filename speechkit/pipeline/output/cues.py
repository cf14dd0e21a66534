"""Dividing timed words into subtitles that can be read."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, groupby, pairwise

from speechkit.io.annotations.ctm import Interval, enclosing
from speechkit.io.annotations.subtitles import Cue

_LINE = 42  # characters
_LONGEST = 7.0  # seconds
_SHORTEST = 1.0  # seconds that a cue stays, if the next one leaves it the time
_LONG_PAUSE = 1.5  # seconds; no cue spans a longer one
_FULL_PAUSE = 0.4  # seconds of pause that are as good a place to divide as a full stop
_FASTEST_READING = 25.0  # characters a second


def _cost_of_break(before: Interval, after: Interval) -> float:
    """How bad it is to divide text between two words: from 0, at a full stop or a pause, to 1."""
    last = before.label.rstrip("\"'”’»)] ")[-1:]
    at_mark = 0.0 if last in ".?!;:…。？！" else 0.2 if last in ",—–-、，" else 1.0
    return at_mark * max(0.0, 1 - max(after.start - before.end, 0.0) / _FULL_PAUSE)


def _lines(words: Sequence[Interval]) -> tuple[str, ...]:
    """The words as one line if they fit, or else as two of like length, divided at a mark if one is near."""
    text = " ".join(" ".join(word.label.split()) for word in words)
    if len(text) <= _LINE or len(words) == 1:
        return (text,)
    choices, place = [], -1
    for before, after in pairwise(words):
        place += len(" ".join(before.label.split())) + 1
        longer = max(place, len(text) - place - 1)
        choices.append((max(longer, _LINE), longer / _LINE + 0.3 * _cost_of_break(before, after), place))
    place = min(choices)[-1]
    return text[:place], text[place + 1 :]


def _divide(words: Sequence[Interval]) -> list[Sequence[Interval]]:
    """Divide a sentence into the words of each cue: few cues, of like length, that end at marks or pauses."""
    places = [0, *accumulate(len(word.label) + 1 for word in words)]
    line_end = [max(bisect_right(places, place + _LINE + 1) - 1, n + 1) for n, place in enumerate(places)]
    breaks = [*(_cost_of_break(*pair) for pair in pairwise(words)), 0.0]
    costs, firsts = [0.0] + [math.inf] * len(words), [0] * len(places)  # of the best cues up to each word
    for first, opening in enumerate(words):
        for last in range(first, min(line_end[line_end[first]], len(words))):
            if last > first and (
                words[last].end - opening.start > _LONGEST
                or words[last].start - words[last - 1].end > _LONG_PAUSE
            ):
                break
            unused = 1 - (places[last + 1] - places[first]) / (2 * _LINE)
            cost = costs[first] + 0.5 + breaks[last] + unused * unused
            if cost < costs[last + 1]:
                costs[last + 1], firsts[last + 1] = cost, first
    ends = [len(words)]
    while ends[-1]:
        ends.append(firsts[ends[-1]])
    return [words[first:end] for first, end in pairwise(reversed(ends))]


def speaker_cues(words: Sequence[Interval], sentences: Sequence[Interval], speaker: str) -> Iterator[Cue]:
    """Yield cues for one speaker's `words`, with the words' own times. No cue spans two of `sentences`."""
    numbered = zip(enclosing(words, sentences), words, strict=True)
    for _, sentence in groupby(numbered, key=lambda pair: pair[0]):
        for part in _divide([word for _, word in sentence]):
            yield Cue(_lines(part), part[0].start, part[-1].end, speaker)


def one_at_a_time(cues: Iterable[Cue], duration: float) -> list[Cue]:
    """The cues of all speakers in order, without overlaps, in a recording of `duration` seconds.

    A cue that interrupts another waits until that one can have been read. A brief cue stays a little longer.
    """
    shown: list[Cue] = []
    free = 0.0  # the time from which the last cue may be replaced
    for cue in sorted(cues, key=lambda cue: cue.start):
        start = max(cue.start, free)
        reading = min(cue.end - cue.start, sum(map(len, cue.lines)) / _FASTEST_READING)
        free = round(start + max(reading, 0.001), 3)
        if shown and shown[-1].end > start:
            shown[-1] = shown[-1]._replace(end=start)
        shown.append(cue._replace(start=start, end=max(cue.end, free, min(start + _SHORTEST, duration))))
    return shown
