"""Compute log mel filter-bank energies from audio."""

import click

from speechkit.cli.command import (
    Callback,
    option_group,
    tool,
)
from speechkit.cli.extraction import extracting, read_warp_map, vtln_map_options
from speechkit.features.front_ends.filter_banks import FbankOptions, fbank_front_end


@tool("compute-fbank --num-mel-bins 40 data/train fbank.h5")
@click.argument("data")
@click.argument("target")
@option_group("options", FbankOptions)
@vtln_map_options
@extracting
def compute_fbank(
    data: str,
    target: str,
    options: FbankOptions,
    vtln_map: str | None,
    utt2spk: str | None,
    extract: Callback,
) -> None:
    """Write the filter-bank features of each utterance in DATA to the archive TARGET.

    DATA is a Kaldi data directory, or a wav.scp file. The options and values are those of Kaldi's
    compute-fbank-feats.
    """
    front_end = fbank_front_end(options)
    warps = read_warp_map(fbank_front_end, options, vtln_map, utt2spk)
    extract(front_end, data, target, warps)
