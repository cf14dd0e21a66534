"""Flexible alignment of a corpus: find anchors, adapt to each speaker, and align piece by piece."""

import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from typing import TypeAlias

import numpy as np

from speechkit.adapt.adaptable import AdaptableModel, Resolver
from speechkit.adapt.transform import SpeakerTransform
from speechkit.io.archive.entries import Entry
from speechkit.io.store import Store, fetch_rows
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.hmm import AcousticModel
from speechkit.pipeline.features import UtteranceFeatures
from speechkit.pipeline.passes import store_transform
from speechkit.runtime.arrays import Frames
from speechkit.runtime.parallel import map_ordered, share_jobs
from speechkit.runtime.progress import track
from speechkit.search.flexible.anchors import Anchor, find_anchors
from speechkit.search.flexible.costs import SpeakerFit
from speechkit.search.flexible.piece_search import PieceResult, search_piece
from speechkit.search.flexible.pieces import Matches, Piece, cut_pieces, join_pieces, sure_pieces
from speechkit.search.flexible.survey import measured_fit, reversed_words, survey
from speechkit.search.flexible.task import FlexibleTask, Stretches

_SECTION = 300.0  # seconds of a long recording that share a transform, since its speakers may change
_SAMPLE = 90.0  # seconds from which a transform is estimated
_SUSPECT = 0.7  # seconds of untranscribed sound, with which a piece is also searched without adaptation
_GOOD_FIT = 0.45  # a speaker who fits less well is aligned and adapted to once more

Section: TypeAlias = tuple[str, int]  # a speaker and -1, or a long utterance's key and a number


@dataclass
class _Utterance:
    features: UtteranceFeatures
    task: FlexibleTask
    anchors: list[Anchor] = field(default_factory=list)
    surveyed: set[int] = field(default_factory=set)  # the sections that had a sample

    def section(self, row: int) -> Section:
        """The speech that shares a transform with this row, or the nearest to it that had a sample."""
        if (count := round(self.task.rows / self.task.rows_in(_SECTION))) < 2:
            return self.features.speaker, -1
        number = row * count // self.task.rows
        return self.features.key, min(sorted(self.surveyed), key=lambda n: abs(n - number), default=number)


class CorpusAligner:
    """Aligns `utterances` to their `tasks`, which are by key.

    Making it finds the anchors, and with `adapt` fits a GMM to each speaker. `store` keeps the transforms.
    """

    def __init__(
        self,
        adaptable: AdaptableModel,
        utterances: Sequence[UtteranceFeatures],
        tasks: Mapping[str, FlexibleTask],
        store: Store,
        jobs: int,
        *,
        adapt: bool,
    ) -> None:
        self._adaptable, self._store, self._jobs = adaptable, store, jobs
        self._utterances = [_Utterance(features, tasks[features.key]) for features in utterances]
        self._transforms: dict[Section, Callable[[], SpeakerTransform]] = {}
        self._fits: dict[Section, SpeakerFit] = {}
        self._find_anchors()
        self._survey_speakers(adapt and isinstance(adaptable.model, GmmHmm))
        self._find_anchors()

    def _entry(self, utterance: _Utterance, first_row: int, end_row: int) -> Entry:
        """The features for these rows of scores."""
        features, step = utterance.features, self._adaptable.model.scorer.subsampling
        frames = fetch_rows(features.frames, first_row * step, min(end_row * step, len(features.frames)))
        return Entry(features.key, frames, features.attributes)

    def _resolvers(self) -> Callable[[Section], Resolver]:
        """A function that gives each section's adapted model, and remembers the last few."""

        @lru_cache(2 * self._jobs)
        def resolver(section: Section) -> Resolver:
            return self._adaptable.resolver(self._transforms.get(section, lambda: None)())

        return resolver

    def _stretches(self, utterance: _Utterance, resolver: Callable[[Section], Resolver]) -> Stretches:
        """The model and the frames for any stretch of an utterance."""

        def stretch(first_row: int, end_row: int) -> tuple[AcousticModel, Frames]:
            resolve = resolver(utterance.section((first_row + end_row) // 2))
            return resolve(self._entry(utterance, first_row, end_row))

        return stretch

    def _find_anchors(self) -> None:
        """Add anchors to every utterance that has long gaps between its own."""
        outer, inner = share_jobs(self._jobs, [utterance.task.rows for utterance in self._utterances])
        resolver, hmms = self._resolvers(), self._adaptable.model.hmms

        def search(utterance: _Utterance) -> None:
            stretches = self._stretches(utterance, resolver)
            utterance.anchors = find_anchors(utterance.task, stretches, hmms, utterance.anchors, inner)

        for _ in track(map_ordered(search, self._utterances, jobs=outer), "anchors", len(self._utterances)):
            pass

    def _pieces(self, keys: Container[str] | None) -> list[tuple[_Utterance, Piece]]:
        """The pieces of every utterance, or of those with these `keys`, in order."""
        chosen = (one for one in self._utterances if keys is None or one.features.key in keys)
        return [(one, piece) for one in chosen for piece in cut_pieces(one.task, one.anchors)]

    def _survey(
        self, sample: Sequence[tuple[_Utterance, Piece]], adapt: bool, jobs: int
    ) -> tuple[SpeakerFit, SpeakerTransform | None]:
        """How well one speaker's `sample` fits and, with `adapt`, a transform from the words found in it."""

        def search(
            speaker: SpeakerFit, reverse: bool, transform: SpeakerTransform | None = None
        ) -> list[PieceResult]:
            resolve = self._adaptable.resolver(transform)

            def one_piece(item: tuple[_Utterance, Piece]) -> PieceResult:
                utterance, piece = item
                task = (
                    reversed_words(utterance.task, piece.first_word, piece.end_word)
                    if reverse
                    else utterance.task
                )
                return search_piece(task, self._stretches(utterance, lambda _: resolve), piece, speaker)

            return list(map_ordered(one_piece, sample, jobs=jobs))

        def estimate(results: Sequence[PieceResult]) -> SpeakerTransform | None:
            aligned = [
                (self._entry(utterance, row, row + len(alignment.frames)), alignment)
                for (utterance, _), result in zip(sample, results, strict=True)
                for row, alignment in result.runs
            ]
            return self._adaptable.estimate(sample[0][0].features.speaker, aligned, jobs) if aligned else None

        speaker, results = survey(search)
        transform = estimate(results) if adapt and results else None
        if transform is not None and speaker.fit < _GOOD_FIT:
            results = search(speaker, False, transform)
            speaker, transform = speaker._replace(fit=measured_fit(results)), estimate(results)
        return speaker, transform

    def _survey_speakers(self, adapt: bool) -> None:
        """Survey each speaker, and each section of a long recording."""
        by_section = defaultdict(list)
        for utterance in self._utterances:
            for piece in sure_pieces(utterance.task, utterance.anchors):
                by_section[utterance.section(piece.middle)].append((utterance, piece))
        for (_, number), ((utterance, _), *_) in by_section.items():
            utterance.surveyed.add(number)
        samples = [_even_sample(pieces) for pieces in by_section.values()]
        outer, inner = share_jobs(self._jobs, list(map(len, samples)))
        surveys = map_ordered(lambda sample: self._survey(sample, adapt, inner), samples, jobs=outer)
        for section, (fit, transform) in zip(
            by_section, track(surveys, "speakers", len(samples)), strict=True
        ):
            self._fits[section] = fit
            if transform is not None:
                self._transforms[section] = store_transform(transform, self._store)

    def search_pieces(self, keys: Container[str] | None = None) -> Iterator[tuple[str, Piece, PieceResult]]:
        """Yield every piece in order, with its utterance's key and its result. `keys` chooses utterances."""
        pieces, resolver = self._pieces(keys), self._resolvers()

        def search(item: tuple[_Utterance, Piece]) -> tuple[str, Piece, PieceResult]:
            utterance, piece = item
            section = utterance.section(piece.middle)
            fit = self._fits[section]
            result = search_piece(utterance.task, self._stretches(utterance, resolver), piece, fit)
            fillers = np.diff(result.matches.untranscribed).sum()
            if section in self._transforms and fillers > utterance.task.rows_in(_SUSPECT):
                # The transform may be of a speaker other than the one who is heard here.
                unadapted = self._stretches(utterance, lambda _: self._adaptable.resolver())
                result = max(result, search_piece(utterance.task, unadapted, piece, fit), key=_sure_words)
            return utterance.features.key, piece, result

        return iter(track(map_ordered(search, pieces, jobs=self._jobs), "aligning", len(pieces)))

    def align(self, keys: Container[str] | None = None) -> Iterator[tuple[str, Matches]]:
        """Yield each utterance's key, and what was found in it. `keys` chooses utterances."""
        for key, results in groupby(self.search_pieces(keys), lambda result: result[0]):
            yield key, join_pieces((piece, result.matches) for _, piece, result in results)


def _sure_words(result: PieceResult) -> float:
    """The words of a piece that are expected to be in place, less those that are expected not to be."""
    return float((2 * result.matches.words["confidence"] - 1).sum())


def _even_sample(pieces: Sequence[tuple[_Utterance, Piece]]) -> list[tuple[_Utterance, Piece]]:
    """Some _SAMPLE seconds of `pieces`, evenly spread."""
    seconds = sum((piece.end_row - piece.first_row) * one.task.row_shift for one, piece in pieces)
    count = min(len(pieces), math.ceil(len(pieces) * _SAMPLE / seconds))
    return [pieces[(2 * number + 1) * len(pieces) // (2 * count)] for number in range(count)]
