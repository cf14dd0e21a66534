"""What `--model` names, made ready to recognise, and the options that it has no use for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from os.path import isfile
from typing import Any, NamedTuple

from speechkit.features.pretrained.checkpoint import NetworkCheckpoint, find_checkpoint
from speechkit.io.archive.bundle import read_bundle
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.files import StoredModel, read_acoustic_model
from speechkit.pipeline.recogniser.file import is_recogniser, read_recogniser
from speechkit.pipeline.recognising.ctc import CTC_SEARCH, CtcRecogniser
from speechkit.pipeline.recognising.languages import GrammarSearch, LanguageOptions, language_search
from speechkit.pipeline.searches import GraphSearch
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import flag
from speechkit.search.decoder import DecodeOptions

_SEARCH = tuple(one.name for one in fields(DecodeOptions))


@dataclass(frozen=True)
class Choices:
    """What the user asked for. `given` holds only the options that they gave, by name, with their values."""

    model: str
    language: LanguageOptions = field(default_factory=LanguageOptions)
    given: Mapping[str, Any] = field(default_factory=dict)

    def refuse(self, names: Collection[str], reason: str) -> None:
        """Raise an `OptionError` if any of these options was given. `reason` follows its flag."""
        if name := next((name for name in names if name in self.given), None):
            raise OptionError(f"{flag(name)} {reason}")

    def search(self, defaults: DecodeOptions) -> DecodeOptions:
        """The model's own settings, but for those that were given."""
        return replace(defaults, **{name: self.given[name] for name in _SEARCH if name in self.given})


class NetworkSystem(NamedTuple):
    """A pretrained network, which is not loaded yet, and the search of its scores."""

    checkpoint: NetworkCheckpoint
    recogniser: CtcRecogniser


class HmmSystem(NamedTuple):
    """A model of our own, and the search of its graph."""

    model: StoredModel
    search: GraphSearch | GrammarSearch
    adapt: bool


def choose_system(choices: Choices) -> NetworkSystem | HmmSystem:
    """Read the file, or find the network, that `choices` names, and build any graph."""
    is_file = isfile(choices.model) or choices.model.lower().endswith((".h5", ".hdf5"))  # noqa: PTH113
    return _hmm_system(choices) if is_file else _network_system(choices)


def _network_system(choices: Choices) -> NetworkSystem:
    choices.refuse(("adapt", "speaker_from"), "is for a model from train-recogniser, not a network; drop it")
    if choices.language.grammar is None and choices.language.words is None:
        choices.refuse(["nbest"], "needs --grammar or --words; add one, or drop it")
    if not choices.language.is_given:
        choices.refuse(_SEARCH, "does nothing without --lm, --words or --grammar; add one, or drop it")
    checkpoint = find_checkpoint(choices.model)
    checkpoint.require_head()
    search, nbest = choices.search(CTC_SEARCH), choices.given.get("nbest", 1)
    return NetworkSystem(checkpoint, CtcRecogniser(checkpoint, choices.language, search, nbest=nbest))


def _hmm_system(choices: Choices) -> HmmSystem:
    choices.refuse(["nbest"], f"is for a pretrained network; with {choices.model}, use decode-lr")
    choices.refuse(["oov_penalty"], "is for a pretrained network, which can spell out a word; drop it")
    language = choices.language
    if language.lexicon is not None and not is_recogniser(read_bundle(choices.model, "model")):
        model, lexicon = read_acoustic_model(choices.model), read_lexicon(language.lexicon)
        search = language_search(
            replace(language, lexicon=None), model.hmms, lexicon, choices.search(DecodeOptions())
        )
        return HmmSystem(model, search, choices.given.get("adapt", True))
    own = read_recogniser(choices.model)
    options, adapt = choices.search(own.search), choices.given.get("adapt", own.adapt)
    if language.is_given:
        return HmmSystem(own.model, language_search(language, own.model.hmms, own.lexicon, options), adapt)
    return HmmSystem(own.model, GraphSearch(own.graph, options), adapt)
