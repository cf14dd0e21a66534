"""Compute mel-frequency cepstral coefficients from audio."""

import click

from speechkit.cli.command import (
    Callback,
    option_group,
    tool,
)
from speechkit.cli.extraction import extracting, read_warp_map, vtln_map_options
from speechkit.features.front_ends.filter_banks import MfccOptions, mfcc_front_end


@tool("""
    compute-mfcc data/train mfcc.h5
    compute-mfcc data/train - | apply-cmvn --utt2spk data/train/utt2spk - - | add-deltas - train.h5
""")
@click.argument("data")
@click.argument("target")
@option_group("options", MfccOptions)
@vtln_map_options
@extracting
def compute_mfcc(
    data: str, target: str, options: MfccOptions, vtln_map: str | None, utt2spk: str | None, extract: Callback
) -> None:
    """Write the MFCCs of each utterance in DATA to the archive TARGET.

    DATA is a Kaldi data directory, or a wav.scp file. The options and values are those of Kaldi's
    compute-mfcc-feats.
    """
    front_end = mfcc_front_end(options)
    warps = read_warp_map(mfcc_front_end, options, vtln_map, utt2spk)
    extract(front_end, data, target, warps)
