"""Search of an archive of lattices, for the best path, the N best, the least risk or the oracle."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass, replace

from speechkit.features.archives.reading import select_shard
from speechkit.io.annotations.ctm import FrameClock, FrameSpan
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, with_shard_mark
from speechkit.io.htk.labels import write_labels
from speechkit.io.text.files import input_name, write_text
from speechkit.io.text.nbest import nbest_line
from speechkit.io.text.transcripts import read_transcripts
from speechkit.pipeline.archives.streams import open_if_named
from speechkit.pipeline.confidences import ConfidenceFiles
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, option
from speechkit.search.alignment import Alignment, alignment_header
from speechkit.search.confidence import POSTERIOR_SCALE, Result
from speechkit.search.lattice.archive import is_partial, open_lattices
from speechkit.search.lattice.exchange import ROUGH_TIMES
from speechkit.search.lattice.mbr import mbr_hypothesis
from speechkit.search.lattice.nbest import nbest_paths
from speechkit.search.lattice.oracle import oracle_path
from speechkit.search.lattice.paths import best_path, path_alignment, path_words, word_spans
from speechkit.search.lattice.posteriors import arc_posteriors, word_posteriors

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class LatticeSearchOptions(Options):
    lm_weight: float | None = option(
        None,
        "Weight of the graph's costs against the acoustic ones.  [default: that of the decoding]",
        least=1e-6,
        most=1e6,
    )
    word_ins_penalty: float | None = option(
        None,
        "Cost added for each word, in nats at the graph's scale.  [default: that of the decoding]",
        least=-1e6,
        most=1e6,
    )
    posterior_scale: float = option(
        POSTERIOR_SCALE,
        "Scale on the costs of paths, for confidences and --mbr. Kaldi's is 1.",
        least=1e-6,
        most=1e6,
    )
    mbr: bool = option(False, "Give the words with the fewest expected errors: minimum Bayes risk.")
    oracle: str | None = option(
        None, "Give the path nearest to these transcripts, ignoring letter case.", shown_as="FILE"
    )
    nbest: int = option(5, "Different word sequences for --write-nbest.", least=1, most=1000)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mbr and self.oracle is not None:
            raise OptionError("--mbr and --oracle each choose the words; give only one")


@dataclass(frozen=True, kw_only=True)
class LatticeOutputs(Options):
    """What to write beside each utterance's words."""

    write_nbest: str | None = option(
        None, "Also write the cheapest paths, as lines of `utterance rank cost word ...`.", shown_as="FILE"
    )
    write_alignment: str | None = option(
        None, "Also write the path, for adaptation. With --mbr, it is the nearest one.", shown_as="ARCHIVE"
    )
    write_word_mlf: str | None = option(
        None, "Also write words as an MLF, or as labels in htk:DIR.", shown_as="FILE"
    )


@dataclass(frozen=True)
class _Answer:
    """What is written of one lattice."""

    spans: list[FrameSpan]
    result: Result
    alignment: Alignment | None
    nbest: list[tuple[float, list[str]]]


def _result(spans: list[FrameSpan], posteriors: Array, clock: FrameClock) -> Result:
    """The words with their times and posteriors. The utterance's confidence is their mean, or 0 if none."""
    timed = zip(clock.intervals(spans), posteriors.tolist(), strict=True)
    words = tuple(replace(word, confidence=posterior) for word, posterior in timed)
    return Result(words, (), float(posteriors.mean()) if words else 0.0)


def decode_lattice_archive(
    source: str,
    hypotheses: str,
    *,
    search: LatticeSearchOptions,
    outputs: LatticeOutputs,
    confidences: ConfidenceFiles,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Search the lattices in `source`, and write `utterance word ...` lines to the file `hypotheses`."""
    if not outputs.write_nbest and search.nbest != LatticeSearchOptions().nbest:
        raise OptionError("--nbest serves only --write-nbest; add that, or leave it out")
    references = None if search.oracle is None else read_transcripts(search.oracle)
    with ExitStack() as stack:
        whole, header = stack.enter_context(open_lattices(source))
        archive = select_shard(whole, shard, failures)
        if whole.header.attributes.get(ROUGH_TIMES) and (
            outputs.write_word_mlf or confidences.write_word_confidence
        ):
            log.warning(
                "the times of words are rough, because %s was not aligned to words; "
                "run Kaldi's lattice-align-words, and import with --word-aligned",
                header.name,
            )
        weight = header.lm_weight if search.lm_weight is None else search.lm_weight
        penalty = header.word_ins_penalty if search.word_ins_penalty is None else search.word_ins_penalty
        text, write_confidences = stack.enter_context(write_text(hypotheses)), confidences.open_writer(stack)
        nbest = open_if_named(stack, write_text, outputs.write_nbest)
        word_mlf = open_if_named(stack, write_labels, outputs.write_word_mlf, ".rec", header.frame_shift)
        write_alignment = None
        if outputs.write_alignment:
            if header.phones is None:
                raise InputError(
                    f"{header.name} has no HMM states, so it gives no alignments; use align on the words"
                )
            kind = with_shard_mark(alignment_header(header.phones, header.frame_shift), archive.shard)
            write_alignment = stack.enter_context(create_archive(outputs.write_alignment, kind))

        def decode(entry: Entry) -> _Answer:
            lattice = header.lattice(entry)
            if is_partial(entry):
                log.warning("%s is a partial result; decode it again with a wider --beam", entry.key)
            costs = lattice.costs(weight, penalty)
            scaled = search.posterior_scale * costs
            if search.mbr:
                hypothesis = mbr_hypothesis(lattice, scaled)
                spans, posteriors = hypothesis.spans, hypothesis.posteriors
                path = hypothesis.nearest_path(lattice, costs)
            else:
                if references is None:
                    path = best_path(lattice, costs)
                elif entry.key in references:
                    path = oracle_path(lattice, costs, references[entry.key])
                else:
                    raise UtteranceError(f"{input_name(str(search.oracle))} has no transcript of it; add one")
                spans = word_spans(lattice, path)
                posteriors = word_posteriors(lattice, arc_posteriors(lattice, scaled), path)
            ranked = nbest_paths(lattice, costs, search.nbest) if nbest else []
            return _Answer(
                spans,
                _result(spans, posteriors, header.clock(entry)),
                path_alignment(lattice, path) if write_alignment else None,
                [(float(costs[one].sum()), path_words(lattice, one)) for one in ranked],
            )

        for key, answer in failures.map_utterances(decode, archive, total=archive.count, jobs=jobs):
            text.write(" ".join([key, *(span.label for span in answer.spans)]) + "\n")
            write_confidences(key, answer.result)
            if nbest:
                nbest.writelines(
                    nbest_line(key, rank, *one) for rank, one in enumerate(answer.nbest, start=1)
                )
            if word_mlf:
                word_mlf(key, answer.spans)
            if write_alignment and answer.alignment:
                write_alignment(answer.alignment.entry(key))
