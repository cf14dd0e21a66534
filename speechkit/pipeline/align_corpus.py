"""From a folder of recordings and transcripts to the times of their words and phones."""

import logging
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.corpus.folders import FolderOptions, RecordingFolder, read_folder, reword_for_folder
from speechkit.features.history import History
from speechkit.features.replay import Replay
from speechkit.graph.silence import SilenceOptions
from speechkit.io.audio.reading import MonoFormat
from speechkit.io.store import open_store
from speechkit.language.lexicon.dictionary import Lexicon
from speechkit.models.files import read_acoustic_model
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.pipeline.features import UtteranceFeatures, compute_features, default_history
from speechkit.pipeline.output.destination import require_apart, staged_output
from speechkit.pipeline.output.files import write_alignments, write_model, write_tables
from speechkit.pipeline.output.results import StoredResults
from speechkit.pipeline.output.review import write_review
from speechkit.pipeline.passes import search_and_adapt
from speechkit.pipeline.searches import ForcedAligner
from speechkit.pipeline.texts import aligner_for, lexicon_for, report_unknown_words
from speechkit.runtime.errors import InputError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.search.aligner import AlignOptions

log = logging.getLogger(__name__)

_MOST_NAMED = 20  # skipped files that get a warning each


def align_corpus(
    root: Path,
    out: Path,
    *,
    lexicon_file: str | None,
    model_file: str | None,
    tiers: Collection[str],
    adapt: bool,
    pictures: int,
    layout: FolderOptions,
    silence: SilenceOptions,
    search: AlignOptions,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> dict[str, str]:
    """Align the recordings in the folder `root`, and write TextGrids, CTM, tables and a report in `out`.

    Returns the reason for each file or utterance that was skipped. Without a `lexicon_file`, a word's letters
    are its phones. Without a `model_file`, a model is trained on the recordings, and written too. `tiers` are
    those to read in a TextGrid, or empty for all that may hold speech. `memory` is in bytes.
    """
    # Read the input.
    folder = read_folder(root, layout, transcribed=True, tiers=tiers)
    require_apart(folder, out)
    _check_folder(folder, tiers)

    # Find the model and the lexicon.
    model = None if model_file is None else read_acoustic_model(model_file)
    phones = model.hmms.phones if model else None
    lexicon = lexicon_for(folder.texts.values(), lexicon_file, phones)
    aligner = aligner_for(folder.texts, lexicon, phones, search, silence.sil_prob)
    unknown = report_unknown_words(aligner)
    history = model.space.history if model else default_history(folder.index)
    replay = Replay(history, f"the speech for {model_file}")

    with staged_output(out, root, has_textgrids=True) as staged, open_store(memory, jobs) as store:
        # Compute the features.
        utterances, lengths = compute_features(
            folder.index, folder.speakers, replay, failures, store, jobs, reword_for_folder
        )
        _log_size(folder, utterances, lengths)

        # Train, if there is no model.
        if model is None:
            new_lexicon = lexicon if lexicon_file is None else None
            model = _train_and_save(utterances, history, aligner, new_lexicon, root, out, memory, jobs)

        # Search and adapt.
        results = StoredResults(store)
        for key, result in search_and_adapt(
            AdaptableModel(model), utterances, aligner, failures, store, jobs, adapt=adapt
        ):
            results.add(key, result, folder.index.segments[key].start)
        del utterances  # their memory goes to the report

        # Write.
        skipped = folder.left_out | {folder.describe(key): reason for key, reason in failures.reasons.items()}
        write_alignments(staged, folder, results, lengths)
        write_tables(staged, folder, results, skipped, unknown)
        reading = MonoFormat(replay.rate, replay.audio)
        write_review(
            staged, folder, results, skipped, unknown, out=out, reading=reading, pictures=pictures, jobs=jobs
        )
    return skipped


def _check_folder(folder: RecordingFolder, tiers: Collection[str]) -> None:
    """Log the files that were skipped and the tiers that were guessed. Raise if nothing is left to align."""
    for path, reason in sorted(folder.left_out.items())[:_MOST_NAMED]:
        log.warning("skipped %s: %s", path, reason)
    if not folder.texts:
        root = folder.index.folder
        raise InputError(
            f"no recording in {root} has a transcript that can be used; mend the faults named above"
        )
    if len(folder.left_out) > _MOST_NAMED:
        log.warning("skipped %d more files, which skipped.tsv will list", len(folder.left_out) - _MOST_NAMED)
    if folder.tiers and not tiers:
        names = first_few(dict.fromkeys(folder.tiers.values()))
        log.info("each of these tiers is taken for a speaker: %s; to choose others, give --tiers", names)


def _log_size(
    folder: RecordingFolder, utterances: Sequence[UtteranceFeatures], lengths: Mapping[str, float]
) -> None:
    """Log the number of utterances and of speakers, and the minutes of audio."""
    speakers = {folder.speakers[utterance.key] for utterance in utterances}
    log.info(
        "utterances %d, speakers %d, %.1f min", len(utterances), len(speakers), sum(lengths.values()) / 60
    )


def _train_and_save(
    utterances: Sequence[UtteranceFeatures],
    history: History,
    aligner: ForcedAligner,
    new_lexicon: Lexicon | None,
    root: Path,
    out: Path,
    memory: int,
    jobs: int,
) -> GmmHmm:
    """Train a model, and save it with any `new_lexicon` at once, so that a later failure spares it."""
    from speechkit.pipeline.ladder import open_checkpoints, train_for_alignment  # slow to import

    with open_checkpoints(out) as checkpoints:
        model = train_for_alignment(utterances, history, aligner, memory, jobs, checkpoints)
        with staged_output(out, root, has_textgrids=False) as staged:
            write_model(staged, model, history, new_lexicon)
    log.info("saved %s, which --model takes", out / "model.h5")
    return model
