"""The options with which `align`, `decode` and `transcribe` write confidences."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from speechkit.io.annotations.ctm import write_ctm
from speechkit.io.text.files import write_text
from speechkit.runtime.options import Options, option
from speechkit.search.confidence import Result


@dataclass(frozen=True, kw_only=True)
class ConfidenceFiles(Options):
    """The files, if any, that get the confidences of utterances and of words."""

    write_confidence: str | None = option(
        None, "Also write lines of `utterance confidence`, from 0 to 1.", shown_as="FILE"
    )
    write_word_confidence: str | None = option(
        None, "Also write the times of words as CTM, with a confidence after each.", shown_as="FILE"
    )

    @property
    def any_file(self) -> bool:
        """Whether either file is asked for. If not, confidences need not be computed."""
        return bool(self.write_confidence or self.write_word_confidence)

    def open_writer(self, stack: ExitStack) -> Callable[[str, Result], None]:
        """Open the files on `stack`, and give a function that writes an utterance's result to them."""
        utterances, words = (
            stack.enter_context(write_text(path)) if path else None
            for path in (self.write_confidence, self.write_word_confidence)
        )

        def write(key: str, result: Result) -> None:
            if utterances:
                utterances.write(f"{key} {result.confidence:.4f}\n")
            if words:
                write_ctm(words, key, result.words)

        return write


@dataclass(frozen=True, kw_only=True)
class ConfidenceOptions(ConfidenceFiles):
    """The same files, for recognition, and what a recognised word's confidence is."""

    confidence_measure: str = option(
        "posterior",
        "A word's confidence, with a graph: its posterior in a lattice, or how well it fits the audio, "
        "as in align.",
        choices=("posterior", "acoustic"),
    )

    @property
    def is_posterior(self) -> bool:
        """Whether the confidences of words need a lattice."""
        return self.confidence_measure == "posterior"
