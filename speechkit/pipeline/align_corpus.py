"""From recordings and their transcripts to the times of their words and phones."""

import logging
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from speechkit.corpus.datadir import AudioIndex
from speechkit.corpus.folders import FolderOptions, RecordingFolder, read_folder, reword_for_folder
from speechkit.features.history import History
from speechkit.features.replay import Replay
from speechkit.graph.silence import SilenceOptions
from speechkit.io.annotations.ctm import Interval
from speechkit.io.audio.reading import MonoFormat
from speechkit.io.store import open_store
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.aligning.corrections import read_corrections
from speechkit.pipeline.aligning.doubts import Agreement, agreement_warnings, guess_warnings
from speechkit.pipeline.aligning.sources import AlignmentSources
from speechkit.pipeline.aligning.utterances import align_utterances, word_fit
from speechkit.pipeline.aligning.vocabulary import folder_sentences
from speechkit.pipeline.channels import MIX, ChannelChooser, ChannelOptions
from speechkit.pipeline.features import UtteranceFeatures, compute_features, default_history
from speechkit.pipeline.new_model.english_start import (
    english_start,
    in_own_phones,
    log_phone_map,
    require_phone_map,
)
from speechkit.pipeline.new_model.excerpts import TrainingSpeech
from speechkit.pipeline.new_model.map_training import pool_brief_speakers, train_from
from speechkit.pipeline.new_model.self_training import choose_start, open_checkpoints, train_flat
from speechkit.pipeline.output.destination import (
    earlier_outputs,
    require_apart,
    rewrite_report,
    staged_output,
)
from speechkit.pipeline.output.files import write_alignments, write_model, write_tables
from speechkit.pipeline.output.results import StoredResults
from speechkit.pipeline.output.review import write_review
from speechkit.pipeline.searches import ForcedAligner
from speechkit.pipeline.texts import report_unknown_words
from speechkit.runtime.errors import InputError, OptionError, UtteranceError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.search.aligner import AlignOptions
from speechkit.training.topology import TopologyOptions, new_phone_set

log = logging.getLogger(__name__)

_MOST_NAMED = 20  # skipped files that get a warning each
_FOREIGN = (
    "is not English; for another language give --language CODE, --lexicon FILE, "
    "or --graphemes to take letters for phones"
)


def align_corpus(
    root: Path,
    out: Path,
    sources: AlignmentSources,
    *,
    tiers: Collection[str],
    formats: Collection[str],
    adapt: bool,
    refine: bool,
    corrected: Path | None,
    pictures: int,
    layout: FolderOptions,
    audio: ChannelOptions,
    warnings: Sequence[str],
    silence: SilenceOptions,
    search: AlignOptions,
    jobs: int,
    memory: int,
    failures: FailureCounter,
    network: str | None = None,
) -> dict[str, str]:
    """Align the recording `root`, or those in that folder, and write TextGrids, tables and a report in `out`.

    Returns the reason for each file or utterance that was skipped. If `sources` has no model, one is trained
    on the recordings with the beams of `search`, and written too. It starts from the English one if it can.
    `tiers` are those to read in a TextGrid, or empty for all that may hold speech. `formats` are written
    beside each TextGrid. With `refine` the signal places the boundaries, as in any TextGrids in the folder
    `corrected`. `memory` is in bytes. `warnings`, as `kept_warnings` gathers them, go in the report.
    With `network`, a second model is trained on a hidden layer of that network, and gives the times.
    """
    if corrected and not refine:
        raise OptionError("--corrected teaches the stage that --refine=false leaves out; give only one")

    # Read the input.
    folder = read_folder(root, layout, transcribed=True, tiers=tiers, is_output=earlier_outputs())
    require_apart(folder, out, formats)
    trains = sources.model is None
    sources = in_own_phones(sources, " ".join(folder.texts.values()).split())
    if network is not None:
        from speechkit.pipeline.new_model import on_embeddings  # slow to import

        layer = on_embeddings.choose_layer(network, sources.model)
    _leave_out_foreign(folder, sources)
    _check_folder(folder, tiers)
    corrections = read_corrections(corrected, folder) if corrected else None

    # Find the model and the pronunciations.
    vocabulary = sources.vocabulary(folder_sentences(folder))
    phone_map, why_flat = None, None
    if trains:
        phone_map, why_flat = choose_start(sources, vocabulary.lexicon, out)
    elif sources.model is None:
        phone_map = require_phone_map(vocabulary.lexicon)
    model = english_start(phone_map) if phone_map else sources.model
    phones = model.hmms.phones if model else new_phone_set(vocabulary.lexicon, (), TopologyOptions())
    forced = ForcedAligner(vocabulary.transcripts, vocabulary.pronouncer(phones), search, silence.sil_prob)
    unknown = report_unknown_words(forced)
    history = model.space.history if model else default_history(folder.index)
    replay = Replay(history, f"the speech for {sources.model_name or 'the model'}")
    audio.apply_to(replay)
    channels = ChannelChooser(folder.tiers, folder.paths, always_mix=audio.channel == MIX)

    with staged_output(out, root, has_textgrids=True) as staged, open_store(memory, jobs) as store:
        # Compute the features.
        utterances, lengths = compute_features(
            folder.index, folder.speakers, replay, failures, store, jobs, reword_for_folder,
            skip_long_pauses=True, channels=channels,
            fit=partial(word_fit, model, vocabulary) if model else None,
        )  # fmt: skip
        _log_size(folder, utterances, lengths)
        if phone_map:
            log_phone_map(phone_map)
        if model:
            utterances = pool_brief_speakers(utterances, vocabulary)

        # Train, if no model was given.
        def save(model: GmmHmm, history: History) -> None:
            with staged_output(out, root, has_textgrids=False) as early:  # so a later failure spares it
                write_model(early, model, history, vocabulary.lexicon if sources.makes_lexicon else None)

        trust, speech = 1.0, TrainingSpeech(utterances, vocabulary, store, search, silence.sil_prob, jobs)
        if trains:
            with open_checkpoints(out) as checkpoints:
                if isinstance(model, GmmHmm):
                    model = train_from(model, speech)
                else:
                    model, trust = train_flat(speech, history, forced, memory, checkpoints, why_flat)
                save(model, history)
        if network is not None:
            assert isinstance(model, GmmHmm)
            heard = _as_heard(folder.index, utterances, channels)
            if second := on_embeddings.train_on_embeddings(
                model, speech, layer, heard, folder.speakers, replay.audio, memory
            ):
                for first in utterances:
                    store.release(first.frames)
                    if first.envelopes:
                        store.release(first.envelopes.rows)
                model, utterances[:] = second
                del second
                if trains:
                    save(model, model.history)
        if trains:
            log.info("saved %s, which --model takes", out / "model.h5")
        assert model is not None

        # Search and adapt.
        results, agreements = StoredResults(store), defaultdict[str, Agreement](Agreement)
        for key, aligned in align_utterances(
            model,
            vocabulary,
            utterances,
            store,
            sil_prob=silence.sil_prob,
            adapt=adapt,
            jobs=jobs,
            trust=trust,
            refine=refine,
            corrections=corrections,
        ):
            segment = folder.index.segments[key]
            if isinstance(aligned, UtteranceError):
                failures.retract(key, aligned)
            else:
                results.add(key, _with_own_interval(aligned, folder, key), segment.start)
                agreements[str(folder.paths[segment.recording])] += Agreement.of(aligned)
            del aligned  # its memory goes to the writing, as does that of the features
        failures.check()
        utterances.clear()

        # Warn, and write.
        remedy = "try another --model"
        if sources.is_english:
            remedy = "train a model on such speech with --language or --lexicon"
        elif phone_map:
            remedy = "check the words' phones, or train on more recordings"
        doubts = guess_warnings(vocabulary.guess_counts) + agreement_warnings(
            list(agreements.items()), remedy
        )
        for line in doubts:
            log.warning("%s", line)
        skipped = folder.left_out | {folder.describe(key): reason for key, reason in failures.reasons.items()}
        write_alignments(staged, folder, results, lengths, formats)
        write_tables(staged, folder, results, skipped, unknown, vocabulary.guessed)
        page = write_review(
            staged, folder, results, skipped, unknown, vocabulary.guessed, warnings,
            out=out, reading=MonoFormat(replay.rate, replay.audio), pictures=pictures, jobs=jobs,
            channels=channels.whole,
        )  # fmt: skip
        reported = len(warnings)
    if len(warnings) > reported:  # of what was in the way in `out`
        rewrite_report(out, page())
    return skipped


def _as_heard(
    index: AudioIndex, utterances: Sequence[UtteranceFeatures], channels: ChannelChooser
) -> AudioIndex:
    """`index` with only these utterances, each on the channel that was chosen for it."""
    segments = {one.key: index.segments[one.key] for one in utterances}
    for key in segments.keys() & channels.chosen.keys():
        segments[key] = replace(segments[key], channel=channels.chosen[key])
    return replace(index, segments=segments)


def _with_own_interval(aligned: AlignedText, folder: RecordingFolder, key: str) -> AlignedText:
    """`aligned`, whose sentence keeps the times that the user gave it if it is an interval of a TextGrid."""
    if folder.index.segments[key].end is None or len(folder.sentences.get(key, ())) != 1:
        return aligned
    return replace(
        aligned, sentences=(Interval(folder.sentences[key][0], 0.0, aligned.duration, aligned.confidence),)
    )


def _leave_out_foreign(folder: RecordingFolder, sources: AlignmentSources) -> None:
    """Leave out the recordings whose text the built-in English cannot serve. Raise if that is most of it."""
    keys_of = defaultdict(list)
    for key in folder.texts:
        keys_of[folder.index.segments[key].recording].append(key)
    tokens = {name: " ".join(folder.texts[key] for key in keys).split() for name, keys in keys_of.items()}
    foreign = [name for name, typed in tokens.items() if sources.is_foreign(typed)]
    if 2 * len(foreign) > len(tokens) or sources.is_foreign([t for typed in tokens.values() for t in typed]):
        names = first_few((str(folder.transcripts[name]) for name in foreign or tokens), 3)
        raise InputError(f"the text of {names} {_FOREIGN}")
    for name in foreign:
        folder.left_out[str(folder.paths[name])] = f"its text {_FOREIGN}"
        del folder.index.recordings[name]
        for key in keys_of[name]:
            del folder.texts[key], folder.speakers[key], folder.index.segments[key]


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
