"""What was said in each utterance."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from typing import Self

from speechkit.graph.pronouncer import Pronouncer, by_count, list_with_counts, spoken_words
from speechkit.graph.silence import SilenceOptions
from speechkit.io.atomic import Location
from speechkit.io.text.files import input_name, write_text
from speechkit.io.text.transcripts import read_transcripts
from speechkit.language.lexicon.dictionary import Lexicon
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.options import option

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class TranscriptOptions(SilenceOptions):
    unknown_words: str = option(
        "warn",
        "For words that the lexicon lacks: warn and use the unknown-word model, or fail.",
        choices=("warn", "fail"),
    )


@dataclass(frozen=True)
class Transcripts:
    words: Mapping[str, Sequence[str]]
    name: str = "the transcripts"

    @classmethod
    def read(cls, source: Location, lexicon: Lexicon) -> Self:
        table = {key: spoken_words(words, lexicon) for key, words in read_transcripts(source).items()}
        if not table:
            raise InputError(
                f"{input_name(source)} is empty; write one `utterance word word ...` on each line"
            )
        return cls(table, input_name(source))

    def of(self, key: str) -> Sequence[str]:
        if key not in self.words:
            raise UtteranceError(
                f"{self.name} has no transcript for it; add one, or check that this is the right file"
            )
        return self.words[key]

    def all_words(self) -> Iterable[str]:
        return chain.from_iterable(self.words.values())

    def check_words(self, pronouncer: Pronouncer, options: TranscriptOptions) -> Counter[str]:
        """Report the unknown words in one line, and return their counts."""
        unknown = pronouncer.unknown(self.all_words())
        if unknown:
            fault = (
                f"{self.name} has words that are not in {pronouncer.vocabulary}: {list_with_counts(unknown)}"
            )
            if unknown.total() == sum(map(len, self.words.values())):
                raise InputError(f"{fault}. That is every word; check the order of the arguments")
            if options.unknown_words == "fail":
                raise InputError(f"{fault}; add them, or use --unknown-words warn")
            log.warning(
                "%s; the unknown-word model stands in (%d in all; --write-unknown lists them)",
                fault,
                len(unknown),
            )
        return unknown


def write_unknown_words(stack: ExitStack, target: str | None, unknown: Counter[str]) -> None:
    """The file appears when `stack` closes, with the tool's other outputs."""
    if target is not None:
        out = stack.enter_context(write_text(target))
        out.writelines(f"{word} {count}\n" for word, count in by_count(unknown))
