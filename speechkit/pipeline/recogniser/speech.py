"""The speech to train on: utterances with their transcripts, none of them long."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from pathlib import Path

from speechkit.corpus.datadir import Segment
from speechkit.corpus.folders import FolderOptions, read_folder, reword_for_folder
from speechkit.features.replay import Replay
from speechkit.graph.silence import SilenceOptions
from speechkit.io.annotations.ctm import Interval
from speechkit.io.atomic import note_input
from speechkit.io.store import Store
from speechkit.io.text.transcripts import read_transcripts
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.aligning.sources import AlignmentSources
from speechkit.pipeline.aligning.utterances import align_utterances
from speechkit.pipeline.aligning.vocabulary import Sentences, folder_sentences
from speechkit.pipeline.features import compute_features
from speechkit.pipeline.new_model.english_start import UNREADABLE, english_start, map_to_english
from speechkit.pipeline.new_model.excerpts import TrainingSpeech
from speechkit.pipeline.new_model.map_training import train_from
from speechkit.pipeline.output.destination import earlier_outputs
from speechkit.pipeline.recognising.recordings import Recordings, read_recordings
from speechkit.runtime.errors import InputError, UtteranceError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.search.aligner import AlignOptions

log = logging.getLogger(__name__)

_LONG = 30.0  # seconds, beyond which an utterance is cut
_PAUSE = 0.4  # seconds, at which it is always cut
_PIECE = 15.0  # seconds, beyond which a piece is cut again at its longest pause
_MARGIN = 0.3  # seconds of a pause that are kept beside a word
_SURE = 0.4  # the least mean confidence of a piece's words
_MOST_WORDS = 0.8  # the share of the words below which their loss is a warning


@dataclass(frozen=True)
class TranscribedSpeech:
    """Utterances, and the sentences of each as they were typed."""

    recordings: Recordings
    texts: Mapping[str, Sentences]

    @property
    def tokens(self) -> list[str]:
        """The text between spaces, of all the transcripts."""
        return [token for text in self.texts.values() for token in chain(*text)]

    def within(self, recordings: Recordings) -> "TranscribedSpeech":
        """The speech of `recordings`, which hold some of these utterances."""
        return TranscribedSpeech(recordings, {key: self.texts[key] for key in recordings.index.segments})


def read_speech(root: Path, layout: FolderOptions, failures: FailureCounter) -> TranscribedSpeech:
    """The transcribed utterances of a recording, a folder or a data directory. `failures` counts the rest."""
    texts: Mapping[str, Sentences]
    if (root / "wav.scp").is_file():
        if not (root / "text").is_file():
            raise InputError(f"{root} has no file `text`; write lines of `utterance word word ...` there")
        recordings = read_recordings(root, layout)
        texts = {key: [words] for key, words in read_transcripts(root / "text").items()}
        if texts.keys().isdisjoint(recordings.index.segments):
            raise InputError(f"{root / 'text'} names no utterance of {root}; start each line with its id")
        left_out = {
            key: f"{root / 'text'} has no transcript for it; add one"
            for key in recordings.index.segments
            if key not in texts
        }
    else:
        folder = read_folder(root, layout, transcribed=True, is_output=earlier_outputs())
        for path in folder.index.recordings.values():
            note_input(path)
        recordings = Recordings(folder.index, folder.speakers, folder.paths, reword_for_folder)
        texts = folder_sentences(folder)
        left_out = folder.left_out
    for name, reason in sorted(left_out.items()):
        failures.skip(name, reason)
    segments = {key: segment for key, segment in recordings.index.segments.items() if key in texts}
    return TranscribedSpeech(recordings, texts).within(recordings.with_segments(segments))


def _pieces(words: Sequence[Interval], first: int, end: int) -> Iterator[tuple[int, int]]:
    """Yield the first and end word of each piece of `words[first:end]`, which is cut at pauses."""
    spans = [(first, end)]
    while spans:
        first, end = spans.pop()
        middle = (words[first].start + words[end - 1].end) / 2
        gaps = [
            (round(after.start - before.end, 3), -abs(after.start - middle), place)
            for place, (before, after) in enumerate(pairwise(words[first:end]), start=first + 1)
        ]
        if gaps and (max(gaps)[0] >= _PAUSE or words[end - 1].end - words[first].start > _PIECE):
            spans += [(max(gaps)[2], end), (first, max(gaps)[2])]
        else:
            yield first, end


def sure_pieces(aligned: AlignedText) -> Iterator[tuple[float, float, list[str]]]:
    """Yield the start, the end and the words of each stretch between pauses whose words were surely found.

    None reaches into another, or into sound that the transcript lacks.
    """
    words = aligned.words
    for first, end in _pieces(words, 0, len(words)) if words else ():
        if sum(word.confidence or 0 for word in words[first:end]) < _SURE * (end - first):
            continue
        start, stop = words[first].start, words[end - 1].end
        earliest = (words[first - 1].end + start) / 2 if first else 0.0
        latest = (words[end].start + stop) / 2 if end < len(words) else aligned.duration
        earliest = max([earliest, *(one.end for one in aligned.untranscribed if one.end <= start)])
        latest = min([latest, *(one.start for one in aligned.untranscribed if one.start >= stop)])
        labels = [word.label for word in words[first:end]]
        yield max(earliest, start - _MARGIN), min(latest, stop + _MARGIN), labels


def cut_long(
    speech: TranscribedSpeech, sources: AlignmentSources, failures: FailureCounter, store: Store, jobs: int
) -> TranscribedSpeech:
    """The surveyed `speech`, with each long utterance aligned as align-corpus does and cut at its pauses."""
    recordings, segments = speech.recordings, dict(speech.recordings.index.segments)
    long = {key: segments.pop(key) for key in list(segments) if recordings.duration(key) > _LONG}
    if not long:
        return speech
    vocabulary, model = sources.vocabulary({key: speech.texts[key] for key in long}), sources.model
    if model is None and (phone_map := map_to_english(vocabulary.lexicon)):
        model = english_start(phone_map)
    if not isinstance(model, GmmHmm):
        log.warning(
            "the phones %s, so these long recordings stay whole, and may train badly: %s; "
            "mark their sentences in TextGrids",
            *(UNREADABLE, first_few(long)),
        )
        return speech

    log.info("cutting utterances of over %.0f s at their pauses (%d in all)", _LONG, len(long))
    index, sil_prob = recordings.with_segments(long).index, SilenceOptions.sil_prob
    replay = Replay(model.history, "the speech")
    utterances, _ = compute_features(
        index, recordings.speakers, replay, FailureCounter(100), store, jobs, skip_long_pauses=True
    )
    if not sources.is_english:
        model = train_from(
            model, TrainingSpeech(utterances, vocabulary, store, AlignOptions(), sil_prob, jobs)
        )
    texts, speakers = {key: speech.texts[key] for key in segments}, dict(recordings.speakers)
    kept = typed = 0
    for key, aligned in align_utterances(
        model, vocabulary, utterances, store, sil_prob=sil_prob, adapt=True, jobs=jobs, refine=False
    ):
        if isinstance(aligned, UtteranceError) or not (pieces := list(sure_pieces(aligned))):
            reason = "none of its words was found in it; check that the transcript is its own"
            failures.retract(key, aligned if isinstance(aligned, UtteranceError) else reason)
            continue
        whole: Segment = long[key]
        for start, end, words in pieces:
            name = f"{key} at {start:08.2f} s"
            segments[name] = replace(whole, start=whole.start + start, end=whole.start + end)
            texts[name], speakers[name] = [words], speakers[key]
        failures.done += len(pieces) - 1
        kept += sum(len(words) for _, _, words in pieces)
        typed += len(aligned.words) + sum(len(run.label.split()) for run in aligned.unspoken)
    for utterance in utterances:
        store.release(utterance.frames)
    failures.check()
    if kept < _MOST_WORDS * typed:
        log.warning(
            "only %d of the %d words of the long recordings were found surely enough to train on; "
            "see why with align-corpus, or mark their sentences in TextGrids",
            *(kept, typed),
        )
    return TranscribedSpeech(replace(recordings.with_segments(segments), speakers=speakers), texts)
