"""The front end whose frames are hidden layers of a pretrained network."""

import re
from dataclasses import asdict, dataclass, replace

import numpy as np

from speechkit.features.history import EMBEDDINGS, History, Step, decode_matrix, encode_matrix
from speechkit.features.pretrained.checkpoint import DEFAULT_NETWORK, find_checkpoint
from speechkit.features.pretrained.network import PRECISIONS, load_network
from speechkit.features.space import apply_affine
from speechkit.runtime import interrupts
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.runtime.options import Options, option

_CONTEXT = 2.0  # seconds at each end of a window, whose frames come from its neighbour
_HOP = 8  # contexts from one window to the next, so that a window lasts 20 s


@dataclass(frozen=True, kw_only=True)
class LayerOptions(Options):
    """Which hidden layers are taken, and at what frame rate."""

    model: str = option(
        DEFAULT_NETWORK,
        "A network of the wav2vec 2.0 family: its name on the Hugging Face hub, or its folder.",
        shown_as="NAME",
    )
    revision: str | None = option(
        None, "Its commit, branch or tag on the hub.  [default: the cached one, or else main]", shown_as="REV"
    )
    layer: str | None = option(
        None,
        "The hidden layer, from 0, or several to join, as in 6,9.  [default: three quarters of the way up]",
        shown_as="N[,N]",
    )
    frame_shift: float = option(
        10.0, "Time from one frame to the next, in ms. It must divide the network's own, usually 20.", least=1
    )
    padding: float = option(
        0.0,
        "Seconds of silence for the network at each end, which get no frames. It helps short clips.",
        least=0,
        most=2,
    )
    precision: str = option(
        "float32",
        "bfloat16 is faster and less exact, and is used if the hardware has it.",
        choices=PRECISIONS,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.layer is not None and not re.fullmatch("[0-9]{1,4}(,[0-9]{1,4})*", self.layer):
            raise OptionError(f"--layer is {self.layer}, but must be a number, or several as in 6,9")
        if len(set(self.layers)) < len(self.layers):
            raise OptionError(f"--layer is {self.layer}, but must name each layer only once")

    @property
    def layers(self) -> list[int]:
        """The numbers in `layer`."""
        return [int(number) for number in self.layer.split(",")] if self.layer else []


@dataclass(frozen=True, kw_only=True)
class EmbeddingOptions(LayerOptions):
    """The options of `compute-embeddings`, as a history records them."""

    projection: str | None = option(None, "The affine map of the joined layers, from `encode_matrix`.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.projection is not None and decode_matrix(self.projection) is None:
            raise OptionError("the projection is not a matrix of numbers")

    def with_projection(self, matrix: Array) -> "EmbeddingOptions":
        """These options with the projection [A b], of shape (dim, layers × width + 1)."""
        return replace(self, projection=encode_matrix(matrix))


def interpolate(frames: Frames, factor: int, count: int) -> Frames:
    """Turn (time, dim) into (count, dim) at `factor` times the frame rate, by linear interpolation.

    Frame `factor × t` is frame t, and any beyond the last one repeat it.
    """
    before, steps = np.divmod(np.arange(count), factor)
    earlier, later = (frames[np.minimum(index, len(frames) - 1)] for index in (before, before + 1))
    return earlier + (later - earlier) * (steps / factor).astype(np.float32)[:, None]


class EmbeddingFrontEnd:
    """A `FrontEnd` that joins hidden layers, projects them and interpolates them in time.

    Frame t is centred on sample `t × shift + window / 2`. For the usual networks that is where the default
    MFCCs have theirs, and there are as many. The network is loaded when frames are first asked for.
    """

    def __init__(self, options: EmbeddingOptions) -> None:
        self.checkpoint = checkpoint = find_checkpoint(options.model, options.revision)
        self.layers = options.layers or [max(1, round(0.75 * checkpoint.depth))]
        for layer in self.layers:
            checkpoint.require_layer(layer)
        self.options = replace(  # with nothing left to a default that could change
            options,
            model=checkpoint.name,
            revision=checkpoint.revision,
            layer=",".join(map(str, self.layers)),
            frame_shift=float(options.frame_shift),
            padding=float(options.padding),
        )
        self.rate = checkpoint.rate
        shift = options.frame_shift * self.rate / 1000
        if shift > checkpoint.stride or shift != int(shift) or checkpoint.stride % shift:
            raise OptionError(
                f"--frame-shift is {options.frame_shift:g}, but must divide the network's own "
                f"{1000 * checkpoint.stride / self.rate:g} ms"
            )
        self._shift = int(shift)
        self.frame_shift = self._shift / self.rate
        self.factor = checkpoint.stride // self._shift  # frames for each of the network's
        self.reach = self.factor * max(2, round(_CONTEXT * self.rate / checkpoint.stride))
        self.piece = _HOP * self.reach
        self.dim = len(self.layers) * checkpoint.width
        self._projection = None if options.projection is None else decode_matrix(options.projection)
        if self._projection is not None:
            if (taken := self._projection.shape[1] - 1) != self.dim:
                raise InputError(
                    f"the projection takes {taken} columns, but --layer={self.options.layer} of "
                    f"{checkpoint.name} has {self.dim}; estimate it again with --dim"
                )
            self.dim = len(self._projection)

    def history(self, **notes: object) -> History:
        """The history of its features: one step, with its options and `notes`."""
        space = {name: value for name, value in asdict(self.options).items() if value is not None}
        notes = {"precision": space.pop("precision"), **notes}
        framing = {"frame_length": 1000 * self.checkpoint.window / self.rate, "snip_edges": True}
        return History((Step(EMBEDDINGS, space | framing, notes),), self.frame_shift)

    def frame_count(self, samples: int) -> int:
        """The number of frames for a waveform of so many samples. Even the shortest has one."""
        return max(0, samples - self.checkpoint.window) // self._shift + 1

    def __call__(self, waveform: Array, rng: np.random.Generator | None = None) -> Frames:
        """Turn (samples,) at `rate`, on the scale of ±32768, into float32 features of shape (frames, dim).

        A waveform of over 20 s goes through the network in overlapping windows.
        """
        if not len(waveform):
            raise UtteranceError("it has no samples; remove it")
        frames = np.empty((self.frame_count(len(waveform)), self.dim), np.float32)
        size = (self.piece + 2 * self.reach) * self._shift
        first = done = 0  # the window's first frame, and the frames that are filled
        while done < len(frames):
            rest = waveform[first * self._shift :]
            stop = first + self.reach + self.piece if len(rest) > size else len(frames)
            frames[done:stop] = self._window_frames(rest[:size])[done - first : stop - first]
            first, done = first + self.piece, stop
        return frames

    def _window_frames(self, waveform: Array) -> Frames:
        """The (frames, dim) features from one pass through the network."""
        interrupts.check()
        network = load_network(
            self.checkpoint, layers=max(self.layers), precision=self.options.precision, or_deeper=True
        )
        extra = round(self.options.padding * self.rate / network.stride)  # frames
        ends = extra * network.stride, extra * network.stride + max(0, network.window - len(waveform))
        padded = np.pad(waveform, ends, constant_values=waveform.mean()) if extra else waveform
        frames = np.concatenate(network.hidden(padded, self.layers), axis=1)
        frames = frames[extra : len(frames) - extra]
        if self._projection is not None:
            frames = apply_affine(self._projection, frames)
        return interpolate(frames, self.factor, self.frame_count(len(waveform)))

    def local_frames(self, waveform: Array, rng: np.random.Generator) -> Frames:
        """The (frames, dim) features. A piece with its reach on each side is exactly one window."""
        return self(waveform)

    def finish(self, frames: Frames, maxima: Array) -> Frames:
        """The frames as they are, since none depends on the whole utterance."""
        return frames
