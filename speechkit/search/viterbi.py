"""Viterbi beam search by token passing: the one search behind both decoding and alignment."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from speechkit.graph.hmm_graph import Graph
from speechkit.models.gmm.likelihoods import LazyScores, Mixtures, TiledFrames, as_lazy, fill
from speechkit.models.hmm import Hmms
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel
from speechkit.search.lattice.lattice import Lattice
from speechkit.search.lattice.links import END, STAY, LinkTable, add_link

# A token is the best path so far into one node. Its last arc is written down only if it survives pruning.
_TOKEN = np.dtype(
    [("cost", "f8"), ("cell", "i4"), ("record", "i4"), ("arc", "i4"), ("queued", "i4")], align=True
)
_PREVIOUS, _ARC, _TIME = range(3)  # the columns of a record, which says when a path took an arc
_NONE = -1  # as an arc, a self-loop, which is also `LOOP` in a link
_BINS = 1024
_BEAM_DELTA = 0.5  # slack on a beam that `max_active` has narrowed, as in Kaldi
_FIRST_RECORDS = 1 << 16
_FIRST_TOKENS = 1 << 8
_SCRAMBLE = 2654435761  # Knuth's multiplicative hash
_DONE, _NO_RECORDS, _NO_TOKENS, _NO_LINKS = range(4)


@dataclass(frozen=True)
class SearchSettings:
    """The weights and the pruning of a search.

    A path costs `graph + word_penalty × words − acoustic_scale × (likelihoods + transitions)`.
    """

    acoustic_scale: float
    beam: float = np.inf
    max_active: int = 2**31 - 1
    word_penalty: float = 0.0


@dataclass(frozen=True)
class Path:
    """One way through a graph that explains an utterance, or the part of it heard so far."""

    nodes: Array  # each HMM state visited
    lengths: Array  # its frames
    words: list[str]
    cost: float
    complete: bool  # whether it ends where the graph allows
    lattice: Lattice | None = None  # with its rivals, if they were asked for
    narrowed_beam: float | None = None  # the lattice's, if the beam that was asked for took too much work


class Decoder:
    """The search of one utterance: `advance` it by blocks of scores, look at `partial` paths, and `finish`.

    It keeps only the paths that are still alive, so an utterance may be of any length. With a
    `lattice_beam`, it also keeps those that lost by no more than that, and can `finish_with_lattice`.
    """

    def __init__(
        self, graph: Graph, hmms: Hmms, settings: SearchSettings, lattice_beam: float | None = None
    ) -> None:
        self._graph, self._settings = graph, settings
        self._transitions = -settings.acoustic_scale * hmms.transitions[graph.pdfs]
        self._tokens = np.empty((2, _FIRST_TOKENS), _TOKEN)  # the rows take turns, frame by frame
        self._tokens[0, 0] = (0.0, graph.first_arc[graph.start] + graph.start, _NONE, _NONE, 0)
        self._records = np.empty((_FIRST_RECORDS, 3), np.int32)
        self._time, self._active, self._recorded = 0, 1, 0
        self._links = LinkTable(lattice_beam) if lattice_beam else None
        self._token_links = np.zeros(self._tokens.shape, np.int32)  # each token's winning link

    def advance(self, scores: Array | LazyScores) -> None:
        """Take in the next frames, as log-likelihoods of the shape (frames, len(graph.pdfs))."""
        lazy = as_lazy(scores)
        if lazy.table.shape[1:] != self._graph.pdfs.shape:  # the kernel does not check its indices
            raise ValueError(
                f"scores of the shape {lazy.table.shape} do not fit {len(self._graph.pdfs)} pdfs"
            )
        self._time, self._active = self._step_through(lazy, ending=False)

    def partial(self) -> Path | None:
        """The best path so far, wherever it stands. None before the first frame, or if no path is left."""
        if self._active == 0 or self._time == 0:
            return None
        tokens = self._tokens[self._time % 2, : self._active]
        return self._path(tokens[np.argmin(tokens["cost"])], complete=False)

    def finish(self) -> Path | None:
        """The best path that ends where the graph allows or, if there is none, the `partial` one."""
        if self._active == 0 or self._time == 0:
            return None
        no_scores = as_lazy(np.zeros((1, len(self._graph.pdfs)), np.float32))
        time, ended = self._step_through(no_scores, ending=True)
        return self._path(self._tokens[time % 2, 0], complete=True) if ended else self.partial()

    def finish_with_lattice(self) -> Path | None:
        """The path that `finish` gives, with the lattice whose best path it is. The search cannot go on."""
        from speechkit.search.lattice.generating import determinise
        from speechkit.search.lattice.trellis import trellis_of

        if (links := self._links) is None:
            raise ValueError("a lattice needs a lattice_beam")
        if (path := self.finish()) is None:
            return None
        now, settings = self._time % 2, self._settings
        if path.complete:
            end = int(self._token_links[1 - now, 0])
        else:
            costs = self._tokens[now, : self._active]["cost"] - path.cost
            end = links.join(self._token_links[now, : self._active], costs)
        self._links, self._active = None, 0
        weights = float(settings.acoustic_scale), float(settings.word_penalty)
        trellis = trellis_of(links.close(end), self._graph, self._transitions, *weights)
        lattice, beam = determinise(trellis, self._graph, links.beam)
        return replace(path, lattice=lattice, narrowed_beam=beam if beam < links.beam else None)

    def _step_through(self, scores: LazyScores, *, ending: bool) -> tuple[int, int]:
        """Run the kernel over `scores`, with the room it needs. Gives the time and the count of tokens."""
        settings, time, active, links = self._settings, self._time, self._active, self._links
        weights = float(settings.acoustic_scale), float(settings.beam), float(settings.word_penalty)
        while True:
            resumed = time
            outcome, time, active, self._recorded, linked = _advance(
                self._graph.cells, self._transitions, *scores, time - self._time, *weights,
                settings.max_active, ending, self._tokens, self._records, time, active, self._recorded,
                self._token_links, *((links.rows, links.count, links.beam) if links else (None, 0, 0.0)),
            )  # fmt: skip
            if links:
                links.count = linked
            if outcome == _DONE:
                return time, active
            if links and outcome == _NO_LINKS:
                links.make_room(self._token_links[time % 2, :active])
                continue
            if outcome == _NO_TOKENS:
                full, self._tokens = self._tokens, np.empty((2, 2 * self._tokens.shape[1]), _TOKEN)
                self._tokens[:, : full.shape[1]] = full
                self._token_links = np.hstack([self._token_links, self._token_links])
                continue
            self._recorded = _collect(self._records, self._recorded, self._tokens[time % 2, :active])
            if 2 * self._recorded + active > len(self._records) // 2 or time == resumed:
                self._records = np.concatenate([self._records, np.empty_like(self._records)])

    def _path(self, token: np.void, *, complete: bool) -> Path:
        """The path that leads to `token`, traced back through the records."""
        steps = _trace(self._records, int(token["record"]))
        if token["arc"] != _NONE:  # taken at the last frame, and not yet written down
            steps = np.vstack([steps, np.array([token["arc"], self._time - 1], np.int32)])
        cells, (arcs, times) = self._graph.cells, steps.T
        taken = cells[arcs]
        emits = taken["column"] >= 0
        words = [self._graph.words[word - 1] for word in taken["label"].tolist() if word]
        lengths = np.diff(times[emits], append=self._time)
        return Path(cells["label"][taken["link"][emits]], lengths, words, float(token["cost"]), complete)


def best_path(
    graph: Graph,
    hmms: Hmms,
    blocks: Iterable[Array | LazyScores],
    settings: SearchSettings,
    lattice_beam: float | None = None,
) -> Path | None:
    """What a `Decoder` finishes with after `blocks`, which are the log-likelihoods of `graph.pdfs`."""
    decoder = Decoder(graph, hmms, settings, lattice_beam)
    for block in blocks:
        decoder.advance(block)
    return decoder.finish_with_lattice() if lattice_beam else decoder.finish()


@kernel
def _nth_least(values: Array, n: int) -> tuple[float, int]:
    """The nth least of `values`, and how many of the n least equal it. It overwrites `values`.

    Each round of histograms keeps only the bin that holds it.
    """
    size = len(values)
    while True:
        low = high = values[0]
        for index in range(size):
            low, high = min(low, values[index]), max(high, values[index])
        if not 0 < high - low < np.inf:
            return low, n
        counts = np.zeros(_BINS + 1, np.int32)
        for index in range(size):
            counts[int((values[index] - low) / (high - low) * _BINS)] += 1
        chosen = 0
        while counts[chosen] < n:
            n -= counts[chosen]
            chosen += 1
        kept = 0
        for index in range(size):
            if int((values[index] - low) / (high - low) * _BINS) == chosen:
                values[kept] = values[index]
                kept += 1
        size = kept


@kernel
def _cutoff(tokens: Array, beam: float, max_active: int) -> tuple[int, float, int]:
    """Where pruning falls: the best token, the most that a survivor may cost, and how many may cost that."""
    best = 0
    for index in range(len(tokens)):
        best = index if tokens[index]["cost"] < tokens[best]["cost"] else best
    limit = tokens[best]["cost"] + beam
    if len(tokens) > max_active:
        costs, within = np.empty(len(tokens)), 0
        for token in tokens:
            costs[within] = token["cost"]
            within += token["cost"] <= limit
        if within > max_active:
            limit, ties = _nth_least(costs[:within], max_active)
            return best, limit, ties
    return best, limit, len(tokens)


@kernel
def _advance(
    cells: Array,
    transitions: Array,
    scores: Array,
    mixtures: Mixtures,
    tiled: TiledFrames,
    first_row: int,
    scale: float,
    beam: float,
    word_penalty: float,
    max_active: int,
    ending: bool,
    tokens: Array,
    records: Array,
    time: int,
    active: int,
    recorded: int,
    token_links: Array,
    links: Array | None,
    linked: int,
    lattice_beam: float,
) -> tuple[int, int, int, int, int]:
    """Take a step for each row of `scores`. If any of the tables fills up, stop between steps and say so.

    A step moves the tokens through any junctions and into the HMM states that explain the next frame.
    With `ending`, it leaves only the best token that reaches the end of the graph.

    The next step's tokens fill their row from the front, and junctions' tokens fill it from the back.
    `slots` is a hash table of where each node's token is, plus one.

    If `links` is None, numba leaves out the code that writes them.
    """
    size = tokens.shape[1]  # a power of two
    slots, queue = np.empty(2 * size, np.int32), np.empty(size, np.int32)
    for row in range(first_row, len(scores)):
        if active == 0:
            time += 1
            continue
        for place in range(2 * size):
            slots[place] = 0
        now, following = tokens[time % 2], tokens[1 - time % 2]
        best, limit, ties = _cutoff(now[:active], beam, max_active)
        next_width, next_limit = min(beam, limit - now[best]["cost"] + _BEAM_DELTA), np.inf
        if ending:
            limit = np.inf
        count, back, head, tail = 0, size, 0, 0
        if links is not None:
            now_links, next_links = token_links[time % 2], token_links[1 - time % 2]
            free, offset, source = linked, now[best]["cost"], 0
        index = -1  # the best token goes first, which sets a tight limit for the rest
        while index < active or head != tail:
            if index < active:
                token = now[best if index < 0 else index]
                if links is not None:
                    source = now_links[best if index < 0 else index]
                index += 1
                if index == best + 1 or token["cost"] > limit:
                    continue
                if token["cost"] == limit:
                    ties -= 1
                    if ties < 0:
                        continue
            else:
                token = following[queue[head]]
                token["queued"] = 0
                if links is not None:
                    source = next_links[queue[head]]
                head = (head + 1) & (size - 1)
            here, cost, record = token["cell"], token["cost"], token["record"]
            node = cells[here]
            column = node["column"]
            if token["arc"] != _NONE and (column >= 0 or cells[token["arc"]]["label"] != 0):
                if recorded == len(records):
                    return _NO_RECORDS, time, active, recorded, linked
                records[recorded, _PREVIOUS], records[recorded, _ARC] = record, token["arc"]
                records[recorded, _TIME] = time - 1
                token["record"], token["arc"], record = recorded, _NONE, recorded
                recorded += 1
            leaving = cost + transitions[column, 1] if column >= 0 else cost
            if links is not None:
                if free + 2 * (node["link"] - here) > len(links):
                    return _NO_LINKS, time, active, recorded, linked
                if ending and node["cost"] < np.inf:
                    total = leaving + node["cost"]
                    if count == 0:
                        next_links[0] = free
                    add_link(links, free, next_links[0], total < next_limit, source, END, total - offset, 0.0)
                    free += 1
            if ending and leaving + node["cost"] < next_limit:
                count, next_limit = 1, leaving + node["cost"]
                following[0]["cost"], following[0]["record"], following[0]["arc"] = next_limit, record, _NONE
            # An HMM state's own cell stands for its self-loop.
            for cell in range(here + (column < 0), node["link"]):
                arc = cells[cell]
                if cell == here:
                    target, taken, reached = here, _NONE, cost + transitions[column, 0]
                else:
                    target, taken = arc["link"], cell
                    reached = leaving + arc["cost"] + (word_penalty if arc["label"] != 0 else 0.0)
                emits = arc["column"] >= 0
                if emits:
                    if np.isnan(scores[row, arc["column"]]):
                        fill(scores, mixtures, tiled, row, arc["column"])
                    reached -= scale * scores[row, arc["column"]]
                    if ending or not reached < next_limit:
                        continue
                    next_limit = min(next_limit, reached + next_width)
                elif reached > limit:
                    continue
                place = (target * _SCRAMBLE >> 16) & (2 * size - 1)
                while slots[place] != 0 and following[slots[place] - 1]["cell"] != target:
                    place = (place + 1) & (2 * size - 1)
                slot = slots[place] - 1
                if links is not None:
                    winner, wins, is_near = free, True, True
                    if slot >= 0:
                        rival = following[slot]
                        winner, wins = next_links[slot], reached < rival["cost"]
                        is_near = wins or reached - rival["cost"] <= lattice_beam
                        if wins and not emits and not rival["queued"]:
                            # Links have left this junction at its old cost, so a new token follows it.
                            add_link(links, free, free, True, winner, STAY, rival["cost"] - offset, 0.0)
                            winner = next_links[slot] = free
                            free += 1
                    if is_near:
                        score = scores[row, arc["column"]] if emits else 0.0
                        add_link(links, free, winner, wins, source, taken, reached - offset, score)
                        free += 1
                if slot < 0:
                    if back - count <= 2:
                        return _NO_TOKENS, time, active, recorded, linked
                    if emits:
                        slot = count
                        count += 1
                    else:
                        slot = back = back - 1
                    slots[place] = slot + 1
                    following[slot]["cell"], following[slot]["queued"] = target, 0
                    if links is not None:
                        next_links[slot] = winner
                elif following[slot]["cost"] <= reached:
                    continue
                moved = following[slot]
                moved["cost"], moved["record"], moved["arc"] = reached, record, taken
                if not emits and not moved["queued"]:
                    moved["queued"], queue[tail] = 1, slot
                    tail = (tail + 1) & (size - 1)
        time, active = time + 1, count
        if links is not None:
            linked = free
    return _DONE, time, active, recorded, linked


@kernel
def _collect(records: Array, recorded: int, tokens: Array) -> int:
    """Drop the records that no token leads back to, and return how many are left."""
    moved = np.zeros(recorded + 1, np.int32)  # the last element serves _NONE
    for token in tokens:
        moved[token["record"]] = 1
    for index in range(recorded - 1, -1, -1):
        if moved[index]:
            moved[records[index, _PREVIOUS]] = 1
    moved[_NONE] = _NONE
    kept = 0
    for index in range(recorded):
        if moved[index]:
            moved[index] = kept
            records[kept, _PREVIOUS] = moved[records[index, _PREVIOUS]]
            records[kept, _ARC], records[kept, _TIME] = records[index, _ARC], records[index, _TIME]
            kept += 1
    for token in tokens:
        token["record"] = moved[token["record"]]
    return kept


@kernel
def _trace(records: Array, last: int) -> Array:
    """(steps, 2) The arc and time of each record that leads to `last`, first to last."""
    length, record = 0, last
    while record != _NONE:
        length, record = length + 1, records[record, _PREVIOUS]
    steps = np.empty((length, 2), np.int32)
    for index in range(length - 1, -1, -1):
        steps[index, 0], steps[index, 1] = records[last, _ARC], records[last, _TIME]
        last = records[last, _PREVIOUS]
    return steps
