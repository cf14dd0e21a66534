"""Compute the LPC spectrum, Δ-cepstrum and power from audio, for discrete HMMs."""

import click

from speechkit.cli.command import (
    Callback,
    option_group,
    tool,
)
from speechkit.cli.extraction import extracting
from speechkit.features.front_ends.lpc import LpcFrontEnd, LpcOptions


@tool("compute-lpc data/train lpc.h5")
@click.argument("data")
@click.argument("target")
@option_group("options", LpcOptions)
@extracting
def compute_lpc(data: str, target: str, options: LpcOptions, extract: Callback) -> None:
    """Write the LPC features of each utterance in DATA to the archive TARGET.

    DATA is a Kaldi data directory, or a wav.scp file. A frame holds cepstra, normalised autocorrelations,
    Δ-cepstra, and the power in dB from the utterance's peak. The rate, window, shift and order default to
    those of Hirata et al. (1989), section 4.1.
    """
    extract(LpcFrontEnd(options), data, target)
