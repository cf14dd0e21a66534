"""Kaldi's and MFA's models come over whole, and what cannot is refused in one line."""

import json
import random
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.special import logsumexp
from scipy.stats import norm

from speechkit.features.replay import Replay
from speechkit.features.space import apply_affine
from speechkit.graph.context import PDF
from speechkit.graph.hmm_graph import read_graph
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.io.annotations.textgrid import read_textgrid
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.models.hmm import SilencePriors
from speechkit.models.importers.sources import read_foreign_model
from speechkit.models.topology import EXIT
from speechkit.runtime.errors import InputError
from speechkit.search.alignment import Alignment, open_alignments
from speechkit.search.viterbi import SearchSettings, best_path
from tests.damaged_text import damaged
from tests.models import kaldi_files as kaldi

LEXICON = "A a\nAB a b\nBAA b a a\n"
META = {"features": {"type": "mfcc", "snip_edges": False, "dither": 0, "uses_splices": False}}


def experiment(binary=True, **changes):
    files = kaldi.core_files(binary) | {
        "final.alimdl": kaldi.model_file(binary, seed=1),
        "final.mat": kaldi.encode([kaldi.lda(4 * 5 + 1)], binary),
        "splice_opts": "--left-context=2 --right-context=1\n",
        "cmvn_opts": "--norm-vars=true\n",
        "../../conf/mfcc.conf": "--use-energy=false # C0\n--num-ceps=5\n--allow_downsample=true\n",
    }
    Path("exp/tri").mkdir(parents=True, exist_ok=True)
    return kaldi.write_folder("exp/tri", files | changes)


def mfa_zip(meta=META, **changes):
    files = kaldi.core_files() | {
        "lda.mat": kaldi.encode([kaldi.lda(91)], True),
        "meta.json": json.dumps(meta),
    }
    return kaldi.write_zip("mfa.zip", files | changes)


@pytest.fixture
def model(tools):
    tools("import-model", experiment(), "model.h5")
    return read_gmm_hmm("model.h5")


def kaldi_pdf(model, pdf):
    """Kaldi's pdf with the Gaussians of one of the model's, which may be a copy."""
    firsts = model.gmms.means[model.gmms.offsets[:-1]]
    return int((firsts == firsts[pdf]).all(axis=1).argmax())


@pytest.mark.parametrize("binary", [True, False])
def test_both_models_give_kaldis_log_likelihoods(tools, binary):
    tools("import-model", experiment(binary), "model.h5")
    model, frames = read_gmm_hmm("model.h5"), np.random.default_rng(0).normal(0, 2, (20, 3)).astype("f4")
    for seed, gmms in enumerate([model.gmms, model.first_pass]):
        expected = [
            logsumexp(norm.logpdf(frames[:, None], means, variances**0.5).sum(axis=2), b=weights, axis=1)
            for weights, means, variances in kaldi.mixtures(seed)
        ]
        scores = np.concatenate(list(gmms.log_likelihoods(frames, np.arange(kaldi.PDFS))))
        np.testing.assert_allclose(scores, np.transpose(expected), atol=1e-4)


def test_features_are_made_as_the_option_files_say(model):
    assert [str(step) for step in model.history.steps[1:]] == [
        "apply-cmvn --norm-means=true --norm-vars=true --per=speaker",
        "splice-feats --left-context=2 --right-context=1",
    ]
    options = Replay(model.history, "it").options
    assert (options.num_ceps, options.use_energy, options.dither) == (5, False, 1)
    np.testing.assert_allclose(model.projection, kaldi.lda(21), atol=1e-7)


def test_without_lda_the_features_have_deltas(tools):
    Path("one.conf").write_text("--num-ceps=1")
    folder = kaldi.write_folder("mono", kaldi.core_files() | {"delta_opts": "--delta-window=3"})
    assert "--mfcc-config" in tools.refuses("import-model", folder, "model.h5")
    tools("import-model", "--mfcc-config", "one.conf", folder, "model.h5")
    assert str(read_gmm_hmm("model.h5").history.steps[-1]) == "add-deltas --delta-order=2 --delta-window=3"


def test_arcs_and_self_loops_have_kaldis_probabilities(model):
    hmms, topology = model.hmms, model.hmms.phones.topology
    assert hmms.phones.names == ("sil", "spn", "a", "b")
    assert list(np.flatnonzero(hmms.is_silence)) == [0, 1, 2, 3, 4]
    for unit, name in enumerate(hmms.phones.names):
        phone = kaldi.NUMBER[name + "_S"]
        for state, (_, targets) in enumerate((hmm := kaldi.hmm_of(phone))[:-1]):
            number = topology.first_state[unit] + state
            (pdf,) = hmms.tree.pdfs(np.array([number]), np.array([[0, 0, 4]]))
            stay, arcs = hmms.self_loop[pdf], slice(*topology.first_arc[number : number + 2])
            ours = dict(zip(topology.targets[arcs], (1 - stay) * np.exp(-topology.costs[arcs]), strict=True))
            theirs = zip(targets, kaldi.chances(phone, state, kaldi_pdf(model, pdf)), strict=True)
            expected = {state: 0} | {EXIT if to == len(hmm) - 1 else to: chance for to, chance in theirs}
            assert ours | {state: stay} == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("kind", ["transcript", "decoding"])
def test_every_path_has_the_pdfs_of_kaldis_tree(tools, model, kind):
    Path("lexicon").write_text(LEXICON)
    if kind == "transcript":
        pronouncer = Pronouncer(read_lexicon("lexicon"), model.hmms.phones)
        graph = transcript_graph(["A", "BAA", "AB", "A", "A", "AB", "BAA"], pronouncer, model.hmms, 0.5)
    else:
        Path("text").write_text("u1 A AB BAA\nu2 BAA A A\n")
        tools("train-lm", "--order", 2, "text", "lm.arpa")
        tools("make-graph", "model.h5", "lexicon", "lm.arpa", "graph.h5")
        graph = read_graph("graph.h5", model.hmms, "it")
    rng, seen = np.random.default_rng(0), set()
    for _ in range(20):
        scores = rng.normal(0, 5, (60, len(graph.pdfs))).astype("f4")
        path = best_path(graph, model.hmms, [scores], SearchSettings(1.0, np.inf))
        alignment = Alignment.from_path(path, graph)
        names = [
            model.hmms.phones.names[phone] + ["", "_B", "_I", "_E", "_S"][position]
            for phone, position, *_ in alignment.frames[alignment.frames[:, 3] == 1]
        ]
        phones = [kaldi.NUMBER[name] for name in ["sil", *names, "sil"]]
        expected = [
            kaldi.pdf_of(phones[place - 1 : place + 2], kaldi.hmm_of(phones[place])[state][0])
            for place, state in zip(alignment.frames[:, 3].cumsum(), alignment.frames[:, 2], strict=True)
        ]
        pdfs = graph.states[graph.node_state[path.nodes], PDF].repeat(path.lengths)
        assert [kaldi_pdf(model, pdf) for pdf in pdfs] == expected
        np.testing.assert_array_equal(alignment.occupancy(model.hmms).pdfs, pdfs)
        seen |= {*expected}
    assert seen >= {6, 7, 8, 9, 10, 11}


def test_kaldis_fmllr_acts_after_the_lda_and_on_the_adapted_model(tools, model):
    rng = np.random.default_rng(0)
    frames, matrix = rng.normal(0, 20, (80, 20)).astype("f4"), rng.normal(0, 1, (3, 4)).astype("f4")
    adapted = apply_affine(matrix, apply_affine(model.projection, frames))
    for name, array in (("spliced", frames), ("trans", matrix), ("adapted", adapted)):
        Path(name).write_bytes(b"u " + kaldi.encode([array], True))
    kaldi.write_folder(".", {"lexicon": LEXICON, "text": "u AB BAA A\n", "three.conf": "--num-ceps=1"})
    tools(
        "import-model", "--mfcc-config=three.conf", kaldi.write_folder("bare", kaldi.core_files()), "bare.h5"
    )
    tools(
        "align", "--beam=inf", "--transform=ark:trans", "model.h5", "lexicon", "text", "ark:spliced", "a.h5"
    )
    tools("align", "--beam=inf", "bare.h5", "lexicon", "text", "ark:adapted", "b.h5")
    with open_alignments("a.h5") as ours, open_alignments("b.h5") as expected:
        np.testing.assert_array_equal(ours.of("u").frames, expected.of("u").frames)


def test_an_mfa_zip_or_its_folder_keeps_its_settings(tools):
    meta = META | {"silence_probability": 0.2, "final_non_silence_correction": 0.06}
    assert "--high-freq=7800" in tools("import-model", mfa_zip(meta), "model.h5").err
    with zipfile.ZipFile("mfa.zip") as archive:
        archive.extractall("unpacked")
    for model in (read_gmm_hmm("model.h5"), read_foreign_model(Path("unpacked"))):
        replay = Replay(model.history, "it")
        assert (replay.options.snip_edges, replay.options.dither, replay.options.top) == (False, 0, 7800)
        assert replay.by_speaker and model.hmms.silence == SilencePriors(0.2, 0.5, 1, 0.06)
        np.testing.assert_allclose(model.projection, np.pad(kaldi.lda(91), [(0, 0), (0, 1)]), atol=1e-7)


@pytest.mark.parametrize(
    "yaml",
    [
        "features:\n  frame_shift: 5\n  splice_left_context: null\nphones:\n- \"\\u0251\"\n- 'no'\n",
        'features: {frame_shift: 5, type: mfcc}\nphones: ["\\u0251",\n  no]\nversion: 1.0.0\n',
        "features: {frame_shift: 5}\nphones: !!set {ɑ: null, no: null}\n",
    ],
)
def test_without_a_list_of_numbers_phones_are_numbered_as_mfa_does(tools, yaml):
    model = read_foreign_model(mfa_zip(**{"meta.json": None, "phones.txt": None, "meta.yaml": yaml}))
    assert model.hmms.phones.names == ("sil", "spn", "no", "ɑ")
    assert model.history.frame_shift == 0.005


def test_align_corpus_takes_the_zip(tools):
    kaldi.write_folder(".", {"talk/a.txt": "ab baa", "words.dict": "ab\t1\t0.2\t1.1\t0.9\ta b\nbaa\tb a a\n"})
    soundfile.write("talk/a.wav", np.random.default_rng(0).normal(0, 0.1, 16000), 16000)
    tools("import-model", mfa_zip(), "model.h5")
    for name in ("mfa.zip", "model.h5"):
        tools(
            "align-corpus", "--adapt=false", "--model", name, "--lexicon", "words.dict", "talk", name + ".out"
        )
    assert read_textgrid(Path("mfa.zip.out/a.TextGrid")) == read_textgrid(Path("model.h5.out/a.TextGrid"))


CHAIN = kaldi.encode(["<TransitionModel>", "<Topology>", [1], [-1, 0], -1], True)
LOOPING = kaldi.model_file(False).replace(b"<PdfClass> 1 <Transition> 1", b"<PdfClass> 1 <Transition> 0")


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"final.mdl": kaldi.model_file(instead=["<Nnet3>"])}, "nnet3"),
        ({"final.mdl": kaldi.model_file(instead=["<Nnet>"])}, "nnet2"),
        ({"final.mdl": kaldi.model_file(False, instead=["<SGMM2>"])}, "SGMM"),
        ({"final.mdl": CHAIN}, "chain"),
        ({"final.mdl": LOOPING, "final.alimdl": None}, "back to its first state"),
        ({"final.mdl": kaldi.model_file(instead=["<DIMENSION>", 3, "<NUMPDFS>", 2**31 - 1])}, "claims"),
        ({"final.mdl": kaldi.model_file()[:-30]}, "cut short"),
        ({"final.fmpe": ""}, "fMPE"),
        ({"final.ie": ""}, "i-vector"),
        ({"final.mat": kaldi.encode([kaldi.lda(4 * 8)], True)}, "pitch"),
        ({"../../conf/plp.conf": ""}, "PLP"),
        ({"../../conf/mfcc.conf": "--lpc-order=12"}, "PLP"),
        ({"cmvn_opts": "--skip-dims=0"}, "--skip-dims"),
        ({"tree": kaldi.tree_file(width=5, centre=2)}, "width 5"),
        ({"tree": kaldi.tree_file(["CE", 3])}, "not the tree of this"),
        ({"tree": kaldi.tree_file(["SE", 0, [1], "{"] * 5000)}, "where a node should"),
        ({"phones.txt": "<eps> 0\nsil 1\n"}, "18 phones"),
        ({"phones.txt": None}, "no phones.txt"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_reproduced_is_refused_by_name(tools, changes, named):
    assert named in tools.refuses("import-model", experiment(**changes), "model.h5")


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"meta": {"features": {"use_pitch": True}}}, "pitch"),
        ({"meta": {"features": {"type": "plp"}}}, "PLP"),
        ({"meta": {"features": {"frame_shift": "10"}}}, "frame_shift"),
        ({"meta.json": "[" * 100_000}, "meta.json"),
        ({"meta.json": None, "meta.yaml": "features: !!python/object:a.B {}\n"}, "meta.yaml"),
        ({"meta.json": " " * 20_000_000}, "would unpack"),
        ({"../final.mdl": ""}, "several models"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_zip_is_refused_and_never_unpacked(tools, changes, named):
    assert named in tools.refuses("import-model", mfa_zip(**changes), "model.h5")


def test_a_deep_tree_is_converted(tools):
    items = [*["SE", 0, [99], "{", "NULL"] * 3000, *kaldi.tree_items(kaldi.TREE), *["}"] * 3000]
    plain = read_foreign_model(experiment()).hmms.fingerprint
    assert read_foreign_model(experiment(tree=kaldi.tree_file(items))).hmms.fingerprint == plain


@pytest.mark.parametrize("binary", [True, False])
def test_damaged_files_give_a_model_or_one_line(tools, binary):
    rng, refused, folder = random.Random(0), 0, experiment(binary)
    paths = [folder / name for name in ("final.mdl", "tree", "final.mat", "phones.txt")] + [mfa_zip()]
    for path in paths:
        sound = path.read_bytes()
        for _ in range(25):
            path.write_bytes(damaged(sound, rng, len(sound)))
            try:
                read_foreign_model(path if path.suffix == ".zip" else folder)
            except InputError as fault:
                refused += 1
                assert "\n" not in str(fault)
        path.write_bytes(sound)
    assert refused > 75


@pytest.mark.skipif(not shutil.which("gmm-copy"), reason="needs Kaldi's programs on PATH")
def test_kaldi_reads_these_files_and_writes_the_same_model(model):
    for program, name in (("gmm-copy", "exp/tri/final.mdl"), ("copy-tree", "exp/tri/tree")):
        subprocess.run([program, "--binary=false", name, "copy"], check=True, capture_output=True)
        shutil.move("copy", name)
    copied = read_foreign_model(Path("exp/tri"))
    np.testing.assert_array_equal(copied.hmms.tree.nodes, model.hmms.tree.nodes)
    np.testing.assert_allclose(copied.gmms.means, model.gmms.means, atol=1e-5)
