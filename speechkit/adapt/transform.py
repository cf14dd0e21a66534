"""A speaker's transform, and the archive of transforms that every estimator writes."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from speechkit.features.history import History
from speechkit.features.space import FeatureSpace, FrameReader, apply_affine, as_homogeneous
from speechkit.io.archive.access import Archive, Table, open_table
from speechkit.io.archive.bundle import Bundle
from speechkit.io.archive.entries import Entry, Header
from speechkit.io.atomic import Location
from speechkit.io.kaldi.transforms import KALDI
from speechkit.io.text.speakers import Speakers
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import ClassTransforms
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, UtteranceError

log = logging.getLogger(__name__)

# The forms of a transform, which say how it is applied.
AFFINE = "affine"  # a matrix [A b] maps the frames, for each regression class
PROJECTED = "projected"  # the same, after the speaker's own version of the model's LDA and STC
MEANS = "means"  # a matrix [A b] maps the model's means
SPLICE = "splice"  # affine maps of the frames, mixed by the posteriors of a GMM
EMS = "ems"  # environment model selection: a SPLICE for each environment
_FOR_ALL = "nothing"  # what an archive without entries is keyed by


@dataclass(frozen=True)
class SpeakerTransform:
    """What adapts a GMM-HMM to one speaker, whether it was just estimated or read from an archive."""

    speaker: str
    # (dim, dimensions before + 1) The speaker's warp and then the model's LDA and STC, in place of those.
    projection: Array | None
    # (classes, dim, dim + 1) Without a `projection` these hold the warp too. There may be none.
    matrices: Array
    classes: Array  # (gaussians,) the regression class of each
    warp: float = 1.0  # the estimator's notes, which play no part in applying it: the warp factor,
    frames: float = 0.0  # and the number of frames of speech
    moves_means: bool = False  # whether the one matrix maps the means (MLLR), and not the frames

    def apply_to(self, model: GmmHmm) -> GmmHmm:
        """`model` with its Gaussians adapted to the speaker.

        Each Gaussian scores its class's A x + b in place of the frame x, and gains log|A| (model-space CMLLR:
        Kanagawa et al., eq. 1 to 7). With `moves_means`, each mean μ becomes A μ + b instead.
        """
        if not len(self.matrices):
            return model
        if self.moves_means:
            means = apply_affine(self.matrices[0], model.gmms.means)
            return replace(model, gmms=replace(model.gmms, means=means))
        return replace(model, gmms=model.gmms.with_transforms(ClassTransforms(self.classes, self.matrices)))

    def entry(self) -> Entry:
        """The speaker's entry in an archive of the form AFFINE or, if there is a projection, PROJECTED."""
        array = self.matrices if self.projection is None else np.hstack([self.projection, *self.matrices])
        notes = {"structure": "full", "warp": self.warp, "frames": self.frames}
        return Entry(self.speaker, array.astype(np.float32), notes)


def transform_header(
    method: str,
    space: FeatureSpace,
    speakers: Speakers | None,
    features: History,
    *,
    form: str = AFFINE,
    shared: Mapping[str, Array] | None = None,
) -> Header:
    """The header of an archive of transforms that act in `space`, and were estimated on `features`.

    `form` says how they are applied, while `method` only records the estimator. `shared` holds the arrays
    that all entries share, in place of `space.arrays()`. Entries are keyed by speaker, or by utterance if
    `speakers` has no table. With no `speakers` there are none, and the shared arrays serve every utterance.
    """
    keyed_by = _FOR_ALL if speakers is None else "utterance" if speakers.table is None else "speaker"
    described = {"method": method, "form": form, "keyed_by": keyed_by, "dim": space.dim}
    described["adaptations"] = features.adaptations
    return Header("transform", {**described, **space.history.attributes()}, shared or space.arrays())


def shared_class_arrays(model: GmmHmm, classes: Array) -> Mapping[str, Array] | None:
    """An archive's shared arrays for the (gaussians,) regression `classes`. None for one class.

    They include the model, whose Gaussians give each frame its weight for each class.
    """
    return {**model.arrays(), "classes": classes} if classes.any() else None


class TransformArchive:
    """An open archive of transforms.

    `speakers` gives the key of each utterance's entry. With several regression classes, `model` is the one
    that the transforms were estimated with, and `classes` gives the class of each of its Gaussians.
    """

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
        self.class_count, self._projection_width = int(self.classes.max()) + 1, 0
        if form == PROJECTED:
            self._projection_width = bundle.floats("projection", None, None).shape[1]
        # A single matrix for unprojected features, such as a warp, acts before any LDA and STC of a model.
        self._precedes_projection = form == AFFINE and self.model is None and self.space.projection is None

    def reader(self, archive: Archive, space: FeatureSpace) -> FrameReader:
        """A reader that takes the entries of a feature `archive` into `space`, where these transforms act.

        It warns if they have been adapted more or less often than the features that were estimated on.
        """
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
        return replace(
            read, projection_of=lambda key: self._projection_and_matrices(self.speakers.of(key))[0]
        )

    def _projection_and_matrices(self, speaker: str) -> tuple[Array, Array]:
        """The projection and the (classes, dim, dim + 1) matrices, which a PROJECTED entry holds in a row."""
        dim, width = self.space.dim, self._projection_width
        entry = self.array_of(speaker, (dim, width + self.class_count * (dim + 1)))
        return entry[:, :width], entry[:, width:].reshape(dim, -1, dim + 1).transpose(1, 0, 2)

    def matrices_of(self, speaker: str) -> Array:
        """(classes, dim, dim + 1) The speaker's matrix [A b] for each regression class."""
        if self.form == PROJECTED:
            return self._projection_and_matrices(speaker)[1]
        return self.array_of(speaker, (self.class_count, self.space.dim, self.space.dim + 1))

    def array_of(self, speaker: str, shape: tuple[int, ...]) -> Array:
        """The speaker's array as it is stored, which must be finite and have this `shape`."""
        if speaker not in self._table:
            unsure = self.method == KALDI and self.speakers.table is None
            remedy = "if its keys are speakers, give --utt2spk" if unsure else "estimate one"
            raise UtteranceError(f"{self.name} has no transform for {speaker}; {remedy}")
        array = self._table[speaker].array
        if array.shape != shape or array.dtype.kind != "f" or not np.isfinite(array).all():
            raise InputError(f"{self.name} is damaged: the transform for {speaker} is invalid; make it again")
        return array

    def _precedes(self, model: GmmHmm) -> bool:
        """Whether the transforms act before any LDA and STC of `model`. Kaldi's show it only by size."""
        follows = self.method == KALDI and self.space.dim == model.space.dim != model.space.unprojected().dim
        return self._precedes_projection and not follows

    def space_in(self, model: GmmHmm) -> FeatureSpace:
        """The space in which these transforms act for `model`: its own, or the one before its LDA and STC.

        Raises `InputError` if they do not fit the model.
        """
        if self.form in (SPLICE, EMS):
            raise InputError(f"{self.name} enhances features, and moves no model; use apply-transform")
        space = model.space.unprojected() if self._precedes(model) else model.space
        our_history, model_history = (side.projected(side.history) for side in (self.space, space))
        difference = our_history.difference(model_history)
        if self.space.dim != space.dim:
            difference = f"it has {self.space.dim} dimensions, not {space.dim}"
        elif self.model and not np.array_equal(self.model.gmms.means, model.gmms.means):
            difference = "its classes are those of another model's Gaussians"
        if difference:
            raise InputError(
                f"{self.name} does not match {model.name}: {difference}; estimate it with this model"
            )
        return space

    def speaker_transform(self, model: GmmHmm, speaker: str) -> SpeakerTransform:
        """The speaker's entry, ready to apply to a `model` that `space_in` has accepted."""
        classes = self.classes if self.model else np.zeros(len(model.gmms.weights), np.int32)
        if self.form == PROJECTED:
            return SpeakerTransform(speaker, *self._projection_and_matrices(speaker), classes)
        matrices = self.matrices_of(speaker)
        if self._precedes(model) and model.projection is not None:
            return SpeakerTransform(
                speaker, model.projection @ as_homogeneous(matrices[0]), matrices[:0], classes
            )
        return SpeakerTransform(speaker, None, matrices, classes, moves_means=self.form == MEANS)


@contextmanager
def open_transforms(source: Location, speakers: Speakers) -> Iterator[TransformArchive]:
    """Open an archive of transforms, or a Kaldi table of them. `speakers` says who spoke each utterance."""
    with open_table(source, "transform") as table:
        yield TransformArchive(table, speakers)
