"""Recognise speech by beam search through a decoding graph."""

from typing import Any

import click

from speechkit.adapt.adaptable import TransformOptions
from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import counts_failures, encoding_option, jobs_option, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.pipeline.archives.decode import DecodeOutputs, decode_archive
from speechkit.pipeline.confidences import ConfidenceOptions
from speechkit.search.decoder import DecodeOptions, LatticeOptions


@tool("decode --write-alignment pass1.h5 tri.h5 graph.h5 test.h5 pass1.txt")
@click.argument("model_file", metavar="MODEL")
@click.argument("graph_file", metavar="GRAPH")
@click.argument("features")
@click.argument("hypotheses")
@option_group("outputs", DecodeOutputs)
@option_group("search", DecodeOptions)
@option_group("lattices", LatticeOptions)
@option_group("confidences", ConfidenceOptions)
@option_group("adaptation", TransformOptions)
@jobs_option
@scheduler_option
@shard_option
@encoding_option
@counts_failures
def decode(model_file: str, graph_file: str, features: str, hypotheses: str, **options: Any) -> None:
    """Find the likeliest words for FEATURES, and write them to HYPOTHESES as `utterance word ...` lines.

    A path costs: graph + penalty × words − (log-likelihoods + log transition probabilities) / weight.
    """
    decode_archive(model_file, graph_file, features, hypotheses, **options)
