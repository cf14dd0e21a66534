"""Recognise isolated words by their structures, alone or together with an HMM's scores."""

from typing import Any

import click

from speechkit.cli.command import counts_failures, encoding_option, jobs_option, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.structure.decoding import RankOptions, decode_structures


@tool("""
    decode-structure --write-nbest nbest.txt words.h5 structures.h5 hyp.txt
    decode-structure --combine hmm_nbest.txt --structure-weight 10 words.h5 structures.h5 hyp.txt
""")
@click.argument("model_file", metavar="MODEL")
@click.argument("structures")
@click.argument("hypotheses")
@click.option("--write-nbest", metavar="FILE", help="Also write lines of `utterance rank cost word`.")
@option_group("options", RankOptions)
@jobs_option
@shard_option
@encoding_option
@counts_failures
def decode_structure(**arguments: Any) -> None:
    """Write the likeliest word of MODEL for each of STRUCTURES to HYPOTHESES.

    A word's cost is minus the weighted mean log-likelihood of the edges. With --combine it is the list's
    cost + structure-weight × that, and an utterance that has no list is ranked by its structure alone.
    """
    decode_structures(**arguments)
