"""Turn each utterance into a structure: the distances between the states of its own HMM."""

import click

from speechkit.cli.command import counts_failures, jobs_option, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.features.archive import frames_of, open_features
from speechkit.features.history import History
from speechkit.features.rewriting import rewrite_entries
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard
from speechkit.runtime.failures import FailureCounter
from speechkit.structure.edges import StructureOptions, Structurer


@tool("compute-mcep data/train - | compute-structure - structures.h5")
@click.argument("features")
@click.argument("structures")
@option_group("options", StructureOptions)
@jobs_option
@shard_option
@counts_failures
def compute_structure(
    features: str,
    structures: str,
    options: StructureOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Write the edge vectors of each utterance in FEATURES to STRUCTURES. An utterance is one word.

    A row is one pair of states, and a column one block of dimensions. It holds the square root of the pair's
    Bhattacharyya distance (eq. 1), which no scale or offset of a dimension changes. A word with fewer than
    two frames for each state is stretched first.
    """
    with open_features(features, shard, failures) as archive:
        structure_of = Structurer(options, History.from_attributes(archive.header.attributes), archive.name)

        def change(entry: Entry) -> Entry:
            return Entry(entry.key, structure_of(frames_of(entry)))

        rewrite_entries(archive, structures, structure_of.step, change, failures, jobs)
