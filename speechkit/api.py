"""The Python interface: aligning a recording, and features, decoding and adaptation on NumPy arrays."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from os import PathLike, fspath
from os.path import isfile
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.adapt.transform import SpeakerTransform
from speechkit.features.channels import ChannelMeter, Verdict
from speechkit.features.history import History
from speechkit.features.replay import Replay
from speechkit.graph.hmm_graph import read_graph
from speechkit.graph.silence import SilenceOptions
from speechkit.io.archive.entries import Attributes, Entry
from speechkit.io.audio.piped import scaled_block
from speechkit.io.audio.reading import Audio, from_samples
from speechkit.io.text.files import nfc
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.language.lexicon.spelling import restricted_to_words, with_compounds
from speechkit.models.files import ENGLISH, read_acoustic_model
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.confidences import ConfidenceOptions
from speechkit.pipeline.live.options import EndpointOptions
from speechkit.pipeline.passes import search_utterance
from speechkit.pipeline.searches import ForcedAligner, GraphSearch
from speechkit.pipeline.texts import aligner_for, lexicon_for, report_unknown_words
from speechkit.runtime import limits
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.search.aligner import AlignOptions
from speechkit.search.confidence import Result
from speechkit.search.decoder import DecodeOptions

log = logging.getLogger(__name__)

_KEY = "the utterance"


def align(
    audio: str | PathLike[str] | ArrayLike,
    text: str,
    *,
    rate: int | None = None,
    model: str | PathLike[str] = ENGLISH,
    lexicon: str | PathLike[str] | Sequence[str | PathLike[str]] = (),
    graphemes: bool = False,
    channel: int | None = None,
) -> AlignedText:
    """The times of the words and phones of `text` in `audio`, as `align-corpus` finds them.

    `audio` is a file, or samples of the shape (time,) or (time, channels) at `rate` Hz. It may be hours long,
    and `text` may be wrong in places. `model` is the built-in English one, or a file that needs a `lexicon`
    or `graphemes`. With the English one, a `lexicon` in ARPAbet adds to its words, and other phones or
    letters are mapped to its own. `channel` counts from 0, and -1 mixes them all; by default the audio
    decides. Any times in `text`, as in the content of subtitles or a TextGrid, are passed over.
    Doubts are warnings on the logger `speechkit`.
    """
    from speechkit.pipeline.align_recording import align_recording  # which `Recogniser` has no use for

    if not isinstance(text, str):
        raise InputError(f"the text is of type {type(text).__name__}; give the words as one string")
    if text.lower().endswith((".txt", ".lab", ".srt", ".vtt", ".textgrid")) and isfile(text):  # noqa: PTH113
        raise InputError(f"{text} is the name of a file; give the words themselves, as read from it")
    if isinstance(audio, str | PathLike) == (rate is not None):
        raise InputError("give either the path of a recording, or its samples and their `rate`")
    if channel is not None and not (isinstance(channel, int | np.integer) and channel >= -1):
        raise InputError(f"the channel is {channel!r}; give 0 for the left, 1 for the right, or -1 to mix")
    sound = Path(audio) if isinstance(audio, str | PathLike) else from_samples(audio, rate or 0)
    lexicons = [lexicon] if isinstance(lexicon, str | PathLike) else lexicon
    return align_recording(
        sound, nfc(text), fspath(model), [fspath(one) for one in lexicons], graphemes, channel
    )


@dataclass(frozen=True, eq=False)
class Features:
    """The features of one utterance, from `Recogniser.features`."""

    frames: NDArray[np.float32]  # (time, dim)
    frame_shift: float  # seconds
    _attributes: Attributes = field(repr=False)
    _history: History = field(repr=False)


class Recogniser:
    """A model, read from its file, that computes features, aligns, decodes and adapts.

    Aligning needs a `lexicon` file, or `graphemes` to take letters for phones. Decoding needs a `graph` file.
    Threads may share it. Bad input raises `InputError`.
    """

    def __init__(
        self,
        model: str | PathLike[str],
        *,
        lexicon: str | PathLike[str] | None = None,
        graphemes: bool = False,
        graph: str | PathLike[str] | None = None,
    ) -> None:
        if graphemes and lexicon is not None:
            raise InputError("lexicon and graphemes both say how words sound; give only one")
        stored = read_acoustic_model(fspath(model))
        self._adaptable = AdaptableModel(stored)
        self._replay = Replay(stored.space.history, f"the speech for {stored.name}")
        self._lexicon = None if lexicon is None else read_lexicon(fspath(lexicon))
        self._graph = None if graph is None else read_graph(fspath(graph), stored.hmms, stored.name)
        self._graphemes = graphemes
        self._transform: SpeakerTransform | None = None
        if graphemes or lexicon is not None:
            self._warm_up()

    def _warm_up(self) -> None:
        """Align a second of silence, so that the first real call does not wait for the compiled loops."""
        rate = self._replay.rate
        if self._lexicon is not None:
            self._lexicon.find("")  # a word that it lacks makes it index its spellings
        with suppress(UtteranceError):
            self.align(self.features(np.zeros(rate), rate), "")

    def features(self, samples: ArrayLike, rate: int) -> Features:
        """The features of one utterance, made as the model's were.

        `samples` are (time,) or (time, channels): floats within ±1, or integers. `rate` is in Hz.
        """
        return self.speaker_features([samples], rate)[0]

    def speaker_features(self, recordings: Sequence[ArrayLike], rate: int) -> list[Features]:
        """The features of several utterances of one speaker, normalised together as in training."""
        replay, sounds = self._replay, [from_samples(samples, rate) for samples in recordings]
        waveforms = (self._unharmed(sound).waveform(replay.rate, replay.audio) for sound in sounds)
        entries = replay.final_entries(
            {str(n): replay.static_features(_KEY, waveform) for n, waveform in enumerate(waveforms)}
        )
        history = self._adaptable.history
        return [
            Features(
                entry.array, history.frame_shift, {**entry.attributes, "duration": sound.duration}, history
            )
            for entry, sound in zip(entries, sounds, strict=True)
        ]

    def _unharmed(self, sound: Audio) -> Audio:
        """`sound`, or only its best channel if mixing would harm it. A warning tells of any doubt."""
        if sound.channels == 1 or self._replay.audio.channel >= 0:
            return sound
        meter = ChannelMeter()
        for _ in meter.watch(np.array_split(sound.samples, 1 + int(sound.duration)), sound.rate):
            pass
        verdict = survey.verdict() if (survey := meter.survey()) else Verdict()
        if verdict.best is not None:
            log.warning("only channel %d is used, since %s", verdict.best, verdict.reason)
            return sound.channel(verdict.best)
        if verdict.distinct:
            log.warning("the channels hold different sounds, but are mixed; for one, give `samples[:, 0]`")
        return sound

    def _entry(self, features: Features) -> Entry:
        """`features` as an archive would give them. Raises `InputError` if they do not fit the model."""
        if not isinstance(features, Features):
            raise InputError(f"expected Features, not {type(features).__name__}; make them with `features`")
        model, difference = self._adaptable.model, features._history.difference(self._adaptable.history)
        if features.frames.shape[1:] != (dim := model.space.unprojected().dim,):
            difference = f"their shape is {features.frames.shape}, not (time, {dim})"
        if difference:
            raise InputError(
                f"the features do not match {model.name}: {difference}; make them with this recogniser"
            )
        return Entry(_KEY, features.frames, features._attributes)

    def _aligner(self, text: str) -> ForcedAligner:
        """The search that aligns an utterance to `text`. It warns of any unknown words."""
        if not isinstance(text, str):
            raise InputError(f"the text is of type {type(text).__name__}; give the words as one string")
        text, phones = nfc(text), self._adaptable.model.hmms.phones
        if self._lexicon is not None:
            lexicon = with_compounds(restricted_to_words(self._lexicon, text.split()), text.split())
        elif self._graphemes:
            lexicon = lexicon_for([text], (), phones)
        else:
            raise InputError("aligning needs pronunciations; give Recogniser a lexicon, or graphemes=True")
        aligner = aligner_for({_KEY: text}, lexicon, phones, AlignOptions(), SilenceOptions.sil_prob)
        report_unknown_words(aligner)
        return aligner

    def _graph_search(self, options: DecodeOptions, *, posteriors: bool = False) -> GraphSearch:
        if self._graph is None:
            raise InputError("decoding needs a graph; give Recogniser one from make-graph")
        return GraphSearch(self._graph, options, posteriors)

    def align(self, features: Features, text: str) -> Result:
        """Find the times in `features` of the words of `text`, and of their phones."""
        return search_utterance(self._adaptable, self._entry(features), self._transform, self._aligner(text))

    def decode(
        self,
        features: Features,
        *,
        lm_weight: float = DecodeOptions.lm_weight,
        beam: float = DecodeOptions.beam,
        confidence_measure: str = ConfidenceOptions.confidence_measure,
    ) -> Result:
        """Find the likeliest words for `features`, with their times. The options are the tool `decode`'s."""
        posteriors = ConfidenceOptions(confidence_measure=confidence_measure).is_posterior
        search = self._graph_search(DecodeOptions(lm_weight=lm_weight, beam=beam), posteriors=posteriors)
        return search_utterance(self._adaptable, self._entry(features), self._transform, search)

    def adapt(self, features: Sequence[Features], texts: Sequence[str] | None = None) -> Self:
        """A new recogniser, fitted to one speaker's utterances. Without their `texts`, it decodes them."""
        if isinstance(features, Features) or isinstance(texts, str) or not features:
            raise InputError(
                "adapt takes a list of one or more utterances, and perhaps a list of their texts"
            )
        if texts is not None and len(texts) != len(features):
            raise InputError(
                f"there are {len(features)} utterances, but {len(texts)} texts; give one for each"
            )
        resolve, aligned = self._adaptable.resolver(self._transform), []
        for number, entry in enumerate(map(self._entry, features)):
            search = self._graph_search(DecodeOptions()) if texts is None else self._aligner(texts[number])
            aligned.append((entry, search(_KEY, *resolve(entry))))
        adapted = copy(self)
        adapted._transform = self._adaptable.estimate("the speaker", aligned)
        return adapted


class Stream:
    """Recognises one speaker's audio as it comes, at `rate` Hz, as `transcribe --live` does.

    `model` is a GMM or a network with its `graph`, or a file from train-recogniser. The other arguments are
    the tool's options, and None stands for the tool's default. One thread at a time may use it.
    """

    def __init__(
        self,
        model: str | PathLike[str],
        *,
        graph: str | PathLike[str] | None = None,
        rate: int,
        adapt: bool | None = None,
        lm_weight: float | None = None,
        beam: float | None = None,
        min_pause: float = EndpointOptions.min_pause,
        max_utterance: float = EndpointOptions.max_utterance,
    ) -> None:
        # `Recogniser` has no use for these.
        from speechkit.pipeline.live.recogniser import LiveRecogniser
        from speechkit.pipeline.live.systems import choose_live_system
        from speechkit.pipeline.recognising.choosing import Choices

        if rate not in limits.SAMPLE_RATES:
            raise InputError(f"the sample rate is {rate!r}; give it as a whole number of Hz, such as 16000")
        endpoints = EndpointOptions(min_pause=min_pause, max_utterance=max_utterance)
        named = {"adapt": adapt, "lm_weight": lm_weight, "beam": beam}
        choices = Choices(fspath(model), given={key: one for key, one in named.items() if one is not None})
        system = choose_live_system(choices, None if graph is None else fspath(graph))
        self._recogniser, self._is_finished = LiveRecogniser(system, int(rate), endpoints), False
        self._channels: int | None = None

    @property
    def partial(self) -> str:
        """The words so far of the utterance in hand, which may still change."""
        return self._recogniser.partial

    def push(self, samples: ArrayLike) -> list[Result]:
        """Take the next samples, and give the utterances that have now ended, timed from the stream's start.

        `samples` are (time,) or (time, channels): floats within ±1, int16, or int32 at its full scale.
        """
        self._require_open()
        if not len(block := scaled_block(samples)):
            return []
        if self._channels not in (None, block.shape[1]):
            raise InputError(
                f"the samples have {block.shape[1]} channels, after {self._channels}; give (time, channels)"
            )
        self._channels = block.shape[1]
        return self._recogniser.push(block)

    def finish(self) -> list[Result]:
        """End the stream, and give the utterances that were still in hand."""
        self._require_open()
        self._is_finished = True
        return self._recogniser.finish()

    def _require_open(self) -> None:
        if self._is_finished:
            raise InputError("the stream is finished; make a new one for more audio")
