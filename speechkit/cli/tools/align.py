"""Align speech to its transcripts: HMM states, phones and words."""

from typing import Any

import click

from speechkit.adapt.adaptable import TransformOptions
from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import counts_failures, encoding_option, jobs_option, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.cli.unknown_words import write_unknown_option
from speechkit.graph.transcripts import TranscriptOptions
from speechkit.pipeline.archives.align import AlignOutputs, align_archive
from speechkit.pipeline.confidences import ConfidenceFiles
from speechkit.search.aligner import AlignOptions


@tool("align --write-word-ctm words.ctm mono.h5 data/lexicon.txt data/train/text train.h5 ali.h5")
@click.argument("model_file", metavar="MODEL")
@click.argument("lexicon_file", metavar="LEXICON")
@click.argument("text")
@click.argument("features")
@click.argument("alignments")
@option_group("outputs", AlignOutputs)
@option_group("transcript_options", TranscriptOptions)
@write_unknown_option
@option_group("search", AlignOptions)
@option_group("confidences", ConfidenceFiles)
@option_group("adaptation", TransformOptions)
@jobs_option
@scheduler_option
@shard_option
@encoding_option
@counts_failures
def align(
    model_file: str, lexicon_file: str, text: str, features: str, alignments: str, **options: Any
) -> None:
    """Find the HMM state of each frame of FEATURES, given the transcripts in TEXT, and write ALIGNMENTS.

    It chooses among the pronunciations in LEXICON, and whether silence lies between words.
    """
    align_archive(model_file, lexicon_file, text, features, alignments, **options)
