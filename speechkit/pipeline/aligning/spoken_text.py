"""A transcript as it was typed, beside the words that are said for it, and the result in its own terms."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np

from speechkit.graph.pronouncer import Pronouncer
from speechkit.io.annotations.ctm import FrameClock, Interval
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.aligning.sounds import untranscribed_sound
from speechkit.pipeline.output.punctuation import with_punctuation
from speechkit.runtime.arrays import Array
from speechkit.search.flexible.pieces import Matches
from speechkit.search.flexible.task import FlexibleTask


class SpokenWord(NamedTuple):
    """A word that is said for a token, or for a part of one. `headword` finds it in the lexicon."""

    headword: str
    is_optional: bool = False


@dataclass(frozen=True)
class SpokenText:
    """One utterance's tokens, which lie between spaces, and its words. A token has any number of words."""

    tokens: Sequence[str]
    sentence_of: Array  # (tokens,)
    words: Sequence[str]  # headwords
    token_of: Array  # (words,)
    is_optional: Array  # (words,)

    @classmethod
    def of(cls, sentences: Sequence[Sequence[str]], spoken: Iterable[Sequence[SpokenWord]]) -> Self:
        """The text that has these tokens in each sentence. `spoken` has the words of every token in turn."""
        words = [(number, word) for number, of_token in enumerate(spoken) for word in of_token]
        return cls(
            [token for sentence in sentences for token in sentence],
            np.repeat(np.arange(len(sentences)), [len(sentence) for sentence in sentences]),
            [word.headword for _, word in words],
            np.array([number for number, _ in words], np.int32),
            np.array([word.is_optional for _, word in words], bool),
        )

    def task(self, pronouncer: Pronouncer, sil_prob: float, rows: int, row_shift: float) -> FlexibleTask:
        """The task of aligning the words to `rows` rows of scores, which are `row_shift` seconds apart."""
        opens_sentence = np.diff(self.sentence_of[self.token_of], prepend=-1) > 0
        return FlexibleTask(
            self.words, opens_sentence, self.is_optional, pronouncer, sil_prob, rows, row_shift
        )


def aligned_text(
    text: SpokenText,
    matches: Matches,
    phone_labels: Callable[[str, tuple[int, ...]], Sequence[str]],
    clock: FrameClock,
    levels: Array | None,
) -> AlignedText:
    """`matches` as the user's own tokens and sentences, in seconds.

    `phone_labels` names a headword's phones from the model's numbers. `levels` are the audio's, in dB.
    """
    timed: dict[int, Interval] = {}  # by token
    phones: list[Interval] = []
    by_word = groupby(map(np.void.item, matches.phones), lambda phone: phone[0])
    for (word, start, end, confidence), (_, rows) in zip(matches.words.tolist(), by_word, strict=True):
        token, (*_, starts, ends, numbers) = int(text.token_of[word]), zip(*rows, strict=True)
        labels = phone_labels(text.words[word], numbers)
        phones += map(Interval, labels, map(clock, starts), map(clock, ends), [confidence] * len(labels))
        begun = timed.get(token, Interval("", clock(start), 0.0, confidence))
        timed[token] = Interval(
            text.tokens[token], begun.start, clock(end), min(confidence, begun.confidence or 0)
        )

    is_word = np.zeros(len(text.tokens), bool)
    is_word[text.token_of[~text.is_optional]] = is_word[list(timed)] = True
    word_tokens = np.flatnonzero(is_word).tolist()
    typed = dict(zip(word_tokens, with_punctuation(text.tokens, is_word.tolist()), strict=True))
    words, fillers = (
        tuple(timed.values()),
        [(clock(start), clock(end)) for start, end in matches.untranscribed.tolist()],
    )
    untranscribed = untranscribed_sound(fillers, words, levels)

    unspoken, reached = [], 0.0
    for is_timed, run in groupby(word_tokens, timed.__contains__):
        if is_timed:
            reached = timed[max(run)].end
        else:
            unspoken.append(Interval(" ".join(typed[token] for token in run), reached, reached))

    in_words, outside = (sum(one.end - one.start for one in tier) for tier in (words, untranscribed))
    placed = sum(word.confidence or 0 for word in words) / len(word_tokens) if word_tokens else 1.0
    return AlignedText(
        words=words,
        phones=tuple(phones),
        sentences=_sentences(text, timed),
        untranscribed=untranscribed,
        unspoken=tuple(unspoken),
        confidence=placed * in_words / (in_words + outside) if outside else placed,
        duration=clock.duration or 0.0,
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
            Interval(" ".join(text.tokens[first:end]), words[0].start, words[-1].end, confidence)
        )
    return tuple(sentences)
