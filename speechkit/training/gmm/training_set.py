"""The whole training set: what has been done to it so far, and passes over it on any number of cores."""

import operator
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from speechkit.features.space import as_square
from speechkit.io.store import Store
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.hmm import Hmms
from speechkit.runtime.arrays import Array
from speechkit.runtime.parallel import Statistics, map_ordered
from speechkit.training.examples import Example, in_runs
from speechkit.training.gmm.batch import Batch, Paths, Realigner, Run, Stage, Utterance, View

R = TypeVar("R")
S = TypeVar("S", bound=Statistics)

_MOST_TASKS = 1024  # in a pass. Each sends its statistics back, so a larger corpus gets longer tasks.


class _Speaker(NamedTuple):
    name: str
    places: list[tuple[int, int]]  # the run and the index of each utterance


class TrainingSet:
    """Its changes take effect in the next pass. Maps are [A b], and those of speakers follow `speakers`."""

    def __init__(self, examples: Sequence[Example], store: Store, realigner: Realigner, jobs: int) -> None:
        runs = in_runs(examples)
        self.speakers: Counter[str] = Counter()  # the frames of each
        for example in chain.from_iterable(runs):
            self.speakers[example.speaker] += len(example.frames)
        rows = {speaker: row for row, speaker in enumerate(self.speakers)}
        self._runs = [Run(n, run, [rows[one.speaker] for one in run]) for n, run in enumerate(runs)]
        size = -(-len(runs) // _MOST_TASKS)
        self._tasks = [self._runs[first : first + size] for first in range(0, len(runs), size)]
        self.stage, self._jobs = Stage(store, realigner), jobs
        store.settle()

    def _look(self, shared: Array | None, own: Array | None) -> None:
        # One order in memory, since the rounding of a matrix product can depend on it.
        maps = (None if one is None else np.ascontiguousarray(one, np.float64) for one in (shared, own))
        self.stage = replace(self.stage, view=View(self.stage.view.version + 1, *maps))

    def project(self, matrix: Array) -> None:
        """Map all frames further, whether adapted or not. It must be square once there are adapted ones."""
        shared, own = self.stage.view.shared, self.stage.view.own
        self._look(
            matrix if shared is None else matrix @ as_square(shared),
            None if own is None else matrix @ as_square(own) @ np.linalg.inv(as_square(matrix)),
        )

    def unproject(self) -> None:
        self._look(None, None)

    def adapt(self, transforms: Array) -> None:
        own = self.stage.view.own
        self._look(self.stage.view.shared, transforms if own is None else transforms @ as_square(own))

    def unadapt(self) -> None:
        self._look(self.stage.view.shared, None)

    def restart(self, hmms: Hmms) -> None:
        """Go back to the first alignments, under a new tree."""
        self.stage = replace(self.stage, paths=Paths(self.stage.paths.version + 1, hmms))

    def realign(self, model: GmmHmm) -> None:
        paths = Paths(self.stage.paths.version + 1, model.hmms, model, self.stage.view)
        self.stage = replace(self.stage, paths=paths)

    def sum(self, accumulate: Callable[[Batch], S]) -> S:
        """Add up `accumulate(batch)` from first to last. Each result must be new, since sums are in place."""
        stage = self.stage

        def task(runs: Sequence[Run]) -> S:
            return reduce(operator.iadd, (accumulate(Batch(run, stage)) for run in runs))

        return reduce(operator.iadd, map_ordered(task, self._tasks, jobs=self._jobs, portable=True))

    def faults(self) -> list[tuple[str, str]]:
        """The utterances that the last realignment lost, and why."""
        return self.sum(Batch.faults)

    def each_speaker(self, estimate: Callable[[str, Sequence[Utterance]], R], most: int) -> Iterator[R]:
        """Estimate from every nth utterance of each speaker, where n leaves about `most` frames or fewer."""
        places: dict[str, list[tuple[int, int]]] = {}
        for run in self._runs:
            for index, example in enumerate(run.examples):
                places.setdefault(example.speaker, []).append((run.number, index))
        by_first_run: dict[int, list[_Speaker]] = {}
        for name, own in places.items():
            sample = own[:: 1 + self.speakers[name] // most]
            by_first_run.setdefault(own[0][0], []).append(_Speaker(name, sample))
        tasks = (
            (speakers, {run: self._runs[run] for speaker in speakers for run, _ in speaker.places})
            for speakers in by_first_run.values()
        )
        stage = self.stage

        def task(job: tuple[list[_Speaker], dict[int, Run]]) -> list[R]:
            speakers, runs = job
            batch = lru_cache(1)(lambda number: Batch(runs[number], stage))
            return [estimate(name, [batch(run).utterance(i) for run, i in own]) for name, own in speakers]

        return chain.from_iterable(map_ordered(task, tasks, jobs=self._jobs, portable=True))
