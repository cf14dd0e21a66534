"""Turn each utterance into a structure: the distances between the states of its own HMM."""

from typing import Any

import click

from speechkit.cli.command import counts_failures, jobs_option, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.structure.edges import StructureOptions
from speechkit.structure.files import compute_structures


@tool("compute-mcep data/train - | compute-structure - structures.h5")
@click.argument("features")
@click.argument("structures")
@option_group("options", StructureOptions)
@jobs_option
@shard_option
@counts_failures
def compute_structure(**arguments: Any) -> None:
    """Write the edge vectors of each utterance in FEATURES to STRUCTURES. An utterance is one word.

    A row is one pair of states, and a column one block of dimensions. It holds the square root of the pair's
    Bhattacharyya distance (eq. 1), which no scale or offset of a dimension changes. A word with fewer than
    two frames for each state is stretched first.
    """
    compute_structures(**arguments)
