"""The features that a new recogniser chooses among: a network's layers, or MFCCs."""

import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path

import numpy as np

from speechkit.features.cmvn import CmvnOptions
from speechkit.features.context import DeltaOptions, SpliceOptions
from speechkit.features.front_ends.embeddings import EmbeddingFrontEnd, EmbeddingOptions
from speechkit.features.front_ends.interface import FrontEnd
from speechkit.features.history import History
from speechkit.features.pretrained import components
from speechkit.features.pretrained.checkpoint import NetworkCheckpoint
from speechkit.features.replay import Replay
from speechkit.io.store import Store
from speechkit.io.text.speakers import Speakers
from speechkit.pipeline.features import UtteranceFeatures, default_history
from speechkit.pipeline.recogniser.frames import FrameCache, even_sample, load_frames
from speechkit.pipeline.recognising.recordings import Recordings
from speechkit.runtime.errors import InputError
from speechkit.runtime.parallel import chunked, map_ordered

_HEIGHTS = (3 / 12, 5 / 12, 7 / 12, 9 / 12)  # of the layers that are tried, as shares of the network's depth
_DIM = 60  # principal components
_PADDING = 0.24  # seconds
_SAMPLE = 90.0  # seconds from which they are estimated
_BATCH = 16  # utterances in one matrix product
_LDA_DIM = 40


@dataclass(frozen=True)
class Candidate:
    """One kind of features: some `columns` of the front end's frames, and then the steps of `history`."""

    name: str
    history: History
    columns: slice
    lda_dim: int | None = None

    def features(
        self, files: Mapping[str, Path], speakers: Mapping[str, str], store: Store
    ) -> Iterator[UtteranceFeatures]:
        """Yield the features of the utterances whose frames are in `files`, speaker by speaker."""
        replay = Replay(self.history, self.name)
        for speaker, keys in Speakers(dict(speakers)).group(files).items():
            for part in [keys] if replay.by_speaker else ([key] for key in keys):
                statics = {key: load_frames(files[key])[:, self.columns] for key in part}
                for entry in replay.final_entries(statics):
                    frames = store.keep(np.ascontiguousarray(entry.array))
                    yield UtteranceFeatures(entry.key, speaker, frames, entry.attributes)


@dataclass(frozen=True)
class Candidates:
    """A front end whose frames serve several kinds of features, and how a GMM on those is weighted."""

    front_end: FrontEnd
    kinds: Sequence[Candidate]  # the likeliest to be best comes first
    first: Candidate  # those that monophones are trained on
    lm_weight: float


def mfcc_candidates(recordings: Recordings) -> Candidates:
    """MFCCs that are normalised for each speaker: spliced for LDA, or with deltas."""
    made = default_history(recordings.index)
    static = History(made.steps[:1], made.frame_shift)
    normalise, every = CmvnOptions(norm_vars=True).step(per="speaker"), slice(None)
    deltas = Candidate("MFCCs with deltas", static.then(DeltaOptions().step()).then(normalise), every)
    spliced = Candidate(
        "MFCCs with LDA", static.then(normalise).then(SpliceOptions().step()), every, _LDA_DIM
    )
    return Candidates(Replay(static, "the speech").front_end, [spliced, deltas], deltas, 14.0)


def network_candidates(
    checkpoint: NetworkCheckpoint, layers: Sequence[int], recordings: Recordings, cache: FrameCache
) -> Candidates:
    """The principal components of `layers` joined or, given none, of four layers both joined and singly.

    The front end gives them all side by side, so that the network runs only once.
    """
    tried = list(layers) or sorted({max(1, round(height * checkpoint.depth)) for height in _HEIGHTS})
    groups = [tried] if layers or len(tried) == 1 else [tried, *([layer] for layer in tried)]
    joined = EmbeddingOptions(
        model=checkpoint.name,
        revision=checkpoint.revision,
        layer=",".join(map(str, tried)),
        padding=_PADDING,
        precision="bfloat16",
    )
    width, dim = checkpoint.width, min(_DIM, checkpoint.width)
    native = EmbeddingFrontEnd(replace(joined, frame_shift=1000 * checkpoint.stride / checkpoint.rate))
    keys = even_sample(recordings, recordings.index.segments, _SAMPLE, "components")
    files = cache.compute(native, recordings, keys, "principal components")
    if not files:
        raise InputError("no recording has any sound in it; check the audio")

    def moments_of(paths: Sequence[Path]) -> components.Moments:
        return components.accumulate(np.concatenate([load_frames(path) for path in paths]))

    batches = chunked(list(files.values()), lambda _: 1, _BATCH)
    moments = reduce(operator.add, map_ordered(moments_of, batches))

    kinds, stacked = [], np.zeros((len(groups) * dim, len(tried) * width + 1), np.float32)
    for number, group in enumerate(groups):
        taken = slice(tried.index(group[0]) * width, (tried.index(group[-1]) + 1) * width)
        own = components.Moments(moments.count, moments.first[taken], moments.second[taken, taken])
        (matrix,) = map_ordered(partial(components.solve, dim=dim), [own])  # on one BLAS thread
        rows = slice(number * dim, (number + 1) * dim)
        stacked[rows, taken], stacked[rows, -1] = matrix[:, :-1], matrix[:, -1]
        options = replace(joined, layer=",".join(map(str, group))).with_projection(matrix)
        history = EmbeddingFrontEnd(options).history(seed=0, channel=-1)
        kinds.append(Candidate(f"layer{'s' * (len(group) > 1)} {options.layer}", history, rows))
    return Candidates(EmbeddingFrontEnd(joined.with_projection(stacked)), kinds, kinds[0], 35.0)
