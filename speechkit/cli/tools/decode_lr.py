"""Recognise the sentences of a context-free grammar, and rank them: HMM-LR."""

from typing import Any

import click

from speechkit.adapt.adaptable import TransformAndDurationOptions
from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import counts_failures, encoding_option, jobs_option, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.pipeline.archives.decode_lr import LrOutputs, decode_archive_lr
from speechkit.search.lr.hmm_lr import LrOptions


@tool("""
    decode-lr --write-nbest nbest.txt tri.h5 data/lexicon.txt commands.jsgf test.h5 hyp.txt
    decode-lr --durations durations.h5 --write-parses - tri.h5 data/lexicon.txt commands.jsgf test.h5 hyp.txt
""")
@click.argument("model_file", metavar="MODEL")
@click.argument("lexicon")
@click.argument("grammar")
@click.argument("features")
@click.argument("hypotheses")
@click.option("--start", metavar="RULE", help="The top rule.  [default: the first, or any public one]")
@option_group("outputs", LrOutputs)
@option_group("search", LrOptions)
@option_group("adaptation", TransformAndDurationOptions)
@jobs_option
@scheduler_option
@shard_option
@encoding_option
@counts_failures
def decode_lr(
    model_file: str, lexicon: str, grammar: str, features: str, hypotheses: str, **options: Any
) -> None:
    """Find the likeliest sentences of GRAMMAR for FEATURES, and write each best one to HYPOTHESES.

    GRAMMAR is in BNF or JSGF. An LR parser predicts the next phones, and the HMMs of MODEL verify them
    (Hirata et al., 1989). A path costs what it does in decode, less the weighted log-density of its states'
    --durations. Each phone must then also keep within its least and greatest duration.
    """
    decode_archive_lr(model_file, lexicon, grammar, features, hypotheses, **options)
