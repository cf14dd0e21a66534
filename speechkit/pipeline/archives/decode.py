"""Beam search of an archive of features through a decoding graph."""

from contextlib import ExitStack
from dataclasses import dataclass

from speechkit.adapt.adaptable import TransformOptions
from speechkit.graph.hmm_graph import read_graph
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard
from speechkit.io.htk.labels import write_labels
from speechkit.io.text.files import write_text
from speechkit.models.files import read_acoustic_model
from speechkit.pipeline.archives.streams import SearchInput, open_if_named
from speechkit.pipeline.confidences import ConfidenceOptions
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, option
from speechkit.search.alignment import Alignment
from speechkit.search.confidence import Result, with_confidences
from speechkit.search.decoder import DecodeOptions, decode_frames, warn_if_partial
from speechkit.search.viterbi import Path


@dataclass(frozen=True, kw_only=True)
class DecodeOutputs(Options):
    """The other forms in which to write best paths."""

    write_alignment: str | None = option(
        None, "Also write the best path, for adaptation.", shown_as="ARCHIVE"
    )
    write_word_mlf: str | None = option(
        None, "Also write words as an MLF, or as labels in htk:DIR.", shown_as="FILE"
    )


def decode_archive(
    model_file: str,
    graph_file: str,
    features: str,
    hypotheses: str,
    *,
    outputs: DecodeOutputs,
    search: DecodeOptions,
    confidences: ConfidenceOptions,
    adaptation: TransformOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Decode the archive `features`, and write `utterance word ...` lines to the file `hypotheses`."""
    model = read_acoustic_model(model_file)
    graph = read_graph(graph_file, model.hmms, model.name)
    with ExitStack() as stack:
        source = SearchInput.open(stack, features, model, adaptation, shard, failures)
        archive, resolve, history = source.archive, source.resolve, source.history
        text, write_confidences = stack.enter_context(write_text(hypotheses)), confidences.open_writer(stack)
        write_alignment = open_if_named(
            stack, create_archive, outputs.write_alignment, source.alignment_header
        )
        word_mlf = open_if_named(stack, write_labels, outputs.write_word_mlf, ".rec", source.frame_shift)

        def decode(entry: Entry) -> tuple[Path, Alignment, Result | None]:
            adapted, frames = resolve(entry)
            path = decode_frames(adapted, graph, frames, search)
            alignment = Alignment.from_path(path, graph)
            if not confidences.any_file:
                return path, alignment, None
            return path, alignment, with_confidences(adapted, frames, alignment, history.clock(entry))

        for key, (path, alignment, result) in failures.map_utterances(
            decode, archive, total=archive.count, jobs=jobs, portable=True
        ):
            warn_if_partial(key, path)  # here, since the user would not see a cluster worker's log
            text.write(" ".join([key, *path.words]) + "\n")
            if write_alignment:
                write_alignment(alignment.entry(key))
            if word_mlf:
                word_mlf(key, alignment.all_word_segments())
            if result:
                write_confidences(key, result)
