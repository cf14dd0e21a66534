"""Find the best path, the N best, the least risk or the oracle in lattices."""

from typing import Any

import click

from speechkit.cli.command import counts_failures, encoding_option, jobs_option, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.pipeline.archives.decode_lattices import (
    LatticeOutputs,
    LatticeSearchOptions,
    decode_lattice_archive,
)
from speechkit.pipeline.confidences import ConfidenceFiles


@tool("""
    decode-lattices --lm-weight 16 lat.h5 hyp.txt
    decode-lattices --mbr --write-word-confidence hyp.ctm lat.h5 hyp.txt
    decode-lattices --oracle data/test/text lat.h5 best.txt
""")
@click.argument("lattices")
@click.argument("hypotheses")
@option_group("search", LatticeSearchOptions)
@option_group("outputs", LatticeOutputs)
@option_group("confidences", ConfidenceFiles)
@jobs_option
@shard_option
@encoding_option
@counts_failures
def decode_lattices(lattices: str, hypotheses: str, **options: Any) -> None:
    """Find the best words in LATTICES, and write them to HYPOTHESES as `utterance word ...` lines.

    A path costs: graph + penalty × words + acoustic / weight. Its probability is in proportion to
    exp(−scale × cost), and a word's confidence is its posterior.
    --mbr follows Xu, Povey, Mangu and Zhu (2011).
    """
    decode_lattice_archive(lattices, hypotheses, **options)
