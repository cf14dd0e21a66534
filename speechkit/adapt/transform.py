"""What adaptation learns, and the archive that every estimator writes."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from speechkit.features.history import History
from speechkit.features.space import FeatureSpace, FrameReader, apply_affine
from speechkit.io.archive.access import Archive, Table, open_table
from speechkit.io.archive.bundle import Bundle
from speechkit.io.archive.entries import Entry, Header
from speechkit.io.atomic import Location
from speechkit.io.kaldi.transforms import KALDI
from speechkit.io.text.speakers import Speakers
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import ClassTransforms
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError, UtteranceError

log = logging.getLogger(__name__)

AFFINE = "affine"  # maps frames
PROJECTED = "projected"  # the same, after the speaker's own version of the model's LDA and STC
MEANS = "means"  # maps a model's means
SPLICE = "splice"  # a GMM mixes maps of frames
EMS = "ems"  # one of those for each environment
_FOR_ALL = "nothing"  # what an archive without entries is keyed by


def transform_header(
    method: str,
    space: FeatureSpace,
    speakers: Speakers | None,
    features: History,
    *,
    form: str = AFFINE,
    shared: Mapping[str, Array] | None = None,
) -> Header:
    """`method` only says where a transform came from. `form` says how it is applied.

    With no `speakers`, what is `shared` serves every utterance.
    """
    keyed_by = _FOR_ALL if speakers is None else "utterance" if speakers.table is None else "speaker"
    described = {"method": method, "form": form, "keyed_by": keyed_by, "dim": space.dim}
    described["adaptations"] = features.adaptations
    return Header("transform", {**described, **space.history.attributes()}, shared or space.arrays())


def class_arrays(model: GmmHmm, classes: Array) -> Mapping[str, Array] | None:
    """With several classes, an archive keeps the model, which says how much of each a frame gets."""
    return {**model.arrays(), "classes": classes} if classes.any() else None


class Transforms:
    """An archive of transforms, found by utterance."""

    def __init__(self, table: Table, speakers: Speakers) -> None:
        bundle = Bundle(table.name, table.header.attributes, table.header.shared)
        self._table, self.name, self.method = table, table.name, bundle.attributes.get("method")
        if (form := bundle.attributes.get("form")) not in (AFFINE, PROJECTED, MEANS, SPLICE, EMS):
            raise InputError(f"{self.name} holds transforms of the unknown form {form}; upgrade speechkit")
        self.bundle, self.form = bundle, form
        self.is_for_all = bundle.attributes.get("keyed_by") == _FOR_ALL
        by_speaker = bundle.attributes.get("keyed_by") == "speaker"
        if by_speaker and speakers.table is None:
            raise InputError(f"{self.name} has a transform for each speaker; say who spoke with --utt2spk")
        # Kaldi's tables do not say what their keys are. As in transform-feats, --utt2spk decides.
        self.speakers = speakers if by_speaker or self.method == KALDI else Speakers()
        self.space = FeatureSpace.load(bundle, bundle.attributes.get("dim", 0))
        self._adaptations = bundle.attributes.get("adaptations", 0)
        self.model = GmmHmm.load(bundle) if "classes" in bundle.arrays else None
        self.classes = np.zeros(1, np.int32)
        if self.model:
            gaussians = len(self.model.gmms.weights)
            self.classes = bundle.integers("classes", gaussians, below=gaussians)
        self.class_count, self._front_width = int(self.classes.max()) + 1, 0
        if form == PROJECTED:
            self._front_width = bundle.reals("projection", None, None).shape[1]

    def reader(self, archive: Archive, space: FeatureSpace) -> FrameReader:
        """Read features into `space`, with a warning if they are not at the stage of those estimated on."""
        read = space.reader(archive.name, archive.header)
        if read.history.adaptations != self._adaptations and self.method != KALDI:
            log.warning(
                "%s has been through apply-transform %d times, but the features that %s was estimated on %d; "
                "apply transforms to the features that they came from",
                *(archive.name, read.history.adaptations, self.name, self._adaptations),
            )
        if self.form != PROJECTED:
            return read
        if read.projection is None:
            raise InputError(
                f"{archive.name} has been through LDA or STC, but {self.name} acts before that; "
                "give the features that it was estimated on"
            )
        return replace(read, projection_of=lambda key: self._parts(self.speakers.of(key))[0])

    def _parts(self, speaker: str) -> tuple[Array, Array]:
        """An entry of the form PROJECTED holds the projection and each class's matrix, side by side."""
        dim, width = self.space.dim, self._front_width
        entry = self.entry(speaker, (dim, width + self.class_count * (dim + 1)))
        return entry[:, :width], entry[:, width:].reshape(dim, -1, dim + 1).transpose(1, 0, 2)

    def of_speaker(self, speaker: str) -> Array:
        """(classes, dim, dim + 1)"""
        if self.form == PROJECTED:
            return self._parts(speaker)[1]
        return self.entry(speaker, (self.class_count, self.space.dim, self.space.dim + 1))

    def entry(self, speaker: str, shape: tuple[int, ...]) -> Array:
        if speaker not in self._table:
            unsure = self.method == KALDI and self.speakers.table is None
            remedy = "if its keys are speakers, give --utt2spk" if unsure else "estimate one"
            raise UtteranceError(f"{self.name} has no transform for {speaker}; {remedy}")
        array = self._table[speaker].array
        if array.shape != shape or array.dtype.kind != "f" or not np.isfinite(array).all():
            raise InputError(f"{self.name} is damaged: the transform for {speaker} is invalid; make it again")
        return array

    def space_in(self, model: GmmHmm) -> FeatureSpace:
        """Where these act: in the model's space or, like a warp, before its LDA. Refuse other models."""
        if self.form in (SPLICE, EMS):
            raise InputError(f"{self.name} enhances features, and moves no model; use apply-transform")
        plain = self.form == AFFINE and self.model is None and self.space.projection is None
        wanted = model.space.unprojected() if plain else model.space
        ours, theirs = (space.projected(space.history) for space in (self.space, wanted))
        difference = ours.difference(theirs)
        if self.space.dim != wanted.dim:
            difference = f"it has {self.space.dim} dimensions, not {wanted.dim}"
        elif self.model and not np.array_equal(self.model.gmms.means, model.gmms.means):
            difference = "its classes are those of another model's Gaussians"
        if difference:
            raise InputError(
                f"{self.name} does not match {model.name}: {difference}; estimate it with this model"
            )
        return wanted

    def moved(self, model: GmmHmm, speaker: str) -> GmmHmm:
        """The model adapted to a speaker (Kanagawa et al., eq. 1 to 7), or only its means."""
        if self.form == MEANS:
            means = apply_affine(self.of_speaker(speaker)[0], model.gmms.means)
            return replace(model, gmms=replace(model.gmms, means=means))
        classes = self.classes if self.model else np.zeros(len(model.gmms.weights), np.int32)
        return replace(
            model, gmms=model.gmms.with_transforms(ClassTransforms(classes, self.of_speaker(speaker)))
        )


@contextmanager
def open_transforms(source: Location, speakers: Speakers) -> Iterator[Transforms]:
    with open_table(source, "transform") as table:
        yield Transforms(table, speakers)


@dataclass(frozen=True)
class SpeakerTransform:
    """How a model hears one speaker."""

    speaker: str
    front: Array | None  # the warp, and then the model's LDA and STC; None if it has none
    transforms: Array  # (classes, dim, dim + 1) which, without a `front`, hold the warp too
    classes: Array  # (gaussians,)
    warp: float
    frames: float  # of speech

    def heard(self, model: GmmHmm, frames: Frames) -> tuple[GmmHmm, Frames]:
        """`frames` are as they are before any LDA or STC."""
        moved = replace(
            model, gmms=model.gmms.with_transforms(ClassTransforms(self.classes, self.transforms))
        )
        return moved, frames if self.front is None else apply_affine(self.front, frames)

    def entry(self) -> Entry:
        array = self.transforms if self.front is None else np.hstack([self.front, *self.transforms])
        notes = {"structure": "full", "warp": self.warp, "frames": self.frames}
        return Entry(self.speaker, array.astype(np.float32), notes)
