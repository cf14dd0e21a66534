"""Words with their frames and confidences, from a path through a CTC network's outputs."""

import math
from dataclasses import dataclass

import numpy as np

from speechkit.models.pretrained.tokens import WORD_START, CtcTokens
from speechkit.runtime.arrays import Array


@dataclass(frozen=True)
class CtcWord:
    """A word, from the first frame of its first token up to the frame after its last."""

    text: str
    start: int
    end: int
    confidence: float  # from 0 to 1: the probability of its frames' outputs, for each token


@dataclass(frozen=True)
class CtcSentence:
    """One answer for an utterance."""

    words: tuple[CtcWord, ...]
    cost: float  # in nats at the graph's scale
    doubt: str | None = None  # why the answer may be wrong, for a warning that follows the utterance's name

    @property
    def texts(self) -> list[str]:
        """The words as they are written."""
        return [word.text for word in self.words]


def log_posteriors(logits: Array) -> Array:
    """(frames, tokens) The log-softmax of each frame of `logits`, in float32."""
    shifted = np.asarray(logits, np.float32) - logits.max(axis=1, keepdims=True).astype(np.float32)
    return shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True))


def rated_word(text: str, start: int, end: int, token_count: int, path_scores: Array) -> CtcWord:
    """The word in these frames, rated by the (frames,) log-posteriors of the path's outputs."""
    return CtcWord(text, start, end, math.exp(min(float(path_scores[start:end].sum()), 0) / token_count))


def greedy_sentence(scores: Array, tokens: CtcTokens) -> CtcSentence:
    """The words that the likeliest token of each frame spells, given (frames, tokens) log-posteriors."""
    best, path_scores = scores.argmax(axis=1), scores.max(axis=1)
    starts = np.flatnonzero(np.diff(best, prepend=-1)).tolist()
    words: list[list[tuple[str, int, int]]] = [[]]
    for start, end in zip(starts, [*starts[1:], len(best)], strict=False):
        if (token := best[start]) == tokens.blank:
            continue
        text = "" if token == tokens.delimiter else tokens.texts[token].strip()
        if not text or tokens.are_phones or text.startswith(WORD_START):
            words.append([])
        if text := text.removeprefix(WORD_START):
            words[-1].append((text, start, end))
    rated = []
    for pieces in filter(None, words):
        text = "".join(piece for piece, _, _ in pieces)
        text = text.lower() if tokens.lower_case else text
        rated.append(rated_word(text, pieces[0][1], pieces[-1][2], len(pieces), path_scores))
    return CtcSentence(tuple(rated), -float(path_scores.sum(dtype=np.float64)))
