from itertools import permutations
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from speechkit.features.history import History, Step
from speechkit.features.space import FeatureSpace
from speechkit.io.archive.bundle import read_bundle
from speechkit.structure.edges import StructureExtractor, StructureOptions
from speechkit.structure.model import KIND, EdgeDensities, StructureModel
from speechkit.structure.training import EdgeOptions, enroll, train_structure
from tests import toy

FRAMES = History((Step("compute-mcep", {"num_ceps": 5}),))
STRUCTURE = StructureExtractor(StructureOptions(states=8, trim=False), FRAMES, "planted")
HISTORY = FRAMES.then(STRUCTURE.step)
VOWELS = dict(zip("aiue", np.random.default_rng(0).normal(0, 3, (4, 5)), strict=True))
WORDS = sorted(["".join(order) for order in permutations(VOWELS)][::3])
KNOWN, NEW = WORDS[2:], WORDS[:2]
SHAPES = [
    "--shared-edges=16",
    "--shared-edges=16 --covariance=full",
    "--shared-edges=12 --gaussians=2",
    "--shared-edges=0",
    "--shared-edges=0 --covariance=full",
]
TRAIN = ("train-structure", "--jobs=1", "known", "train.h5", "model.h5")
ENROLL = ("enroll-words", "model.h5", "new", "train.h5", "more.h5")
DECODE = ("decode-structure", "--jobs=1", "model.h5", "test.h5", "hyp")


def say(word, rng, scale=1, offset=0):
    means = np.repeat([VOWELS[vowel] for vowel in word], rng.integers(10, 13, len(word)), axis=0)
    return scale * (means + rng.normal(0, 0.5, means.shape)) + offset


@pytest.fixture(scope="module")
def _speech():
    rng = np.random.default_rng(1)
    train = {f"{word}-{take}": say(word, rng) for word in WORDS for take in range(5)}
    test = {word: say(word, rng, rng.uniform(0.2, 5, 5), rng.normal(0, 20, 5)) for word in WORDS}
    return [{key: STRUCTURE(frames) for key, frames in part.items()} for part in (train, test)]


@pytest.fixture
def planted(_speech, tools):
    """One voice trains, and each test word has its own. A test key is its word. Gives the test structures."""
    train, test = _speech
    toy.write_features("train.h5", train, HISTORY)
    toy.write_features("test.h5", test, HISTORY)
    for name, words in [("known", KNOWN), ("new", NEW)]:
        toy.write_lines(name, {key: key[:4] for key in train if key[:4] in words})
    return test


def decoded(tools, model, *options):
    """The cost of each word for each utterance, best first."""
    tools(
        "decode-structure", "--jobs=1", "--nbest=99", "--write-nbest=nbest", *options, model, "test.h5", "hyp"
    )
    costs = {}
    for key, rank, cost, *words in toy.read_rows("nbest"):
        costs.setdefault(key, {})[" ".join(words)] = float(cost)
        assert int(rank) == len(costs[key])
    assert all(list(own.values()) == sorted(own.values()) for own in costs.values())
    assert {key: " ".join(words) for key, *words in toy.read_rows("hyp")} == best(costs)
    return costs


def best(costs):
    return {key: next(iter(own)) for key, own in costs.items()}


def trained(takes, **options):
    dim = next(iter(takes.values())).shape[2]
    return train_structure(takes, FeatureSpace(HISTORY, dim, "model"), EdgeOptions(**options))


def takes_around(centres, count, deviation=0.1):
    """`centres` is (words, edges, streams)."""
    noise = np.random.default_rng(0).normal(0, deviation, (len(centres), count, *centres.shape[1:]))
    return {f"w{n:02}": own.astype(np.float32) for n, own in enumerate(centres[:, None] + noise)}


def scipy_scores(densities, structure):
    """(edges, densities)"""
    if densities.covariances is None:
        return toy.scipy_likelihoods(densities.gmms, structure)
    gaussians = zip(densities.gmms.means, densities.covariances.astype(float), strict=True)
    return np.column_stack([multivariate_normal.logpdf(structure, *gaussian) for gaussian in gaussians])


@pytest.mark.parametrize("dim", [1, 12])
@pytest.mark.parametrize(("sizes", "full"), [([1, 1, 1], False), ([1, 1, 1], True), ([2, 1, 4], False)])
def test_edge_scores_are_scipys(sizes, full, dim):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(3, dim, dim + 5))
    covariances = (roots @ roots.transpose(0, 2, 1)).astype(np.float32) if full else None
    densities = EdgeDensities(toy.random_gmms(rng, sizes, dim), covariances)
    structure = (rng.normal(size=(4, dim)) * [[1], [1], [3], [100]]).astype(np.float32)
    edges, chosen = np.divmod(rng.permutation(12), 3)
    expected = scipy_scores(densities, structure)[edges, chosen]
    assert densities.scores(structure, edges, chosen) == pytest.approx(expected, rel=1e-5)


def test_sharing_scores_at_most_k_densities_for_each_edge(monkeypatch):
    takes = takes_around(np.random.default_rng(0).uniform(0, 3, (60, 10, 3)), 2)
    model, structure, asked = trained(takes, shared_edges=4), takes["w07"][0], []
    scores = EdgeDensities.scores
    monkeypatch.setattr(EdgeDensities, "scores", lambda *given: asked.extend(given[2]) or scores(*given))
    expected = scipy_scores(model.densities, structure)[np.arange(10), model.ties] @ model.edge_weights
    assert model.costs(structure) == pytest.approx(-expected, rel=1e-5)
    assert len(asked) >= 10 and np.bincount(asked).max() <= 4


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
def test_training_and_enrolment_find_planted_ties(covariance):
    shared = np.array([[1.0, 1], [3, 1], [1, 4], [6, 6]])
    ties = np.random.default_rng(0).integers(4, size=(21, 15))
    takes = takes_around(shared[ties], 6, deviation=(0.1, 0.2))
    new = {"w20": takes.pop("w20")[:1]}
    model = enroll(trained(takes, shared_edges=4, covariance=covariance), new)
    np.testing.assert_allclose(model.densities.gmms.means[model.ties], shared[ties], atol=0.03)
    np.testing.assert_allclose(model.densities.gmms.variances, [[0.01, 0.04]] * 4, rtol=0.2)


def test_a_mixture_finds_two_manners_of_saying_an_edge():
    takes = takes_around(np.full((1, 1, 2), 2.0), 400)
    takes["w00"][:100] += 3
    gmms = trained(takes, shared_edges=1, gaussians=2).densities.gmms
    order = gmms.weights.argsort()
    assert gmms.weights[order] == pytest.approx([0.25, 0.75], abs=0.01)
    np.testing.assert_allclose(gmms.means[order], [[5, 5], [2, 2]], atol=0.03)


def test_the_variance_prior_moves_from_an_edges_own_variance_to_the_usual_one():
    takes = takes_around(np.ones((2, 3, 2)), 8)
    own = np.concatenate([one.var(axis=0) for one in takes.values()])
    for prior, expected in [(0, own), (1e9, np.tile(own.mean(axis=0) * 8 / 7, (6, 1)))]:
        variances = trained(takes, shared_edges=0, variance_prior=prior).densities.gmms.variances
        np.testing.assert_allclose(variances, expected, rtol=1e-4)


def test_an_edge_that_tells_words_apart_weighs_more():
    takes = takes_around(np.array([[[1.0], [1], [1]], [[1], [2], [3]]]), 500)
    assert trained(takes, shared_edges=0).edge_weights == pytest.approx([0, 0.2, 0.8], abs=0.03)
    assert trained(takes, shared_edges=0, weighting=0).edge_weights == pytest.approx(1 / 3)


@pytest.mark.parametrize("shape", SHAPES)
def test_known_and_enrolled_words_are_recognised_in_other_voices(tools, planted, shape):
    tools(*TRAIN, *shape.split())
    before = decoded(tools, "model.h5")
    assert [best(before)[word] for word in KNOWN] == KNOWN
    assert "enrolled 2 words, which makes 8" in tools(*ENROLL).err
    after = decoded(tools, "more.h5")
    assert best(after) == {word: word for word in WORDS}
    assert {key: {word: own[word] for word in KNOWN} for key, own in after.items()} == before


@pytest.mark.parametrize("shape", SHAPES)
def test_one_take_of_each_word_is_enough(tools, planted, shape):
    toy.write_lines("known", {f"{word}-0": f"say {word}" for word in WORDS})
    tools(*TRAIN, *shape.split())
    assert best(decoded(tools, "model.h5")) == {word: f"say {word}" for word in WORDS}


@pytest.mark.parametrize("shape", ["--shared-edges=16", "--shared-edges=0"])
def test_a_known_word_is_enrolled_again_only_with_replace(tools, planted, shape):
    tools(*TRAIN, shape)
    before, word = decoded(tools, "model.h5"), KNOWN[0]
    toy.write_lines("new", {f"{NEW[0]}-{take}": word for take in range(5)})
    assert f"model.h5 already has {word}; give --replace" in tools.refuses(*ENROLL)
    assert "which makes 6" in tools(*ENROLL, "--replace").err
    after = decoded(tools, "more.h5")
    assert best(after)[NEW[0]] == word and after[word][word] > before[word][word]
    assert all(after[key][other] == before[key][other] for key in WORDS for other in KNOWN[1:])


def test_neither_cores_nor_the_order_of_the_lines_change_a_model(tools, planted):
    tools(*TRAIN, "--shared-edges=4", "--gaussians=2")
    first = toy.read_arrays("model.h5")
    toy.write_lines("known", dict(toy.read_rows("known")[::-1]))
    tools(*TRAIN, "--shared-edges=4", "--gaussians=2", "--jobs=2")
    np.testing.assert_equal(toy.read_arrays("model.h5"), first)


def test_utterances_without_a_word_or_a_structure_are_named(tools, planted):
    toy.write_lines("known", {**dict(toy.read_rows("known")), "absent": "lost", f"{KNOWN[0]}-0": ""})
    log = tools(*TRAIN, "--max-failed=10").err
    assert "skipped absent: train.h5 has no structure" in log and "no utterance of lost" in log
    assert f"skipped {KNOWN[0]}-0: known gives it no word" in log and log.endswith("done 29, failed 2\n")


def test_a_structure_that_cannot_be_scored_is_named(tools, planted):
    tools(*TRAIN)
    one = planted[KNOWN[0]]
    toy.write_features("test.h5", {"good": one, "huge": one * 1e25, "nan": one * np.nan}, HISTORY)
    log = tools(*DECODE, "--max-failed=100").err
    assert "skipped huge" in log and "skipped nan" in log and toy.read_rows("hyp") == [["good", KNOWN[0]]]


def test_combining_adds_the_weighted_costs_of_the_listed_words(tools, planted):
    tools(*TRAIN)
    alone, (right, wrong, unlisted) = decoded(tools, "model.h5"), KNOWN[:3]
    Path("hmm").write_text(f"{right} 1 -9 stranger\n{right} 2 10 {wrong}\n{right} 3 11 {right}\n")
    for weight, winner in [(0, wrong), (2, right)]:
        costs = decoded(tools, "model.h5", "--combine=hmm", f"--structure-weight={weight}")
        expected = {word: cost + weight * alone[right][word] for word, cost in [(wrong, 10), (right, 11)]}
        assert costs[right] == pytest.approx(expected, abs=1e-3) and best(costs)[right] == winner
        assert costs[unlisted] == alone[unlisted]
    log = tools(*DECODE, "--combine=hmm").err
    assert "model.h5 lacks stranger" in log and f"hmm has no list for {WORDS[0]}" in log
    for line, message in [
        (f"other 1 0 {right}", "hmm has no utterance of test.h5"),
        (f"{right} 1 0 stranger", "spell the words alike"),
        (f"{right} 1 nan {right}", "give a finite number"),
    ]:
        Path("hmm").write_text(line)
        assert message in tools.refuses(*DECODE, "--combine=hmm")


@pytest.mark.parametrize(
    ("options", "densities", "gaussians"),
    [
        ({"shared_edges": 3, "gaussians": 2}, "3, shared", "6, diagonal"),
        ({"shared_edges": 0, "covariance": "full"}, "168, unshared", "168, full"),
    ],
)
def test_a_model_file_holds_the_whole_model(tools, planted, options, densities, gaussians):
    tools(*TRAIN, *(f"--{name}={value}" for name, value in options.items()))
    tools("copy-archive", "model.h5", "copy.h5")
    structures, loaded = toy.read_arrays("train.h5"), StructureModel.load(read_bundle("copy.h5", KIND))
    takes = {word: np.array([structures[f"{word}-{take}"] for take in range(5)]) for word in KNOWN}
    model = trained(takes, **options)
    assert (loaded.words, loaded.shared, loaded.space.history) == (tuple(KNOWN), model.shared, HISTORY)
    np.testing.assert_array_equal(loaded.costs(planted[NEW[0]]), model.costs(planted[NEW[0]]))
    info = dict(line.split(maxsplit=1) for line in tools("archive-info", "copy.h5").out.splitlines())
    assert info["kind"].startswith("structure-model") and info["words"] == f"6: {', '.join(KNOWN)}"
    assert info["edges"] == "28 in a word, of 4 streams"
    assert (info["densities"], info["gaussians"]) == (densities, gaussians)


def test_every_array_of_a_model_is_checked(tools, planted):
    tools(*TRAIN, "--shared-edges=4", "--covariance=full")
    stored, intact = toy.read_arrays("model.h5"), Path("model.h5").read_bytes()
    assert len(stored) == 9
    for key, array in stored.items():
        wrong = [array[:-1]] if key == "edges.covariances" else [array[:-1], None]
        if key != "words":
            wrong.append(np.full_like(array, np.nan if array.dtype.kind == "f" else 4))
        if key not in ("words", "edges.means"):
            wrong.append(-array)
        for damaged in wrong:
            Path("model.h5").write_bytes(intact)
            with h5py.File("model.h5", "r+") as file:
                del file[key]
                if damaged is not None:
                    file[key] = damaged
            assert "model.h5 is damaged" in tools.refuses(*DECODE), key


@pytest.mark.parametrize("front_end", [FRAMES, History()], ids=["own frames", "foreign frames"])
def test_structures_made_in_another_way_are_refused(tools, planted, front_end):
    toy.write_features("train.h5", toy.read_arrays("train.h5"), front_end.then(STRUCTURE.step))
    tools(*TRAIN)
    other = Step(STRUCTURE.step.name, {**STRUCTURE.step.space, "normalise": True})
    for name, line in [("test.h5", DECODE), ("train.h5", ENROLL)]:
        toy.write_features(name, toy.read_arrays(name), front_end.then(other))
        assert "compute-structure had --normalise=true, not false" in tools.refuses(*line)


def test_structures_from_another_program_need_only_the_right_shape(tools, planted):
    tools(*TRAIN)
    own = decoded(tools, "model.h5")
    toy.write_features("test.h5", planted, History())
    assert decoded(tools, "model.h5") == own
    for shape, message in [((21, 4), "u has 21 edges, not 28"), ((28, 3), "u has 3 dimensions, not 4")]:
        toy.write_features("test.h5", {"u": np.ones(shape)}, History())
        assert message in tools.refuses(*DECODE)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("train-structure known frames.h5 out", 1, "holds frames, not structures"),
        ("train-structure known test.h5 out", 1, "test.h5 has none of the utterances in known"),
        ("train-structure --gaussians=2 --covariance=full known train.h5 out", 2, "or --covariance=full"),
        ("train-structure --gaussians=2 --shared-edges=0 known train.h5 out", 2, "or --shared-edges=0"),
        ("train-structure --gaussians=2 --variance-prior=5 known train.h5 out", 2, "only single Gaussians"),
        ("enroll-words model.h5 new frames.h5 out", 1, "holds frames, not structures"),
        ("decode-structure model.h5 frames.h5 out", 1, "holds frames, not structures"),
        ("decode-structure test.h5 model.h5 out", 1, "takes a structure model"),
        ("decode-structure --structure-weight=1 model.h5 test.h5 out", 2, "serves only --combine"),
    ],
)
def test_refusals(tools, planted, line, code, message):
    tools(*TRAIN, "--shared-edges=0")
    toy.write_features("frames.h5", {"u": np.ones((28, 4))}, FRAMES)
    assert message in tools.refuses(*line.split(), code=code)
