"""The work of copy-archive: choosing between a plain copy and a conversion of lattices."""

from contextlib import ExitStack
from dataclasses import dataclass, fields

from speechkit.features.archives.copying import copy_entries, copy_segments
from speechkit.io.archive.foreign_writing import names_hdf5
from speechkit.io.archive.merging import open_merged
from speechkit.io.archive.shards import Shard
from speechkit.io.specifiers import Specifier, parse_specifier
from speechkit.runtime.errors import OptionError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, flag, option


@dataclass(frozen=True, kw_only=True)
class ExchangeOptions(Options):
    """What Kaldi's lattices do not say of themselves."""

    word_symbol_table: str | None = option(
        None,
        "Kaldi's words.txt, to read or write its lattices. With it, a Kaldi SOURCE is taken for lattices.",
        shown_as="FILE",
    )
    write_word_symbol_table: str | None = option(
        None, "In writing Kaldi's lattices, number the words anew, and write this words.txt.", shown_as="FILE"
    )
    frame_shift: float | None = option(
        None,
        "Seconds for each transition-id of the Kaldi lattices that are read: 0.03 for most chain models.  "
        "[default: 0.01]",
        least=1e-4,
        most=10,
    )
    word_aligned: bool = option(
        False, "The Kaldi lattices that are read come from lattice-align-words, so their times are exact."
    )

    def allow_only(self, *names: str, work: str) -> None:
        """Refuse any option that is set but is not among `names`, since it does not serve this `work`."""
        for field in fields(self):
            if field.name not in names and getattr(self, field.name) != field.default:
                raise OptionError(f"{flag(field.name)} has no use in {work}; leave it out")


def _foreign_table(location: str, *, writing: bool = False) -> Specifier | None:
    """The specifier of `location` if it is in Kaldi's or HTK's format, and None if it is in ours."""
    specifier = parse_specifier(location, writing=writing)
    return None if specifier is None or names_hdf5(specifier) else specifier


def copy_any(
    source: str,
    target: str,
    exchange: ExchangeOptions,
    failures: FailureCounter,
    *,
    segments: str | None = None,
    compression: int | None = None,
    shard: Shard | None = None,
) -> None:
    """Copy the archive `source`, or all that match it as a pattern, to `target`.

    With a `segments` file only those parts of the features are copied, and with `shard` only its keys.
    `compression` is Kaldi's number for a compression method.
    """
    if segments is not None:
        if shard:
            raise OptionError("--segments does not go with --shard; cut the segments first, and shard those")
        exchange.allow_only(work="cutting segments")
        copy_segments(source, target, segments, compression, failures)
        return
    # Lattices bring in the models, which a plain copy should not wait for.
    table, destination = _foreign_table(source), _foreign_table(target, writing=True)
    with ExitStack() as stack:
        if table and table.form != "htk" and exchange.word_symbol_table is not None:
            from speechkit.search.lattice.exchange import import_lattices

            exchange.allow_only("word_symbol_table", "frame_shift", "word_aligned", work="reading lattices")
            words, shift = exchange.word_symbol_table, exchange.frame_shift
            imported = import_lattices(source, words, shift, shard, failures, aligned=exchange.word_aligned)
            archive, was_imported = stack.enter_context(imported), True
        else:
            archive, was_imported = stack.enter_context(open_merged(source, shard=shard)), False
        if archive.header.kind != "lattice" or destination is None:
            if not was_imported:
                exchange.allow_only(work="this copy, which converts no lattices")
            copy_entries(archive, target, compression, failures)
            return
        from speechkit.search.lattice.exchange import export_to_htk, export_to_kaldi

        if compression or destination.has("c") or destination.has("k"):
            raise OptionError("lattices have no compressed form; for Kaldi, end the file's name in .gz")
        if destination.form == "htk":
            if not was_imported:
                exchange.allow_only(work="writing SLF")
            export_to_htk(archive, destination, failures)
            return
        if not was_imported:
            exchange.allow_only("word_symbol_table", "write_word_symbol_table", work="writing lattices")
        table_file, new_table_file = exchange.word_symbol_table, exchange.write_word_symbol_table
        export_to_kaldi(archive, destination, table_file, new_table_file, failures)
