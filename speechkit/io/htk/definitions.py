"""HTK's text definitions of HMMs (The HTK Book, "The HMM Definition Language"), and its lists of them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from speechkit.io.htk.kinds import ParameterKind
from speechkit.io.htk.labels import split_labels
from speechkit.io.text.files import excerpt, nfc
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError

T = TypeVar("T")

_MARK = re.compile(r"\s*+(<[^<>\s]*>|~[A-Za-z]|\S+|)")
_NAME = re.compile(r"""\s*+("(?:\\.|[^"\\\n])++"|'(?:\\.|[^'\\\n])++'|[^\s"'<]\S*)""")
_NUMBERS = re.compile(r"[^<~]*")
_TO_NEXT_MACRO = re.compile(r"[^~]*")
_LEAST_WEIGHT = 1e-5  # HTK passes over a Gaussian with no more than this
_LARGEST = 1e15  # of a mean, a variance or its inverse, so that scores stay within float32
_MOST_STATES = 500
_MOST_COUNT = 32767  # HTK keeps counts in 16 bits
_UNSUPPORTED = {
    mark: feature
    for feature, marks in {
        "full covariances": "<FULLC> <INVCOVAR> <LLTC> <LLTCOVAR> <XFORMC> <XFORM> ~i ~c ~x",
        "inverse variances": "<INVDIAGC>",
        "discrete densities": "<DPROB> <DISCRETE> <DISCRETE_V>",
        "tied mixtures": "<TMIX>",
        "an input transform": "<INPUTXFORM> <PROJSIZE> ~j",
        "an adaptation transform": "<PARENTXFORM> ~a ~f ~g ~y",
        "duration models": "<DURATION> <POISSOND> <GAMMAD> <RELD> <GEND> ~d",
        "multi-space densities": "<MSDINFO>",
    }.items()
    for mark in marks.split()
}


@dataclass(frozen=True, eq=False)
class State:
    """The Gaussian mixture of an emitting state. Tied states are one object."""

    weights: Array  # (gaussians,)
    means: Array  # (gaussians, dim)
    variances: Array  # (gaussians, dim)


@dataclass(frozen=True, eq=False)
class Hmm:
    """An HMM's emitting states, and its transition probabilities, with the entry first and the exit last."""

    states: tuple[State, ...]
    transitions: Array  # (states + 2, states + 2)


@dataclass
class Definitions:
    """All that the files of one model have defined so far."""

    kind: ParameterKind | None = None
    dim: int | None = None
    macros: dict[str, dict[str, Any]] = field(default_factory=dict)  # by type, such as `~s`, and by name
    stale_constants: int = 0  # Gaussians whose <GCONST> is not that of their variances

    @property
    def hmms(self) -> dict[str, Hmm]:
        """The physical HMMs, by name."""
        return self.macros.get("~h", {})

    def read(self, text: str, name: str) -> None:
        """Add the macros in the text of a file, which messages call `name`."""
        _Parser(text, name, self).read_macros()


class _Parser:
    """Reads one file. Its `mark` is the next keyword or type of macro, and is empty at the end."""

    def __init__(self, text: str, name: str, definitions: Definitions) -> None:
        self._text, self._name, self._known = text, name, definitions
        self._start = self._end = 0  # of the mark
        self._advance()

    def _fault(self, problem: str, remedy: str = "mend it, or get the model again") -> InputError:
        line = self._text.count("\n", 0, self._start) + 1
        return InputError(f"{self._name}, line {line}: {problem}; {remedy}")

    def _unsupported(self, feature: str) -> InputError:
        return self._fault(
            f"the model has {feature}, which cannot be imported",
            "give one with a single stream of diagonal Gaussians, and no transforms or durations",
        )

    def _advance(self) -> None:
        match = _MARK.match(self._text, self._end)
        assert match
        self._start, self._end = match.span(1)
        self.mark = match[1].upper() if match[1].startswith("<") else match[1].lower()
        if self.mark in _UNSUPPORTED:
            raise self._unsupported(f"{_UNSUPPORTED[self.mark]} ({self.mark})")

    def _expect(self, mark: str) -> None:
        if self.mark != mark:
            found = f"`{excerpt(self.mark)}` stands" if self.mark else "the file ends"
            raise self._fault(f"{found} where {mark} should be")

    def _skip(self, mark: str) -> None:
        self._expect(mark)
        self._advance()

    def _numbers(self, mark: str, is_valid: Callable[[Array], Any], wanted: str) -> Array:
        """Take `mark`, and return the numbers after it. `wanted` says in words what `is_valid` checks."""
        self._expect(mark)
        match = _NUMBERS.match(self._text, self._end)
        assert match
        try:
            numbers = np.array(match[0].split(), float)
        except ValueError:
            numbers = np.zeros(0)
        if not (len(numbers) and np.isfinite(numbers).all() and is_valid(numbers)):
            raise self._fault(f"{mark} is not followed by {wanted}")
        self._end = match.end()
        self._advance()
        return numbers

    def _count(self, mark: str, least: int = 1, most: int = _MOST_COUNT) -> int:
        wanted = str(least) if least == most else f"a whole number from {least} to {most}"
        return int(self._numbers(mark, lambda x: len(x) == 1 and _is_count(x[0], least, most), wanted)[0])

    def _string(self) -> str:
        """Take the mark, and return the name after it."""
        if not (match := _NAME.match(self._text, self._end)):
            raise self._fault(f"{self.mark} is not followed by a name")
        self._end = match.end()
        self._advance()
        return nfc(" ".join(split_labels(match[1], self._name)))

    def _shared(self, macro: str, read: Callable[[], T]) -> T:
        """The value of the macro of this type that is named here, or else what `read` finds here."""
        if self.mark != macro:
            return read()
        start, name = self._start, self._string()
        if name not in self._known.macros.get(macro, {}):
            self._start = start
            raise self._fault(
                f'{macro} "{excerpt(name)}" has not been defined', "put its definition in the file `macros`"
            )
        return self._known.macros[macro][name]

    def read_macros(self) -> None:
        readers: dict[str, Callable[[], object]] = {
            **{"~h": self._hmm, "~s": self._state, "~m": self._gaussian, "~t": self._transitions},
            **{"~u": self._mean, "~v": self._variance, "~w": self._stream_weights},
        }
        while macro := self.mark:
            if macro == "~o":
                self._advance()
                self._options()
            elif macro in ("~r", "~b"):  # classes for adaptation, which change no score
                self._end = _TO_NEXT_MACRO.match(self._text, self._end).end()  # type: ignore[union-attr]
                self._advance()
            elif macro in readers:
                start, name = self._start, self._string()
                value, defined = readers[macro](), self._known.macros.setdefault(macro, {})
                # Both files of a model may have the variance floor, which only training uses.
                if name in defined and not name.startswith("varFloor"):
                    self._start = start
                    raise self._fault(f'{macro} "{excerpt(name)}" is defined twice', "remove one")
                defined[name] = value
            else:
                self._expect('a macro such as ~h "name"')

    def _options(self) -> None:
        known = self._known
        while True:
            if self.mark == "<VECSIZE>":
                known.dim = self._count(self.mark, known.dim or 1, known.dim or _MOST_COUNT)
            elif self.mark == "<STREAMINFO>":
                start = self._start
                sizes = self._numbers(self.mark, lambda x: len(x) == x[0] + 1 > 1, "the streams' sizes")[1:]
                start, self._start = self._start, start
                if len(sizes) > 1:
                    raise self._unsupported(f"{len(sizes)} streams")
                if not _is_count(sizes[0], known.dim or 1, known.dim or _MOST_COUNT):
                    raise self._fault("<STREAMINFO> does not give the size of the model's vectors")
                known.dim, self._start = int(sizes[0]), start
            elif self.mark == "<HMMSETID>":
                self._string()
            elif self.mark in ("<NULLD>", "<DIAGC>"):
                self._advance()
            elif self.mark.startswith("<") and (kind := ParameterKind.parse(self.mark[1:-1])):
                if kind.base == "DISCRETE":
                    raise self._unsupported("discrete densities")
                if known.kind not in (None, kind):
                    raise self._fault(f"the parameter kind is {kind}, but was {known.kind} before")
                known.kind = kind
                self._advance()
            else:
                return

    def _vector(self, mark: str, least: float, wanted: str) -> Array:
        def is_valid(x: Array) -> Any:
            sizes_agree = 0 < x[0] == len(x) - 1 == (self._known.dim or x[0])
            return sizes_agree and least <= x[1:].min() and x[1:].max() <= _LARGEST

        vector = self._numbers(mark, is_valid, f"its size and {self._known.dim or 'so many'} {wanted}")[1:]
        self._known.dim = len(vector)
        return vector

    def _mean(self) -> Array:
        return self._vector("<MEAN>", -_LARGEST, "numbers")

    def _variance(self) -> Array:
        return self._vector("<VARIANCE>", 1 / _LARGEST, "positive numbers")

    def _stream_weights(self) -> Array:
        return self._numbers("<SWEIGHTS>", lambda x: x.tolist() == [1, 1], "one stream's weight of 1")

    def _gaussian(self) -> tuple[Array, Array]:
        if self.mark == "<RCLASS>":
            self._count(self.mark, 0)
        mean, variance = self._shared("~u", self._mean), self._shared("~v", self._variance)
        if self.mark == "<GCONST>":
            (constant,) = self._numbers(self.mark, lambda x: len(x) == 1, "a number")
            self._known.stale_constants += abs(constant - np.log(2 * np.pi * variance).sum()) > 0.05
        return mean, variance

    def _state(self) -> State:
        start, count = self._start, self._count("<NUMMIXES>") if self.mark == "<NUMMIXES>" else 1
        if self.mark in ("<SWEIGHTS>", "~w"):
            self._shared("~w", self._stream_weights)
        if self.mark == "<STREAM>":
            self._count(self.mark, 1, 1)
        gaussians: dict[float, tuple[float, Array, Array]] = {}

        def is_valid(x: Array) -> Any:
            return len(x) == 2 and _is_count(x[0], 1, count) and x[0] not in gaussians and 0 <= x[1] <= 1.01

        if count == 1 and self.mark != "<MIXTURE>":
            gaussians[1] = (1.0, *self._shared("~m", self._gaussian))
        while self.mark == "<MIXTURE>" or not gaussians:
            number, weight = self._numbers("<MIXTURE>", is_valid, f"a new number up to {count} and a weight")
            gaussians[number] = (weight, *self._shared("~m", self._gaussian))
        used = [gaussian for gaussian in gaussians.values() if gaussian[0] > _LEAST_WEIGHT]
        if not 0.99 <= (total := sum(gaussian[0] for gaussian in used)) <= 1.01:
            self._start = start
            raise self._fault(f"the weights of this state's Gaussians sum to {total:.3g}, not 1")
        return State(*map(np.array, zip(*used, strict=True)))

    def _transitions(self) -> Array:
        def is_valid(x: Array) -> Any:
            if not (_is_count(x[0], 3, _MOST_STATES) and len(x) == x[0] ** 2 + 1):
                return False
            rows = x[1:].reshape(int(x[0]), -1)[:-1]
            return 0 <= rows.min() <= rows.max() < 2 and abs(rows.sum(axis=1) - 1).max() <= 0.0101

        numbers = self._numbers("<TRANSP>", is_valid, "a size and a square matrix whose rows sum to 1")
        return numbers[1:].reshape(int(numbers[0]), -1)

    def _hmm(self) -> Hmm:
        self._skip("<BEGINHMM>")
        self._options()
        count = self._count("<NUMSTATES>", 3, _MOST_STATES)
        states: dict[int, State] = {}
        self._options()
        while len(states) < count - 2:
            number = self._count("<STATE>", 2, count - 1)
            if number in states:
                raise self._fault(f"state {number} is defined twice")
            states[number] = self._shared("~s", self._state)
        transitions = self._shared("~t", self._transitions)
        if len(transitions) != count:
            raise self._fault(f"an HMM of {count} states has a transition matrix for {len(transitions)}")
        self._skip("<ENDHMM>")
        return Hmm(tuple(states[number] for number in sorted(states)), transitions)


def _is_count(value: float, least: int, most: int) -> bool:
    return least <= value <= most and value == int(value)


def parse_hmm_list(text: str, name: str, physical: dict[str, Hmm]) -> dict[str, Hmm]:
    """The HMM of each logical name in a list, whose lines are `logical` or `logical physical`."""
    logical: dict[str, Hmm] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        where = f"{name}, line {number}"
        if not (names := [nfc(label) for label in split_labels(line, where)]):
            continue
        if len(names) > 2:
            raise InputError(
                f"{where}: `{excerpt(line)}` has more than a logical and a physical name; mend it"
            )
        if (hmm := physical.get(names[-1])) is None:
            raise InputError(
                f"{where}: no HMM is called {excerpt(names[-1])}; give the list that was made with the model"
            )
        if logical.setdefault(names[0], hmm) is not hmm:
            raise InputError(f"{where}: {excerpt(names[0])} was tied to another HMM before; remove one line")
    return logical
