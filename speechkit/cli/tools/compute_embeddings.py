"""Compute a pretrained network's hidden layer from audio."""

from dataclasses import fields
from typing import Any

import click
from click.core import ParameterSource

from speechkit.cli.command import option_group, tool
from speechkit.cli.extraction import extraction_options
from speechkit.features.archives import embedding
from speechkit.features.front_ends.embeddings import LayerOptions


@tool("""
    compute-embeddings --model facebook/wav2vec2-base-960h --layer 9 data/train train.h5
    compute-embeddings --dim 40 data/train train.h5
    compute-embeddings --projection train.h5 data/test test.h5
""")
@click.argument("data")
@click.argument("target")
@option_group("options", LayerOptions)
@click.option(
    "--dim",
    type=click.IntRange(1),
    help="Keep so many principal components, estimated on a sample of DATA.  [default: the whole layer]",
)
@click.option(
    "--projection",
    metavar="FILE",
    help="Use the network, layer and components of this archive or model, and so share its feature space.",
)
@extraction_options
def compute_embeddings(data: str, target: str, options: LayerOptions, **settings: Any) -> None:
    """Write a hidden layer of a pretrained network, for each utterance in DATA, to the archive TARGET.

    DATA is a Kaldi data directory, or a wav.scp file. It needs the extra [pretrained], and downloads the
    network once. For a GMM, give --dim for the training set, and --projection for every other set.
    """
    source = click.get_current_context().get_parameter_source
    given = [field.name for field in fields(options) if source(field.name) != ParameterSource.DEFAULT]
    embedding.compute_embeddings(options, data, target, given=given, **settings)
