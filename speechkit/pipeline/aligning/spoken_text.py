"""A transcript as it was typed, beside the words that are said for it, and the result in its own terms."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple, Self

import numpy as np

from speechkit.graph.pronouncer import Pronouncer
from speechkit.io.annotations.ctm import Interval
from speechkit.language.text.tokens import Token, as_typed
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.aligning.sounds import untranscribed_sound
from speechkit.pipeline.output.punctuation import with_punctuation
from speechkit.runtime.arrays import Array
from speechkit.search.flexible.pieces import Matches
from speechkit.search.flexible.task import BETWEEN_SENTENCES, IN_SENTENCE, IN_TOKEN, FlexibleTask


class SpokenWord(NamedTuple):
    """A word that is said for a token, or for a part of one. `headword` finds it in the lexicon."""

    headword: str
    is_optional: bool = False


@dataclass(frozen=True)
class SpokenText:
    """One utterance's tokens, and its words. A token has any number of words."""

    tokens: Sequence[Token]
    sentence_of: Array  # (tokens,)
    words: Sequence[str]  # headwords
    token_of: Array  # (words,)
    is_optional: Array  # (words,)

    @classmethod
    def of(cls, sentences: Sequence[Sequence[Token]], spoken: Iterable[Sequence[SpokenWord]]) -> Self:
        """The text that has these tokens in each sentence. `spoken` has the words of every token in turn."""
        words = [(number, word) for number, of_token in enumerate(spoken) for word in of_token]
        tokens = [token for sentence in sentences for token in sentence]
        return cls(
            tokens,
            np.repeat(np.arange(len(sentences)), [len(sentence) for sentence in sentences]),
            [word.headword for _, word in words],
            np.array([number for number, _ in words], np.int32),
            np.array([word.is_optional or tokens[number].is_remark for number, word in words], bool),
        )

    def task(self, pronouncer: Pronouncer, sil_prob: float, rows: int, row_shift: float) -> FlexibleTask:
        """The task of aligning the words to `rows` rows of scores, which are `row_shift` seconds apart."""
        gap_kinds = np.select(
            [
                np.diff(self.sentence_of[self.token_of], prepend=-1) > 0,
                np.diff(self.token_of, prepend=-1) > 0,
            ],
            [BETWEEN_SENTENCES, IN_SENTENCE],
            IN_TOKEN,
        )
        return FlexibleTask(self.words, gap_kinds, self.is_optional, pronouncer, sil_prob, rows, row_shift)


def _typed_words(text: SpokenText, is_word: Array) -> Iterator[str]:
    """Yield the label of each token that `is_word`, with the punctuation that stands alone beside it."""
    edges = np.flatnonzero(np.diff(text.sentence_of, prepend=-1, append=-1)).tolist()
    for first, end in pairwise(edges):
        yield from with_punctuation(
            [token.typed for token in text.tokens[first:end]], is_word[first:end].tolist()
        )


def aligned_text(
    text: SpokenText,
    matches: Matches,
    phones: Sequence[Interval],
    fillers: Sequence[tuple[float, float]],
    duration: float,
    levels: Array | None,
) -> AlignedText:
    """`matches` as the user's own tokens and sentences, with the times of its `phones` and `fillers`.

    `levels` are the audio's, in dB.
    """
    timed: dict[int, Interval] = {}  # by token
    edges = np.append(np.searchsorted(matches.phones["word"], matches.words["word"]), len(phones)).tolist()
    for (word, _, _, confidence), (first, end) in zip(matches.words.tolist(), pairwise(edges), strict=True):
        token = int(text.token_of[word])
        begun = timed.get(token, Interval("", phones[first].start, 0.0, confidence))
        timed[token] = Interval(
            text.tokens[token].typed,
            begun.start,
            phones[end - 1].end,
            min(confidence, begun.confidence or 0),
        )

    # A sign that may be left unsaid, and was, counts as punctuation.
    is_word = np.array([token.is_remark for token in text.tokens], bool)
    is_word[text.token_of] = [any(map(str.isalnum, text.tokens[n].form)) for n in text.token_of.tolist()]
    is_word[text.token_of[~text.is_optional]] = is_word[list(timed)] = True
    word_tokens = np.flatnonzero(is_word).tolist()
    typed = dict(zip(word_tokens, _typed_words(text, is_word), strict=True))
    words = tuple(timed.values())
    untranscribed = untranscribed_sound(fillers, words, levels)

    unspoken, reached = [], 0.0
    for is_timed, run in groupby(word_tokens, timed.__contains__):
        if is_timed:
            reached = timed[max(run)].end
        else:
            unspoken.append(Interval(" ".join(typed[token] for token in run), reached, reached))

    in_words, outside = (sum(one.end - one.start for one in tier) for tier in (words, untranscribed))
    sought = sum(bool(text.tokens[token].form) for token in word_tokens)
    placed = sum(word.confidence or 0 for word in words) / sought if sought else 1.0
    return AlignedText(
        words=words,
        phones=tuple(phones),
        sentences=_sentences(text, timed),
        untranscribed=untranscribed,
        unspoken=tuple(unspoken),
        confidence=placed * in_words / (in_words + outside) if outside else placed,
        duration=duration,
        typed_words=tuple(typed[token] for token in timed),
    )


def _sentences(text: SpokenText, timed: dict[int, Interval]) -> tuple[Interval, ...]:
    """Each sentence that has a `timed` token, from the first of them to the last."""
    sentences = []
    for number, tokens in groupby(timed, text.sentence_of.__getitem__):
        words, (first, end) = (
            [timed[token] for token in tokens],
            np.searchsorted(text.sentence_of, [number, number + 1]),
        )
        confidence = sum(word.confidence or 0 for word in words) / len(words)
        sentences.append(
            Interval(as_typed(text.tokens[first:end]), words[0].start, words[-1].end, confidence)
        )
    return tuple(sentences)
