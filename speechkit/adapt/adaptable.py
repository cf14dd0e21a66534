"""From a stored model and a speaker's transform to the model and the frames that search takes."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, TypeAlias

from speechkit.adapt.transform import SpeakerTransform, open_transforms
from speechkit.features.archives.reading import frames_of
from speechkit.features.history import History
from speechkit.features.space import FeatureSpace, FrameReader
from speechkit.io.archive.access import Archive
from speechkit.io.archive.entries import Entry
from speechkit.io.text.speakers import Speakers
from speechkit.models.files import StoredModel
from speechkit.models.given_scores import GivenScores
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.hmm import AcousticModel
from speechkit.models.neural.network import NetworkHmm
from speechkit.models.scorer import Scorer
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import InputError, OptionError
from speechkit.runtime.options import Options, option
from speechkit.search.alignment import Alignment

if TYPE_CHECKING:
    from speechkit.adapt.automatic import AutoEstimator

_SPEAKERS_CACHED = 8

# Takes an utterance's features, and gives the model that scores it and the frames that the model takes.
Resolver: TypeAlias = Callable[[Entry], tuple[AcousticModel, Frames]]


class AdaptableModel:
    """A stored model that can estimate a speaker's transform, and apply one.

    `read` takes features into the model's space. Without it, they must be made as the model's history says.
    """

    def __init__(self, model: StoredModel, read: FrameReader | None = None) -> None:
        self.model, self.history = model, model.space.history
        self._read = read or model.space.reader("the features", self.history.header())
        self._unadapted = model.for_features(self._read.history)

    def resolver(self, transform: SpeakerTransform | None = None) -> Resolver:
        """The function that gives the model and the frames for utterances under `transform`.

        Without a transform, a model from speaker-adaptive training gives its first-pass Gaussians, unless
        the features are adapted already.
        """
        model, read = self._unadapted, self._read
        if transform is not None and isinstance(self.model, GmmHmm):
            model = transform.apply_to(self.model)
            if transform.projection is not None:
                read = replace(read, projection=transform.projection, projection_of=None)
        return lambda entry: (model, read(entry))

    @cached_property
    def _estimator(self) -> "AutoEstimator":
        """The estimator of transforms for this model. Refuses a model that has no Gaussians."""
        from speechkit.adapt.automatic import AutoEstimator, AutoOptions  # or `decode` would start slower

        if not isinstance(self.model, GmmHmm):
            raise InputError(f"{self.model.name} has no Gaussians to adapt; give a model from train-gmm")
        return AutoEstimator.for_features(self.model, self.history, "the model's features", AutoOptions())

    def estimate(
        self, speaker: str, aligned_features: Iterable[tuple[Entry, Alignment]], jobs: int = 1
    ) -> SpeakerTransform | None:
        """A speaker's transform, as est-adaptation estimates it. None if the utterances hold no speech."""
        from speechkit.adapt.supervision import AdaptationData, AdaptationUtterance, aligned
        from speechkit.adapt.vtln.linear_warp import recorded_deviation

        utterances = [
            AdaptationUtterance(
                entry.key,
                frames_of(entry),
                aligned(alignment.occupancy(self.model.hmms)),
                recorded_deviation(self.history, entry) if self._estimator.can_warp else None,
            )
            for entry, alignment in aligned_features
        ]
        transform = self._estimator(AdaptationData(speaker, utterances), jobs=jobs)
        return transform if transform.frames else None


@dataclass(frozen=True, kw_only=True)
class TransformOptions(Options):
    """How a search scores an archive: by the model, by the model under transforms, or as it stands."""

    transform: str | None = option(
        None,
        "From est-fsmaplr, est-mllr, est-vtln-warp or Kaldi: adapt the model itself, and not the features.",
        shown_as="ARCHIVE",
    )
    utt2spk: str | None = option(None, "Lines of `utterance speaker`, for --transform.", shown_as="FILE")
    log_likelihoods: bool = option(
        False, "FEATURES holds log-likelihoods from elsewhere, one column for each tied state of MODEL."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.transform is not None and self.log_likelihoods:
            raise OptionError("--transform cannot adapt --log-likelihoods; give one or the other")
        if self.utt2spk is not None and self.transform is None:
            raise OptionError("--utt2spk serves only --transform; add that, or leave it out")

    def scorer_for(self, model: StoredModel) -> Scorer:
        """The scorer whose frame rate the results will have: the model's, unless the scores are given."""
        return (GivenScores(model.hmms) if self.log_likelihoods else model).scorer


@dataclass(frozen=True, kw_only=True)
class TransformAndDurationOptions(TransformOptions):
    """The same, with models of duration, which may also differ by speaker."""

    utt2spk: str | None = option(
        None, "Lines of `utterance speaker`, for --transform or --durations.", shown_as="FILE"
    )
    durations: str | None = option(None, "From train-durations or adapt-durations.", shown_as="ARCHIVE")

    def __post_init__(self) -> None:
        # The same checks, except that --durations is reason enough for --utt2spk.
        utt2spk = self.utt2spk if self.durations is None else None
        TransformOptions(transform=self.transform, utt2spk=utt2spk, log_likelihoods=self.log_likelihoods)


def open_resolver(
    stack: ExitStack, model: StoredModel, archive: Archive, options: TransformOptions
) -> Resolver:
    """The function that gives the model and the frames for each entry of `archive`, as `options` ask.

    Any transforms stay open until `stack` closes. Raises `InputError` if they or the archive do not fit.
    """
    if options.log_likelihoods:
        columns = FeatureSpace(History(), len(model.hmms.self_loop), f"the tied states of {model.name}")
        read_scores = replace(columns.reader(archive.name, archive.header), remedy="give one column for each")
        return lambda entry: (GivenScores(model.hmms), read_scores(entry))
    if options.transform is None:
        return AdaptableModel(model, model.space.reader(archive.name, archive.header)).resolver()
    if not isinstance(model, GmmHmm):
        kind = "a network" if isinstance(model, NetworkHmm) else "a discrete model"
        raise InputError(f"--transform moves Gaussians, but {model.name} is {kind}; use apply-transform")
    transforms = stack.enter_context(open_transforms(options.transform, Speakers.read(options.utt2spk)))
    adaptable = AdaptableModel(model, transforms.reader(archive, transforms.space_in(model)))

    @lru_cache(_SPEAKERS_CACHED)
    def resolver_for(speaker: str) -> Resolver:
        return adaptable.resolver(transforms.speaker_transform(model, speaker))

    return lambda entry: resolver_for(transforms.speakers.of(entry.key))(entry)
