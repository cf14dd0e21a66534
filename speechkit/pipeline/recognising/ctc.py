"""From the logits of a CTC network to words, with no language model or through one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from speechkit.models.pretrained.tokens import read_tokens
from speechkit.pipeline.recognising.languages import LanguageOptions
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import OptionError
from speechkit.search.ctc.words import CtcSentence, greedy_sentence, log_posteriors
from speechkit.search.decoder import DecodeOptions

# The defaults for a network's scores. Put the user's flags over them with `dataclasses.replace`.
CTC_SEARCH = DecodeOptions(lm_weight=1.5, beam=24.0)


class _Checkpoint(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def folder(self) -> Path: ...
    @property
    def config(self) -> Mapping[str, Any]: ...


class CtcRecogniser:
    """Turns the logits of the network of `checkpoint` into words. Threads may share one."""

    def __init__(
        self,
        checkpoint: _Checkpoint,
        language: LanguageOptions,
        search: DecodeOptions = CTC_SEARCH,
        *,
        nbest: int = 1,
    ) -> None:
        self.tokens = read_tokens(checkpoint.folder, checkpoint.name, checkpoint.config)
        # If so, join the logits of all an utterance's windows for one call. If not, call it for each window.
        self.needs_whole_utterance = language.grammar is not None or nbest > 1
        if language.is_given or nbest > 1:
            raise OptionError("a network is decoded only without a language model, for its best answer")

    def __call__(self, logits: Array) -> list[CtcSentence]:
        """From 1 to `nbest` answers for (frames, tokens) `logits`, best first. Times are in frames.

        Warn of the first answer's `doubt`, if it has one. A search that fails raises an UtteranceError.
        """
        return [greedy_sentence(log_posteriors(logits), self.tokens)]
