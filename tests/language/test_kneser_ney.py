import math
import re
import subprocess
import sys
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from speechkit.language.ngram.arpa import BEGIN, END, read_arpa, write_arpa
from speechkit.language.ngram.kneser_ney import train_kneser_ney
from speechkit.runtime.errors import InputError

tiny_texts = st.lists(st.lists(st.sampled_from("abc"), min_size=1, max_size=6), min_size=1, max_size=12)


def zipf_text(sentences, seed=0):
    rng = np.random.default_rng(seed)
    return [[f"w{n}" for n in rng.zipf(1.5, rng.integers(1, 9)) % 300] for _ in range(sentences)]


def slow_kneser_ney(sentences, order, vocabulary):
    """P(word | history), straight from the definition."""
    padded = [(BEGIN, *sentence, END) for sentence in sentences]
    seen = Counter(s[i : i + n] for s in padded for n in range(1, order + 1) for i in range(len(s) - n + 1))
    predecessors = Counter(ngram[1:] for ngram in seen)
    counts = {
        g: seen[g] if len(g) == order or g[0] == BEGIN else predecessors[g] for g in seen if g != (BEGIN,)
    }

    def discounts(length):
        n = Counter(count for ngram, count in counts.items() if len(ngram) == length)
        if n[1] and n[2] and n[3] and n[4]:
            y = n[1] / (n[1] + 2 * n[2])
            found = [1 - 2 * y * n[2] / n[1], 2 - 3 * y * n[3] / n[2], 3 - 4 * y * n[4] / n[3]]
            if min(found) > 0:
                return [0, *found]
        return [0, 0.5, 1, 1.5]

    table = {length: discounts(length) for length in range(1, order + 1)}

    def probability(word, history):
        lower = probability(word, history[1:]) if history else 1 / (len(vocabulary) + 1)
        following = {ngram[-1]: count for ngram, count in counts.items() if ngram[:-1] == history}
        if not following:
            return lower
        taken = {w: table[len(history) + 1][min(count, 3)] for w, count in following.items()}
        kept = following.get(word, 0) - taken.get(word, 0)
        return (kept + sum(taken.values()) * lower) / sum(following.values())

    def score(sentence):
        s = (BEGIN, *sentence, END)
        return [math.log10(probability(s[i], s[max(0, i - order + 1) : i])) for i in range(1, len(s))]

    return score


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_estimated_discounts_agree_with_the_definition(order, caplog):
    caplog.set_level("INFO", "speechkit")
    text, vocabulary = zipf_text(400), [f"w{n}" for n in range(300)]
    model, slow = (
        train_kneser_ney(text, order, vocabulary=vocabulary),
        slow_kneser_ney(text, order, vocabulary),
    )
    assert "(estimated)" in caplog.text
    for sentence in text[:5] + zipf_text(10, seed=1):
        assert model.log10_words(sentence) == pytest.approx(slow(sentence))


@given(tiny_texts, st.integers(1, 5))
def test_tiny_texts_agree_with_the_definition(text, order):
    model, slow = train_kneser_ney(text, order, vocabulary="abcd"), slow_kneser_ney(text, order, "abcd")
    for sentence in [*text, "dab", "ccccc"]:
        assert model.log10_words(sentence) == pytest.approx(slow(sentence))


@given(tiny_texts, st.integers(1, 4), st.sampled_from([None, ["a", "b", "c", "unseen"]]))
def test_every_context_sums_to_one(text, order, vocabulary):
    model = train_kneser_ney(text, order, vocabulary=vocabulary)
    size = len(model.words)
    rows = np.array(list(product(range(size), repeat=order)))
    probabilities = 10 ** model.log10_ngrams(rows).reshape(-1, size)
    assert probabilities.sum(1) == pytest.approx(1)
    assert np.delete(probabilities, model.words.index(BEGIN), axis=1).min() > 1e-9


def test_the_order_of_sentences_does_not_matter(tmp_path):
    text = zipf_text(100)
    write_arpa(tmp_path / "a", train_kneser_ney(text))
    write_arpa(tmp_path / "b", train_kneser_ney(text[::-1]))
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_sentence_marks_in_the_text_are_refused():
    with pytest.raises(InputError, match="leave these out"):
        train_kneser_ney([[BEGIN, "a"]])


def test_kaldi_reads_the_model_and_gives_the_same_scores(tmp_path):
    text = zipf_text(200)
    model = train_kneser_ney(text)
    write_arpa(tmp_path / "lm.arpa", model)
    (tmp_path / "words").write_text(
        "".join(f"{w} {n}\n" for n, w in enumerate(["<eps>", "#0", *model.words]))
    )
    # In a process of its own, since kaldilm aborts on a fault and brings a second copy of OpenFst.
    command = [
        sys.executable,
        "-m",
        "kaldilm",
        "--disambig-symbol=#0",
        "--read-symbol-table=words",
        "lm.arpa",
    ]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    lines = [line.split() for line in printed.splitlines() if line.strip()]
    arcs = {(f[0], f[2]): (f[1], sum(map(float, f[4:]))) for f in lines if len(f) > 2}
    arcs |= {(f[0], "end"): (None, sum(map(float, f[1:]))) for f in lines if len(f) <= 2}
    labels = {word: str(n) for n, word in enumerate(model.words, start=2)} | {END: "end"}
    for sentence in text[:10] + [sentence[::-1] for sentence in text[:20]]:
        state, cost = lines[0][0], 0.0
        for word in [*sentence, END]:
            while (state, labels[word]) not in arcs:
                state, weight = arcs[state, "1"]
                cost += weight
            state, weight = arcs[state, labels[word]]
            cost += weight
        assert -cost / math.log(10) == pytest.approx(model.log10_sentence(sentence), abs=1e-3)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("u2 GO HOME\nu1 GO\nu3\n", []),
        ("u1 <s> GO </s>\r\nu2\t<S> GO HOME </S>\r\n", []),
        ("GO HOME\nGO\n", ["--plain"]),
        ("<s> GO HOME </s> <s> GO </s>\n", ["--plain"]),
    ],
)
def test_the_tool_reads_each_form_of_text(tools, content, options):
    Path("text").write_text(content)
    assert "warning" not in tools("train-lm", *options, "text", "lm.arpa").err
    write_arpa("expected.arpa", train_kneser_ney([["GO"], ["GO", "HOME"]]))
    assert Path("lm.arpa").read_text() == Path("expected.arpa").read_text()


@pytest.mark.parametrize(
    "vocabulary",
    [
        "GO\nHOME\nSTOP\n",
        ";;; a lexicon\ngo G OW\ngo(2) G AH # rare\nhome H OW M\nstop S T AA P\n",
        "<eps> 0\nGO 1\nHOME 2\nSTOP 3\n#0 4\n<s> 5\n</s> 6\n",
    ],
)
def test_a_vocabulary_adds_unseen_words_and_closes_the_model(tools, vocabulary):
    Path("text").write_text("u1 GO HOME.\nu2 GO AWAY\n")
    Path("words").write_text(vocabulary)
    assert "AWAY ×1" in tools("train-lm", "--vocabulary", "words", "text", "lm.arpa").err
    assert set(read_arpa("lm.arpa").words) == {BEGIN, END, "<unk>", "GO", "HOME", "STOP"}


def test_perplexity_leaves_out_unknown_words_and_counts_sentence_ends(tools):
    Path("text").write_text("u1 A B C\n")  # four equally likely words, with </s>
    Path("dev").write_text("d1 C Z A\nd2 B\n")
    report = tools("train-lm", "--order=1", "--held-out", "dev", "text", "-").err
    assert re.search(r"perplexity 4\.00 on dev: 2 sentences, 4 words, of which 1 ", report)


def test_the_tool_warns_when_the_keys_look_wrong(tools):
    Path("keyed").write_text("u1 A\nu2 B\n")
    Path("plain").write_text("GO HOME\nSTAY HERE\n")
    assert "drop --plain" in tools("train-lm", "--plain", "keyed", "-").err
    assert "add --plain" in tools("train-lm", "plain", "-").err


def test_the_tool_refuses_bad_input(tools):
    Path("text").write_text("u1 GO\n")
    Path("plain").write_text("GO HOME\nGO AWAY\n")
    Path("keys").write_text("u1\nu2\n")
    assert "--plain" in tools.refuses("train-lm", "plain", "lm.arpa")
    assert "holds no words" in tools.refuses("train-lm", "keys", "lm.arpa")
    assert "no word of the text" in tools.refuses("train-lm", "--vocabulary", "keys", "text", "lm.arpa")
    assert "does not exist" in tools.refuses("train-lm", "--held-out", "none", "text", "lm.arpa")
    assert "--order" in tools.refuses("train-lm", "--order", "0", "text", "lm.arpa", code=2)
