"""Compute mel-frequency cepstral coefficients from audio."""

from typing import Any

import click

from speechkit.cli.command import option_group, tool
from speechkit.cli.extraction import extraction_options, vtln_map_options
from speechkit.features.archives.extraction import compute_features
from speechkit.features.front_ends.filter_banks import MfccOptions


@tool("""
    compute-mfcc data/train mfcc.h5
    compute-mfcc data/train - | apply-cmvn --utt2spk data/train/utt2spk - - | add-deltas - train.h5
""")
@click.argument("data")
@click.argument("target")
@option_group("options", MfccOptions)
@vtln_map_options
@extraction_options
def compute_mfcc(data: str, target: str, options: MfccOptions, **settings: Any) -> None:
    """Write the MFCCs of each utterance in DATA to the archive TARGET.

    DATA is a Kaldi data directory, or a wav.scp file. The options and values are those of Kaldi's
    compute-mfcc-feats.
    """
    compute_features("compute-mfcc", options, data, target, **settings)
