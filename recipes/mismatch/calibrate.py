"""calibrate.py CLEAN RECORDINGS...: print the weights of search/flexible/word_confidence.py.

It aligns every kind of transcript in each of RECORDINGS, from damage.py, with the built-in model. The weights
are those of the logistic regression that best tells which words lie where the alignment CLEAN has them.
"""

# ruff: noqa: T201
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.special import expit
from truth import is_in_place, true_places

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.corpus.folders import FolderOptions, read_folder
from speechkit.features.replay import Replay
from speechkit.io.store import DEFAULT_MEMORY, open_store
from speechkit.language.text.segmentation import split_sentences
from speechkit.pipeline.aligning.passes import CorpusAligner
from speechkit.pipeline.aligning.sources import AlignmentSources
from speechkit.pipeline.features import compute_features
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import available_cores
from speechkit.search.flexible.pieces import join_pieces
from speechkit.search.flexible.word_confidence import WEIGHTS

RIDGE = 1.0


def examples(recordings: Path, kind: str, clean: Path) -> Iterator[tuple[np.ndarray, bool]]:
    """Yield the evidence on each word that is found, and whether it is in its place."""
    folder, sources = read_folder(recordings / kind, FolderOptions(), transcribed=True), AlignmentSources()
    vocabulary = sources.vocabulary({key: split_sentences(text) for key, text in folder.texts.items()})
    model, places, jobs = (
        AdaptableModel(sources.model),
        true_places(recordings, kind, clean),
        available_cores(),
    )
    pronouncer, shift = vocabulary.pronouncer(model.model.hmms.phones), model.history.frame_shift
    with open_store(DEFAULT_MEMORY) as store:
        replay, failures = Replay(model.history, "the speech"), FailureCounter()
        speech, _ = compute_features(
            folder.index, folder.speakers, replay, failures, store, jobs, skip_long_pauses=True
        )
        tasks = {
            one.key: vocabulary.texts[one.key].task(pronouncer, 0.5, len(one.frames), shift) for one in speech
        }
        results = list(CorpusAligner(model, speech, tasks, store, jobs, adapt=True).search_pieces())
    for key in tasks:
        pieces = [(piece, result) for of, piece, result in results if of == key]
        evidence = {
            word: row
            for _, result in pieces
            for word, row in zip(result.matches.words.tolist(), result.evidence, strict=True)
        }
        for word in join_pieces((piece, result.matches) for piece, result in pieces).words.tolist():
            start, end = (row * shift + model.history.boundary_delay for row in word[1:3])
            yield (
                evidence[word],
                is_in_place(start, end, places[key][vocabulary.texts[key].token_of[word[0]]]),
            )


def main(clean: Path, *conditions: Path) -> None:
    kinds = ("right", "damaged", "unbroken", "wrong")
    pairs = [
        pair for recordings in conditions for kind in kinds for pair in examples(recordings, kind, clean)
    ]
    evidence, right = map(np.array, zip(*pairs, strict=True))
    weights = np.zeros(len(WEIGHTS))
    for _ in range(30):  # Newton's method
        chance = expit(evidence @ weights)
        curvature = (evidence.T * chance * (1 - chance)) @ evidence + RIDGE * np.eye(len(weights))
        weights += np.linalg.solve(curvature, evidence.T @ (right - chance) - RIDGE * weights)
    for name, weight in zip(WEIGHTS, weights, strict=True):
        print(f'    "{name}": {weight:.2f},')


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
