"""Recognise speech by beam search through a decoding graph."""

from contextlib import ExitStack

import click

from speechkit.adapt.adaptable import TransformOptions, listener
from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import counts_failures, encoding_option, jobs_option, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.features.archive import open_features
from speechkit.features.history import History
from speechkit.graph.hmm_graph import read_graph
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, marked
from speechkit.io.htk.labels import write_labels
from speechkit.io.text.files import write_text
from speechkit.models.files import read_acoustic_model
from speechkit.pipeline.confidences import ConfidenceOptions
from speechkit.runtime.failures import FailureCounter
from speechkit.search.alignment import Alignment, alignment_header
from speechkit.search.confidence import Result, with_confidences
from speechkit.search.decoder import DecodeOptions, decode_frames, warn_if_partial
from speechkit.search.viterbi import Path


@tool("decode --write-alignment pass1.h5 tri.h5 graph.h5 test.h5 pass1.txt")
@click.argument("model_file", metavar="MODEL")
@click.argument("graph_file", metavar="GRAPH")
@click.argument("features")
@click.argument("hypotheses")
@click.option("--write-alignment", metavar="ARCHIVE", help="Also write the best path, for adaptation.")
@click.option("--write-word-mlf", metavar="FILE", help="Also write words as an MLF, or as labels in htk:DIR.")
@option_group("search", DecodeOptions)
@option_group("confidences", ConfidenceOptions)
@option_group("listening", TransformOptions)
@jobs_option
@scheduler_option
@shard_option
@encoding_option
@counts_failures
def decode(
    model_file: str,
    graph_file: str,
    features: str,
    hypotheses: str,
    write_alignment: str | None,
    write_word_mlf: str | None,
    search: DecodeOptions,
    confidences: ConfidenceOptions,
    listening: TransformOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Find the likeliest words for FEATURES, and write them to HYPOTHESES as `utterance word ...` lines.

    A path costs: graph + penalty × words − (log-likelihoods + log transition probabilities) / weight.
    """
    model = read_acoustic_model(model_file)
    graph = read_graph(graph_file, model.hmms, model.name)
    with ExitStack() as stack:
        archive = stack.enter_context(open_features(features, shard, failures))
        listen = listener(stack, model, archive, listening)
        out = stack.enter_context(write_text(hypotheses))
        history = History.from_attributes(archive.header.attributes)
        shift = listening.scorer_for(model).frame_shift(history.frame_shift)
        write_confidences = confidences.writer(stack)
        header = marked(alignment_header(model.hmms.phones, shift), archive.shard)
        write = stack.enter_context(create_archive(write_alignment, header)) if write_alignment else None
        mlf = None
        if write_word_mlf:
            mlf = stack.enter_context(write_labels(write_word_mlf, ".rec", shift))

        def decode_one(entry: Entry) -> tuple[Path, Alignment, Result | None]:
            heard_by, frames = listen(entry)
            path = decode_frames(heard_by, graph, frames, search)
            found = Alignment.from_path(path, graph)
            result = (
                with_confidences(heard_by, frames, found, history.clock(entry))
                if confidences.wanted
                else None
            )
            return path, found, result

        for key, (path, found, result) in failures.each(
            decode_one, archive, total=archive.count, jobs=jobs, portable=True
        ):
            warn_if_partial(key, path)
            out.write(" ".join([key, *path.words]) + "\n")
            if write:
                write(found.entry(key))
            if mlf:
                mlf(key, found.all_word_segments())
            if result:
                write_confidences(key, result)
