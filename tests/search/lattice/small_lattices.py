"""Small random lattices, and all of their paths."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.search.lattice.lattice import ARC, Lattice


def random_lattice(seed: int, nodes: int = 7, words: str = "abc") -> Lattice:
    """A lattice with pauses and parallel arcs. Each arc visits one state, of the phone 2 + its label."""
    rng = np.random.default_rng(seed)
    times = np.cumsum([0, *rng.integers(1, 4, nodes - 1)]).astype(np.int32)
    ends = [
        (source, min(source + step, nodes - 1))
        for source in range(nodes - 1)
        for step in (1, *rng.integers(1, 4, rng.integers(0, 3)))
    ]
    arcs = np.zeros(len(ends), ARC)
    arcs["source"], arcs["target"] = np.transpose(ends)
    arcs["word"] = rng.integers(0, len(words) + 1, len(arcs))
    arcs["first_visit"], arcs["end_visit"] = np.arange(len(arcs)), np.arange(len(arcs)) + 1
    arcs["graph"], arcs["acoustic"] = rng.uniform(0, 2, len(arcs)), rng.uniform(-5, 15, len(arcs))
    spoken, frames = arcs["word"] > 0, times[arcs["target"]] - times[arcs["source"]]
    visits = np.column_stack([spoken * (arcs["word"] + 1), spoken * 4, 0 * frames, frames])
    return Lattice(tuple(words), times, arcs, visits.astype(np.int32))


def all_paths(lattice: Lattice, node: int = 0) -> Iterator[Array]:
    """Yield the arcs of every path from `node` to the end."""
    if node == len(lattice.times) - 1:
        yield np.zeros(0, int)
    for arc in np.flatnonzero(lattice.arcs["source"] == node):
        for rest in all_paths(lattice, lattice.arcs["target"][arc]):
            yield np.array([arc, *rest])


def lattice_of(sentences: dict[str, float]) -> Lattice:
    """A lattice with a path of this probability for each sentence. All have as many words, of 10 frames."""
    words = sorted({word for sentence in sentences for word in sentence.split()})
    length = len(next(iter(sentences)).split())
    times, rows = [0, *np.tile(10 * np.arange(1, length), len(sentences)), 10 * length], []
    for number, (sentence, probability) in enumerate(sentences.items()):
        nodes = [0, *range(1 + number * (length - 1), 1 + (number + 1) * (length - 1)), len(times) - 1]
        for source, target, word in zip(nodes, nodes[1:], sentence.split(), strict=False):
            rows.append((source, target, 1 + words.index(word), 0, 0, 0.0, -np.log(probability) / length))
    return Lattice(
        tuple(words), np.array(times, np.int32), np.array(sorted(rows), ARC), np.zeros((0, 4), np.int32)
    )


def random_arpa(path: Path, order: int, seed: int, words: Sequence[str] = "abc") -> Path:
    """Write an unnormalised model that lacks many n-grams, and in which backing off is often cheaper."""
    rng = np.random.default_rng(seed)
    grams, counts, text = [("<s>",), ("</s>",), *((word,) for word in words)], "", ""
    for n in range(1, order + 1):
        counts += f"ngram {n}={len(grams)}\n"
        text += f"\\{n}-grams:\n"
        for gram in grams:
            text += f"{rng.uniform(-1.5, -0.1):.4f} {' '.join(gram)} {rng.uniform(-0.6, 0.1):.4f}\n"
        longer = [(*gram, word) for gram in grams if gram[-1] != "</s>" for word in (*words, "</s>")]
        grams = [gram for gram in longer if rng.random() < 0.6]
    path.write_text(f"\\data\\\n{counts}{text}\\end\\\n")
    return path
