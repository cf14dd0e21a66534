"""HTK's text models score as HTK's definition says, and what cannot be reproduced is refused."""

import gzip
import itertools
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.special import logsumexp
from scipy.stats import norm

from speechkit.features.htk_qualifiers import Qualifiers
from speechkit.io.htk.kinds import ParameterKind
from speechkit.io.htk.parameters import Parameters, encode_parameters
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.models.phones import Position
from speechkit.models.topology import EXIT
from tests import toy

PLAIN = [[0, 1, 0, 0, 0], [0, 0.6, 0.4, 0, 0], [0, 0, 0.7, 0.3, 0], [0, 0, 0, 0.8, 0.2], [0] * 5]
RETURNING = [[0, 1, 0, 0, 0], [0, 0.6, 0.3, 0.1, 0], [0, 0, 0.7, 0.3, 0], [0, 0.25, 0, 0.55, 0.2], [0] * 5]
FLEETING = [[0, 1, 0, 0, 0], [0, 0, 0.8, 0, 0.2], [0, 0, 0.5, 0.4, 0.1], [0, 0, 0.3, 0.3, 0.4], [0] * 5]
ENTERED_LATE = [[0, 0, 1, 0, 0], *RETURNING[1:]]
TWO_ENTRIES = [[0, 0.7, 0.3, 0, 0], *PLAIN[1:]]
TEE = [[0, 0.3, 0.7], [0, 0.9, 0.1], [0, 0, 0]]
OPTIONS = "~o <STREAMINFO> 1 2 <VECSIZE> 2<NULLD><MFCC_D><DIAGC>\n"
CONFIG = "SOURCERATE = 625\nTARGETRATE = 100000.0 # 10 ms\nHPARM: NUMCEPS = 1\nHNET: NUMCEPS = 7\n"
MFCC, PLP, USER, ENERGY, DELTAS, ZERO_MEAN = 6, 11, 9, 0o100, 0o400, 0o4000


def numbers(keyword, values):
    rows = np.atleast_2d(values)
    return f"<{keyword}> {len(values)}\n" + "".join(f" {' '.join(map(str, row))}\n" for row in rows)


def gaussian(mean, variance=(1, 1)):
    return numbers("MEAN", mean) + numbers("VARIANCE", variance)


def hmm(name, states, transitions=PLAIN):
    body = "".join(f"<STATE> {number}\n{state}" for number, state in enumerate(states, start=2))
    matrix = transitions if isinstance(transitions, str) else numbers("TRANSP", transitions)
    return f'~h "{name}"\n<BEGINHMM>\n<NUMSTATES> {len(states) + 2}\n{body}{matrix}<ENDHMM>\n'


def steady(name, mean, transitions=PLAIN):
    return hmm(name, [gaussian([mean, 0])] * (len(transitions) - 2), transitions)


SMALL = OPTIONS + steady("sil", 0, RETURNING) + steady("a", 8) + steady("b", -8) + steady("sp", 0, TEE)


def write_model(text=SMALL, **beside):
    Path("htk").mkdir(exist_ok=True)
    for name, content in {"hmmdefs": text, "config": CONFIG, **beside}.items():
        if content is not None:
            Path("htk", name).write_bytes(content if isinstance(content, bytes) else content.encode())


def imported(tools, text=SMALL, **beside):
    write_model(text, **beside)
    tools("import-model", "htk", "model.h5")
    return read_gmm_hmm("model.h5")


def summed_over_paths(transitions, scores):
    """The log-probability of (time, states) scores under one of HTK's matrices, by brute force."""
    matrix, (length, count) = np.array(transitions), scores.shape
    total = 0.0
    for path in itertools.product(range(count), repeat=length):
        states = np.array([0, *np.add(path, 1), count + 1])
        total += matrix[states[:-1], states[1:]].prod() * np.exp(scores[range(length), path].sum())
    return np.log(total)


def forward(model, phone, frames):
    """The log-probability of frames under a phone of our model that has no context."""
    hmms, topology = model.hmms, model.hmms.phones.topology
    index = hmms.phones.index(phone)
    states = range(*topology.first_state[index : index + 2])
    pdfs = -1 - hmms.tree.roots[states]
    moves = np.eye(len(states), len(states) + 1) * hmms.self_loop[pdfs, None].astype(float)
    for row, state in enumerate(states):
        for arc in range(*topology.first_arc[state : state + 2]):
            assert topology.targets[arc] >= EXIT
            moves[row, topology.targets[arc]] = (1 - moves[row, row]) * np.exp(-topology.costs[arc])
    reached = np.eye(len(states) + 1)[0]
    for scores in np.concatenate(list(model.gmms.log_likelihoods(frames, pdfs))).astype(float):
        reached = (reached[:-1] * np.exp(scores)) @ moves
    return np.log(reached[-1])


@pytest.mark.parametrize("transitions", [PLAIN, RETURNING, FLEETING, ENTERED_LATE])
def test_an_hmm_gives_frames_the_probability_that_htk_defines(tools, transitions):
    rng = np.random.default_rng(0)
    means, variances, frames = rng.normal(size=(4, 2)), rng.uniform(0.5, 2, (4, 2)), rng.normal(size=(6, 2))
    macros = (
        f'{OPTIONS}~v "varFloor1" {numbers("VARIANCE", [9, 9])}~u "u" {numbers("MEAN", means[0])}'
        f'~v v {numbers("Variance", variances[0])}~m "m" ~u "u" ~v "v"\n'
        f'~t "t" {numbers("TransP", transitions)}'
        f'~s "s" {gaussian(means[2], variances[2])}<GConst> {np.log(2 * np.pi * variances[2]).sum()}\n'
    )
    with_gaps = (
        f'<NumMixes> 5 <Mixture> 1 0.25 ~m "m" <Mixture> 2 0 {gaussian([0, 0])}'
        f"<Mixture> 4 7.5e-01 {gaussian(means[1], variances[1])}"
    )
    text = hmm("\\303\\251~", [with_gaps, '~s "s"\n', gaussian(means[3], variances[3])], '~t "t"\n')
    model = imported(tools, SMALL + text, macros=macros)
    densities = norm.logpdf(frames[:, None], means, np.sqrt(variances)).sum(axis=2)
    scores = np.column_stack([logsumexp(densities[:, :2], axis=1, b=[0.25, 0.75]), densities[:, 2:]])
    assert forward(model, "é~", frames) == pytest.approx(summed_over_paths(transitions, scores), abs=1e-4)


@pytest.mark.parametrize("transitions", [TWO_ENTRIES, TEE])
def test_several_entries_and_tees_keep_the_odds_of_each_duration(tools, transitions):
    model, taken = imported(tools, SMALL + steady("c", 0, transitions)), 1 - transitions[0][-1]
    for length in range(2, 6):
        scores = np.full((length, len(transitions) - 2), -np.log(2 * np.pi))
        expected = summed_over_paths(transitions, scores) - np.log(taken)
        assert forward(model, "c", np.zeros((length, 2))) == pytest.approx(expected, abs=1e-4)


def planted_state(left, phone, right, state):
    """The number of a tied state, by questions such as HHEd asks."""
    answers = (left in ("a", "b", None), right in ("b", "c", "sil") and left != "d", 0)
    return 100 * "abcd".index(phone) + 10 * state + answers[state] + 2 * (state < 2 and right in ("a", None))


def name_of(left, phone, right):
    return (f"{left}-" if left else "") + phone + (f"+{right}" if right else "")


def import_triphones(tools, contexts):
    physical, lines = {}, ["sil"]
    for context in contexts:
        states = tuple(planted_state(*context, state) for state in range(3))
        lines.append(f"{name_of(*context)} {physical.setdefault(states, name_of(*context))}")
    text = OPTIONS + f'~t "t" {numbers("TRANSP", PLAIN)}' + steady("sil", -1, RETURNING)
    text += "".join(f'~s "s{n}" {gaussian([n, 0])}' for n in sorted({n for row in physical for n in row}))
    text += "".join(hmm(name, [f'~s "s{n}"\n' for n in row], '~t "t"\n') for row, name in physical.items())
    model = imported(tools, text, tiedlist="\n".join(lines))

    def chosen(left, phone, right, position):
        index = model.hmms.phones.index
        states = model.hmms.phones.first_state[index(phone)] + np.arange(3)
        pdfs = model.hmms.tree.pdfs(states, np.array([[index(left), index(right), position]] * 3))
        return model.gmms.means[model.gmms.offsets[pdfs], 0].tolist()

    return chosen


def test_cross_word_triphones_get_their_listed_states_and_unlisted_ones_their_leaves(tools):
    contexts = list(itertools.product(["sil", *"abcd"], "abcd", ["sil", *"abcd"]))
    unlisted = [("a", "b", "c"), ("sil", "d", "b")]
    chosen = import_triphones(tools, [context for context in contexts if context not in unlisted])
    for context, position in itertools.product(contexts, Position):
        assert chosen(*context, position) == [planted_state(*context, state) for state in range(3)]
    assert chosen("spn", "a", "spn", Position.SINGLE) == chosen("sil", "a", "sil", Position.SINGLE)


def test_word_internal_triphones_see_no_neighbour_beyond_their_word(tools):
    chosen = import_triphones(tools, itertools.product([None, *"abcd"], "abcd", [None, *"abcd"]))
    for left, phone, right in itertools.product("abcd", repeat=3):
        for position, seen in {
            Position.BEGIN: (None, phone, right),
            Position.INTERNAL: (left, phone, right),
            Position.END: (left, phone, None),
            Position.SINGLE: (None, phone, None),
        }.items():
            assert chosen(left, phone, right, position) == [planted_state(*seen, state) for state in range(3)]


def test_a_tied_state_keeps_the_self_loop_of_each_hmm_and_silence_its_own_pdfs(tools):
    text = OPTIONS + f'~s "s" {gaussian([0, 0])}' + hmm("sil", ['~s "s"'], TEE) + hmm("a", ['~s "s"'], TEE)
    hmms = imported(tools, text + hmm("b", ['~s "s"'], [[0, 1, 0], [0, 0.5, 0.5], [0, 0, 0]])).hmms
    pdfs = -1 - hmms.tree.roots[hmms.phones.first_state[:-1]]
    assert hmms.phones.names == ("sil", "spn", "a", "b")
    assert hmms.self_loop[pdfs[[0, 2, 3]]] == pytest.approx([0.9, 0.9, 0.5])
    assert hmms.is_silence[pdfs].tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (SMALL + steady("c", 0, TEE), "HTK may skip c,"),
        (SMALL + steady("a-b+a", 1), "no `tiedlist`"),
        (SMALL + steady("a-b+a", 1, FLEETING), "averaged for b"),
        (SMALL + steady("x-b+a", 1), "are ignored: x"),
        (SMALL.replace("<STATE> 3", "<GCONST> 50 <STATE> 3", 1), "<GCONST> of 1 Gaussians"),
    ],
)
def test_what_does_not_carry_over_exactly_is_said(tools, text, warning):
    write_model(text)
    assert warning in tools("import-model", "htk", "model.h5").err


@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda t: gzip.compress(t.encode()),
    ],
)
def test_a_file_is_read_however_it_was_saved_and_without_a_warning(tools, saved):
    expected = imported(tools).arrays()
    write_model(saved(re.sub("<.*?>", lambda keyword: keyword[0].title(), SMALL)))
    assert "warning" not in tools("import-model", "htk/hmmdefs", "again.h5").err
    np.testing.assert_equal(read_gmm_hmm("again.h5").arrays(), expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("~o ", "~o\n:\x05\0\1", "binary model"),
        ("~o ", "JBINHMM\n\0\0", "mkbinhmm"),
        ("1 2 <VEC", "2 1 1 <VEC", "line 1: the model has 2 streams"),
        ("<DIAGC>", "<FULLC>", "full covariances"),
        ("<VARIANCE>", "<InvCovar>", "line 8: the model has full covariances"),
        ("<MFCC_D>", "<DISCRETE_V>", "discrete densities"),
        ("<MEAN>", "<DPROB>", "discrete densities"),
        ("<MEAN>", "<NUMMIXES> 2 <TMIX>", "tied mixtures"),
        ("<DIAGC>", '<INPUTXFORM> ~j "hlda"', "input transform"),
        ("<NULLD>", "<GAMMAD>", "duration models"),
        ("<MFCC_D>", "", "no parameter kind"),
        ("<MFCC_D>", "<MFCC_D_A>", "cannot have 2 columns"),
        ("<MEAN> 2\n 0 0", "<MEAN> 2\n 0", "line 6: <MEAN> is not followed by its size and 2 numbers"),
        ("<MEAN> 2\n 0 0", "<MEAN> 2\n 0 nan", "<MEAN> is not followed"),
        ("<VARIANCE> 2\n 1 1", "<VARIANCE> 2\n 1 0", "positive numbers"),
        ("<MEAN>", "<NUMMIXES> 2 <MIXTURE> 1 0.5 <MEAN>", "sum to 0.5"),
        ("0.6 0.4", "0.6 0.9", "rows sum to 1"),
        ("0.8 0.2", "1 0", "dead end"),
        (gaussian([8, 0]), '~s "lost"\n', '~s "lost" has not been defined'),
        ('~h "b"', '~h "a"', '~h "a" is defined twice'),
        ('~h "sp"', '~h "a-b"', "different shapes"),
        (SMALL, SMALL[:-10], "the file ends where <ENDHMM> should be"),
        (SMALL, OPTIONS + steady("a", 0), "no HMM for silence"),
        (SMALL, OPTIONS, "defines no HMM"),
    ],
    ids=lambda text: text[:20],
)
def test_a_model_that_cannot_be_imported_is_refused_by_name(tools, old, new, message):
    write_model(SMALL.replace(old, new, 1), tiedlist="a-b\n" if "a-b" in new else None)
    assert message in tools.refuses("import-model", "htk", "model.h5")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("tiedlist", "a\na-b+a c\n", "tiedlist, line 2: no HMM is called c"),
        ("tiedlist", "c a\nc b\n", "tied to another HMM"),
        ("config", CONFIG + "NUMCHANS 26", "config, line 5"),
        ("config", CONFIG + "USEPOWER = yes", "make it T or F"),
        ("config", CONFIG + "PREEMCOEF = 0,97", "make it a number"),
        ("config", CONFIG + "SIMPLEDIFFS = T", "has SIMPLEDIFFS"),
        ("config", CONFIG + "CMEANDIR = means", "has CMEANDIR"),
        ("config", CONFIG + '#include "more"', "has #include"),
        ("hmmdefs.2", SMALL, None),
    ],
)
def test_a_faulty_file_beside_the_model_is_refused(tools, name, text, message):
    write_model(**{name: text} | ({} if message else {"hmmdefs": None, "hmmdefs.1": SMALL}))
    assert (message or "hmmdefs.1, hmmdefs.2") in tools.refuses("import-model", "htk", "model.h5")


def test_a_tied_list_that_is_cut_short_is_noticed(tools):
    write_model(SMALL + steady("a-b+a", 1), tiedlist="sil\na\n")
    assert "tiedlist lacks a-b+a" in tools("import-model", "htk", "model.h5").err


def test_a_zipped_model_is_known_for_htks(tools):
    write_model()
    assert "zipped HTK model" in tools.refuses(
        "import-model", shutil.make_archive("eng", "zip", "htk"), "m.h5"
    )


def write_speech(frames, kind, period=100000):
    Path("mfc").mkdir(exist_ok=True)
    Path("mfc/u.mfc").write_bytes(encode_parameters(Parameters(frames, period, kind)))
    Path("lexicon").write_text("AB a b sp\n")
    Path("text").write_text("u AB\n")


ALIGN = ("align", "--write-phone-mlf=out.mlf", "model.h5", "lexicon", "text", "htk:mfc", "ali.h5")
STATIC = np.repeat([0.0, 8, -8, 0], 10)[:, None]


@pytest.mark.parametrize(
    ("frames", "kind"),
    [
        (np.hstack([STATIC, 0 * STATIC]), MFCC | DELTAS),
        (STATIC, MFCC),
        (np.hstack([STATIC, 0 * STATIC + 50]), MFCC | ENERGY),
    ],
)
def test_htks_files_are_aligned_after_the_conversion_that_htk_would_make(tools, frames, kind):
    imported(tools, config=None)
    write_speech(frames, kind)
    tools(*ALIGN)
    spans = [row[:3] for row in toy.read_rows("out.mlf") if len(row) > 2]
    assert spans == [
        [str(n * 10**6), str((n + 1) * 10**6), p] for n, p in enumerate(["sil", "a", "b", "sil"])
    ]


@pytest.mark.parametrize(
    ("kind", "period", "message"),
    [
        (PLP | DELTAS, 100000, "its kind is PLP_D, from which MFCC_D cannot be made"),
        (MFCC | DELTAS | ZERO_MEAN, 100000, "its kind is MFCC_D_Z"),
        (USER, 100000, "its kind is USER"),
        (MFCC | DELTAS, 50000, "5 ms apart, not 10"),
    ],
)
def test_htks_files_of_another_kind_are_refused_though_their_size_fits(tools, kind, period, message):
    imported(tools)
    write_speech(np.hstack([STATIC, STATIC]), kind, period)
    assert message in tools.refuses(*ALIGN)


@pytest.mark.parametrize(
    ("config", "reason"),
    [
        (None, "no file says how"),
        (CONFIG.replace("SOURCERATE", "#"), "gives no sample rate"),
        (CONFIG + "NUMCEPS = 12", "12 static columns, not the model's 1"),
        (CONFIG + "TARGETKIND = PLP_D", "TARGETKIND"),
        (CONFIG + "WARPFREQ = 1.1", "WARPFREQ"),
    ],
)
def test_features_that_cannot_be_reproduced_are_never_made_from_audio(tools, config, reason):
    write_model(config=config)
    assert reason in tools("import-model", "htk", "model.h5").err
    write_speech(STATIC, MFCC)
    Path("audio").mkdir()
    soundfile.write("audio/u.wav", np.sin(np.arange(16000)) / 4, 16000)
    Path("audio/u.txt").write_text("AB")
    message = tools.refuses("align-corpus", "--model=model.h5", "--lexicon=lexicon", "audio", "out")
    assert "cannot be made from audio" in message
    toy.write_features("ours.h5", {"u": np.hstack([STATIC, STATIC])})
    assert "does not match" in tools.refuses("align", "model.h5", "lexicon", "text", "ours.h5", "ali.h5")


@pytest.mark.parametrize(
    "section",
    [
        "HCopy: {ENORMALIZE: T, NUMCEPS: 1, NUMCHANS:\n    24,\n  TARGETRATE: 100000.0}\n",
        "HCopy:\n    NUMCEPS: 1 # few\n\n    NUMCHANS: '24'\n    TARGETRATE: 100000.0\n",
    ],
)
def test_prosodylabs_configuration_is_read(tools, section):
    yaml = f"{section}HERest: {{NUMCHANS: 7}}\nsamplerate: 8000 # in Hz\n"
    front_end, qualifiers = imported(tools, config=None, **{"config.yaml": yaml}).history.steps
    assert (front_end.space["sample_frequency"], front_end.space["numchans"]) == (8000, 24)
    assert Qualifiers.of(qualifiers) == Qualifiers(ParameterKind.parse("MFCC_D"), (2,))
