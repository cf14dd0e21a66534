import numpy as np
import pytest

from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.runtime.arrays import offsets_of
from speechkit.search import banded
from speechkit.search.aligner import AlignOptions, best_occupancy
from speechkit.search.banded import UNALIGNED, JoinedGraphs, best_nodes
from tests import toy
from tests.search.brute_force import KINDS, LEXICON, Task


@pytest.mark.parametrize("skips", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_batch_gets_the_paths_of_the_general_search(tmp_path, monkeypatch, kind, skips):
    rng = np.random.default_rng(KINDS.index(kind))
    task = Task.random(rng, tmp_path, kind, sil_prob=0.5 if skips else None, skips=skips)
    model = GmmHmm(
        task.hmms, toy.random_gmms(rng, rng.integers(1, 4, task.hmms.tree.pdf_count), 5), toy.HISTORY
    )
    texts = [rng.choice(list(LEXICON), count).tolist() for count in (1, 9, 0, 8, 4, 12)]
    offsets = offsets_of(np.array([15, 170, 9, 2, 70, 400]))  # the fourth is too short for its words
    graphs = [transcript_graph(words, task.pronouncer(), task.hmms, task.sil_prob) for words in texts]
    joined, frames = JoinedGraphs.of(graphs), rng.normal(0, 3, (offsets[-1], 5)).astype(np.float32)

    def search(room):
        monkeypatch.setattr(banded, "_ROOM", room)
        left = best_nodes(model, joined, frames, offsets, 0.1, [np.inf])[offsets[:-1]] == UNALIGNED
        found, faults = best_occupancy(
            model, joined, graphs.__getitem__, frames, offsets, AlignOptions(beam=np.inf)
        )
        assert list(faults) == [3] and "it has 2 frames" in faults[3]
        arrivals = np.bincount(found.pdfs, found.arrivals)  # their times tie where states share a pdf
        assert len(found.times) == len(frames) - 2
        return left.sum(), np.concatenate([found.times, found.pdfs, arrivals])

    (few, quick), (some, mixed), (every, general) = search(1 << 20), search(2000), search(0)
    assert 1 == few < some < every == 6
    np.testing.assert_array_equal(quick, general)
    np.testing.assert_array_equal(mixed, general)
