"""Kaldi's CompactLattice and Lattice, binary and text, and the `words.txt` that spells their labels."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, TypeAlias

import numpy as np

from speechkit.io.archive.scripts import read_kaldi_script
from speechkit.io.atomic import Location, note_input
from speechkit.io.kaldi.matrices import read_key, read_line
from speechkit.io.specifiers import Specifier
from speechkit.io.streams import FormatError, open_source, read_exactly, unzipped
from speechkit.io.text.files import ascii_fields, excerpt, input_name, read_lines
from speechkit.runtime import limits
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError

FINAL = -1  # the target of an arc that stands for a final weight
# Written for every frame. It is far beyond any real model, so that a program that looks it up fails, where a
# small one would pass for an alignment to silence.
PLACEHOLDER_ID = 999_999_999

KALDI_ARC = np.dtype(
    [
        ("source", "i8"),
        ("target", "i8"),
        ("word", "i8"),  # 0 for none
        ("frames", "i8"),  # the number of its transition-ids
        ("graph", "f8"),
        ("acoustic", "f8"),
    ]
)
_Row: TypeAlias = tuple[int, int, int, int, float, float]

_MAGIC = struct.pack("<i", 2125659606)  # OpenFst's
_HEADER = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_VERSION, _SYMBOL_FLAGS, _EXPANDED_AND_MUTABLE = 2, 3, 3
# Whether each type of arc is compact, and the type of its two costs.
_ARC_TYPES = {
    b"compactlattice44": (True, "ff"),
    b"compactlattice84": (True, "dd"),
    b"lattice4": (False, "ff"),
    b"lattice8": (False, "dd"),
}
_COUNT = rb"([0-9]{1,10})"
_COST = rb"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|-?Infinity|BadNumber)"
_LABEL = re.compile(_COUNT)
_WEIGHT = re.compile(_COST + b"," + _COST + rb"(,[0-9_]*)?")


@dataclass(frozen=True)
class KaldiLattice:
    """A lattice as Kaldi stores it, but with only the number of each arc's transition-ids.

    Its states are in any order, and nothing says that it is connected or acyclic.
    """

    start: int
    arcs: Array  # (arcs,) of the type KALDI_ARC
    is_compact: bool = True  # or else an arc has at most one frame


def _too_large() -> FormatError:
    return FormatError(f"it has over {limits.LATTICE_ARCS} states or arcs")


def _read_name(stream: BinaryIO) -> bytes:
    """Read a string of OpenFst's header."""
    (size,) = struct.unpack("<i", read_exactly(stream, 4))
    return bytes(read_exactly(stream, size, most=100))


def _read_binary(stream: BinaryIO) -> KaldiLattice:
    """Read a lattice in OpenFst's binary form, from after its first byte."""
    if read_exactly(stream, 3) != _MAGIC[1:]:
        raise FormatError("it is not a lattice")
    container, arc_type = _read_name(stream), _read_name(stream)
    version, flags, _, start, state_count, _ = _HEADER.unpack(read_exactly(stream, _HEADER.size))
    if container != b"vector" or arc_type not in _ARC_TYPES:
        raise FormatError(f"it is an FST with {arc_type.decode('latin-1')!r} arcs, and not a lattice")
    if version != _VERSION or flags & _SYMBOL_FLAGS or not -1 <= start < state_count:
        raise FormatError("its header is not one that Kaldi writes")
    if state_count > limits.LATTICE_ARCS:
        raise _too_large()
    is_compact, costs = _ARC_TYPES[arc_type]
    weight = costs + "i" * is_compact
    final, arc, number = (struct.Struct("<" + form) for form in (weight, "ii" + weight, "q"))
    rows: list[_Row] = []
    for state in range(state_count):
        graph, acoustic, *length = final.unpack(read_exactly(stream, final.size))
        read_exactly(stream, 4 * (frames := sum(length)), most=limits.LINE)
        if graph != np.inf:
            rows.append((state, FINAL, 0, frames, graph, acoustic))
        (arc_count,) = number.unpack(read_exactly(stream, number.size))
        if not 0 <= arc_count <= limits.LATTICE_ARCS - len(rows):
            raise _too_large()
        for _ in range(arc_count):
            label, word, graph, acoustic, *length = arc.unpack(read_exactly(stream, arc.size))
            read_exactly(stream, 4 * sum(length), most=limits.LINE)
            target = int.from_bytes(read_exactly(stream, 4), "little")
            if target >= state_count or word < 0:
                raise FormatError(f"an arc of its state {state} is damaged")
            rows.append((state, target, word, length[0] if is_compact else label != 0, graph, acoustic))
    return KaldiLattice(start, np.array(rows, KALDI_ARC), is_compact)


def _parse_line(fields: list[bytes]) -> tuple[_Row, bool | None]:
    """The arc or final weight on a line of text, and whether it is compact if the line shows that."""
    weight = _WEIGHT.fullmatch(fields[-1])
    labels = fields[:-1] if weight else fields
    has_string = bool(weight[3]) if weight else None
    is_compact = {1: has_string, 3: True, 4: False}.get(len(labels))
    if len(labels) not in (1, 3, 4) or has_string not in (None, is_compact):
        raise ValueError(fields)
    if not all(map(_LABEL.fullmatch, labels)):
        raise ValueError(fields)
    source, *rest = map(int, labels)
    costs = [float(cost.replace(b"BadNumber", b"nan")) for cost in weight.group(1, 2)] if weight else [0, 0]
    frames = len(weight[3][1:].replace(b"_", b" ").split()) if weight and has_string else 0
    if len(rest) == 3:
        frames = int(rest[1] != 0)
    target, word = (rest[0], rest[-1]) if rest else (FINAL, 0)
    return (source, target, word, frames, costs[0], costs[1]), is_compact


def _read_text(stream: BinaryIO) -> KaldiLattice:
    """Read the lines of a lattice, up to the empty one that ends it."""
    rows: list[_Row] = []
    forms = set()
    while fields := (line := read_line(stream)).split():
        try:
            row, is_compact = _parse_line(fields)
        except ValueError:
            shown = line.decode(errors="replace").strip()[:40]
            raise FormatError(f"{shown!r} is not an arc or a final state") from None
        rows.append(row)
        forms.add(is_compact)
        if len(rows) > limits.LATTICE_ARCS:
            raise _too_large()
    if not line:
        raise FormatError("it is cut short, with no empty line at its end")
    if forms >= {True, False}:
        raise FormatError("it mixes the lines of a CompactLattice with those of a Lattice")
    return KaldiLattice(rows[0][0] if rows else -1, np.array(rows, KALDI_ARC), False not in forms)


def read_lattice(stream: BinaryIO) -> KaldiLattice:
    """Read the lattice that follows a key and its space, in either form."""
    first = bytes(read_exactly(stream, 1))
    if first == _MAGIC[:1]:
        return _read_binary(stream)
    if first != b"\n" and (first.strip() or read_line(stream).strip()):
        raise FormatError("it is not a lattice")
    return _read_text(stream)


def _ark_lattices(specifier: Specifier) -> Iterator[tuple[str, KaldiLattice]]:
    """Yield the key and the lattice of each entry of an `ark`."""
    place = "at its start"
    with open_source(specifier.path) as raw, unzipped(raw, specifier.name) as stream:
        try:
            while (found := read_key(stream, b""))[0]:
                key, separator = found
                place = f"at {key}"
                yield key, _read_text(stream) if separator == b"\n" else read_lattice(stream)
                place = f"after {key}"
        except FormatError as fault:
            raise FormatError(
                f"{specifier.name}, {place}: {fault}; give a whole Kaldi archive of lattices"
            ) from None


def read_lattices(specifier: Specifier) -> Iterator[tuple[str, KaldiLattice | InputError]]:
    """Yield the key and the lattice of each entry of `ark:` or `scp:`, as stored.

    With the flag `p`, an entry of a script that cannot be read gives its fault.
    """
    if specifier.form == "ark":
        yield from _ark_lattices(specifier)
        return
    for place in read_kaldi_script(specifier.path, permissive=specifier.has("p")):
        if not place.is_command:
            note_input(place.path)
        try:
            if place.dataset or place.rows or place.columns:
                raise FormatError("a lattice has no dataset or range")
            with open_source(place.path) as raw, unzipped(raw, place.path) as stream:
                if place.offset is not None:
                    if not raw.seekable():
                        raise FormatError("it is not an ordinary file")
                    stream.seek(min(place.offset, limits.ARRAY << 8))
                lattice: KaldiLattice | InputError = read_lattice(stream)
        except InputError as fault:
            reason = f"cannot read {place.path}: {fault}; check that file, or make it again"
            lattice = InputError(f"{place.origin}: {reason if isinstance(fault, FormatError) else fault}")
            if not specifier.has("p"):
                raise lattice from None
        yield place.key, lattice


def encode_lattice(arcs: Array, state_count: int, *, text: bool) -> bytes:
    """The bytes that follow a key and its space in an `ark`: a CompactLattice of `arcs`, of type KALDI_ARC.

    The arcs are sorted by source, and state 0 is the start. The last state is the only final one, and has no
    arcs. Each frame gets `PLACEHOLDER_ID`.
    """
    last = state_count - 1
    if text:
        costs = (map(str, arcs[name].astype(np.float32)) for name in ("graph", "acoustic"))
        lines = (
            f"{source}\t{target}\t{word}\t{graph},{acoustic},{(f'_{PLACEHOLDER_ID}' * frames)[1:]}\n"
            for (source, target, word, frames, _, _), graph, acoustic in zip(
                arcs.tolist(), *costs, strict=True
            )
        )
        return f"\n{''.join(lines)}{last}\n\n".encode()
    parts = [_MAGIC]
    for name in (b"vector", b"compactlattice44"):
        parts += [struct.pack("<i", len(name)), name]
    parts.append(_HEADER.pack(_VERSION, 0, _EXPANDED_AND_MUTABLE, 0, state_count, 0))
    frame, rows = struct.pack("<i", PLACEHOLDER_ID), iter(arcs.tolist())
    for state, count in enumerate(np.bincount(arcs["source"], minlength=state_count).tolist()):
        final = 0.0 if state == last else np.inf
        parts.append(struct.pack("<ffiq", final, final, 0, count))
        for _ in range(count):
            _, target, word, frames, graph, acoustic = next(rows)
            head = struct.pack("<iiffi", word, word, graph, acoustic, frames)
            parts += [head, frame * frames, struct.pack("<i", target)]
    return b"".join(parts)


def read_word_symbols(source: Location) -> dict[str, int]:
    """The number of each word of a `words.txt`. Number 0, which stands for no word, is left out."""
    name, numbers, seen = input_name(source), dict[str, int](), set()
    for line_number, line in read_lines(source):
        word, *rest = ascii_fields(line)
        if len(rest) != 1 or not _LABEL.fullmatch(rest[0].encode()) or (number := int(rest[0])) >= 1 << 31:
            raise InputError(
                f"{name}, line {line_number}: `{excerpt(line)}` is not `word number`; give Kaldi's words.txt"
            )
        if word in numbers or number in seen:
            raise InputError(
                f"{name}, line {line_number}: `{excerpt(line)}` repeats a word or a number; mend it"
            )
        seen.add(number)
        if number:
            numbers[word] = number
    return numbers
