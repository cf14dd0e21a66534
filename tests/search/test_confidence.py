from pathlib import Path

import numpy as np
import pytest

from speechkit.io.text.files import read_table
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.search import confidence
from speechkit.search.alignment import open_alignments
from tests import toy

OUTPUTS = ("--write-confidence=utterances", "--write-word-confidence=words")
ALIGN = ("align", "model.h5", "lexicon", "text", "feats.h5", "path.h5")
DECODE = (
    "decode",
    "--confidence-measure=acoustic",
    "--write-alignment=path.h5",
    "model.h5",
    "graph.h5",
    "feats.h5",
    "hyp",
)


def slowly(model, frames, phones):
    """The model's states have no context, so a phone's pdfs are those of its states."""
    hmms, found = model.hmms, []
    for scores, phone in zip(toy.scipy_likelihoods(model.gmms, frames), phones, strict=True):
        states = np.arange(*hmms.phones.first_state[phone : phone + 2])
        own = hmms.tree.pdfs(states, np.zeros((len(states), 3), np.int32))
        found.append(np.exp(scores[own].max() - scores.max()) ** confidence._SCALE)
    return np.array(found)


@pytest.mark.parametrize("line", [ALIGN, DECODE], ids=["align", "decode"])
def test_confidences_equal_a_slow_obvious_version(tools, system, line):
    noisy = toy.sample_corpus(6, seed=1, noise=4).write()
    tools(*line, *OUTPUTS)
    model, found, rows = read_gmm_hmm("model.h5"), read_table("utterances"), toy.read_rows("words")
    assert found.keys() == noisy.text.keys() and min(map(float, found.values())) < 0.95
    with open_alignments("path.h5") as alignments:
        for key, frames in noisy.features.items():
            path = alignments.of(key)
            each, own = slowly(model, frames, path.frames[:, 0]), [row for row in rows if row[0] == key]
            assert float(found[key]) == pytest.approx(each.mean(), abs=2e-4)
            for row, (word, start, end) in zip(own, path.word_segments(), strict=True):
                assert (row[4], float(row[2])) == (word, start / 100)
                assert float(row[5]) == pytest.approx(each[start:end].mean(), abs=1e-3)


def test_a_wrong_word_is_the_least_sure_and_so_is_its_utterance(tools, system):
    key = next(key for key, text in system.text.items() if text.startswith("AB ") and len(text) > 7)
    toy.write_lines("text", {**system.text, key: "BC" + system.text[key][2:]})
    tools(*ALIGN, *OUTPUTS)
    assert min(toy.read_rows("utterances"), key=lambda row: float(row[1]))[0] == key
    assert min(toy.read_rows("words"), key=lambda row: float(row[5]))[::4] == [key, "BC"]
    with_confidence = Path("path.h5").read_bytes()
    tools(*ALIGN)
    assert Path("path.h5").read_bytes() == with_confidence
