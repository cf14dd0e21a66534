"""Transcripts that differ from their audio, with a model and a lexicon of the user's own."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests import toy

pytestmark = pytest.mark.xdist_group("vtln")


def put(name, samples, text):
    soundfile.write(f"{name}.wav", samples, 16000)
    Path(f"{name}.txt").write_text(text)


def starts(out):
    return [(row[4], float(row[2])) for row in toy.read_rows(f"{out}/words.ctm")]


@pytest.mark.parametrize("adapt", ["true", "false"])
def test_an_untranscribed_opening_and_an_unspoken_sentence_move_nothing_else(trained, tools, adapt):
    parts = [trained.said(number) for number in range(1, 11)]
    samples, texts = np.concatenate([audio for audio, _ in parts[1:]]), [text for _, text in parts[1:]]
    put("right", samples, "\n".join(texts))
    put(
        "spoilt",
        np.r_[parts[0][0], samples],
        "\n".join([*texts[:4], trained.texts["train002m-0001"], *texts[4:]]),
    )
    for name in ("right", "spoilt"):
        tools("align-corpus", *trained.options, f"--adapt={adapt}", f"{name}.wav", name)
    right, spoilt = starts("right"), starts("spoilt")
    assert [word for word, _ in spoilt] == [word for word, _ in right] == " ".join(texts).split()
    shifts = [late - early for (_, early), (_, late) in zip(right, spoilt, strict=True)]
    np.testing.assert_allclose(shifts, len(parts[0][0]) / 16000, atol=0.1)


def test_a_symbol_stands_for_a_word_and_is_listed_as_unknown(trained, tools):
    samples, text = trained.said(1)
    words = text.split()
    put("a", samples, " ".join([*words[:2], "§", *words[3:]]))
    tools("align-corpus", *trained.options, "a.wav", "out")
    assert [word for word, _ in starts("out")] == [*words[:2], "§", *words[3:]]
    assert toy.read_rows("out/unknown_words.tsv")[1:] == [["§", "1"]]


def test_several_lexicons_add_up_and_a_g2p_guesses_the_rest(trained, tools):
    samples, text = trained.said(1)
    lines, lacking = trained.lexicon.read_text().splitlines(keepends=True), max(text.split(), key=len)
    rest = [line for line in lines if line.split()[0] != lacking]
    Path("odd").write_text("".join(rest[::2]))
    Path("even").write_text("".join(rest[1::2]))
    put("a", samples, text)
    line = "align-corpus", f"--model={trained.model}", "--lexicon=odd", "--lexicon=even"
    tools(*line, "a.wav", "out")
    assert [row[0] for row in toy.read_rows("out/unknown_words.tsv")[1:]] == [lacking]
    tools("train-g2p", trained.lexicon, "g2p.h5")
    tools(*line, "--g2p=g2p.h5", "a.wav", "guessed")
    assert {row[0] for row in toy.read_rows("guessed/guessed_words.txt")} == {lacking.lower()}
    assert [row[4] for row in toy.read_rows("guessed/phones.ctm")] == [
        phone for phone, *_ in trained.phones["train001f-0001"]
    ]


def test_a_model_trained_on_one_long_recording_is_not_trusted(trained, tools):
    parts = [trained.said(number) for number in range(1, 11)] * 2
    put("talk", np.concatenate([audio for audio, _ in parts]), " ".join(text for _, text in parts))
    said = tools("align-corpus", "--flat-start", f"--lexicon={trained.lexicon}", "talk.wav", "out").err
    assert "may well be far off" in said and "start from the English one" in said
    assert float(toy.read_rows("out/confidence.tsv")[1][-1]) < 0.5
