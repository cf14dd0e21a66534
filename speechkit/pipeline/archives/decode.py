"""Beam search of an archive of features through a decoding graph."""

import logging
import math
from contextlib import ExitStack
from dataclasses import dataclass, replace

from speechkit.adapt.adaptable import TransformOptions
from speechkit.graph.hmm_graph import read_graph
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, with_shard_mark
from speechkit.io.htk.labels import write_labels
from speechkit.io.text.files import write_text
from speechkit.models.files import read_acoustic_model
from speechkit.pipeline.archives.streams import SearchInput, open_if_named
from speechkit.pipeline.confidences import ConfidenceOptions
from speechkit.runtime.errors import OptionError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, option
from speechkit.search.alignment import Alignment
from speechkit.search.confidence import Result, with_confidences, with_posteriors
from speechkit.search.decoder import DecodeOptions, LatticeOptions, decode_frames, warn_if_partial
from speechkit.search.lattice.archive import lattice_entry, lattice_header, utterance_marks
from speechkit.search.viterbi import Path

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class DecodeOutputs(Options):
    """The other forms in which to write what the search finds."""

    write_alignment: str | None = option(
        None, "Also write the best path, for adaptation.", shown_as="ARCHIVE"
    )
    write_lattices: str | None = option(
        None, "Also write word lattices, for decode-lattices and rescore-lattices.", shown_as="ARCHIVE"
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
    lattices: LatticeOptions,
    confidences: ConfidenceOptions,
    adaptation: TransformOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Decode the archive `features`, and write `utterance word ...` lines to the file `hypotheses`."""
    posteriors = bool(confidences.write_word_confidence) and confidences.is_posterior
    lattice_beam = lattices.lattice_beam if outputs.write_lattices or posteriors else None
    if lattice_beam is None and lattices != LatticeOptions():
        raise OptionError("--lattice-beam does nothing unless lattices or posteriors are written; drop it")
    model = read_acoustic_model(model_file)
    graph = read_graph(graph_file, model.hmms, model.name)
    with ExitStack() as stack:
        source = SearchInput.open(stack, features, model, adaptation, shard, failures)
        archive, resolve, history = source.archive, source.resolve, source.history
        text, write_confidences = stack.enter_context(write_text(hypotheses)), confidences.open_writer(stack)
        write_alignment = open_if_named(
            stack, create_archive, outputs.write_alignment, source.alignment_header
        )
        header = lattice_header(
            model.hmms.phones, source.frame_shift, search.lm_weight, search.word_ins_penalty
        )
        write_lattice = open_if_named(
            stack, create_archive, outputs.write_lattices, with_shard_mark(header, archive.shard)
        )
        word_mlf = open_if_named(stack, write_labels, outputs.write_word_mlf, ".rec", source.frame_shift)

        def decode(entry: Entry) -> tuple[Path, Alignment, Result | None, Entry | None]:
            adapted, frames = resolve(entry)
            path = decode_frames(adapted, graph, frames, search, lattice_beam)
            alignment, result, packed = Alignment.from_path(path, graph), None, None
            clock = adapted.scorer.clock(history.clock(entry))
            if posteriors and not confidences.write_confidence:  # so not every state need be scored
                result = Result(tuple(clock.intervals(alignment.word_segments())), (), math.nan)
            elif confidences.any_file:
                result = with_confidences(adapted, frames, alignment, history.clock(entry))
            if posteriors and result and path.lattice:
                result = with_posteriors(result, path.lattice, search)
            if path.lattice and outputs.write_lattices:
                marks = utterance_marks(clock, complete=path.complete)
                packed = replace(lattice_entry(entry.key, path.lattice), attributes=marks)
            return replace(path, lattice=None), alignment, result, packed

        for key, (path, alignment, result, packed) in failures.map_utterances(
            decode, archive, total=archive.count, jobs=jobs, portable=True
        ):
            warn_if_partial(key, path)  # here, since the user would not see a cluster worker's log
            text.write(" ".join([key, *path.words]) + "\n")
            if write_alignment:
                write_alignment(alignment.entry(key))
            if write_lattice and packed:
                write_lattice(packed)
                if path.narrowed_beam is not None:
                    log.warning(
                        "%s has too many paths, so its lattice's beam is only %.2g", key, path.narrowed_beam
                    )
            if word_mlf:
                word_mlf(key, alignment.all_word_segments())
            if result:
                write_confidences(key, result)
