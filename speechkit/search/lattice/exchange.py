"""Archives of lattices, read from Kaldi's tables and written to those or to HTK's files."""

import logging
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import cast

import numpy as np

from speechkit.io.archive.access import Archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.foreign_writing import create_kaldi_table
from speechkit.io.archive.keys import plain_keys
from speechkit.io.archive.merging import matching_archives
from speechkit.io.archive.shards import Shard, with_shard_mark
from speechkit.io.atomic import staged_folder
from speechkit.io.commands import is_command
from speechkit.io.htk.lattices import SUFFIX
from speechkit.io.htk.parameters import file_name
from speechkit.io.kaldi.lattices import encode_lattice, read_lattices, read_word_symbols
from speechkit.io.kaldi.matrices import check_table_key
from speechkit.io.specifiers import Specifier, parse_specifier
from speechkit.io.streams import FormatError, on_disk
from speechkit.io.text.files import input_name, write_text
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.search.lattice.archive import LatticeHeader, lattice_entry, lattice_header
from speechkit.search.lattice.foreign import from_kaldi, kaldi_arcs, to_slf

log = logging.getLogger(__name__)

ROUGH_TIMES = "rough_times"  # the attribute of an archive whose arcs need not start and end with their words
_KALDI_LM_WEIGHT = 10.0  # its usual --acoustic-scale is 0.1
_KALDI_FRAME_SHIFT = 0.01
_EPSILON = "<eps>"


def _imported_entries(
    source: str, table_file: str, shard: Shard | None, failures: FailureCounter, *, aligned: bool
) -> Generator[Entry, None, None]:
    """Yield the entry of each lattice in the Kaldi tables that `source` names."""
    words = {number: word for word, number in read_word_symbols(table_file).items()}

    def spell(number: int) -> str:
        if number not in words:
            raise InputError(
                f"{input_name(table_file)} has no word {number}, which {source} uses; "
                "give the words.txt of the graph that made the lattices"
            )
        return words[number]

    seen = set()
    for name in matching_archives(source) or [source]:
        specifier = cast(Specifier, parse_specifier(name))
        try:
            for stored_key, lattice in read_lattices(specifier):
                (key,) = plain_keys([stored_key], name)
                if key in seen:
                    raise InputError(f"{source} has the key {key} twice; give each its own id")
                seen.add(key)
                if isinstance(lattice, InputError):
                    log.warning("skipped %s: %s", key, lattice)
                elif shard is None or shard.holds(key):
                    try:
                        yield lattice_entry(key, from_kaldi(lattice, spell, word_aligned=aligned))
                    except UtteranceError as fault:
                        failures.skip(key, fault)
        except FormatError as fault:
            if not specifier.has("p"):
                raise
            log.warning("the rest is skipped: %s", fault)


@contextmanager
def import_lattices(
    source: str,
    table_file: str,
    frame_shift: float | None,
    shard: Shard | None,
    failures: FailureCounter,
    *,
    aligned: bool,
) -> Iterator[Archive]:
    """Open Kaldi's lattices in `source`, which may be a pattern, as one of our archives.

    `table_file` is their words.txt. Unless they are `aligned` to words, the header says that times are rough.
    """
    header = lattice_header(None, frame_shift or _KALDI_FRAME_SHIFT, _KALDI_LM_WEIGHT, 0.0)
    if not aligned:
        header = replace(header, attributes={**header.attributes, ROUGH_TIMES: 1})
    with closing(_imported_entries(source, table_file, shard, failures, aligned=aligned)) as entries:
        yield Archive(source, with_shard_mark(header, shard), entries, None)
    if not aligned:
        log.warning(
            "the words of %s have only rough times; for exact ones, run Kaldi's lattice-align-words, "
            "and give --word-aligned",
            source,
        )
    if frame_shift is None:
        log.info("a frame is taken as %g s; a chain model needs --frame-shift 0.03", _KALDI_FRAME_SHIFT)


def export_to_kaldi(
    archive: Archive,
    target: Specifier,
    table_file: str | None,
    new_table_file: str | None,
    failures: FailureCounter,
) -> None:
    """Write lattices as Kaldi's CompactLattices, with the words' numbers in `table_file`.

    With a `new_table_file` instead, words are numbered as they come, and that table is written.
    """
    if (table_file is None) == (new_table_file is None):
        raise OptionError(
            "Kaldi's lattices hold words as numbers; give either --word-symbol-table with a words.txt, "
            "or --write-word-symbol-table to make one"
        )
    header = LatticeHeader.of(archive.header, archive.name)
    numbers = {} if table_file is None else read_word_symbols(table_file)

    def number(word: str) -> int:
        if table_file is None and word != _EPSILON and word.split() == [word]:
            return numbers.setdefault(word, len(numbers) + 1)
        if table_file is None:
            raise UtteranceError(f"a words.txt cannot hold its word {word!r}; rename that word")
        if word not in numbers:
            raise InputError(
                f"{input_name(table_file)} has no number for {word}, which {archive.name} uses; "
                "add it, or make a table with --write-word-symbol-table"
            )
        return numbers[word]

    def encoded(entry: Entry) -> Entry:
        check_table_key(entry.key)
        lattice = header.lattice(entry)
        data = encode_lattice(kaldi_arcs(lattice, number), len(lattice.times), text=target.has("t"))
        return Entry(entry.key, np.frombuffer(data, np.uint8))

    with ExitStack() as stack:
        table = None if new_table_file is None else stack.enter_context(write_text(new_table_file))
        write = stack.enter_context(create_kaldi_table(target, archive.header, lambda e: e.array.tobytes()))
        for _, entry in failures.map_utterances(encoded, archive, total=archive.count):
            write(entry)
        if table:
            table.writelines(f"{word} {label}\n" for word, label in {_EPSILON: 0, **numbers}.items())
    log.info(
        "in Kaldi, these lattices take --acoustic-scale=%.6g, --word-ins-penalty=%g and --frame-shift=%g. "
        "Their transition-ids only count frames, so no program that takes final.mdl can use them",
        1 / header.lm_weight,
        header.word_ins_penalty,
        header.frame_shift,
    )


def export_to_htk(archive: Archive, target: Specifier, failures: FailureCounter) -> None:
    """Write each lattice as an SLF file in the folder of `htk:DIR`. Rough times are left out."""
    if target.path == "-" or is_command(target.path):
        raise InputError(f"cannot write {target.name}: htk: takes a folder, for a file of each lattice")
    header = LatticeHeader.of(archive.header, archive.name)
    timed = not archive.header.attributes.get(ROUGH_TIMES)

    def encoded(entry: Entry) -> bytes:
        return to_slf(entry.key, header.lattice(entry), header, timed=timed).encode()

    with staged_folder(target.path) as folder:
        for key, data in failures.map_utterances(encoded, archive, total=archive.count):
            if (path := folder / on_disk(file_name(key, SUFFIX))).exists():
                raise InputError(f"{key} and another key name one file on this disk; rename one")
            path.write_bytes(data)
    if not timed:
        log.warning("%s has no times, because those of %s are rough", target.name, archive.name)
