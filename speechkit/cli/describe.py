"""The summary of each kind of archive. It reads arrays by name, so that it loads no compiled code."""

from collections import Counter
from collections.abc import Iterator
from typing import TypeAlias

from speechkit.errors import first_few
from speechkit.features.history import History
from speechkit.io.archive import Archive
from speechkit.io.bundle import Bundle
from speechkit.io.entries import FORMAT_VERSION

Rows: TypeAlias = Iterator[tuple[str, object]]


def _bundle(archive: Archive) -> Bundle:
    return Bundle(archive.name, archive.header.attributes, {entry.key: entry.array for entry in archive})


def _phones(bundle: Bundle) -> Rows:
    names = bundle.texts("phones.names")
    unit = "words" if bundle.integers("phones.whole_word", 1)[0] else "phones"
    yield unit, f"{len(names)}: {first_few(names, 12)}"


def _utterances(archive: Archive) -> Rows:
    lengths, widths = [], set()
    for entry in archive:
        lengths.append(len(entry.array) if entry.array.ndim else 0)
        widths.add("x".join(map(str, entry.array.shape[1:])) or "1")
    yield "utterances", len(lengths)
    yield "frames", f"{sum(lengths)}, from {min(lengths, default=0)} to {max(lengths, default=0)} each"
    if shift := archive.header.attributes.get("frame_shift"):
        yield "duration", f"{sum(lengths) * shift / 60:.1f} min, at {1000 * shift:g} ms a frame"
    if archive.header.kind == "alignment":
        yield from _phones(Bundle(archive.name, {}, archive.header.shared))
    else:
        yield "dimension", first_few(sorted(widths))


def _model(archive: Archive) -> Rows:
    bundle = _bundle(archive)
    yield "type", bundle.attributes.get("model_type")
    yield from _phones(bundle)
    yield "context", "triphone" if len(bundle.integers("tree.nodes", None, 4, least=-(2**31))) else "none"
    yield "states", len(bundle.reals("self_loop", None))
    gaussians, dim = bundle.reals("gmm.means", None, None).shape
    yield from (("gaussians", gaussians), ("dimension", dim))


def _graph(archive: Archive) -> Rows:
    bundle = _bundle(archive)
    yield "words", len(bundle.texts("words"))
    yield "nodes", len(bundle.integers("node_state", None, least=-1))
    yield "arcs", len(bundle.integers("arc_target", None))
    yield "tree", bundle.attributes.get("tree")


def _transforms(archive: Archive) -> Rows:
    attributes = archive.header.attributes
    structures = Counter(entry.attributes.get("structure", "full") for entry in archive)
    yield "method", attributes.get("method")
    yield f"{attributes.get('keyed_by')}s", structures.total()
    yield "structure", ", ".join(f"{count} {name}" for name, count in structures.most_common())
    yield "dimension", attributes.get("dim")


def describe(archive: Archive) -> Rows:
    header = archive.header
    yield "kind", f"{header.kind}, format version {FORMAT_VERSION}"
    yield from {"model": _model, "graph": _graph, "transform": _transforms}.get(header.kind, _utterances)(
        archive
    )
    if header.kind not in ("alignment", "graph"):
        for number, step in enumerate(History.from_attributes(header.attributes).steps):
            yield "" if number else "history", step
