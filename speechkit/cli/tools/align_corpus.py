"""Align a folder of recordings to their transcripts, in one command."""

import logging
from functools import partial
from itertools import chain
from pathlib import Path

import click

from speechkit.cli.command import counts_failures, encoding_option, jobs_option, option_group, switch, tool
from speechkit.cli.console import say
from speechkit.cli.memory import memory_option
from speechkit.corpus.folders import Folder, FolderOptions, read_folder, reworded
from speechkit.features.replay import Replay
from speechkit.graph.silence import SilenceOptions
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.audio.reading import Mono
from speechkit.io.store import open_store
from speechkit.io.text.files import nfc, write_text
from speechkit.language.lexicon.dictionary import write_lexicon
from speechkit.models.files import read_acoustic_model
from speechkit.models.header import model_header
from speechkit.pipeline.destination import delivery, require_apart
from speechkit.pipeline.features import features_of, usual_history
from speechkit.pipeline.outputs import in_recording, write_alignments, write_tables
from speechkit.pipeline.passes import AdaptableModel, both_passes
from speechkit.pipeline.results import Results
from speechkit.pipeline.review import Review
from speechkit.pipeline.transcripts import Script, lexicon_for
from speechkit.runtime.errors import InputError, OptionError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.search.aligner import AlignOptions

log = logging.getLogger(__name__)


def _read(root: Path, out: Path, options: FolderOptions, tiers: str) -> Folder:
    chosen = {name.strip() for name in nfc(tiers).split(",")} - {""}
    folder = read_folder(root, options, transcribed=True, tiers=chosen)
    require_apart(folder, out)
    for path, reason in sorted(folder.left_out.items())[:20]:
        log.warning("skipped %s: %s", path, reason)
    if not folder.texts:
        raise InputError(
            f"no recording in {root} has a transcript that can be used; mend the faults named above"
        )
    if len(folder.left_out) > 20:
        log.warning("skipped %d more files, which skipped.tsv will list", len(folder.left_out) - 20)
    if folder.tiers and not chosen:
        names = first_few(dict.fromkeys(folder.tiers.values()))
        say(f"each of these tiers is taken for a speaker: {names}; to choose others, give --tiers")
    return folder


@tool("""
    align-corpus --lexicon cmudict.dict recordings aligned
    align-corpus --lexicon cmudict.dict --model aligned/model.h5 more_recordings more_aligned
    align-corpus --graphemes recordings aligned
""")
@click.argument("root", metavar="FOLDER", type=Path)
@click.argument("out", type=Path)
@click.option("--lexicon", "lexicon_file", metavar="FILE", help="Lines of `word phone phone ...`.")
@switch("--graphemes", "Take a word's letters for its phones, in place of a lexicon.")
@click.option("--model", "model_file", metavar="MODEL", help="Use this model, and train none.")
@click.option(
    "--tiers",
    default="",
    metavar="NAME,NAME",
    help="The tiers of a TextGrid that hold transcripts.  [default: all but those of words, phones or notes]",
)
@switch("--adapt", "Fit the model to each speaker, and align again.", default=True)
@click.option("--pictures", type=click.IntRange(0), default=20, help="Utterances that the report draws.")
@option_group("layout", FolderOptions)
@option_group("silence", SilenceOptions)
@option_group("search", AlignOptions)
@jobs_option
@memory_option
@encoding_option
@partial(counts_failures, default=50.0)
def align_corpus(
    root: Path,
    out: Path,
    lexicon_file: str | None,
    graphemes: bool,
    model_file: str | None,
    tiers: str,
    adapt: bool,
    pictures: int,
    layout: FolderOptions,
    silence: SilenceOptions,
    search: AlignOptions,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Find the times of the words and phones of each recording in FOLDER, and write them to the folder OUT.

    Each recording has a .txt, .lab or .TextGrid of the same name beside it, and each subfolder is a speaker.
    Without --model, one is trained on FOLDER itself. OUT gets a Praat TextGrid for each recording, words.ctm,
    phones.ctm, any new model.h5, and report.html, which shows what to check first.
    """
    if graphemes == (lexicon_file is not None):
        raise OptionError("give either --lexicon FILE or, for a language that has none, --graphemes")
    folder = _read(root, out, layout, tiers)
    model = None if model_file is None else read_acoustic_model(model_file)
    phones = model.hmms.phones if model else None
    lexicon = lexicon_for(chain.from_iterable(map(str.split, folder.texts.values())), lexicon_file, phones)
    script = Script.of(folder.texts, lexicon, phones, search, silence.sil_prob)
    unknown = script.unknown_words()
    history = model.space.history if model else usual_history(folder.index)
    replay = Replay(history, f"the speech for {model_file}")
    with delivery(out, root, has_grids=True) as staged, open_store(memory, jobs) as store:
        utterances, lengths = features_of(
            folder.index, folder.speakers, replay, failures, store, jobs, reworded
        )
        voices, minutes = len({folder.speakers[one.key] for one in utterances}), sum(lengths.values()) / 60
        say(f"utterances {len(utterances)}, speakers {voices}, {minutes:.1f} min")
        if model is None:
            from speechkit.pipeline.ladder import checkpoints_for, train_for_alignment  # slow to import

            with checkpoints_for(out) as checkpoints:
                model = train_for_alignment(utterances, history, script, memory, jobs, checkpoints)
                with delivery(out, root, has_grids=False) as early:  # so that a later failure spares it
                    with create_archive(early / "model.h5", model_header(history)) as write:
                        write_bundle(write, model.arrays())
                    if graphemes:
                        write_lexicon(early / "lexicon.txt", lexicon)
            say(f"saved {out / 'model.h5'}, which --model takes")
        results = Results(store)
        for key, result in both_passes(
            AdaptableModel(model), utterances, script.search, failures, store, jobs, adapt=adapt
        ):
            results.add(key, in_recording(result, folder.index.segments[key].start))
        del utterances
        skipped = folder.left_out | {folder.place(key): reason for key, reason in failures.reasons.items()}
        write_alignments(staged, folder, results, lengths)
        write_tables(staged, folder, results.confidences, skipped, unknown)
        review = Review(folder, results, skipped, unknown, out, Mono(replay.options.rate, replay.audio))
        with write_text(staged / "report.html") as page:
            page.write(review.page(pictures, jobs))
    if skipped:
        say(f"{out / 'skipped.tsv'} lists what was skipped ({len(skipped)} in all)")
    say(f"{out / 'report.html'} shows what to check first")
