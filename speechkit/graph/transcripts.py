"""What was said in each utterance."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain, groupby, pairwise
from typing import Self

from speechkit.graph.pronouncer import Pronouncer, by_count, list_with_counts, spoken_words
from speechkit.graph.silence import SilenceOptions
from speechkit.io.atomic import Location
from speechkit.io.text.files import input_name, write_text
from speechkit.io.text.transcripts import read_transcripts
from speechkit.language.lexicon.dictionary import Lexicon
from speechkit.language.lexicon.dividing import lexicon_tokens, parts_of
from speechkit.language.text.marks import NOTE, note_in
from speechkit.language.text.tokens import as_typed
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.options import option

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class TranscriptOptions(SilenceOptions):
    """How a transcript becomes a graph: its optional silences, and its unknown words."""

    unknown_words: str = option(
        "warn",
        "For words that the lexicon lacks: warn and use the unknown-word model, or fail.",
        choices=("warn", "fail"),
    )


def transcript_words(typed: Sequence[str], lexicon: Lexicon, labels: Counter[str] | None = None) -> list[str]:
    """The words that are said for the text `typed`, divided as `lexicon` has them, and without spaces.

    A note of several words becomes one unknown word, and a speaker's label none. `labels` counts those.
    """
    if not lexicon.phrase_lengths and all(word.isalpha() and lexicon.find_whole(word) for word in typed):
        return list(typed)
    words = []
    for is_unsaid, run in groupby(lexicon_tokens([typed], lexicon)[0], lambda t: t.is_remark and not t.form):
        if is_unsaid:
            text = as_typed(list(run))
            words += [note.replace(" ", "_") for note in re.findall(NOTE, text) if " " in note]
            if labels is not None:
                labels.update(re.findall(r"\S+:(?!\S)", re.sub(NOTE, "", text)))
            continue
        for form in (token.form.replace(" ", "_") for token in run):
            parts = [] if lexicon.find(form) else parts_of(form, lexicon)
            edges = [0, *(start for start, _ in parts[1:]), len(form)]
            for (start, end), (_, headword) in zip(pairwise(edges), parts, strict=False):
                words.append(form[start:end] if lexicon.find(form[start:end]) == headword else headword)
            words += [form] * (not parts)
    return spoken_words(words, lexicon)


def only_notes(words: Iterable[str]) -> bool:
    """Whether all of `words` are notes, such as [music]."""
    return all(map(note_in, words))


@dataclass(frozen=True)
class Transcripts:
    """The words of each utterance, by key, without the tokens that are not spoken."""

    words: Mapping[str, Sequence[str]]
    name: str = "the transcripts"  # for messages

    @classmethod
    def from_texts(cls, texts: Mapping[str, str], lexicon: Lexicon) -> Self:
        """The transcripts of utterances whose words are given as one string each."""
        return cls({key: transcript_words(text.split(), lexicon) for key, text in texts.items()})

    @classmethod
    def read(cls, source: Location, lexicon: Lexicon) -> Self:
        """Read a file of `utterance word word ...` lines."""
        labels, typed = Counter[str](), read_transcripts(source)
        table = {key: transcript_words(words, lexicon, labels) for key, words in typed.items()}
        if labels:
            log.warning(
                "%s: these are taken for speakers' names, and left out: %s; if one is said, drop its colon",
                *(input_name(source), list_with_counts(labels)),
            )
        if not table:
            raise InputError(
                f"{input_name(source)} is empty; write one `utterance word word ...` on each line"
            )
        return cls(table, input_name(source))

    def words_of(self, key: str) -> Sequence[str]:
        """The words of one utterance. Raises `UtteranceError` if it has no transcript."""
        if key not in self.words:
            raise UtteranceError(
                f"{self.name} has no transcript for it; add one, or check that this is the right file"
            )
        return self.words[key]

    def all_words(self) -> Iterable[str]:
        """Every word of every utterance, with repeats."""
        return chain.from_iterable(self.words.values())

    @property
    def word_count(self) -> int:
        """The number of words in all the utterances, with repeats."""
        return sum(map(len, self.words.values()))

    def check_words(self, pronouncer: Pronouncer, options: TranscriptOptions) -> Counter[str]:
        """Count the words that `pronouncer` does not know, and warn of them in one line.

        Raises `InputError` if every word is unknown, or if any is and `options` say to fail.
        """
        unknown = pronouncer.unknown(self.all_words())
        if unknown:
            fault = (
                f"{self.name} has words that are not in {pronouncer.vocabulary}: {list_with_counts(unknown)}"
            )
            if unknown.total() == self.word_count and only_notes(unknown):
                raise InputError(f"{self.name} has only notes, such as {min(unknown)}; type what is said")
            if unknown.total() == self.word_count:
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
    """Write `word count` lines to `target`, if there is one, with the commonest word first.

    The file appears when `stack` closes, with the tool's other outputs.
    """
    if target is not None:
        out = stack.enter_context(write_text(target))
        out.writelines(f"{word} {count}\n" for word, count in by_count(unknown))
