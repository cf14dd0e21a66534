"""The rule for bad utterances: name each, skip it, and fail if there are too many."""

import logging
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Protocol, TypeVar

from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.parallel import map_ordered
from speechkit.runtime.progress import track

log = logging.getLogger(__name__)


class Keyed(Protocol):
    """Anything that has an utterance's key, such as an archive's entry."""

    @property
    def key(self) -> str: ...


K = TypeVar("K", bound=Keyed)
R = TypeVar("R")

_ENOUGH_TO_DIAGNOSE = 10  # faults


@dataclass
class FailureCounter:
    """Counts the utterances done and skipped, and fails the job if over `max_failed` percent are skipped.

    A job that passes names every utterance that it skips. One that fails may name only the first.
    """

    max_failed: float = 5.0  # percent
    done: int = 0
    failed: int = 0
    size: int | None = None  # utterances in the whole job; if known, a job that cannot pass stops early
    may_be_empty: bool = False  # as a shard of a small job can be
    reasons: dict[str, str] = field(default_factory=dict, init=False, repr=False)  # of those skipped
    _unnamed: list[tuple[str, str]] = field(default_factory=list, init=False, repr=False)

    def skip(self, key: str, reason: object) -> None:
        """Count the utterance `key` as failed, and log why. It raises if the job can no longer pass."""
        self.failed += 1
        self._unnamed.append((key, str(reason)))
        self.reasons[key] = str(reason)
        # While nothing has worked, the mistake is likely to be the whole job's, and more names would bury it.
        if self.done or self.failed <= _ENOUGH_TO_DIAGNOSE:
            self._name_skipped()
        if (
            self.size is not None
            and self.failed >= _ENOUGH_TO_DIAGNOSE
            and self.done + self.failed < self.size
            and 100 * self.failed > self.max_failed * self.size
        ):
            raise InputError(
                f"stopped early: {self.failed} of the first {self.done + self.failed} utterances failed, "
                f"which is already over {self.max_failed:g}% of all {self.size}; "
                "mend the faults named above, or raise --max-failed"
            )

    def _name_skipped(self) -> None:
        """Log the skipped utterances that have not been named yet."""
        for key, reason in self._unnamed:
            log.warning("skipped %s: %s", key, reason)
        self._unnamed.clear()

    def retract(self, key: str, reason: object) -> None:
        """Skip an utterance that was already counted as done."""
        self.done -= 1
        self.skip(key, reason)

    def check(self) -> None:
        """Raise if the job has failed as a whole. Call it before any output is committed."""
        total = self.done + self.failed
        if total == 0 and self.may_be_empty:
            return
        if total == 0:
            raise InputError("the input holds no utterances; check the step that made it")
        if self.done == 0:
            raise InputError(f"no utterance of {total} could be used; mend the faults named above")
        self._name_skipped()
        if 100 * self.failed > self.max_failed * total:
            raise InputError(
                f"{self.failed} of {total} utterances failed, which is over {self.max_failed:g}%; "
                "mend the faults named above, or raise --max-failed"
            )

    def map_utterances(
        self,
        function: Callable[[K], R],
        items: Iterable[K],
        *,
        total: int | None = None,
        label: str = "utterances",
        jobs: int = 1,
        portable: bool = False,
        group_key: Callable[[K], Hashable] = attrgetter("key"),
    ) -> Iterator[tuple[str, R]]:
        """Yield `(key, function(item))` in order, skip each `UtteranceError`, and `check` at the end.

        `total` is the number of items if it is known, and `label` names the progress bar. `jobs`, `portable`
        and `group_key` are as for `map_ordered`.
        """

        def attempt(item: K) -> tuple[str, R | UtteranceError]:
            try:
                return item.key, function(item)
            except UtteranceError as fault:
                return item.key, fault

        if total is not None:
            self.size = self.done + self.failed + total
        attempts = map_ordered(attempt, items, jobs=jobs, portable=portable, group_key=group_key)
        for key, result in track(attempts, label, total):
            if isinstance(result, UtteranceError):
                self.skip(key, result)
            else:
                self.done += 1
                yield key, result
        self.check()

    def __str__(self) -> str:
        return f"done {self.done}, failed {self.failed}"
