"""Swap the language model of lattices for another, without building its graph."""

from typing import Any

import click

from speechkit.cli.command import (
    boolean_option,
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    tool,
)
from speechkit.cli.sharding import shard_option
from speechkit.pipeline.archives.rescore_lattices import rescore_archive
from speechkit.search.lattice.rescoring import RescoreOptions


@tool("rescore-lattices small.arpa big.arpa lat.h5 - | decode-lattices --lm-weight 16 - hyp.txt")
@click.argument("old")
@click.argument("new")
@click.argument("lattices")
@click.argument("rescored")
@option_group("pruning", RescoreOptions)
@boolean_option(
    "--check-old",
    "Refuse an OLD that does not account for the costs. None does with lexicon probabilities or HMM skips.",
    default=True,
)
@jobs_option
@shard_option
@encoding_option
@counts_failures
def rescore_lattices(old: str, new: str, lattices: str, rescored: str, **options: Any) -> None:
    """Take the costs of the ARPA model OLD off LATTICES, add those of NEW, and write them to RESCORED.

    OLD is the model that the decoding graph was made from, or that last rescored LATTICES. A word that NEW
    lacks is scored as its <unk>, or dropped if it has none.
    """
    rescore_archive(old, new, lattices, rescored, **options)
