"""Align speech to its transcripts: HMM states, phones and words."""

from contextlib import ExitStack

import click

from speechkit.adapt.adaptable import TransformOptions, listener
from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import counts_failures, encoding_option, jobs_option, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.cli.unknown_words import write_unknown_option
from speechkit.features.archive import open_features
from speechkit.features.history import History
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.graph.transcripts import TranscriptOptions, Transcripts, write_unknown_words
from speechkit.io.annotations.ctm import Clock, write_ctm
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, marked
from speechkit.io.htk.labels import write_labels
from speechkit.io.text.files import write_text
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.files import read_acoustic_model
from speechkit.pipeline.confidences import ConfidenceOptions
from speechkit.runtime.failures import FailureCounter
from speechkit.search.aligner import AlignOptions, align_frames
from speechkit.search.alignment import Alignment, alignment_header
from speechkit.search.confidence import Result, with_confidences


@tool("align --write-word-ctm words.ctm mono.h5 data/lexicon.txt data/train/text train.h5 ali.h5")
@click.argument("model_file", metavar="MODEL")
@click.argument("lexicon_file", metavar="LEXICON")
@click.argument("text")
@click.argument("features")
@click.argument("alignments")
@click.option("--write-word-ctm", metavar="FILE", help="Also write the times of words, in seconds.")
@click.option("--write-phone-ctm", metavar="FILE", help="Also write the times of phones and silences.")
@click.option("--write-word-mlf", metavar="FILE", help="Also write words as an MLF, or as labels in htk:DIR.")
@click.option("--write-phone-mlf", metavar="FILE", help="Also write phones and silences likewise.")
@click.option(
    "--write-pdfs", metavar="ARCHIVE", help="Also write each frame's tied state, to train another toolkit on."
)
@option_group("wording", TranscriptOptions)
@write_unknown_option
@option_group("search", AlignOptions)
@option_group("confidences", ConfidenceOptions)
@option_group("listening", TransformOptions)
@jobs_option
@scheduler_option
@shard_option
@encoding_option
@counts_failures
def align(
    model_file: str,
    lexicon_file: str,
    text: str,
    features: str,
    alignments: str,
    write_word_ctm: str | None,
    write_phone_ctm: str | None,
    write_word_mlf: str | None,
    write_phone_mlf: str | None,
    write_pdfs: str | None,
    wording: TranscriptOptions,
    write_unknown: str | None,
    search: AlignOptions,
    confidences: ConfidenceOptions,
    listening: TransformOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Find the HMM state of each frame of FEATURES, given the transcripts in TEXT, and write ALIGNMENTS.

    It chooses among the pronunciations in LEXICON, and whether silence lies between words.
    """
    model, lexicon = read_acoustic_model(model_file), read_lexicon(lexicon_file)
    phones = model.hmms.phones
    transcripts, pronouncer = Transcripts.read(text, lexicon), Pronouncer(lexicon, phones)
    with ExitStack() as stack:
        archive = stack.enter_context(open_features(features, shard, failures))
        listen = listener(stack, model, archive, listening)
        write_unknown_words(stack, write_unknown, transcripts.check_words(pronouncer, wording))
        history, scorer = History.from_attributes(archive.header.attributes), listening.scorer_for(model)
        shift, write_confidences = scorer.frame_shift(history.frame_shift), confidences.writer(stack)
        header = marked(alignment_header(phones, shift), archive.shard)
        write = stack.enter_context(create_archive(alignments, header))
        word_ctm, phone_ctm = (
            stack.enter_context(write_text(path)) if path else None
            for path in (write_word_ctm, write_phone_ctm)
        )
        word_mlf, phone_mlf = (
            stack.enter_context(write_labels(path, ".lab", shift)) if path else None
            for path in (write_word_mlf, write_phone_mlf)
        )
        pdfs_header = marked(History(frame_shift=shift).header(), archive.shard)
        pdfs = stack.enter_context(create_archive(write_pdfs, pdfs_header)) if write_pdfs else None

        def align_one(entry: Entry) -> tuple[Alignment, Clock, Result | None]:
            heard_by, frames = listen(entry)
            graph = transcript_graph(transcripts.of(entry.key), pronouncer, model.hmms, wording.sil_prob)
            found, clock = align_frames(heard_by, graph, frames, search), history.clock(entry)
            return (
                found,
                scorer.clock(clock),
                with_confidences(heard_by, frames, found, clock) if confidences.wanted else None,
            )

        for key, (found, clock, result) in failures.each(
            align_one, archive, total=archive.count, jobs=jobs, portable=True
        ):
            write(found.entry(key))
            if pdfs:
                pdfs(Entry(key, found.occupancy(model.hmms).pdfs))
            if word_ctm:
                write_ctm(word_ctm, key, clock.intervals(found.word_segments()))
            if phone_ctm:
                write_ctm(phone_ctm, key, clock.intervals(found.phone_segments(phones)))
            if word_mlf:
                word_mlf(key, found.word_segments())
            if phone_mlf:
                phone_mlf(key, found.phone_segments(phones))
            if result:
                write_confidences(key, result)
