"""Add noise, babble or reverberation to a data directory, or change its tempo."""

from pathlib import Path

import click

from speechkit.cli.command import (
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    seed_option,
    tool,
)
from speechkit.cli.console import say
from speechkit.corpus.augmentation.augmenter import Augmenter, AugmentOptions
from speechkit.corpus.augmentation.directory import augment_data_dir
from speechkit.corpus.augmentation.noise import SYNTHETIC_NOISES
from speechkit.runtime.failures import FailureCounter


@tool("""
    augment-data --noise pink --babble data/train --rt60 0.4 --snr 0,10,20,clean data/train data/multi
    augment-data --noise pink --snr -6,0,6,clean --every-snr data/test data/test_noisy
    augment-data --tempo 1.25 data/test data/test_fast
    augment-data --speed 1.25 --tempo 0.8 --band 300:3400 data/train data/children_by_phone
""")
@click.argument("data")
@click.argument("target", metavar="OUT")
@click.option(
    "--noise",
    metavar="PATH|NAME",
    multiple=True,
    help=f"A recording, a folder of them, or a synthetic noise: {', '.join(SYNTHETIC_NOISES)}. "
    "May be repeated.",
)
@click.option(
    "--room", metavar="PATH", multiple=True, help="An impulse response, or a folder of them. May be repeated."
)
@option_group("options", AugmentOptions)
@seed_option
@jobs_option
@encoding_option
@counts_failures
def augment_data(
    data: str,
    target: str,
    noise: tuple[str, ...],
    room: tuple[str, ...],
    options: AugmentOptions,
    seed: int,
    jobs: int,
    failures: FailureCounter,
) -> None:
    """Write a changed copy of the data directory DATA, with its audio, to the data directory OUT.

    Each utterance has its tempo and speed changed, is padded, goes through one of the rooms, gets one of the
    noises, and is limited to the band. The SNR is measured over the reverberated speech, without its pauses.
    Without --tempo, --speed and --pad, the result lines up with the original sample for sample. The audio is
    mono WAV, and never clips.

    OUT also gets utt2condition, utt2uniq (the original utterance) and utt2augmentation (its room and noise).
    """
    augmenter = Augmenter(options, noises=noise, rooms=room, seed=seed)
    utterances = augment_data_dir(Path(data), Path(target), augmenter, failures, jobs=jobs)
    speakers, minutes = (
        {utterance.speaker for utterance in utterances},
        sum(utterance.seconds for utterance in utterances) / 60,
    )
    say(f"{target}: {len(utterances)} utterances, {len(speakers)} speakers, {minutes:.1f} min")
