"""Forced alignment of an archive of features."""

from contextlib import ExitStack
from dataclasses import dataclass

from speechkit.adapt.adaptable import TransformOptions
from speechkit.features.history import History
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcripts import TranscriptOptions, Transcripts, write_unknown_words
from speechkit.io.annotations.ctm import FrameClock, write_ctm
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, with_shard_mark
from speechkit.io.htk.labels import write_labels
from speechkit.io.text.files import write_text
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.files import read_acoustic_model
from speechkit.pipeline.archives.streams import SearchInput, open_if_named
from speechkit.pipeline.confidences import ConfidenceFiles
from speechkit.pipeline.searches import ForcedAligner
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, option
from speechkit.search.aligner import AlignOptions
from speechkit.search.alignment import Alignment
from speechkit.search.confidence import Result, with_confidences


@dataclass(frozen=True, kw_only=True)
class AlignOutputs(Options):
    """The other forms in which to write alignments."""

    write_word_ctm: str | None = option(None, "Also write the times of words, in seconds.", shown_as="FILE")
    write_phone_ctm: str | None = option(
        None, "Also write the times of phones and silences.", shown_as="FILE"
    )
    write_word_mlf: str | None = option(
        None, "Also write words as an MLF, or as labels in htk:DIR.", shown_as="FILE"
    )
    write_phone_mlf: str | None = option(None, "Also write phones and silences likewise.", shown_as="FILE")
    write_pdfs: str | None = option(
        None, "Also write each frame's tied state, to train another toolkit on.", shown_as="ARCHIVE"
    )


def align_archive(
    model_file: str,
    lexicon_file: str,
    text: str,
    features: str,
    alignments: str,
    *,
    outputs: AlignOutputs,
    transcript_options: TranscriptOptions,
    write_unknown: str | None,
    search: AlignOptions,
    confidences: ConfidenceFiles,
    adaptation: TransformOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Align each utterance of the archive `features` to its line in `text`, and write `alignments`."""
    model, lexicon = read_acoustic_model(model_file), read_lexicon(lexicon_file)
    phones, scorer = model.hmms.phones, adaptation.scorer_for(model)
    transcripts, pronouncer = Transcripts.read(text, lexicon), Pronouncer(lexicon, phones)
    aligner = ForcedAligner(transcripts, pronouncer, search, transcript_options.sil_prob)
    with ExitStack() as stack:
        source = SearchInput.open(stack, features, model, adaptation, shard, failures)
        archive, resolve, history, shift = source.archive, source.resolve, source.history, source.frame_shift
        write_unknown_words(stack, write_unknown, transcripts.check_words(pronouncer, transcript_options))
        write_confidences = confidences.open_writer(stack)
        write_alignment = stack.enter_context(create_archive(alignments, source.alignment_header))
        word_ctm = open_if_named(stack, write_text, outputs.write_word_ctm)
        phone_ctm = open_if_named(stack, write_text, outputs.write_phone_ctm)
        word_mlf = open_if_named(stack, write_labels, outputs.write_word_mlf, ".lab", shift)
        phone_mlf = open_if_named(stack, write_labels, outputs.write_phone_mlf, ".lab", shift)
        pdfs_header = with_shard_mark(History(frame_shift=shift).header(), archive.shard)
        write_pdfs = open_if_named(stack, create_archive, outputs.write_pdfs, pdfs_header)

        def align(entry: Entry) -> tuple[Alignment, FrameClock, Result | None]:
            adapted, frames = resolve(entry)
            alignment, clock = aligner(entry.key, adapted, frames), history.clock(entry)
            result = with_confidences(adapted, frames, alignment, clock) if confidences.any_file else None
            return alignment, scorer.clock(clock), result

        for key, (alignment, clock, result) in failures.map_utterances(
            align, archive, total=archive.count, jobs=jobs, portable=True
        ):
            write_alignment(alignment.entry(key))
            if write_pdfs:
                write_pdfs(Entry(key, alignment.occupancy(model.hmms).pdfs))
            if word_ctm:
                write_ctm(word_ctm, key, clock.intervals(alignment.word_segments()))
            if phone_ctm:
                write_ctm(phone_ctm, key, clock.intervals(alignment.phone_segments(phones)))
            if word_mlf:
                word_mlf(key, alignment.word_segments())
            if phone_mlf:
                phone_mlf(key, alignment.phone_segments(phones))
            if result:
                write_confidences(key, result)
