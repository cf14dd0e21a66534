"""From one recording and its text to an aligned text, with no files written."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from speechkit.corpus.datadir import AudioIndex, Segment
from speechkit.corpus.transcripts import measure_recording, without_times
from speechkit.features.replay import Replay
from speechkit.graph.silence import SilenceOptions
from speechkit.io.audio.reading import Audio
from speechkit.io.store import DEFAULT_MEMORY, Store, open_store
from speechkit.language.text.segmentation import split_sentences
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.aligning.doubts import Agreement, agreement_warnings, guess_warnings
from speechkit.pipeline.aligning.sources import AlignmentSources
from speechkit.pipeline.aligning.utterances import align_utterances, word_fit
from speechkit.pipeline.channels import MIX, ChannelChooser, ChannelOptions
from speechkit.pipeline.features import Fit, UtteranceFeatures, compute_features, features_of_samples
from speechkit.pipeline.new_model.english_start import (
    english_start,
    in_own_phones,
    log_phone_map,
    require_phone_map,
)
from speechkit.pipeline.searches import ForcedAligner
from speechkit.pipeline.texts import report_unknown_words
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import available_cores
from speechkit.search.aligner import AlignOptions

log = logging.getLogger(__name__)

_KEY = "the recording"


class _Refusal(FailureCounter):
    """A counter for a job of one utterance, whose fault is then the job's."""

    def skip(self, key: str, reason: object) -> None:
        raise InputError(str(reason))


def _features(
    audio: Path | Audio, replay: Replay, store: Store, jobs: int, channel: int | None, fit: Fit
) -> UtteranceFeatures:
    """The features of a file or of samples, as one utterance."""
    ChannelOptions(channel=channel).apply_to(replay)
    channels = ChannelChooser(always_mix=channel == MIX, option="`channel`")
    if isinstance(audio, Audio):
        return features_of_samples(
            _KEY, audio, replay, store, jobs, skip_long_pauses=True, channels=channels, fit=fit
        )
    if not audio.is_file():
        raise InputError(f"{audio} is not a file; check the path")
    index = AudioIndex({_KEY: str(audio.absolute())}, {_KEY: Segment(_KEY)}, audio.parent)
    return compute_features(
        index,
        {_KEY: _KEY},
        replay,
        _Refusal(),
        store,
        jobs,
        skip_long_pauses=True,
        channels=channels,
        fit=fit,
    )[0][0]


def align_recording(
    audio: Path | Audio,
    text: str,
    model_name: str,
    lexicons: Sequence[str],
    graphemes: bool,
    channel: int | None,
) -> AlignedText:
    """Align `text` to a file or to samples, by the steps of `align_corpus`. Bad input raises `InputError`."""
    try:
        sources = AlignmentSources(model_name, lexicons, graphemes)
    except OptionError:
        raise InputError(
            f"{model_name} needs pronunciations; give either a lexicon, or graphemes=True"
        ) from None
    if isinstance(audio, Path):
        text = without_times(text, audio.stem, partial(measure_recording, audio))
    else:
        text = without_times(text, "", lambda: (audio.duration, audio.rate))
    sources = in_own_phones(sources, text.split())
    if sources.is_foreign(text.split()):
        raise InputError("the text is not English; for another language give a lexicon, or graphemes=True")
    vocabulary, jobs = sources.vocabulary({_KEY: split_sentences(text)}), available_cores()
    if not vocabulary.texts[_KEY].words:
        raise InputError("the text has no words; give what is said in the recording")
    if (model := sources.model) is None:
        phone_map = require_phone_map(vocabulary.lexicon)
        log_phone_map(phone_map)
        model = english_start(phone_map)
    pronouncer, sil_prob = vocabulary.pronouncer(model.hmms.phones), SilenceOptions.sil_prob
    report_unknown_words(ForcedAligner(vocabulary.transcripts, pronouncer, AlignOptions(), sil_prob))
    with open_store(DEFAULT_MEMORY, jobs) as store:
        replay = Replay(model.space.history, f"the speech for {model.name}")
        features = _features(audio, replay, store, jobs, channel, partial(word_fit, model, vocabulary))
        ((_, aligned),) = align_utterances(
            model, vocabulary, [features], store, sil_prob=sil_prob, adapt=True, jobs=jobs
        )
    if isinstance(aligned, UtteranceError):
        raise InputError(f"cannot align {_KEY}: {aligned}")
    agreement = [(audio.name if isinstance(audio, Path) else _KEY, Agreement.of(aligned))]
    for line in guess_warnings(vocabulary.guess_counts) + agreement_warnings(agreement, "try another model"):
        log.warning("%s", line)
    return aligned
