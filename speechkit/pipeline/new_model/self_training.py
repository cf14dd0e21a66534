"""Whether a new model starts flat, and how far to trust one that does on the very speech that it aligns.

Such a model fits its own mistakes as well as it would fit the truth, so its scores cannot tell. What tells
is how much speech it had in utterances that are short enough for a flat start.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from speechkit.features.history import History
from speechkit.io.checkpoint import Checkpoint, checkpoint_beside
from speechkit.language.lexicon.dictionary import Lexicon
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.phone_mapping import PhoneMap
from speechkit.pipeline.aligning.sources import AlignmentSources
from speechkit.pipeline.new_model.english_start import UNREADABLE, map_to_english
from speechkit.pipeline.new_model.excerpts import TrainingSpeech
from speechkit.pipeline.searches import ForcedAligner

log = logging.getLogger(__name__)

_SHORT = 40.0  # seconds
_ONLY_SHORT = 300.0  # seconds of those, with which the flat start leaves long recordings out
# Seconds of short utterances, and the share of words that such a model put within 0.1 s of the built-in
# model's times: the means of two LibriSpeech dev speakers and of TIMIT's.
_SECONDS, _PLACED = (0, 15, 42, 95, 180), (0.05, 0.2, 0.33, 0.93, 1.0)
_ENOUGH = 0.9
_REMEDY = "give a --model, or start from the English one, which takes IPA and no --flat-start"
_STAGES = ("mono", "tri")


def _checkpoint_stem(out: Path) -> Path:
    """Where checkpoints are kept, less their suffixes: in the folder `out`, or above it until it exists."""
    out = out.resolve()
    return next(folder for folder in (out, *out.parents) if folder.exists()) / out.name


@contextmanager
def open_checkpoints(out: Path) -> Iterator[tuple[Checkpoint, Checkpoint]]:
    """Open the checkpoints of a flat start, for monophones and triphones."""
    mono, tri = (f"{_checkpoint_stem(out)}.{stage}" for stage in _STAGES)
    with checkpoint_beside(mono) as first, checkpoint_beside(tri) as second:
        yield first, second


def choose_start(
    sources: AlignmentSources, lexicon: Lexicon, out: Path
) -> tuple[PhoneMap | None, str | None]:
    """The English phones that a new model starts from, or None for a flat start and any reason for that."""
    if sources.flat_start:
        return None, None
    if (phone_map := map_to_english(lexicon)) is None:
        return None, f"the phones of {lexicon.name} {UNREADABLE}"
    stem = _checkpoint_stem(out)
    for path in (Path(f"{stem}.{stage}.checkpoint") for stage in _STAGES):
        if path.exists():
            return None, f"one was interrupted; delete {path} to start from the English model"
    return phone_map, None


def trust_in_new_model(durations: Sequence[float]) -> tuple[float, list[str]]:
    """The factor for the confidences of a model trained on utterances of these seconds, and any warning."""
    total, short = sum(durations), sum(duration for duration in durations if duration <= _SHORT)
    useful = short if short >= _ONLY_SHORT else short * short / total
    trust = float(np.interp(useful, _SECONDS, _PLACED))
    if trust >= _ENOUGH:
        return trust, []
    if total > short:
        return trust, [
            f"training starts from recordings of over {_SHORT:.0f} s, so the times may well be far off; "
            f"mark some minutes of sentences in TextGrids, or {_REMEDY}"
        ]
    return trust, [
        f"{total:.0f} s of speech is too little to train on well, so the times may be far off; "
        f"add some minutes of sentences, or {_REMEDY}"
    ]


def train_flat(
    speech: TrainingSpeech,
    history: History,
    aligner: ForcedAligner,
    memory: int,
    checkpoints: tuple[Checkpoint, Checkpoint],
    reason: str | None,
) -> tuple[GmmHmm, float]:
    """A model from a flat start, and the factor for its confidences.

    `reason` says why it starts flat, unless the user asked for that. `memory` is in bytes.
    """
    from speechkit.pipeline.ladder import train_for_alignment  # slow to import

    trust, warnings = trust_in_new_model([len(one.frames) * history.frame_shift for one in speech.utterances])
    if reason:
        warnings.insert(0, f"training is from a flat start, because {reason}")
    for line in warnings:
        log.warning("%s", line)
    model, unsound = train_for_alignment(
        speech.utterances, history, aligner, memory, speech.jobs, checkpoints
    )
    if unsound:
        log.warning(
            "most utterances have pauses that are as loud as speech, so the new model may take speech for a "
            "pause; check that the transcripts are whole, or %s",
            _REMEDY,
        )
    return model, trust * (1 - unsound / 2)
