"""The N best distinct word sequences of a lattice."""

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel
from speechkit.search.lattice.lattice import NO_WORD, Lattice
from speechkit.search.lattice.paths import Incoming, check_cells, incoming_arcs

# A prefix is the best path from the start to one node, of those that have the same words.
_PREFIX = np.dtype([("cost", "f8"), ("hash", "i8"), ("arc", "i4"), ("rank", "i4")], align=True)
_SCRAMBLE = 0x2545F4914F6CDD1D  # the multiplier of xorshift*


def nbest_paths(lattice: Lattice, costs: Array, count: int) -> list[Array]:
    """The best path of each of the `count` best word sequences, best first, or of all if there are fewer.

    Each node keeps its `count` best prefixes, since no other can start one of the best sequences.
    """
    check_cells(len(lattice.times) * count, f"the {count} best", "ask for fewer")
    incoming, prefixes = incoming_arcs(lattice), np.zeros((len(lattice.times), count), _PREFIX)
    sizes = _fill_prefixes(incoming, costs[incoming.arcs], prefixes)
    arcs, ranks, sources, paths = prefixes["arc"], prefixes["rank"], lattice.arcs["source"], []
    for rank in range(sizes[-1]):
        node, path = len(sizes) - 1, []
        while node:
            path.append(arcs[node, rank])
            node, rank = sources[path[-1]], ranks[node, rank]
        paths.append(np.array(path[::-1], np.int64))
    return paths


@kernel
def _fill_prefixes(incoming: Incoming, costs: Array, prefixes: Array) -> Array:
    """Write each node's row of `prefixes`, by merging those of its sources. Gives the size of each row."""
    sizes, ranks = np.zeros(len(prefixes), np.int64), np.zeros(len(costs), np.int64)
    sizes[0] = 1
    for node in range(1, len(prefixes)):
        while sizes[node] < prefixes.shape[1]:
            best, least = -1, np.inf
            for arc in range(incoming.first[node], incoming.first[node + 1]):
                source = incoming.sources[arc]
                if ranks[arc] < sizes[source] and prefixes[source, ranks[arc]]["cost"] + costs[arc] < least:
                    best, least = arc, prefixes[source, ranks[arc]]["cost"] + costs[arc]
            if best < 0:
                break
            words = prefixes[incoming.sources[best], ranks[best]]["hash"]
            if incoming.words[best] != NO_WORD:
                words = (words + incoming.words[best]) * _SCRAMBLE
                words ^= (words >> 32) & 0xFFFFFFFF
            is_new = True
            for rank in range(sizes[node]):
                is_new &= prefixes[node, rank]["hash"] != words
            if is_new:
                prefix = prefixes[node, sizes[node]]
                prefix["cost"], prefix["hash"] = least, words
                prefix["arc"], prefix["rank"] = incoming.arcs[best], ranks[best]
                sizes[node] += 1
            ranks[best] += 1
    return sizes
