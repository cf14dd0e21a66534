"""score.py RECORDINGS KIND ALIGNED UNDAMAGED CLEAN LABEL...: print the results of one run of align-corpus.

Words are compared with the UNDAMAGED run of the same audio. Confidence is compared with the CLEAN one,
which is nearer the truth. The LABELs are a row's first four columns. Intervals draw runs of 50 words.
"""

# ruff: noqa: T201
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
from truth import aligned_words, is_in_place, true_places

RUN = 50  # words
BINS = (0, 0.5, 0.8, 0.9, 0.97, 1.01)


def print_mean(labels: list[str], metric: str, values: list[float]) -> None:
    """Print the mean of `values` in percent, with a 95% bootstrap interval."""
    if not values:
        return
    starts = np.arange(0, len(values), RUN)
    sums, sizes = np.add.reduceat(np.array(values, float), starts), np.diff(starts, append=len(values))
    draws = np.random.default_rng(0).integers(len(sums), size=(2000, len(sums)))
    figures = sums.sum() / sizes.sum(), *np.quantile(sums[draws].sum(1) / sizes[draws].sum(1), [0.025, 0.975])
    print(*labels, metric, *(f"{100 * figure:.2f}" for figure in figures), len(values), sep="\t")


def main(recordings: Path, kind: str, aligned: Path, undamaged: Path, clean: Path, labels: list[str]) -> None:
    places, clean_places = (true_places(recordings, kind, reference) for reference in (undamaged, clean))
    rows = [
        row
        for one in places
        for row in zip(aligned_words(aligned, one), places[one], clean_places[one], strict=True)
    ]
    spoken = [(word, place) for word, place, _ in rows if place != "unspoken"]
    print(
        *["corpus", "experiment", "system", "condition", "metric", "value", "low", "high", "count"], sep="\t"
    )
    if kind != "right":
        in_place = [bool(word) and is_in_place(word["start"], word["end"], place) for word, place in spoken]
        print_mean(labels, "spoken_in_place", in_place)
    print_mean(labels, "spoken_dropped", [word is None for word, _ in spoken])
    print_mean(labels, "unspoken_untimed", [word is None for word, place, _ in rows if place == "unspoken"])
    if aligned == clean:
        return
    rated = [
        (word["confidence"], is_in_place(word["start"], word["end"], place))
        for word, _, place in rows
        if word
    ]
    for low, high in pairwise(BINS):
        within = [pair for pair in rated if low <= pair[0] < high]
        binned = [labels[0], f"{labels[1]}-calibration", f"{labels[2]}-from-{low}", labels[3]]
        print_mean(binned, "confidence", [confidence for confidence, _ in within])
        print_mean(binned, "in_place", [right for _, right in within])


if __name__ == "__main__":
    recordings, kind, aligned, undamaged, clean, *labels = sys.argv[1:]
    main(Path(recordings), kind, Path(aligned), Path(undamaged), Path(clean), labels)
