"""An utterance between its search and its result: phones at the HMM's times, which the signal then moves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.io.annotations.ctm import FrameClock, Interval
from speechkit.models.phones import PhoneSet
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.aligning.spoken_text import SpokenText, aligned_text
from speechkit.pipeline.features import UtteranceFeatures
from speechkit.search.boundaries.kinds import Side
from speechkit.search.boundaries.placing import Conventions, Segmentation, placed_times
from speechkit.search.flexible.pieces import Matches


@dataclass(frozen=True)
class Draft:
    """What the search found in an utterance. Times are in seconds from its start."""

    features: UtteranceFeatures
    text: SpokenText
    matches: Matches
    fillers: Sequence[tuple[float, float]]
    segmentation: Segmentation
    duration: float

    @classmethod
    def of(
        cls,
        features: UtteranceFeatures,
        text: SpokenText,
        matches: Matches,
        clock: FrameClock,
        phone_labels: Callable[[str, tuple[int, ...]], Sequence[str]],
        phone_set: PhoneSet,
        sides: Mapping[str, tuple[Side, Side]],
    ) -> Self:
        """The draft of `matches`, with each boundary at its posterior mean.

        `phone_labels` names a headword's phones by their numbers in `phone_set`. `sides` is by its names.
        """
        table, labels = matches.phones, list[str]()
        by_word = np.split(table["phone"], np.searchsorted(table["word"], matches.words["word"][1:]))
        for word, numbers in zip(matches.words["word"].tolist(), by_word, strict=False):
            labels += phone_labels(text.words[word], tuple(numbers.tolist()))
        starts, ends = (table[edge] + table["shifts"][:, n] for n, edge in enumerate(("start", "end")))
        # Two pieces may meet at a boundary, each with a mean of its own for it.
        starts[1:] = np.where(table["start"][1:] == table["end"][:-1], ends[:-1], starts[1:])
        phones = list(map(Interval, labels, map(clock, starts.tolist()), map(clock, ends.tolist())))
        names = {label: phone_set.names[number] for label, number in zip(labels, table["phone"], strict=True)}
        by_label = {label: sides[name] for label, name in names.items() if name in sides}
        fillers = [(clock(start), clock(end)) for start, end in matches.untranscribed.tolist()]
        duration = clock.duration or 0.0
        return cls(
            features, text, matches, fillers, Segmentation.of(phones, fillers, duration, by_label), duration
        )

    def placed(self, conventions: Conventions | None) -> AlignedText:
        """The utterance's result, with its boundaries where the signal and any `conventions` put them."""
        segmentation, envelopes, words = self.segmentation, self.features.envelopes, self.matches.words
        exact = (
            placed_times(segmentation, envelopes, conventions)
            if envelopes and conventions
            else segmentation.times
        )
        times = exact.round(3).tolist()
        confidences = words["confidence"][np.searchsorted(words["word"], self.matches.phones["word"])]
        phones = [
            Interval(segmentation.labels[number], times[number], times[number + 1], confidence)
            for number, confidence in zip(segmentation.phones.tolist(), confidences.tolist(), strict=True)
        ]
        return aligned_text(
            self.text, self.matches, phones, self.fillers, self.duration, self.features.levels
        )
