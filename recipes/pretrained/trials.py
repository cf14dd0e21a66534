"""Train and score each variant of the base system on the dev sets of trials.sh.

Usage: trials.py WORK. It writes WORK/trials/table.md.
"""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import trials_ctc
from trials_frames import DIM, LAYERS
from trials_systems import SEARCH, Answers, Features, Speech, Task, recognise

from speechkit.features.pretrained.checkpoint import DEFAULT_NETWORK, find_checkpoint
from speechkit.language.ngram.arpa import read_arpa
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.neural.network import NetworkHmm
from speechkit.pipeline.ladder import quietly
from speechkit.pipeline.recognising.ctc import CtcRecogniser
from speechkit.pipeline.recognising.languages import LanguageOptions
from speechkit.runtime.arrays import Array
from speechkit.scoring.edits import align_words, count_edits
from speechkit.scoring.significance import bootstrap_interval, paired_test
from speechkit.training.gmm.spaces import SpaceOptions
from speechkit.training.neural.options import ShapeOptions

BASE, STC = Features(), SpaceOptions(stc=True)
STEP = 1.5  # the ratio of two neighbouring weights
MOST_STEPS = 8
NOTE = """\
Dev WER in %. In brackets is the 95% interval of the base system's WER, or of another's change from it.
Bold marks a change whose interval leaves out 0. Each row has the weight that is best on these sets:
the language model's or, in rescoring, the CTC head's.

"""

Outcome = tuple[float, list[Array]]  # a weight, and for each dev set the (utterances,) errors that it gives


def errors_in(dev: Speech, answers: Answers) -> Array:
    """(utterances,) The word errors of each utterance. One with no answer has all its words deleted."""
    return np.array(
        [count_edits(align_words(dev.text[key], answers.get(key, ()))).errors for key in dev.text]
    )


def tune(task: Task, first: float, answers: Callable[[float], Sequence[Answers]]) -> Outcome:
    """The weight with the fewest errors on all dev sets, in steps from `first` while they fall."""

    @cache
    def outcome(step: int) -> Outcome:
        weight = first * STEP**step
        return weight, [errors_in(*pair) for pair in zip(task.devs, answers(weight), strict=True)]

    step = 0
    for _ in range(MOST_STEPS):
        step = min((step, step - 1, step + 1), key=lambda one: sum(map(np.sum, outcome(one)[1])))
    return outcome(step)


def score(task: Task, model: GmmHmm | NetworkHmm, features: Features, *, adapt: bool = False) -> Outcome:
    """The errors of `model` at its best language-model weight."""
    graph, sets = task.graph(model), [dev.utterances(features) for dev in task.devs]
    first = 40.0 if isinstance(model, GmmHmm) else 40.0 / STEP**4
    return tune(
        task, first, lambda weight: [recognise(model, graph, one, weight, adapt=adapt) for one in sets]
    )


def with_ctc_head(task: Task, model: GmmHmm, lm_weight: float) -> Outcome:
    """The errors after rescoring the hypotheses of `model`, at the best weight for the head."""
    checkpoint, language = (
        find_checkpoint(DEFAULT_NETWORK),
        LanguageOptions(lm=str(task.lm), oov_penalty=math.inf),
    )
    head, search = CtcRecogniser(checkpoint, language), replace(SEARCH, lm_weight=lm_weight)
    rescore = trials_ctc.Rescorer(model, task.graph(model), task.pronouncer, read_arpa(task.lm), head, search)
    lists = []
    for dev in task.devs:
        logits = dev.arrays("logits")
        lists.append({one.key: rescore(one, logits[one.key]) for one in dev.utterances(BASE)})

    def answers(weight: float) -> list[Answers]:
        return [{key: trials_ctc.best(listed, weight) for key, listed in one.items()} for one in lists]

    return tune(task, 0.3, answers)


def trials(task: Task, work: Path) -> Iterator[tuple[str, Outcome]]:
    """Yield the name and outcome of the base system, and then of each variant."""

    def gmm(features: Features, spaces: SpaceOptions = STC) -> Outcome:
        return score(task, task.triphones(task.train.utterances(features), spaces), features)

    base = task.triphones(task.train.utterances(BASE), STC)
    yield "base", (outcome := score(task, base, BASE))
    for layer in LAYERS:
        yield f"layer {layer} alone", gmm(Features(layers=str(layer)))
    yield f"LDA, from {DIM} components to {BASE.dim}", gmm(Features(dim=DIM), replace(STC, lda_dim=BASE.dim))
    yield "no STC", gmm(BASE, SpaceOptions())
    yield "adaptation", score(task, base, BASE, adapt=True)
    adaptive = task.triphones(task.train.utterances(BASE), replace(STC, sat=True))
    yield "SAT and adaptation", score(task, adaptive, BASE, adapt=True)
    yield "MFCCs joined", gmm(Features(with_mfccs=True))
    for features, context in ((BASE, 4), (Features(dim=DIM), 1)):
        shape = ShapeOptions(left_context=context, right_context=context)
        network = task.network(base, task.train.utterances(features), shape)
        yield f"small network on {features.dim} components", score(task, network, features)
    if task.lm.exists():
        yield "rescored with the CTC head", with_ctc_head(task, base, outcome[0])
    if (work / "mfccs/spk2warp").exists():
        yield "audio warped by VTLN", score(task, base, Features(warped=True))


def cell(dev: Speech, errors: Array, base: Array) -> str:
    """A WER with its interval if it is the `base` system's, or else with that of the change from it."""
    words = np.array([len(sentence) for sentence in dev.text.values()])
    rate = 100 * errors.sum() / words.sum()
    if errors is base:
        return "{:.1f} ({:.1f} to {:.1f})".format(rate, *bootstrap_interval(errors, words))
    test = paired_test(errors, base, words)
    mark = "**" * (test.low > 0 or test.high < 0)
    return f"{mark}{rate:.1f}{mark} ({test.low:+.1f} to {test.high:+.1f})"


def main(work: Path) -> None:
    with quietly():
        task, base = Task(work), None
        sizes = [f"{dev.name} ({sum(map(len, dev.text.values()))} words)" for dev in task.devs]
        rows = [["system", "weight", *sizes], ["---"] * (2 + len(sizes))]
        for name, (weight, errors) in trials(task, work):
            base = base or errors
            rows.append([name, f"{weight:.3g}", *map(cell, task.devs, errors, base)])
            sys.stderr.write("  ".join(rows[-1]) + "\n")
    (work / "trials/table.md").write_text(NOTE + "".join(f"| {' | '.join(row)} |\n" for row in rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
