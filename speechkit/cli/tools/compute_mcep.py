"""Compute mel-cepstra from audio, by mel-cepstral analysis."""

from typing import Any

import click

from speechkit.cli.command import option_group, tool
from speechkit.cli.extraction import extraction_options
from speechkit.features.archives.extraction import compute_features
from speechkit.features.front_ends.mcep import McepOptions


@tool("compute-mcep data/train mcep.h5")
@click.argument("data")
@click.argument("target")
@option_group("options", McepOptions)
@extraction_options
def compute_mcep(data: str, target: str, options: McepOptions, **settings: Any) -> None:
    """Write the mel-cepstra of each utterance in DATA to the archive TARGET.

    DATA is a Kaldi data directory, or a wav.scp file. These are not MFCCs: they are the cepstrum, on a
    frequency axis warped by an all-pass filter, that minimises the unbiased log-spectrum criterion
    (Fukada et al., 1992), as in SPTK's mcep.
    """
    compute_features("compute-mcep", options, data, target, **settings)
