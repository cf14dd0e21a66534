"""The summary of each kind of archive."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import TypeAlias

from speechkit.features.history import History
from speechkit.io.archive.access import Archive
from speechkit.io.archive.bundle import Bundle
from speechkit.io.archive.entries import FORMAT_VERSION
from speechkit.language.lexicon.g2p.model import g2p_from_bundle
from speechkit.models.tree import FIELD, POSITION
from speechkit.runtime.errors import InputError, UtteranceError, first_few

Rows: TypeAlias = Iterator[tuple[str, object]]  # a name and a value for each line of a summary


def _bundle(archive: Archive) -> Bundle:
    """All the arrays of an archive that holds one object, such as a model or a graph."""
    return Bundle(archive.name, archive.header.attributes, {entry.key: entry.array for entry in archive})


def _phones(bundle: Bundle) -> Rows:
    """The row that lists the phones, or the words of a whole-word model."""
    names = bundle.texts("phones.names")
    unit = "words" if bundle.integers("phones.whole_word", 1)[0] else "phones"
    yield unit, f"{len(names)}: {first_few(names, 12)}"


def _utterances(archive: Archive) -> Rows:
    """The rows for an archive with an entry for each utterance: features, structures or alignments."""
    lengths, widths = [], set()
    for entry in archive:
        lengths.append(len(entry.array) if entry.array.ndim else 0)
        widths.add("x".join(map(str, entry.array.shape[1:])) or "1")
    yield "utterances", len(lengths)
    if History.from_attributes(archive.header.attributes, archive.name).is_structure:
        yield "edges", f"{max(lengths, default=0)} each, of {first_few(sorted(widths))} streams"
        return
    yield "frames", f"{sum(lengths)}, from {min(lengths, default=0)} to {max(lengths, default=0)} each"
    if shift := archive.header.attributes.get("frame_shift"):
        yield "duration", f"{sum(lengths) * shift / 60:.1f} min, at {1000 * shift:g} ms a frame"
    if archive.header.kind == "alignment":
        yield from _phones(Bundle(archive.name, {}, archive.header.shared))
    else:
        yield "dimension", first_few(sorted(widths))


def _lattices(archive: Archive) -> Rows:
    """The rows for an archive of lattices."""
    from speechkit.search.lattice.archive import LatticeHeader

    header = LatticeHeader.of(archive.header, archive.name)
    frames, arcs, arc_frames = 0, [], 0
    for entry in archive:
        try:
            lattice = header.lattice(entry)
        except UtteranceError as error:
            raise InputError(f"{entry.key}: {error}") from None
        frames += int(lattice.times[-1])
        arcs.append(len(lattice.arcs))
        arc_frames += int(
            (lattice.times[lattice.arcs["target"]] - lattice.times[lattice.arcs["source"]]).sum()
        )
    yield "utterances", len(arcs)
    yield (
        "duration",
        f"{frames * header.frame_shift / 60:.1f} min, at {1000 * header.frame_shift:g} ms a frame",
    )
    yield "arcs", f"{sum(arcs)}, from {min(arcs, default=0)} to {max(arcs, default=0)} each"
    yield "depth", f"{arc_frames / max(frames, 1):.1f} arcs cross a frame, on average"
    yield "weights", f"--lm-weight={header.lm_weight:g} --word-ins-penalty={header.word_ins_penalty:g}"
    if header.phones:
        yield from _phones(Bundle(archive.name, {}, archive.header.shared))


def _projection(bundle: Bundle) -> Rows:
    """The row on the stored projection of the features, such as LDA."""
    if "projection" in bundle.arrays:
        rows, columns = bundle.floats("projection", None, None).shape
        yield "projection", f"from {columns - 1} to {rows} dimensions"
    else:
        yield "projection", "none"


def _first_pass(bundle: Bundle) -> Rows:
    """The row that says whether a first-pass model is stored."""
    yield "first pass", "a model for unadapted speech" if "first_pass.means" in bundle.arrays else "none"


def _gmm(bundle: Bundle) -> Rows:
    """The rows on the densities of a GMM-HMM."""
    gaussians, dim = bundle.floats("gmm.means", None, None).shape
    yield from (("gaussians", gaussians), ("dimension", dim))
    yield from _projection(bundle)
    yield from _first_pass(bundle)


def _network(bundle: Bundle) -> Rows:
    """The rows on the neural network of a hybrid model."""
    kinds = bundle.texts("network.nonlinearities")
    shapes = [bundle.floats(f"network.{number}.weights", None, None).shape for number in range(len(kinds))]
    left, right = bundle.integers("network.context", 2)
    yield "splicing", f"{left} frames before and {right} after"
    yield "layers", ", ".join(f"{units} {kind}" for (_, units), kind in zip(shapes, kinds, strict=True))
    yield "parameters", sum((inputs + 1) * units for inputs, units in shapes)
    yield "dimension", len(bundle.floats("network.mean", None))
    yield from _projection(bundle)


def _codebooks(bundle: Bundle) -> Rows:
    """The rows on VQ codebooks: one for each, and their total dimension."""
    dim = 0
    for number, distance in enumerate(bundle.texts("codebooks.distances")):
        size, width = bundle.floats(f"codebooks.{number}", None, None).shape
        columns = f"columns {dim} to {dim + width - 1}" if width > 1 else f"column {dim}"
        yield "" if number else "codebooks", f"{size} codewords for {columns}, {distance}"
        dim += width
    yield "dimension", dim


def _discrete(bundle: Bundle) -> Rows:
    """The rows on the codebooks and the fuzzy VQ of a discrete HMM."""
    yield from _codebooks(bundle)
    neighbours, fuzziness = bundle.integers("discrete.neighbours", 1), bundle.floats("discrete.fuzziness", 1)
    yield "fuzzy VQ", f"{neighbours[0]} neighbours, fuzziness {fuzziness[0]:g}" if neighbours[0] > 1 else "no"


def _context(bundle: Bundle) -> str:
    """The kind of phonetic context that a model's tree asks about."""
    questioned = set(bundle.integers("tree.nodes", None, 4, least=-(2**31))[:, FIELD].tolist())
    return "place in the word" if questioned == {POSITION} else "triphone" if questioned else "none"


def _model(archive: Archive) -> Rows:
    """The rows for an acoustic model of any type."""
    bundle = _bundle(archive)
    yield "type", bundle.attributes.get("model_type")
    yield from _phones(bundle)
    yield "context", _context(bundle)
    yield "states", len(bundle.floats("self_loop", None))
    densities = {"dnn": _network, "discrete": _discrete}.get(str(bundle.attributes.get("model_type")), _gmm)
    yield from densities(bundle)


def _graph(archive: Archive) -> Rows:
    """The rows for a decoding graph."""
    bundle = _bundle(archive)
    yield "words", len(bundle.texts("words"))
    yield "nodes", len(bundle.integers("node_state", None, least=-1))
    yield "arcs", len(bundle.integers("arc_target", None))
    yield "tree", bundle.attributes.get("tree")


def _transforms(archive: Archive) -> Rows:
    """The rows for an archive of transforms, from any estimator."""
    attributes = archive.header.attributes
    structures: Counter[str] = Counter()
    classes = set()
    for entry in archive:
        structures[entry.attributes.get("structure", "full")] += 1
        classes.add(len(entry.array) if entry.array.ndim else 0)
    yield "method", attributes.get("method")
    if attributes.get("keyed_by") != "nothing":
        yield f"{attributes.get('keyed_by')}s", structures.total()
        yield "structure", ", ".join(f"{count} {name}" for name, count in structures.most_common())
        unit = "components" if attributes.get("form") == "splice" else "classes"
        yield unit, first_few(map(str, sorted(classes))) or "none"
    yield "dimension", attributes.get("dim")
    shared = Bundle(archive.name, attributes, archive.header.shared)
    if "environments" in shared.arrays:
        yield "models", first_few(shared.texts("environments"), 20)
    if "eigen.variances" in shared.arrays:
        yield "components", len(shared.floats("splice.maps", None, None, None))
        yield "directions", len(shared.floats("eigen.variances", None))
    yield from _projection(shared)
    yield from _first_pass(shared)


def _durations(archive: Archive) -> Rows:
    """The rows for an archive of phone durations, adapted or not."""
    attributes = archive.header.attributes
    shared = Bundle(archive.name, attributes, archive.header.shared)
    if not isinstance(shift := attributes.get("frame_shift"), float):
        raise shared.damaged("frame_shift")
    means = 1000 * shift * shared.floats("means", None, None).sum(axis=1)
    yield "method", attributes.get("method")
    yield from _phones(shared)
    yield "units", len(means)
    yield "edges", attributes.get("edges")
    span = f"from {min(means, default=0):.0f} to {max(means, default=0):.0f} ms"
    yield "means", f"{span}, at {1000 * shift:g} ms a frame"
    if attributes.get("keyed_by") != "nothing":
        ratios = [entry.attributes.get("ratio", 1.0) for entry in archive]
        span = f"from {min(ratios, default=1):.3f} to {max(ratios, default=1):.3f}"
        yield f"{attributes.get('keyed_by')}s", f"{len(ratios)}, with ratios {span}"


def _structure_model(archive: Archive) -> Rows:
    """The rows for a model of word structures."""
    bundle = _bundle(archive)
    words, (gaussians, streams) = bundle.texts("words"), bundle.floats("edges.means", None, None).shape
    yield "words", f"{len(words)}: {first_few(words, 12)}"
    yield "edges", f"{len(bundle.floats('edge_weights', None))} in a word, of {streams} streams"
    sharing = "shared" if bundle.integers("shared", 1)[0] else "unshared"
    yield "densities", f"{len(bundle.integers('edges.offsets', None)) - 1}, {sharing}"
    yield "gaussians", f"{gaussians}, {'full' if 'edges.covariances' in bundle.arrays else 'diagonal'}"


def _g2p(archive: Archive) -> Rows:
    """The rows for a grapheme-to-phoneme model."""
    model = g2p_from_bundle(_bundle(archive))
    yield "letters", f"{len(model.letters)}: {first_few(model.letters, 12)}"
    yield "phones", f"{len(model.phones)}: {first_few(model.phones, 12)}"
    yield "graphones", len(model.graphones)
    yield "n-grams", f"{len(model.trie.tokens)}, up to order {model.trie.order}"


def summarise_archive(archive: Archive) -> Rows:
    """Yield the `(name, value)` rows that archive-info prints for an open archive of any kind."""
    header = archive.header
    yield "kind", f"{header.kind}, format version {FORMAT_VERSION}"
    summaries: dict[str, Callable[[Archive], Rows]] = {
        "model": _model,
        "graph": _graph,
        "lattice": _lattices,
        "transform": _transforms,
        "durations": _durations,
        "structure-model": _structure_model,
        "g2p": _g2p,
        "codebooks": lambda archive: _codebooks(_bundle(archive)),
    }
    yield from summaries.get(header.kind, _utterances)(archive)
    if header.kind not in ("alignment", "lattice", "graph", "durations", "g2p"):
        for number, step in enumerate(History.from_attributes(header.attributes, archive.name).steps):
            yield "" if number else "history", step
