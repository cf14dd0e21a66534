"""Files of every kind and every format version, written by plain h5py, still open and work.

A description here is frozen: it stands for users' files. A change of format adds a builder, and edits none.
"""

import hashlib
import json
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest

from speechkit.io.archive.entries import FORMAT_VERSION
from speechkit.io.outputs.kinds import ARCHIVES
from tests import toy

FRAMES = np.array([[-5, 0]] * 3 + [[5, 0]] * 4 + [[-5, 0]] * 3, "f4")  # silence, the word A, silence


def build_version_1():
    """One-state HMMs for sil, spn and a, whose pdfs are 1, 0 and 2, and have their means at -5, 0 and 5."""

    def store(name, kind, arrays, shared=None, entry=None, **attributes):
        with h5py.File(f"{name}.h5", "w") as file:
            file.attrs.update(kind=kind, format_version=1, **attributes)
            file.update(arrays)
            if shared:
                file.create_group("%00shared").update(shared)
            if entry:
                file["u"].attrs.update(entry)

    def ints(*values):
        return np.array(values, "i4")

    def reals(*values):
        return np.array(values, "f4")

    def texts(*values):
        return np.array(values, h5py.string_dtype())

    def gmm(prefix, *means):
        count = len(means)
        parts = {"offsets": ints(*range(count + 1)), "weights": np.ones(count, "f4"), "means": reals(*means)}
        return {
            f"{prefix}.{name}": a for name, a in (parts | {"variances": np.ones((count, 2), "f4")}).items()
        }

    def history(*names):
        steps = [{"name": name, "space": {}, "notes": {}} for name in names]
        return {"history": json.dumps(steps), "frame_shift": 0.01}

    def splice(prefix, mean, bias):
        return gmm(f"{prefix}.gmm", [mean, 0]) | {f"{prefix}.maps": reals([[1, 0, bias], [0, 1, 0]])}

    def transform(name, form, arrays, shared=None):
        keyed_by = "utterance" if arrays else "nothing"
        attributes = {"method": name, "form": form, "dim": 2, "adaptations": 0, "keyed_by": keyed_by}
        store(name, "transform", arrays, shared, **attributes, **space)

    space, means = history("compute-mfcc"), ([0, 0], [-5, 0], [5, 0])
    phones = {
        "phones.names": texts("sil", "spn", "a"),
        "phones.state_counts": ints(1, 1, 1),
        "phones.whole_word": ints(0),
    }
    hmms = phones | {
        "tree.roots": ints(-2, -1, 0),
        "tree.nodes": ints([2, 0, -1, -3]),  # `a` has its own pdf only if it is the word's only phone
        "tree.questions": np.array([[0, 0, 0, 0, 1]], "u1"),
        "self_loop": reals(0.5, 0.5, 0.5),
    }
    gaussians = hmms | gmm("gmm", *means) | {"occupancy": reals(9, 9, 9)}
    books = {"codebooks.distances": texts("euclidean"), "codebooks.0": reals(*means)}
    unit, shift = [[1, 0, 0], [0, 1, 0]], [[1, 0, 1], [0, 1, 0]]

    store("features", "features", {"u": FRAMES}, **space)
    rows = [[0, 0, 0, 1], *[[0, 0, 0, 0]] * 2, [2, 4, 0, 1], *[[2, 4, 0, 0]] * 3]
    store("alignment", "alignment", {"u": ints(*rows, *rows[:3])}, phones, {"words": "A"}, frame_shift=0.01)
    arcs = [0, 1, 2], [1, 2, 3], [0, 1, 0], [0, 1, 0], [1, 2, 1]  # the two pauses share their visit
    integers = np.concatenate([[4, 3, 2], [0, 3, 7, 10], *arcs, [0, 0, 0, 3], [2, 4, 0, 4]]).astype("<i4")
    packed = zlib.compress(integers.tobytes() + np.array([0, 1, 0, 5, 6, 5], "<f8").tobytes() + b"A\n")
    weights = {"frame_shift": 0.01, "lm_weight": 14.0, "word_ins_penalty": 0.0}
    store("lattice", "lattice", {"u": np.frombuffer(packed, "u1")}, phones, **weights)
    store("gmm", "model", gaussians, model_type="gmm", **space)
    turned = gmm("first_pass", [0, 0], [0, -5], [0, 5]) | {"projection": reals([0, 1, 0], [1, 0, 0])}
    store("sat", "model", gaussians | turned, model_type="gmm", **space)
    network = {
        "network.mean": reals(0, 0),
        "network.deviation": reals(1, 1),
        "network.context": ints(0, 0),
        "network.nonlinearities": texts("linear"),
        "network.0.weights": reals([0, -5, 5], [0, 0, 0]),
        "network.0.bias": reals(0, 0, 0),
        "priors": reals(0.2, 0.4, 0.4),
    }
    store("dnn", "model", hmms | network, model_type="dnn", **space)
    discrete = {
        "discrete.outputs": (0.001 + 0.997 * np.eye(3)).astype("f4"),
        "discrete.neighbours": ints(1),
        "discrete.fuzziness": np.array([1.6]),
    }
    store("discrete", "model", hmms | books | discrete, model_type="discrete", **space)
    store("codebooks", "codebooks", books, **space)

    graph = {  # a junction, then sil, a and sil in a row
        "words": texts("A"),
        "states": ints([0, 0, 0, 1], [2, 4, 0, 2]),
        "node_state": ints(-1, 0, 1, 0),
        "start": ints(0),
        "final": reals(np.inf, np.inf, np.inf, 0),
        "first_arc": ints(0, 1, 2, 3, 3),
        "arc_target": ints(1, 2, 3),
        "arc_cost": reals(0, 0, 0),
        "arc_word": ints(0, 1, 0),
    }
    tied = ("phones.state_counts", "tree.roots", "tree.nodes", "tree.questions")
    digest = hashlib.sha256(b"sil\nspn\na" + b"".join(hmms[name].astype("<i4").tobytes() for name in tied))
    store("graph", "graph", graph, tree=digest.hexdigest()[:16])

    durations = phones | {
        "units": ints([-1] * 4, [-1] * 4, [0] * 4),
        "limits": reals([2, 8]),
        "means": reals([4]),
        "variances": reals([1]),
    }
    described = {"frame_shift": 0.01, "edges": "word", "keyed_by": "nothing", "method": "trained"}
    store("durations", "durations", {}, durations, **described)

    structures = history("compute-mfcc", "compute-structure")
    store("structures", "features", {"u": reals([3, 3])}, **structures)
    words = {"words": texts("B", "A"), "ties": ints([0], [1]), "edge_weights": reals(1), "shared": ints(0)}
    store("words", "structure-model", words | gmm("edges", [1, 1], [3, 3]), **structures)

    g2p = {  # unigrams of the end, the start and the letter `a`, which is said as `AH`
        "graphones.letters": ints(ord("a")),
        "graphones.phones": texts("AH"),
        "stress_costs": np.zeros(4, "u1"),
        "ngrams.order": ints(1),
        "ngrams.tokens": np.array([0, 1, 2], "u1"),
        "ngrams.costs": np.array([7, 255, 7], "u1"),
        "ngrams.is_history": np.packbits([0, 0, 0]),
        "ngrams.is_first": np.packbits([1, 0, 0]),
        "ngrams.backoffs": np.zeros(1, "i1"),
    }
    store("g2p", "g2p", g2p)

    transform("affine", "affine", {"u": reals(shift)})
    transform("classes", "affine", {"u": reals(shift, unit)}, gaussians | {"classes": ints(0, 0, 1)})
    transform("projected", "projected", {"u": np.hstack([reals(*shift)] * 2)}, {"projection": reals(*unit)})
    transform("means", "means", {"u": reals([[0.5, 0, 0], [0, 1, 0]])})
    transform("splice", "splice", {}, splice("splice", 0, 3))
    transform("biases", "splice", {"u": reals([4, 0])}, splice("splice", 0, 0))
    environments = splice("environment.0", 90, 0) | splice("environment.1", 0, 5)
    transform("ems", "ems", {}, environments | {"environments": texts("far", "near")})


BUILDERS = {1: build_version_1}


@pytest.fixture(autouse=True, params=range(1, FORMAT_VERSION + 1))
def version(request, tools):
    assert request.param in BUILDERS, "FORMAT_VERSION has risen: describe its files in a new builder"
    BUILDERS[request.param]()
    Path("lexicon").write_text("A a\n")
    Path("text").write_text("u A\n")
    return request.param


def test_every_kind_is_built_and_described(tools, version):
    kinds = set()
    for path in Path().glob("*.h5"):
        with h5py.File(path) as file:
            assert file.attrs["format_version"] == version
            kinds.add(file.attrs["kind"])
        assert tools("archive-info", path).out
    assert kinds == set(ARCHIVES)


@pytest.mark.parametrize(
    "model", ["gmm.h5", "sat.h5", "dnn.h5", "discrete.h5", "--transform=means.h5 gmm.h5"]
)
def test_models_and_the_graph_recognise(tools, model):
    said = tools("decode", "--write-alignment=out.h5", *model.split(), "graph.h5", "features.h5", "-").out
    assert said == "u A\n"
    np.testing.assert_equal(toy.read_arrays("out.h5"), toy.read_arrays("alignment.h5"))


@pytest.mark.parametrize(
    ("transform", "shift"),
    [
        ("affine.h5", 1),
        ("--alignment=alignment.h5 classes.h5", FRAMES[:, 0] < 0),
        ("projected.h5", 2),
        ("splice.h5", 3),
        ("biases.h5", 4),
        ("ems.h5", 5),
    ],
)
def test_transforms_move_the_frames(tools, transform, shift):
    tools("apply-transform", *transform.split(), "features.h5", "out.h5")
    np.testing.assert_allclose(toy.read_arrays("out.h5")["u"].T, [FRAMES[:, 0] + shift, FRAMES[:, 1]])


def test_codebooks_serve_training(tools):
    tools(
        "train-discrete",
        "--states=1",
        "--iterations=2",
        "lexicon",
        "text",
        "features.h5",
        "codebooks.h5",
        "out",
    )
    assert toy.read_arrays("out")["discrete.outputs"][1:].argmax(axis=1).tolist() == [1, 2]


def test_durations_stretch(tools):
    tools("adapt-durations", "--ratio=2", "durations.h5", "out.h5")
    with h5py.File("out.h5") as file:
        assert file["%00shared/means"][()].tolist() == [[8]]


def test_a_structure_model_recognises(tools):
    assert tools("decode-structure", "words.h5", "structures.h5", "-").out == "u A\n"
