"""Recognise the sentences of a context-free grammar, and rank them: HMM-LR."""

from contextlib import ExitStack

import click

from speechkit.adapt.adaptable import TransformAndDurationOptions, listener
from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import counts_failures, encoding_option, jobs_option, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.features.archive import open_features
from speechkit.features.history import History
from speechkit.graph.pronouncer import Pronouncer
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, marked
from speechkit.io.text.files import write_text
from speechkit.io.text.nbest import nbest_line
from speechkit.io.text.speakers import Speakers
from speechkit.language.cfg.grammar_files import read_grammar
from speechkit.language.cfg.lr_table import build_table
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.durations import open_durations
from speechkit.models.files import read_acoustic_model
from speechkit.runtime.errors import InputError, OptionError
from speechkit.runtime.failures import FailureCounter
from speechkit.search.alignment import alignment_header
from speechkit.search.lr.hmm_lr import Answer, LrDecoder, LrOptions


@tool("""
    decode-lr --write-nbest nbest.txt tri.h5 data/lexicon.txt commands.jsgf test.h5 hyp.txt
    decode-lr --durations durations.h5 --write-parses - tri.h5 data/lexicon.txt commands.jsgf test.h5 hyp.txt
""")
@click.argument("model_file", metavar="MODEL")
@click.argument("lexicon")
@click.argument("grammar")
@click.argument("features")
@click.argument("hypotheses")
@click.option("--start", metavar="RULE", help="The top rule.  [default: the first, or any public one]")
@click.option("--write-nbest", metavar="FILE", help="Also write lines of `utterance rank cost word ...`.")
@click.option("--write-parses", metavar="FILE", help="Also write lines of `utterance rank cost (parse)`.")
@click.option("--write-alignment", metavar="ARCHIVE", help="Also write the best path, for adaptation.")
@option_group("search", LrOptions)
@option_group("listening", TransformAndDurationOptions)
@jobs_option
@scheduler_option
@shard_option
@encoding_option
@counts_failures
def decode_lr(
    model_file: str,
    lexicon: str,
    grammar: str,
    features: str,
    hypotheses: str,
    start: str | None,
    write_nbest: str | None,
    write_parses: str | None,
    write_alignment: str | None,
    search: LrOptions,
    listening: TransformAndDurationOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Find the likeliest sentences of GRAMMAR for FEATURES, and write each best one to HYPOTHESES.

    GRAMMAR is in BNF or JSGF. An LR parser predicts the next phones, and the HMMs of MODEL verify them
    (Hirata et al., 1989). A path costs what it does in decode, less the weighted log-density of its states'
    --durations. Each phone must then also keep within its least and greatest duration.
    """
    if listening.durations is None and search.duration_weight != LrOptions().duration_weight:
        raise OptionError("--duration-weight serves only --durations; add that, or leave it out")
    model = read_acoustic_model(model_file)
    phones = model.hmms.phones
    if not phones.topology.is_left_to_right:
        raise InputError(f"{model.name} has HMMs with skips, which HMM-LR cannot verify; use decode")
    pronouncer = Pronouncer(read_lexicon(lexicon), phones)
    table = build_table(read_grammar(grammar, start), pronouncer.pronunciations, pronouncer.vocabulary)
    with ExitStack() as stack:
        archive = stack.enter_context(open_features(features, shard, failures))
        listen = listener(stack, model, archive, listening)
        shift, timing, durations = History.from_attributes(archive.header.attributes).frame_shift, None, None
        shift = listening.scorer_for(model).frame_shift(shift)
        if listening.durations is not None:
            timing = stack.enter_context(
                open_durations(listening.durations, Speakers.read(listening.utt2spk))
            )
            durations = timing.shared.for_model(phones, shift, (timing.name, model.name))
        decoder, out = LrDecoder(table, search, durations), stack.enter_context(write_text(hypotheses))
        ranked, parsed = (
            stack.enter_context(write_text(path)) if path else None for path in (write_nbest, write_parses)
        )
        header = marked(alignment_header(phones, shift), archive.shard)
        write = stack.enter_context(create_archive(write_alignment, header)) if write_alignment else None

        def decode_one(entry: Entry) -> Answer:
            return decoder(*listen(entry), timing.ratios(entry.key) if timing else None)

        for key, answer in failures.each(decode_one, archive, total=archive.count, jobs=jobs, portable=True):
            out.write(" ".join([key, *answer.sentences[0].words]) + "\n")
            for rank, sentence in enumerate(answer.sentences, start=1):
                if ranked:
                    ranked.write(nbest_line(key, rank, sentence.cost, sentence.words))
                if parsed:
                    parsed.write(nbest_line(key, rank, sentence.cost, [sentence.parse]))
            if write:
                write(answer.alignment.entry(key))
