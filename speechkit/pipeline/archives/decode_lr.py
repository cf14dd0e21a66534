"""HMM-LR search of an archive of features for the sentences of a context-free grammar."""

from contextlib import ExitStack
from dataclasses import dataclass

from speechkit.adapt.adaptable import TransformAndDurationOptions
from speechkit.graph.pronouncer import Pronouncer
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard
from speechkit.io.text.files import write_text
from speechkit.io.text.nbest import nbest_line
from speechkit.io.text.speakers import Speakers
from speechkit.language.cfg.grammar_files import read_grammar
from speechkit.language.cfg.lr_table import build_table
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.durations import open_durations
from speechkit.models.files import read_acoustic_model
from speechkit.pipeline.archives.streams import SearchInput, open_if_named
from speechkit.runtime.errors import InputError, OptionError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, option
from speechkit.search.lr.hmm_lr import LrDecoder, LrOptions, NBestSentences


@dataclass(frozen=True, kw_only=True)
class LrOutputs(Options):
    """What to write beside each utterance's best sentence."""

    write_nbest: str | None = option(
        None, "Also write lines of `utterance rank cost word ...`.", shown_as="FILE"
    )
    write_parses: str | None = option(
        None, "Also write lines of `utterance rank cost (parse)`.", shown_as="FILE"
    )
    write_alignment: str | None = option(
        None, "Also write the best path, for adaptation.", shown_as="ARCHIVE"
    )


def decode_archive_lr(
    model_file: str,
    lexicon_file: str,
    grammar_file: str,
    features: str,
    hypotheses: str,
    *,
    start: str | None,
    outputs: LrOutputs,
    search: LrOptions,
    adaptation: TransformAndDurationOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Write the grammar's best sentence for each utterance of `features` to the file `hypotheses`.

    `start` names the grammar's top rule, or is None for its default.
    """
    if adaptation.durations is None and search.duration_weight != LrOptions().duration_weight:
        raise OptionError("--duration-weight serves only --durations; add that, or leave it out")
    model = read_acoustic_model(model_file)
    phones = model.hmms.phones
    if not phones.topology.is_left_to_right:
        raise InputError(f"{model.name} has HMMs with skips, which HMM-LR cannot verify; use decode")
    pronouncer = Pronouncer(read_lexicon(lexicon_file), phones)
    table = build_table(read_grammar(grammar_file, start), pronouncer.pronunciations, pronouncer.vocabulary)
    with ExitStack() as stack:
        source = SearchInput.open(stack, features, model, adaptation, shard, failures)
        archive, resolve = source.archive, source.resolve
        duration_file, durations = None, None
        if adaptation.durations is not None:
            speakers = Speakers.read(adaptation.utt2spk)
            duration_file = stack.enter_context(open_durations(adaptation.durations, speakers))
            names = duration_file.name, model.name
            durations = duration_file.shared.for_model(phones, source.frame_shift, names)
        decoder = LrDecoder(table, search, durations)
        text = stack.enter_context(write_text(hypotheses))
        nbest = open_if_named(stack, write_text, outputs.write_nbest)
        parses = open_if_named(stack, write_text, outputs.write_parses)
        write_alignment = open_if_named(
            stack, create_archive, outputs.write_alignment, source.alignment_header
        )

        def decode(entry: Entry) -> NBestSentences:
            return decoder(*resolve(entry), duration_file.ratios(entry.key) if duration_file else None)

        for key, answer in failures.map_utterances(
            decode, archive, total=archive.count, jobs=jobs, portable=True
        ):
            text.write(" ".join([key, *answer.sentences[0].words]) + "\n")
            for rank, sentence in enumerate(answer.sentences, start=1):
                if nbest:
                    nbest.write(nbest_line(key, rank, sentence.cost, sentence.words))
                if parses:
                    parses.write(nbest_line(key, rank, sentence.cost, [sentence.parse]))
            if write_alignment:
                write_alignment(answer.alignment.entry(key))
