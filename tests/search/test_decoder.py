"""The decoder as an object: blocks of any size, partial results, and finishing."""

from dataclasses import replace

import numpy as np
import pytest

from speechkit.search.viterbi import Decoder, SearchSettings, best_path
from tests.search.brute_force import Task


def summary(path):
    return path.words, path.nodes.tolist(), path.lengths.tolist(), path.cost, path.complete


@pytest.fixture
def search(tmp_path):
    rng = np.random.default_rng(0)
    task = Task.random(rng, tmp_path, "triphone", 2, sil_prob=0.5)
    graph = task.graph()
    return graph, task.hmms, rng.normal(0, 4, (60, len(graph.pdfs))).astype(np.float32)


@pytest.mark.parametrize("settings", [SearchSettings(0.3), SearchSettings(0.3, beam=6, max_active=20)])
@pytest.mark.parametrize("size", [1, 7])
def test_neither_blocks_nor_looking_at_results_changes_the_path(search, size, settings):
    graph, hmms, scores = search
    decoder = Decoder(graph, hmms, settings)
    for start in range(0, len(scores), size):
        decoder.advance(scores[start : start + size])
        assert decoder.partial().lengths.sum() == min(start + size, len(scores))
        assert summary(decoder.finish()) == summary(
            best_path(graph, hmms, [scores[: start + size]], settings)
        )
    assert len(decoder.finish().words) > 3


def test_a_partial_path_is_the_best_that_may_end_anywhere(search):
    graph, hmms, scores = search
    hmms = replace(hmms, self_loop=np.full_like(hmms.self_loop, 0.5))  # leaving costs all states alike
    anywhere = replace(graph, final=np.where(graph.node_state < 0, np.inf, 0).astype(np.float32))
    decoder = Decoder(graph, hmms, SearchSettings(1.0))
    for end in range(1, len(scores) + 1):
        decoder.advance(scores[end - 1 : end])
        partial, best = decoder.partial(), best_path(anywhere, hmms, [scores[:end]], SearchSettings(1.0))
        assert partial.cost + np.log(2) == pytest.approx(best.cost) and not partial.complete
        pdfs = [graph.node_column[path.nodes].repeat(path.lengths) for path in (partial, best)]
        np.testing.assert_array_equal(*pdfs)


def test_there_is_no_path_before_the_first_frame_and_scores_must_fit(search):
    graph, hmms, scores = search
    decoder = Decoder(graph, hmms, SearchSettings(1.0))
    decoder.advance(scores[:0])
    assert decoder.partial() is None and decoder.finish() is None
    with pytest.raises(ValueError, match="do not fit"):
        decoder.advance(scores[:, 1:])
