"""train-durations against a plain count, and decode-lr with what it writes."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from speechkit.features.history import History
from speechkit.models.durations import FREE
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.models.phones import Position
from speechkit.search.phone_tokens import PhoneTokens
from speechkit.training.durations import DurationOptions, DurationStats, train_durations
from tests import planted_durations as planted
from tests import toy
from tests.planted_durations import PHONES

DECODE = ("decode-lr", "--jobs=1", "--write-nbest=nbest")
INPUTS = ("model.h5", "lexicon", "grammar", "test.h5", "hyp")


def counted(utterances, edges, initial, final):
    """The states' lengths of every token, by its name and whether it is first and last."""
    groups = defaultdict(list)
    for phones in utterances.values():
        around = ["sil", *(name for name, *_ in phones), "sil"]
        for index, (name, position, lengths) in enumerate(phones):
            first, last = (position in (end, Position.SINGLE) for end in (Position.BEGIN, Position.END))
            if edges == "pause":
                first, last = around[index] == "sil", around[index + 2] == "sil"
            if name not in ("sil", "spn"):
                groups[name, first and name in initial, last and name in final].append(lengths)
    return {kind: np.array(group) for kind, group in groups.items()}


def assert_describes(durations, unit, group):
    """Three tokens' worth of prior widens the variances and limits."""
    count, states = group.shape
    means, totals = group.sum(axis=0) / count, group.sum(axis=1)
    assert durations.means[unit] == pytest.approx([*means, *[0] * (3 - states)])
    squares = ((group - means) ** 2).sum(axis=0) + 3 * (means / 2) ** 2
    assert durations.variances[unit, :states] == pytest.approx(squares / (count + 3))
    slack = 1 + 3 / count
    assert durations.limits[unit] == pytest.approx([min(totals) / slack, max(totals) * slack])


def test_trimming_leaves_the_extremes_out_of_the_limits():
    lengths = np.arange(1, 102)
    tokens = PhoneTokens(
        np.full(101, 2), *np.zeros((2, 101), int), np.column_stack([lengths, *np.zeros((2, 101), int)])
    )
    found = train_durations(DurationStats.of([tokens], PHONES), PHONES, 0.01, DurationOptions(trim=10))
    assert found.limits[found.units[2, 0]] == pytest.approx([11 / (1 + 3 / 101), 91 * (1 + 3 / 101)])


def write_test_speech(features):
    toy.write_features("test.h5", features)
    Path("grammar").write_text(f"#JSGF V1.0;\ngrammar toy;\npublic <s> = ({' | '.join(toy.LEXICON)})+;")


def ranked(speaker=None):
    speakers = dict(toy.read_rows("utt2spk"))
    rows = [row for row in toy.read_rows("nbest") if speaker in (None, speakers[row[0]])]
    return [(key, rank, words) for key, rank, _, *words in rows], [float(row[2]) for row in rows]


@pytest.fixture
def said(system):
    """Writes a few utterances and a grammar. Gives their transcripts."""
    keys = list(system.text)[:6]
    write_test_speech({key: system.features[key] for key in keys})
    return [[key, *system.text[key].split()] for key in keys]


@pytest.mark.parametrize("edges", ["word", "pause"])
@pytest.mark.parametrize(("initial", "final"), [("all", "all"), ("none", "none"), ("k", "a,o")])
def test_statistics_are_those_of_a_plain_count(tools, edges, initial, final):
    utterances = planted.sample(40)
    planted.write("ali.h5", utterances)
    options = (f"--edges={edges}", f"--initial={initial}", f"--final={final}", "--min-count=1")
    assert "done 40, failed 0" in tools("train-durations", *options, "ali.h5", "durations.h5").err
    durations = planted.read("durations.h5")
    chosen = (PHONES.names if names == "all" else names.split(",") for names in (initial, final))
    for (name, first, last), group in counted(utterances, edges, *chosen).items():
        assert_describes(durations, durations.units[PHONES.index(name), first + 2 * last], group)
    assert (durations.units[:2] == FREE).all() and durations.frame_shift == planted.SHIFT


def test_a_rare_place_takes_the_whole_phone_and_a_rare_phone_is_free(tools):
    rng = np.random.default_rng(0)
    places = [("a", Position.BEGIN)] * 10 + [("a", Position.END)] * 9 + [("k", Position.END)] * 9
    lengths = rng.integers(2, 9, (len(places), 3))
    planted.write("ali.h5", {"u": [(*place, own) for place, own in zip(places, lengths, strict=True)]})
    assert "k, o, q had fewer tokens" in tools("train-durations", "ali.h5", "durations.h5").err
    durations = planted.read("durations.h5")
    _, initial, final, _ = durations.units[PHONES.index("a")]
    assert_describes(durations, initial, lengths[:10])
    assert_describes(durations, final, lengths[:19])
    assert (durations.units[PHONES.index("k")] == FREE).all()
    assert "lower --min-count" in tools.refuses("train-durations", "--min-count=20", "ali.h5", "out.h5")
    assert "--initial has h" in tools.refuses("train-durations", "--initial=k,h", "ali.h5", "out.h5", code=2)


def test_durations_have_a_summary_and_no_text_form(tools):
    phones = [("a", Position.BEGIN, np.array([10, 20, 10])), ("q", Position.END, np.array([5]))]
    planted.write("ali.h5", {"u": phones * 10})
    tools("train-durations", "--initial=none", "--final=none", "ali.h5", "durations.h5")
    assert tools("archive-info", "durations.h5").out.splitlines()[1:] == [
        "method      trained",
        "phones      6: sil, spn, a, k, o, q",
        "units       2",
        "edges       word",
        "means       from 15 to 120 ms, at 3 ms a frame",
    ]
    refusal = tools.refuses("adapt-durations", "--ratio=0.8", "durations.h5", "ark,t:-")
    assert "one model for all utterances" in refusal and "SPLICE" not in refusal


def test_each_speaker_is_decoded_with_their_own_durations(tools, system, said):
    tools("train-durations", "ali.h5", "durations.h5")
    features = {key: system.features[key] for key, *_ in said}
    write_test_speech(
        {key: np.repeat(features[key], 1 + 3 * (n % 2), axis=0) for n, key in enumerate(features)}
    )
    tools(*DECODE, "--write-alignment=pass1.h5", *INPUTS)
    speakers = "--utt2spk=utt2spk"
    tools(
        "adapt-durations", "--alignment=pass1.h5", speakers, "--write-ratios=ratios", "durations.h5", "own.h5"
    )
    ratios = {speaker: float(ratio) for speaker, ratio in toy.read_rows("ratios")}
    assert ratios == pytest.approx({"s0": 1, "s1": 4}, rel=0.25)

    tools(*DECODE, "--durations=own.h5", speakers, *INPUTS)
    assert toy.read_rows("hyp") == said
    own = {speaker: ranked(speaker) for speaker in ratios}
    for speaker, (sentences, costs) in own.items():
        tools("adapt-durations", f"--ratio={ratios[speaker]}", "durations.h5", "one.h5")
        tools(*DECODE, "--max-failed=100", "--durations=one.h5", *INPUTS)
        assert ranked(speaker) == (sentences, pytest.approx(costs, abs=0.01))
    assert ranked("s0")[1] != pytest.approx(own["s0"][1], abs=0.01)
    assert "say who spoke with --utt2spk" in tools.refuses(*DECODE, "--durations=own.h5", *INPUTS)

    toy.write_lines("utt2spk", dict(toy.read_rows("utt2spk")) | {"u000": "new"})
    outcome = tools(*DECODE, "--max-failed=50", "--durations=own.h5", speakers, *INPUTS)
    assert "skipped u000: own.h5 has no durations for new" in outcome.err
    assert toy.read_rows("hyp") == said[1:]


def test_given_log_likelihoods_rank_sentences_as_the_model_does(tools, system, said):
    tools("train-durations", "ali.h5", "durations.h5")
    tools(*DECODE, "--durations=durations.h5", *INPUTS)
    (sentences, costs), gmms = ranked(), read_gmm_hmm("model.h5").gmms
    scores = {key: toy.scipy_likelihoods(gmms, system.features[key]) for key, *_ in said}
    toy.write_features("test.h5", scores, History())
    tools(*DECODE, "--durations=durations.h5", "--log-likelihoods", *INPUTS)
    assert ranked() == (sentences, pytest.approx(costs, abs=1e-3))
    assert toy.read_rows("hyp") == said


def test_a_network_decodes_with_the_durations_of_its_gmm(tools, said):
    pytest.importorskip("torch", reason="needs PyTorch: install the extra [dnn]")
    shape = ("--hidden-layer-dim=24", "--bottleneck-dim=8", "--left-context=1", "--right-context=1")
    tools("train-dnn", *shape, "--minibatch-size=64", "--jobs=1", "model.h5", "ali.h5", "feats.h5", "dnn.h5")
    tools("train-durations", "ali.h5", "durations.h5")
    tools(
        *DECODE, "--durations=durations.h5", "--lm-weight=2", "--duration-weight=0.5", "dnn.h5", *INPUTS[1:]
    )
    assert toy.read_rows("hyp") == said
