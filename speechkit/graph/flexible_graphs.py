"""The graph of a transcript that may be wrong: words can be skipped, and a filler takes other sound."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from speechkit.graph.context import PDF, PHONE, POSITION, STATE
from speechkit.graph.hmm_graph import JUNCTION, Graph
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.models.hmm import Hmms
from speechkit.models.phones import UNKNOWN, Position
from speechkit.runtime.arrays import Array
from speechkit.runtime.grouping import sort_by_group

FILLER, ANY_WORD = range(2)  # pdfs that follow the model's own: any sound at all, and any speech


@dataclass(frozen=True)
class MismatchCosts:
    """What it costs to depart from a transcript of n words. Gap k lies before word k, and gap n ends it."""

    filler: Array  # (n + 1,) to enter the filler in each gap
    skip_start: Array  # (n + 1,) to begin skipping words there
    skip_end: Array  # (n + 1,) to stop skipping there
    skipped_word: Array  # (n,) for each word that is skipped
    left_unsaid: Array  # (n,) to pass a word that need not be said, and infinite for the others


@dataclass(frozen=True)
class FlexibleGraph:
    """A graph, and for each node the word that it belongs to, or -1 in a pause or a filler."""

    graph: Graph
    node_word: Array


def flexible_graph(
    words: Sequence[str], pronouncer: Pronouncer, hmms: Hmms, sil_prob: float, costs: MismatchCosts
) -> FlexibleGraph:
    """The graph of `words` as `transcript_graph` makes it, with a filler and a way to skip in every gap.

    Words beside a filler or a skip have silence as their context. Fillers have the pdf `pdf_count + FILLER`,
    and unknown words `pdf_count + ANY_WORD`. A filler's state is `spn` with no position in a word.
    """
    plain = transcript_graph(words, pronouncer, hmms, sil_prob or 0.5)  # the pauses show where the gaps are
    states, count, gaps = plain.states.copy(), len(plain.final), len(words) + 1
    states[states[:, PHONE] == UNKNOWN, PDF] = hmms.tree.pdf_count + ANY_WORD
    is_pause = np.append(False, states[:, POSITION] == Position.NONE)
    opens_pause = is_pause & np.append(False, states[:, STATE] == 0)
    gap_of = np.cumsum(opens_pause) - 1  # of a pause's node, and the one before a word's

    # Each gap gets four nodes. A path leaves the transcript at the first, and returns to it from the last.
    leaving, skipping, filler, returning = (count + gaps * kind + np.arange(gaps) for kind in range(4))
    source, target = np.repeat(np.arange(count), np.diff(plain.first_arc)), plain.arc_target
    into_pause, out_of_pause = opens_pause[target], is_pause[source] & ~is_pause[target]
    is_optional, is_kept = np.isfinite(costs.left_unsaid), ~into_pause | (sil_prob > 0)
    arcs: list[tuple[Array, Array, Array | float]] = [
        (source[is_kept], target[is_kept], plain.arc_cost[is_kept]),
        (source[into_pause], leaving[gap_of[target[into_pause]]], plain.arc_cost[into_pause]),
        (returning[gap_of[source[out_of_pause]]], target[out_of_pause], plain.arc_cost[out_of_pause]),
        (returning, np.flatnonzero(opens_pause), 0.0 if sil_prob > 0 else np.inf),
        (leaving, filler, costs.filler),
        (leaving[:-1], skipping[1:], costs.skip_start[:-1] + costs.skipped_word),
        (skipping[:-1], skipping[1:], costs.skipped_word),
        (skipping, returning, costs.skip_end),
        (skipping, filler, np.maximum(costs.skip_end, costs.filler)),  # other words in their place: one fault
        (filler, returning, 0.0),
        *((nodes[:-1][is_optional], returning[1:][is_optional], costs.left_unsaid[is_optional])
          for nodes in (leaving, returning)),
    ]  # fmt: skip
    sources, targets, arc_costs = (
        np.concatenate([np.broadcast_to(arc[column], len(arc[0])) for arc in arcs]) for column in range(3)
    )
    order, first_arc = sort_by_group(sources.astype(np.int32), count + 4 * gaps)

    node_state = np.append(plain.node_state, np.full(4 * gaps, JUNCTION, np.int32))
    node_state[filler] = len(states)
    final = np.append(plain.final, np.full(4 * gaps, np.inf, np.float32))
    final[returning[-1]] = 0
    filler_state = np.array([[UNKNOWN, Position.NONE, 0, hmms.tree.pdf_count + FILLER]], np.int32)
    graph = Graph(
        words=(),
        states=np.concatenate([states, filler_state]),
        node_state=node_state,
        final=final,
        first_arc=first_arc,
        arc_target=targets[order].astype(np.int32),
        arc_word=np.zeros(len(order), np.int32),
        arc_cost=arc_costs[order].astype(np.float32),
        start=plain.start,
    )
    return FlexibleGraph(graph, np.append(np.where(is_pause, -1, gap_of), np.full(4 * gaps, -1)))
