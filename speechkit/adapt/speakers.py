"""What the estimators of speakers' transforms share: read features by speaker, estimate, and write."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TypeVar

from speechkit.adapt.supervision import AdaptationData, AdaptationUtterance
from speechkit.adapt.supervision_files import SupervisionOptions, open_supervision
from speechkit.adapt.vtln.linear_warp import recorded_deviation
from speechkit.features.archives.reading import open_speaker_features
from speechkit.features.history import History
from speechkit.features.space import FrameReader
from speechkit.io.archive.access import Table, create_archive
from speechkit.io.archive.entries import Entry, Header
from speechkit.io.archive.shards import Shard, with_shard_mark
from speechkit.io.text.speakers import Speakers
from speechkit.models.gmm.gmm_hmm import GmmHmm, read_gmm_hmm
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import map_ordered
from speechkit.runtime.progress import track

R = TypeVar("R")


@dataclass(frozen=True)
class EstimationJob:
    """The files that an estimation reads and writes, and how it is to run."""

    model_file: str
    features: str
    transforms: str  # the output
    utt2spk: str | None
    shard: Shard | None  # of the speakers
    jobs: int
    failures: FailureCounter


@dataclass(frozen=True)
class Estimation:
    """A job whose model is read and whose features are open."""

    job: EstimationJob
    model: GmmHmm
    speakers: Speakers
    features: Table  # only those of the shard's speakers
    stack: ExitStack  # closes the inputs, and completes the outputs if the job succeeds

    @property
    def history(self) -> History:
        """The history of the features as they are stored."""
        return History.from_attributes(self.features.header.attributes, self.features.name)

    def create_transforms(self, header: Header) -> Callable[[Entry], None]:
        """Create the output archive, marked with the shard, and give the function that writes an entry."""
        return self.stack.enter_context(
            create_archive(self.job.transforms, with_shard_mark(header, self.features.shard))
        )

    def utterance_reader(
        self, read: FrameReader, supervision: SupervisionOptions, *, for_warp: bool = False
    ) -> Callable[[str], AdaptationUtterance]:
        """Open the supervision, and give a function from an utterance's key to its frames and supervision.

        With `for_warp`, the utterance also carries what variance normalisation divided it by.
        """
        supervision_of = open_supervision(self.stack, self.model, supervision)

        def load(key: str) -> AdaptationUtterance:
            """The frames and supervision of the utterance `key`."""
            frames = read(entry := self.features[key])
            return AdaptationUtterance(
                key,
                frames,
                supervision_of(key, len(frames)),
                recorded_deviation(read.history, entry) if for_warp else None,
            )

        return load

    def keys_by_speaker(self) -> dict[str, list[str]]:
        """Each speaker's utterances. One that has no speaker is counted as failed."""
        keys, failures = self.features.sorted_keys(), self.job.failures
        failures.size = len(self.features)
        for key in keys:
            try:
                self.speakers.of(key)
            except UtteranceError as fault:
                failures.skip(key, fault)
        return self.speakers.group(keys)

    def each_speaker(
        self, estimator: Callable[..., R], load: Callable[[str], AdaptationUtterance]
    ) -> Iterator[R]:
        """Yield `estimator(data, jobs=...)` for each speaker's data, and count the utterances that fail.

        A speaker whose every utterance is skipped still gets an estimate.
        """
        groups, jobs, failures = self.keys_by_speaker(), self.job.jobs, self.job.failures
        # Cores go to speakers, or with few speakers to the frames of each.
        outer_jobs, inner_jobs = (jobs, 1) if len(groups) >= jobs else (1, jobs)

        def read(speaker: str) -> AdaptationData:
            """One speaker's utterances, with the faults of those that cannot be read."""
            utterances, faults = [], {}
            for key in groups[speaker]:
                try:
                    utterances.append(load(key))
                except UtteranceError as fault:
                    faults[key] = fault
            return AdaptationData(speaker, utterances, faults)

        def estimate(data: AdaptationData) -> tuple[R, dict[str, UtteranceError]]:
            return estimator(data, jobs=inner_jobs), data.faults

        results = map_ordered(estimate, map(read, groups), jobs=outer_jobs, portable=True)
        for (result, faults), keys in zip(
            track(results, "speakers", len(groups)), groups.values(), strict=True
        ):
            failures.done += len(keys) - len(faults)
            for key, fault in sorted(faults.items()):
                failures.skip(key, fault)
            yield result
        failures.check()


@contextmanager
def open_estimation(job: EstimationJob) -> Iterator[Estimation]:
    """Read the job's model and speakers, and open the features of its shard."""
    model, speakers = read_gmm_hmm(job.model_file), Speakers.read(job.utt2spk)
    with ExitStack() as stack:
        features = stack.enter_context(open_speaker_features(job.features, speakers, job.shard, job.failures))
        yield Estimation(job, model, speakers, features, stack)
