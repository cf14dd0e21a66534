"""Choosing the picture that suits an archive, and writing it to a file."""

import math

from speechkit.features.archives.reading import frames_of
from speechkit.features.history import STRUCTURE, History
from speechkit.io.archive.access import Table, open_table
from speechkit.io.atomic import Location, staged_file
from speechkit.io.text.files import nfc
from speechkit.io.text.speakers import Speakers
from speechkit.reports.plots.archives import plot_matrices, plot_tiers, plot_warps
from speechkit.reports.plots.features import STYLES, PlotOptions, plot_frames
from speechkit.runtime.errors import InputError, OptionError, UtteranceError, first_few


def _default_style(table: Table, key: str | None) -> str:
    """The style in which an archive is drawn when --style is not given."""
    kind, attributes = table.header.kind, table.header.attributes
    if kind == "features":
        steps = History.from_attributes(attributes, table.name).steps
        return "distances" if steps and steps[-1].name == STRUCTURE else "image"
    if kind == "transform" and key is None and str(attributes.get("method")).startswith("vtln"):
        return "warps"
    return STYLES[kind][0]


def _plot_all_warps(table: Table, options: PlotOptions) -> bytes:
    """A PNG of the warp of every speaker in a VTLN archive."""
    warps = {entry.key: entry.attributes.get("warp", math.nan) for entry in table}
    if not all(isinstance(warp, float) and math.isfinite(warp) for warp in warps.values()):
        raise InputError(f"{table.name} holds no warps; give the output of est-vtln-warp or est-adaptation")
    return plot_warps(warps, options.heading(table.name))


def _plot_entry(table: Table, key: str, options: PlotOptions) -> bytes:
    """A PNG of the features, the alignment, the lattice or the transforms stored under `key`."""
    # Alignments and transforms bring in the compiled search, which is slow to import.
    if options.style == "tiers":
        from speechkit.search.alignment import Alignments

        alignments = Alignments(table)
        alignment = alignments.of(key)
        tiers = alignment.word_segments(), alignment.phone_segments(alignments.phones)
        return plot_tiers(
            *tiers, options.span(len(alignment.frames)), alignments.frame_shift, options.heading(key)
        )
    if options.style == "arcs":
        from speechkit.reports.plots.lattices import plot_lattice

        return plot_lattice(table, key, options)
    if options.style == "matrices":
        from speechkit.adapt.transform import TransformArchive

        return plot_matrices(TransformArchive(table, Speakers({})).matrices_of(key), options.heading(key))
    return plot_frames(frames_of(table[key]), key, options)


def draw_archive(archive: Location, png: Location, options: PlotOptions, *, key: str | None = None) -> None:
    """Plot the entry `key` of `archive`, or its first entry, and write the picture to the file `png`.

    An archive of VTLN warps is drawn whole, unless `key` is given.
    """
    if not str(png).lower().endswith(".png"):
        raise OptionError(f"PNG is {png}, but must be a file name that ends in .png; check the arguments")
    with open_table(archive) as table:
        if (kind := table.header.kind) not in STYLES:
            raise InputError(
                f"{table.name} is of the kind {kind}; give features, alignments, lattices or transforms"
            )
        if table.header.attributes.get("form") in ("splice", "ems"):
            raise InputError(f"{table.name} is SPLICE, which has no picture; draw the features that it makes")
        options = options.for_archive(table.name, kind, _default_style(table, key))
        if not (keys := table.sorted_keys()):
            raise InputError(f"{table.name} holds no utterances; check the step that made it")
        if key is not None and options.style == "warps":
            raise OptionError("--style warps draws every speaker; leave --key out")
        if (key := keys[0] if key is None else nfc(key)) not in table:
            raise InputError(f"{table.name} has no entry {key}; give --key one such as {first_few(keys, 3)}")
        try:
            picture = (
                _plot_all_warps(table, options)
                if options.style == "warps"
                else _plot_entry(table, key, options)
            )
        except UtteranceError as fault:
            raise InputError(f"cannot draw {key} of {table.name}: {fault}") from None
    with staged_file(png) as path:
        path.write_bytes(picture)
