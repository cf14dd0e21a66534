"""What `decode` and `align` share: which acoustic model hears each utterance, and in what frames."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from speechkit.adapt.transform import open_transforms
from speechkit.features.history import History
from speechkit.features.space import FeatureSpace, apply_affine, as_square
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

_SPEAKERS_KEPT = 8


@dataclass(frozen=True, kw_only=True)
class TransformOptions(Options):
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
    utt2spk: str | None = option(
        None, "Lines of `utterance speaker`, for --transform or --durations.", shown_as="FILE"
    )
    durations: str | None = option(None, "From train-durations or adapt-durations.", shown_as="ARCHIVE")

    def __post_init__(self) -> None:
        utt2spk = self.utt2spk if self.durations is None else None
        TransformOptions(transform=self.transform, utt2spk=utt2spk, log_likelihoods=self.log_likelihoods)


def listener(
    stack: ExitStack, model: StoredModel, archive: Archive, options: TransformOptions
) -> Callable[[Entry], tuple[AcousticModel, Frames]]:
    """Refuse an archive or transforms that do not fit the model."""
    if options.log_likelihoods:
        columns = FeatureSpace(History(), len(model.hmms.self_loop), f"the tied states of {model.name}")
        read_scores = replace(columns.reader(archive.name, archive.header), remedy="give one column for each")
        return lambda entry: (GivenScores(model.hmms), read_scores(entry))
    if options.transform is None:
        read = model.space.reader(archive.name, archive.header)
        suited = model.for_features(read.history)
        return lambda entry: (suited, read(entry))
    if not isinstance(model, GmmHmm):
        kind = "a network" if isinstance(model, NetworkHmm) else "a discrete model"
        raise InputError(f"--transform moves Gaussians, but {model.name} is {kind}; use apply-transform")
    transforms = stack.enter_context(open_transforms(options.transform, Speakers.read(options.utt2spk)))
    space = transforms.space_in(model)
    read = transforms.reader(archive, space)
    if (projection := model.projection) is not None and space.projection is None:

        def mapped(entry: Entry) -> Frames:
            transform = transforms.of_speaker(transforms.speakers.of(entry.key))[0]
            return apply_affine(projection @ as_square(transform), read(entry))

        return lambda entry: (model, mapped(entry))
    moved = lru_cache(_SPEAKERS_KEPT)(partial(transforms.moved, model))
    return lambda entry: (moved(transforms.speakers.of(entry.key)), read(entry))
