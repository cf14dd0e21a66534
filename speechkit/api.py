"""The Python interface: features, alignment, decoding and adaptation, on NumPy arrays."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from os import PathLike, fspath
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from speechkit.adapt.transform import SpeakerTransform
from speechkit.features.history import History
from speechkit.features.replay import Replay
from speechkit.graph.hmm_graph import read_graph
from speechkit.graph.silence import SilenceOptions
from speechkit.io.archive.entries import Attributes, Entry
from speechkit.io.audio.reading import from_samples
from speechkit.io.text.files import nfc
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.language.lexicon.spelling import narrowed, with_compounds
from speechkit.models.files import read_acoustic_model
from speechkit.pipeline.passes import AdaptableModel, Search, decoding
from speechkit.pipeline.transcripts import Script, lexicon_for
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.search.aligner import AlignOptions
from speechkit.search.confidence import Result
from speechkit.search.decoder import DecodeOptions

_KEY = "the utterance"


@dataclass(frozen=True, eq=False)
class Features:
    """One utterance as a model hears it, from `Recogniser.features`."""

    frames: NDArray[np.float32]  # (time, dim)
    frame_shift: float  # seconds
    _attributes: Attributes = field(repr=False)
    _history: History = field(repr=False)


class Recogniser:
    """A stored model. Aligning needs a `lexicon` or `graphemes`, and decoding a `graph`.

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
        self._ear, self._replay = (
            AdaptableModel(stored),
            Replay(stored.space.history, f"the speech for {stored.name}"),
        )
        self._lexicon = None if lexicon is None else read_lexicon(fspath(lexicon))
        self._graph = None if graph is None else read_graph(fspath(graph), stored.hmms, stored.name)
        self._graphemes = graphemes
        self._voice: SpeakerTransform | None = None
        if graphemes or lexicon is not None:
            self._warm_up()

    def _warm_up(self) -> None:
        """Align a second of silence, so that the first real call does not wait for the compiled loops."""
        rate = self._replay.options.rate
        if self._lexicon is not None:
            self._lexicon.find("")  # a word that it lacks makes it index its spellings
        with suppress(UtteranceError):
            self.align(self.features(np.zeros(rate), rate), "")

    def features(self, samples: ArrayLike, rate: int) -> Features:
        """`samples` are (time,) or (time, channels): floats within ±1, or integers. `rate` is in Hz."""
        return self.speaker_features([samples], rate)[0]

    def speaker_features(self, recordings: Sequence[ArrayLike], rate: int) -> list[Features]:
        """The same for several utterances of one speaker, which are normalised together as in training."""
        replay, sounds = self._replay, [from_samples(samples, rate) for samples in recordings]
        waveforms = (sound.waveform(replay.options.rate, replay.audio) for sound in sounds)
        entries = replay.entries({str(n): replay.static(_KEY, own) for n, own in enumerate(waveforms)})
        history = self._ear.history
        return [
            Features(
                entry.array, history.frame_shift, {**entry.attributes, "duration": sound.duration}, history
            )
            for entry, sound in zip(entries, sounds, strict=True)
        ]

    def _entry(self, features: Features) -> Entry:
        if not isinstance(features, Features):
            raise InputError(f"expected Features, not {type(features).__name__}; make them with `features`")
        model, difference = self._ear.model, features._history.difference(self._ear.history)
        if features.frames.shape[1:] != (dim := model.space.unprojected().dim,):
            difference = f"their shape is {features.frames.shape}, not (time, {dim})"
        if difference:
            raise InputError(
                f"the features do not match {model.name}: {difference}; make them with this recogniser"
            )
        return Entry(_KEY, features.frames, features._attributes)

    def _aligning(self, text: str) -> Search:
        if not isinstance(text, str):
            raise InputError(f"the text is of type {type(text).__name__}; give the words as one string")
        text, phones = nfc(text), self._ear.model.hmms.phones
        if self._lexicon is not None:
            lexicon = with_compounds(narrowed(self._lexicon, text.split()), text.split())
        elif self._graphemes:
            lexicon = lexicon_for(text.split(), None, phones)
        else:
            raise InputError("aligning needs pronunciations; give Recogniser a lexicon, or graphemes=True")
        script = Script.of({_KEY: text}, lexicon, phones, AlignOptions(), SilenceOptions.sil_prob)
        script.unknown_words()
        return script.search

    def _decoding(self, options: DecodeOptions) -> Search:
        if self._graph is None:
            raise InputError("decoding needs a graph; give Recogniser one from make-graph")
        return decoding(self._graph, options)

    def align(self, features: Features, text: str) -> Result:
        """Find the times of the words of `text`, and of their phones."""
        return self._ear.result(self._entry(features), self._voice, self._aligning(text))

    def decode(
        self,
        features: Features,
        *,
        lm_weight: float = DecodeOptions.lm_weight,
        beam: float = DecodeOptions.beam,
    ) -> Result:
        """Find the likeliest words. The options are those of the tool `decode`."""
        search = self._decoding(DecodeOptions(lm_weight=lm_weight, beam=beam))
        return self._ear.result(self._entry(features), self._voice, search)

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
        speech = []
        for number, entry in enumerate(map(self._entry, features)):
            search = self._decoding(DecodeOptions()) if texts is None else self._aligning(texts[number])
            speech.append((entry, search(_KEY, *self._ear.hear(entry, self._voice))))
        adapted = copy(self)
        adapted._voice = self._ear.adapt("the speaker", speech)
        return adapted
