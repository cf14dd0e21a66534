"""Back-off n-gram models, and the ARPA files that hold them."""

import io
import logging
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from speechkit.io.atomic import Location
from speechkit.io.text.files import ascii_fields, input_name, read_text, write_text
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError

log = logging.getLogger(__name__)

BEGIN = "<s>"
END = "</s>"
IMPOSSIBLE = -99.0  # how ARPA files write the logarithm of zero

_ROUNDING = 1e-3  # some toolkits write a certain event with a logarithm just above zero
_BLOCK = 50_000  # n-grams turned into text at a time
_COUNT = re.compile(r"ngram\s*(\d{1,3})\s*=\s*(\d{1,18})", re.IGNORECASE)
_OTHER_SPACE = re.compile(r"[^\S \t\n\v\f]")
_NUMBER = re.compile(r"[-+]?(?:[\d.]+(?:e[-+]?\d+)?|inf|infinity)", re.IGNORECASE)
_BACKOFF = re.compile(r"-?\d+\.\d+")
_SECTION = re.compile(r"\\(\d{1,3})-grams\s*:", re.IGNORECASE)


def _sort_keys(rows: Array) -> Array:
    """(count,) One sortable item for each row of the (count, n) word ids."""
    return np.ascontiguousarray(rows, dtype=">i4").view(f"V{4 * rows.shape[1]}").ravel()


@dataclass(frozen=True)
class Ngrams:
    """The n-grams of one length, with their probabilities and back-off weights."""

    words: Array  # int32 (count, n), ids into NgramModel.words
    log10_probability: Array  # (count,)
    log10_backoff: Array  # (count,), 0 where absent

    @cached_property
    def _index(self) -> tuple[Array, Array]:
        """The sort keys in order, and the row that each comes from."""
        keys = _sort_keys(self.words)
        order = np.argsort(keys, kind="stable")
        return keys[order], order

    def find(self, rows: Array) -> Array:
        """(count,) The index of the first n-gram that equals each of the (count, n) `rows`, or -1."""
        keys, order = self._index
        if len(keys) == 0:
            return np.full(len(rows), -1)
        queries = _sort_keys(rows)
        positions = np.minimum(np.searchsorted(keys, queries), len(keys) - 1)
        return np.where(keys[positions] == queries, order[positions], -1)

    def select(self, chosen: Array) -> "Ngrams":
        """The n-grams that `chosen`, a mask or a list of indices, picks out."""
        return Ngrams(self.words[chosen], self.log10_probability[chosen], self.log10_backoff[chosen])


@dataclass(frozen=True)
class NgramModel:
    """A back-off n-gram language model.

    P(w | h) is the probability listed for `h w`, or else backoff(h) P(w | h without its first word).

    Unigram i is word i, and `BEGIN` and `END` are among them. Every n-gram's history is listed in the order
    below. `BEGIN` only starts an n-gram and `END` only ends one. Logarithms are finite, and at least
    `IMPOSSIBLE`. An order above the first may be empty.
    """

    words: tuple[str, ...]
    orders: tuple[Ngrams, ...]  # orders[0] are the unigrams

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words)}

    def log10_ngrams(self, rows: Array) -> Array:
        """(count,) log10 P(last word | the others) for (count, n) word ids. An id of -1 matches nothing."""
        scores = np.full(len(rows), -np.inf)
        for n, ngrams in enumerate(self.orders[: rows.shape[1]], start=1):
            if n > 1:
                histories = self.orders[n - 2]
                indices = histories.find(rows[:, -n:-1])
                scores[indices >= 0] += histories.log10_backoff[indices[indices >= 0]]
            indices = ngrams.find(rows[:, -n:])
            scores[indices >= 0] = ngrams.log10_probability[indices[indices >= 0]]
        return scores

    def log10_words(self, words: Sequence[str]) -> Array:
        """(words + 1,) log10 P of each word of a sentence and then of `END`. An unknown word gets -inf."""
        order = len(self.orders)
        ids = [-1] * (order - 1) + [self._ids.get(word, -1) for word in (BEGIN, *words, END)]
        return self.log10_ngrams(np.lib.stride_tricks.sliding_window_view(np.array(ids), order)[1:])

    def log10_sentence(self, words: Sequence[str]) -> float:
        """log10 P of a sentence, between `BEGIN` and `END`, which `words` leaves out."""
        return float(self.log10_words(words).sum())


class _WordIds(dict[str, int]):
    """Numbers the words of a file. Sentence marks are found in any letter case, even with no unigram."""

    def __init__(self) -> None:
        super().__init__()
        self.words: list[str] = []

    def add(self, word: str) -> int:
        """The id of `word`, which is given the next id if it is new."""
        word = word.lower() if word.lower() in (BEGIN, END) else word
        if word not in self:
            self[word] = len(self.words)
            self.words.append(word)
        return self[word]

    def __missing__(self, word: str) -> int:
        """The id of a sentence mark in any letter case, added if new. Any other word raises KeyError."""
        if word.lower() not in (BEGIN, END):
            raise KeyError(word)
        return self.add(word)


def _with_spaces_in_words(line: str, n: int, words: _WordIds) -> list[str] | None:
    """The fields of an n-gram's line if only ASCII spaces part them, as in Kaldi and KenLM.

    It is None if that makes no n-gram, as when an editor has put no-break spaces between the fields.
    """
    fields = ascii_fields(line)
    if not n < len(fields) <= n + 2 or not all(map(_NUMBER.fullmatch, [fields[0], *fields[n + 1 :]])):
        return None
    if n > 1:
        return (
            fields
            if all(word in words or word.lower() in (BEGIN, END) for word in fields[1 : n + 1])
            else None
        )
    *word, last = fields[1].split() or [""]
    return None if len(fields) == 2 and word and _BACKOFF.fullmatch(last) else fields


@dataclass
class _ArpaSection:
    """The lines under one `\\n-grams:` heading, in compact arrays."""

    n: int
    ids: "array[int]" = field(default_factory=lambda: array("i"))
    numbers: "array[float]" = field(default_factory=lambda: array("d"))  # probability, back-off, ...
    lines: "array[int]" = field(default_factory=lambda: array("q"))

    def read(
        self, lines: Iterator[tuple[int, str]], words: _WordIds, name: str, *, has_other_spaces: bool
    ) -> tuple[int, str] | None:
        """Read entries up to the next heading, and return its line number and text, or None at the end."""
        n = self.n
        id_of = words.add if n == 1 else words.__getitem__
        for number, line in lines:
            fields = line.split()
            if fields[0][0] == "\\":
                return number, line.strip()
            if has_other_spaces and not line.isascii():
                fields = _with_spaces_in_words(line, n, words) or fields
            try:
                if not n < len(fields) <= n + 2:
                    raise ValueError
                self.numbers.extend((float(fields[0]), float(fields[-1]) if len(fields) > n + 1 else 0.0))
                self.ids.extend(map(id_of, fields[1 : n + 1]))
            except (ValueError, KeyError) as fault:
                if next(lines, None) is None:
                    return None
                if isinstance(fault, KeyError):
                    problem = f"{fault.args[0]} is not among the 1-grams; add it there, or remove this line"
                else:
                    shape = f"log-probability {'word ' * n}[back-off]"
                    problem = f"`{line.strip()[:60]}` is not a {n}-gram; write `{shape}`"
                raise InputError(f"{name}, line {number}: {problem}") from None
            self.lines.append(number)
        return None

    def ngrams(self, name: str) -> Ngrams:
        """Check the entries that were read from the file `name`, and return them without repeats."""
        probability, backoff = np.array(self.numbers).reshape(-1, 2).T
        if (bad := ~(probability <= _ROUNDING) | ~(backoff < -IMPOSSIBLE)).any():
            raise InputError(
                f"{name}, line {self.lines[bad.argmax()]}: a number is out of range; "
                "write probabilities and back-off weights as base-10 logarithms"
            )
        rows = np.array(self.ids, dtype=np.int32).reshape(-1, self.n)
        ngrams = Ngrams(rows, probability.clip(IMPOSSIBLE, 0.0), backoff.clip(IMPOSSIBLE, None))
        first = ngrams.find(rows) == np.arange(len(rows))
        if first.all():
            return ngrams
        log.warning(
            f"{name}, line {self.lines[first.argmin()]}: this {self.n}-gram is listed already "
            f"({(~first).sum()} such lines); the first entry is used"
        )
        return ngrams.select(first)


def _read_header(
    lines: Iterator[tuple[int, str]], name: str
) -> tuple[dict[int, int], tuple[int, str] | None]:
    """Read an ARPA header, and return the declared count of each order and the numbered line after them.

    Prose before the header may quote `\\data\\`, but gives no counts.
    """
    counts: dict[int, int] = {}
    started = False
    for number, line in ((number, line.strip()) for number, line in lines):
        if started and (count := _COUNT.fullmatch(line)):
            counts[int(count[1])] = int(count[2])
        elif counts:
            return counts, (number, line)
        else:
            started = line.lower() == "\\data\\"
    if not counts:
        raise InputError(
            f"{name} is not an ARPA language model: it has no `\\data\\` line followed by `ngram 1=COUNT`; "
            "make one with train-lm, or for a list of words give make-graph --from list or loop"
        )
    return counts, None


def _read_sections(source: Location, words: _WordIds) -> list[Ngrams]:
    """Read an ARPA file's n-grams, one `Ngrams` for each order, and add its words to `words`."""
    name = input_name(source)
    text = read_text(source)
    has_other_spaces = not text.isascii() and bool(_OTHER_SPACE.search(text))
    lines = ((number, line) for number, line in enumerate(io.StringIO(text), start=1) if not line.isspace())
    del text
    counts, heading = _read_header(lines, name)
    sections = [_ArpaSection(n) for n in range(1, max(1, *counts) + 1)]
    n = 0
    while heading is not None and heading[1].lower() != "\\end\\":
        match = _SECTION.fullmatch(heading[1])
        if not match or not n < int(match[1]) <= len(sections):
            expected = f"\\{n + 1}-grams:" if n < len(sections) else "\\end\\"
            raise InputError(
                f"{name}, line {heading[0]}: expected `{expected}` but found `{heading[1][:60]}`; "
                "mend the line, or the counts under `\\data\\`"
            )
        n = int(match[1])
        heading = sections[n - 1].read(lines, words, name, has_other_spaces=has_other_spaces)
    if heading is None:
        place = f"in the {n}-grams" if n else "after its counts"
        raise InputError(f"{name} is cut short: it stops {place}, with no `\\end\\`; make or fetch it again")
    if set(words.words) <= {BEGIN, END}:
        raise InputError(f"{name} lists no words under `\\1-grams:`; make the model again")
    orders = [section.ngrams(name) for section in sections]
    for section in sections:
        if (listed := len(section.lines)) != (declared := counts.get(section.n, 0)):
            log.warning(f"{name} declares {declared} {section.n}-grams but lists {listed}, which are used")
    return orders


def _extended(ngrams: Ngrams, rows: Array, log10_probability: Array) -> Ngrams:
    """`ngrams` followed by the (count, n) `rows`, which get these probabilities and no back-off weight."""
    return Ngrams(
        np.concatenate([ngrams.words, rows], dtype=np.int32),
        np.concatenate([ngrams.log10_probability, log10_probability]),
        np.concatenate([ngrams.log10_backoff, np.zeros(len(rows))]),
    )


def _with_histories(model: NgramModel) -> NgramModel:
    """`model` with each missing history listed at its backed-off probability, which changes no score."""
    orders = list(model.orders)
    for n in range(len(orders) - 1, 1, -1):
        histories = orders[n].words[:, :-1]
        missing = np.unique(histories[orders[n - 1].find(histories) < 0], axis=0)
        if len(missing):
            scores = model.log10_ngrams(missing).clip(IMPOSSIBLE, None)
            orders[n - 1] = _extended(orders[n - 1], missing, scores)
    return NgramModel(model.words, tuple(orders))


def read_arpa(source: Location) -> NgramModel:
    """Read an ARPA file, plain or compressed, into a model that meets the conditions stated in `NgramModel`.

    Missing sentence marks and histories are added, and n-grams that span two sentences are dropped.
    """
    words = _WordIds()
    orders = _read_sections(source, words)
    begin, end = words[BEGIN], words[END]
    unlisted = np.arange(len(orders[0].words), len(words.words))
    if end in unlisted:
        log.warning(
            f"{input_name(source)} has no 1-gram for {END}, so a sentence may end anywhere at no cost"
        )
    orders[0] = _extended(orders[0], unlisted[:, None], np.where(unlisted == end, 0.0, IMPOSSIBLE))
    for n, ngrams in enumerate(orders):
        across_sentences = (ngrams.words[:, 1:] == begin).any(1) | (ngrams.words[:, :-1] == end).any(1)
        if across_sentences.any():
            orders[n] = ngrams.select(~across_sentences)
    orders[-1].log10_backoff[:] = 0.0  # the longest n-grams are never a history
    return _with_histories(NgramModel(tuple(words.words), tuple(orders)))


def write_arpa(target: Location, model: NgramModel) -> None:
    """Write `model` as an ARPA file, compressed if the name ends in .gz, .bz2 or .xz."""
    words = np.array(model.words, dtype=object)
    with write_text(target) as out:
        out.write("\\data\\\n")
        out.writelines(f"ngram {n}={len(ngrams.words)}\n" for n, ngrams in enumerate(model.orders, start=1))
        for n, ngrams in enumerate(model.orders, start=1):
            out.write(f"\n\\{n}-grams:\n")
            for start in range(0, len(ngrams.words), _BLOCK):
                block = slice(start, start + _BLOCK)
                # Words go column by column: a list for each row keeps the garbage collector busy.
                entries = zip(
                    ngrams.log10_probability[block].tolist(),
                    map(" ".join, zip(*words[ngrams.words[block].T].tolist(), strict=True)),
                    ngrams.log10_backoff[block].tolist(),
                    strict=True,
                )
                out.write(
                    "".join(f"{p:.7g}\t{w}\t{b:.7g}\n" if b else f"{p:.7g}\t{w}\n" for p, w, b in entries)
                )
        out.write("\n\\end\\\n")
