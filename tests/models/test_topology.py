import numpy as np
import pytest

from speechkit import InputError
from speechkit.io.archive.bundle import Bundle
from speechkit.models.topology import EXIT, EXIT_TO_OTHER, Topology

SKIPPING = [[{1: 0.25, 2: 0.75}, {2: 1.0}, {1: 0.5, EXIT: 0.5}], [{EXIT_TO_OTHER: 1.0}]]


def reloaded(topology, **changes):
    arrays = topology.arrays() | {f"topology.{name}": np.array(value) for name, value in changes.items()}
    return Topology.load(Bundle("model.h5", {}, arrays), len(topology.state_counts))


def test_left_to_right_hmms_are_stored_as_their_sizes_alone():
    chains = Topology.from_arcs([[{1: 1.0}, {EXIT: 1.0}], [{EXIT: 1.0}]])
    assert {name: array.tolist() for name, array in chains.arrays().items()} == {
        "phones.state_counts": [2, 1]
    }
    assert reloaded(chains).targets.tolist() == [1, EXIT, EXIT]


def test_other_topologies_are_stored_whole_and_can_be_extended():
    topology = reloaded(Topology.from_arcs(SKIPPING).followed_by(Topology.left_to_right([2])))
    assert topology.sources.tolist() == [0, 0, 1, 2, 2, 0, 0, 1]
    assert topology.targets.tolist() == [1, 2, 2, 1, EXIT, EXIT_TO_OTHER, 1, EXIT]
    np.testing.assert_allclose(np.exp(-topology.costs), [0.25, 0.75, 1, 0.5, 0.5, 1, 1, 1], rtol=1e-6)
    assert topology.longest_step_back == 1 and topology.depends_on_next.tolist() == [False, True, False]
    assert "phones.state_counts" not in topology.arrays()


@pytest.mark.parametrize(
    "changes",
    [
        {"targets": [1, 3, 2, 1, -1, -2]},  # beyond the HMM
        {"targets": [1, 2, 0, 1, -1, -2]},  # back to the entry
        {"targets": [1, 2, 1, 1, -1, -2]},  # a second self-loop
        {"targets": [2, 2, 2, 1, -1, -2]},  # twice the same arc
        {"targets": [1, 2, 2, -2, -1, -2]},  # two exits
        {"first_arc": [0, 2, 3, 6]},
        {"costs": [0, 0, 0, 0, np.nan, 0]},
    ],
)
def test_a_damaged_topology_is_refused(changes):
    with pytest.raises(InputError, match="is damaged"):
        reloaded(Topology.from_arcs(SKIPPING), **changes)
