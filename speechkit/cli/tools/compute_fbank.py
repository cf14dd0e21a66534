"""Compute log mel filter-bank energies from audio."""

from typing import Any

import click

from speechkit.cli.command import option_group, tool
from speechkit.cli.extraction import extraction_options, vtln_map_options
from speechkit.features.archives.extraction import compute_features
from speechkit.features.front_ends.filter_banks import FbankOptions


@tool("compute-fbank --num-mel-bins 40 data/train fbank.h5")
@click.argument("data")
@click.argument("target")
@option_group("options", FbankOptions)
@vtln_map_options
@extraction_options
def compute_fbank(data: str, target: str, options: FbankOptions, **settings: Any) -> None:
    """Write the filter-bank features of each utterance in DATA to the archive TARGET.

    DATA is a Kaldi data directory, or a wav.scp file. The options and values are those of Kaldi's
    compute-fbank-feats.
    """
    compute_features("compute-fbank", options, data, target, **settings)
