"""Compute the LPC spectrum, Δ-cepstrum and power from audio, for discrete HMMs."""

from typing import Any

import click

from speechkit.cli.command import option_group, tool
from speechkit.cli.extraction import extraction_options
from speechkit.features.archives.extraction import compute_features
from speechkit.features.front_ends.lpc import LpcOptions


@tool("compute-lpc data/train lpc.h5")
@click.argument("data")
@click.argument("target")
@option_group("options", LpcOptions)
@extraction_options
def compute_lpc(data: str, target: str, options: LpcOptions, **settings: Any) -> None:
    """Write the LPC features of each utterance in DATA to the archive TARGET.

    DATA is a Kaldi data directory, or a wav.scp file. A frame holds cepstra, normalised autocorrelations,
    Δ-cepstra, and the power in dB from the utterance's peak. The rate, window, shift and order default to
    those of Hirata et al. (1989), section 4.1.
    """
    compute_features("compute-lpc", options, data, target, **settings)
