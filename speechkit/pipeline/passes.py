"""Search, adapt to each speaker, and search again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.adapt.transform import SpeakerTransform
from speechkit.io.archive.entries import Entry
from speechkit.io.store import Store, StoredArray, fetch
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.pipeline.features import UtteranceFeatures
from speechkit.pipeline.searches import GraphSearch, Search
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import map_ordered, share_jobs
from speechkit.runtime.progress import track
from speechkit.search.alignment import Alignment
from speechkit.search.confidence import Result, with_confidences, with_posteriors
from speechkit.search.decoder import LatticeOptions


def search_utterance(
    adaptable: AdaptableModel, entry: Entry, transform: SpeakerTransform | None, search: Search
) -> Result:
    """The words and phones that `search` finds in one utterance's features, with times and confidences."""
    model, frames = adaptable.resolver(transform)(entry)
    clock = adaptable.history.clock(entry)
    if not (isinstance(search, GraphSearch) and search.posteriors):
        return with_confidences(model, frames, search(entry.key, model, frames), clock)
    path = search.path(entry.key, model, frames, LatticeOptions.lattice_beam)
    assert path.lattice is not None
    result = with_confidences(model, frames, Alignment.from_path(path, search.graph), clock)
    return with_posteriors(result, path.lattice, search.options)


def first_pass(
    adaptable: AdaptableModel, utterances: Sequence[UtteranceFeatures], search: Search, jobs: int
) -> Iterator[tuple[UtteranceFeatures, Alignment]]:
    """Yield each utterance with its alignment by the unadapted model.

    One that fails is left out with no warning, since the last pass tries it again.
    """
    resolve = adaptable.resolver()

    def attempt(utterance: UtteranceFeatures) -> tuple[UtteranceFeatures, Alignment | None]:
        try:
            return utterance, search(utterance.key, *resolve(utterance.entry))
        except UtteranceError:
            return utterance, None

    attempts = track(map_ordered(attempt, utterances, jobs=jobs), "first pass", len(utterances))
    return ((utterance, alignment) for utterance, alignment in attempts if alignment is not None)


def store_transform(transform: SpeakerTransform, store: Store) -> Callable[[], SpeakerTransform]:
    """Put a transform's arrays in `store`, and give a function that fetches the transform again.

    Where each utterance is its own speaker, the transforms are as large as the speech.
    """
    matrices = store.keep(np.ascontiguousarray(transform.matrices))
    projection = (
        None if transform.projection is None else store.keep(np.ascontiguousarray(transform.projection))
    )
    emptied = replace(transform, matrices=np.empty(0), projection=None)
    return lambda: replace(
        emptied, matrices=fetch(matrices), projection=None if projection is None else fetch(projection)
    )


def _estimate_transforms(
    adaptable: AdaptableModel,
    utterances: Sequence[UtteranceFeatures],
    search: Search,
    store: Store,
    jobs: int,
) -> dict[str, Callable[[], SpeakerTransform]]:
    """For each speaker in whom a first pass finds speech, a function that fetches their transform."""
    by_speaker: dict[str, list[tuple[UtteranceFeatures, StoredArray]]] = {}
    for utterance, alignment in first_pass(adaptable, utterances, search, jobs):
        by_speaker.setdefault(utterance.speaker, []).append((utterance, store.keep(alignment.frames)))
    speakers_at_once, jobs_per_speaker = share_jobs(jobs, list(map(len, by_speaker.values())))

    def estimate(speaker: str) -> SpeakerTransform | None:
        aligned = ((utterance.entry, Alignment(fetch(states))) for utterance, states in by_speaker[speaker])
        return adaptable.estimate(speaker, aligned, jobs_per_speaker)

    transforms = track(map_ordered(estimate, by_speaker, jobs=speakers_at_once), "speakers", len(by_speaker))
    return {transform.speaker: store_transform(transform, store) for transform in transforms if transform}


def search_and_adapt(
    adaptable: AdaptableModel,
    utterances: Sequence[UtteranceFeatures],
    search: Search,
    failures: FailureCounter,
    store: Store,
    jobs: int,
    *,
    adapt: bool,
) -> Iterator[tuple[str, Result]]:
    """Yield each utterance's key and result, after a first pass has adapted the model to its speaker.

    Without `adapt`, or Gaussians to adapt, there is only one pass.
    """
    transforms = {}
    if adapt and isinstance(adaptable.model, GmmHmm):
        transforms = _estimate_transforms(adaptable, utterances, search, store, jobs)
    failures.done -= len(utterances)  # they were counted once already, with their features

    def last_pass(utterance: UtteranceFeatures) -> Result:
        transform = transforms[utterance.speaker]() if utterance.speaker in transforms else None
        return search_utterance(adaptable, utterance.entry, transform, search)

    return failures.map_utterances(last_pass, utterances, total=len(utterances), jobs=jobs)
