"""Writing HTK's Standard Lattice Format (SLF), with words on the links."""

import re
from collections.abc import Iterable, Sequence

from speechkit.runtime.errors import UtteranceError

SUFFIX = ".lat"
_NULL = "!NULL"


def _escaped(text: str) -> str:
    """`text` as HTK reads it back: with a backslash before another, a space, or a quote that comes first."""
    return re.sub(r"""(?a)^["']|[\\\s]""", r"\\\g<0>", text)


def encode_slf(
    key: str,
    seconds: Sequence[float | None],
    links: Iterable[tuple[int, int, str | None, float, float]],
    *,
    lm_scale: float,
    word_penalty: float,
) -> str:
    """The SLF file of the utterance `key`, whose nodes have the times `seconds`, or None where unknown.

    A link is its two nodes, its word if any, and its acoustic and language scores a and l, in natural
    logarithms. A path scores Σ (a + `lm_scale` × l), plus `word_penalty` for each word.
    """
    lines = []
    for number, (start, end, word, acoustic, language) in enumerate(links):
        if word == _NULL:
            raise UtteranceError(f"it has the word {_NULL}, which HTK takes for no word; rename that word")
        label = _NULL if word is None else _escaped(word)
        lines.append(f"J={number} S={start} E={end} W={label} a={acoustic + 0:.4f} l={language + 0:.5f}")
    header = [
        "VERSION=1.0",
        f"UTTERANCE={_escaped(key)}",
        f"lmscale={lm_scale:.10g} wdpenalty={word_penalty + 0:.10g}",
        f"N={len(seconds)} L={len(lines)}",
    ]
    nodes = (f"I={node}" + ("" if time is None else f" t={time:.10g}") for node, time in enumerate(seconds))
    return "\n".join([*header, *nodes, *lines, ""])
