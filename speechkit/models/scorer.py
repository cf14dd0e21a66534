"""The scorer of an acoustic model: from frames of features to log-likelihoods, at its own frame rate."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

from speechkit.io.annotations.ctm import FrameClock
from speechkit.models.gmm.likelihoods import LazyScores, Mixtures, TiledFrames
from speechkit.runtime.arrays import Array, Frames


class Scorer(ABC):
    """Gives a row of scores for every `subsampling` frames. Row t is centred on frame t × subsampling.

    Search counts time in rows, and so do the alignments that it makes. A scorer needs only
    `log_likelihoods`. Gaussian mixtures also override the two methods after it, to spare search some work.
    """

    subsampling: int = 1
    is_framewise = False  # whether each row depends on its own frame alone, so that any may be left out

    @abstractmethod
    def log_likelihoods(self, frames: Frames, pdfs: Array) -> Iterator[Array]:
        """Yield float32 blocks of (rows, len(pdfs)) that together cover the utterance `frames`, in order.

        The scorer sees the whole utterance, in case it looks at neighbouring frames. Blocks keep memory flat.
        """

    def lazy_log_likelihoods(
        self, frames: Frames, pdfs: Array, *, whole: bool = False
    ) -> Iterator[Array | LazyScores]:
        """Yield the same scores, in blocks that may put each off until a search needs it.

        With `whole`, scores that are put off come in one block.
        """
        return self.log_likelihoods(frames, pdfs)

    def tiled(self, frames: Frames, most_frames: int) -> tuple[Mixtures, TiledFrames] | None:
        """What a kernel needs to score any pdf on `frames` by itself.

        Gives None if a kernel cannot, or if that takes the memory of more than `most_frames` frames.
        """
        return None

    def row_counts(self, frame_counts: Array) -> Array:
        """The number of rows of scores for utterances of these lengths in frames."""
        return -(-frame_counts // self.subsampling)

    def frame_shift(self, feature_shift: float) -> float:
        """The seconds between two rows, for features that are `feature_shift` seconds apart."""
        return feature_shift * self.subsampling

    def clock(self, features: FrameClock) -> FrameClock:
        """The times of the boundaries between rows, from those between the frames of the features."""
        shift = self.frame_shift(features.frame_shift)
        return replace(features, frame_shift=shift, delay=features.delay - (shift - features.frame_shift) / 2)
