"""Putting punctuation that was typed between spaces back beside the words."""

import unicodedata
from collections.abc import Sequence

from speechkit.language.ngram.arpa import BEGIN, END


def _is_opening_mark(token: str) -> bool:
    return all(c in "¿¡" or unicodedata.category(c) in ("Ps", "Pi") for c in token)


def with_punctuation(tokens: Sequence[str], spoken: Sequence[bool]) -> list[str]:
    """A label for each of `tokens` that is a word, as `spoken` says, with the other tokens attached.

    A mark joins the word before it or, if it is an opening one, the next. <s> and </s> are dropped.
    """
    labels: list[list[str]] = [[] for _ in range(sum(spoken))]
    next_word = 0
    for token, is_word in zip(tokens, spoken, strict=True):
        if is_word:
            labels[next_word].append(token)
            next_word += 1
        elif labels and token.lower() not in (BEGIN, END):
            joins_next = next_word < len(labels) and (
                not next_word or labels[next_word] or _is_opening_mark(token)
            )
            labels[next_word if joins_next else next_word - 1].append(token)
    return [" ".join(label) for label in labels]
