"""The files that a folder's alignment leaves: TextGrids and the like, CTM, tables, and any new model."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from speechkit.corpus.folders import RecordingFolder
from speechkit.features.history import History
from speechkit.graph.pronouncer import by_count
from speechkit.io.annotations.ctm import Interval, write_ctm
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.text.files import write_text
from speechkit.language.lexicon.dictionary import Lexicon, write_lexicon
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.header import model_header
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.output.recording import mean_confidence, typed_intervals, write_recording
from speechkit.pipeline.output.results import StoredResults
from speechkit.scoring.results import format_tsv


def _joined(parts: Sequence[AlignedText], duration: float) -> AlignedText:
    """One speaker's utterances, which are in order, as one text in a recording of `duration` seconds."""
    return AlignedText(
        tuple(word for part in parts for word in part.words),
        tuple(phone for part in parts for phone in part.phones),
        tuple(sentence for part in parts for sentence in part.sentences),
        tuple(stretch for part in parts for stretch in part.untranscribed),
        tuple(run for part in parts for run in part.unspoken),
        mean_confidence(parts),
        duration,
        tuple(word.label for part in parts for word in typed_intervals(part)),
    )


def write_alignments(
    out: Path,
    folder: RecordingFolder,
    results: StoredResults,
    lengths: Mapping[str, float],
    formats: Collection[str],
) -> None:
    """Write words.ctm, phones.ctm and a TextGrid for each recording, whose `lengths` are in seconds.

    Beside each TextGrid goes a file for each of `formats`, which may be "srt", "vtt" and "json".
    """
    by_recording, order = defaultdict(list), {key: place for place, key in enumerate(folder.texts)}
    for key in sorted(results.confidences, key=lambda key: (folder.index.segments[key].start, key)):
        by_recording[folder.index.segments[key].recording].append(key)
    with write_text(out / "words.ctm") as words, write_text(out / "phones.ctm") as phones:
        for name, keys in sorted(by_recording.items()):
            by_tier: dict[str, list[AlignedText]] = {  # in the order that the user had them
                folder.tiers.get(key, ""): [] for key in sorted(keys, key=order.__getitem__)
            }
            for key in keys:
                aligned = results[key]
                by_tier[folder.tiers.get(key, "")].append(aligned)
                write_ctm(words, name, aligned.words)
                write_ctm(phones, name, aligned.phones)
            speakers = {tier: _joined(parts, lengths[name]) for tier, parts in by_tier.items()}
            (out / folder.paths[name]).parent.mkdir(parents=True, exist_ok=True)
            for suffix in ("TextGrid", *formats):
                write_recording(out / folder.paths[name].with_suffix(f".{suffix}"), speakers, lengths[name])


def by_file(
    folder: RecordingFolder, intervals: Mapping[str, Sequence[Interval]]
) -> list[tuple[str, Interval]]:
    """The `intervals` of every utterance, each with its recording's path, in order of path and time."""
    rows = [
        (folder.paths[folder.index.segments[key].recording].as_posix(), interval)
        for key in sorted(intervals)
        for interval in intervals[key]
    ]
    return sorted(rows, key=lambda row: (row[0], row[1].start))


def write_tables(
    out: Path,
    folder: RecordingFolder,
    results: StoredResults,
    skipped: Mapping[str, str],
    unknown: Counter[str],
    guessed: Lexicon,
) -> None:
    """Write the five .tsv files, and guessed_words.txt if `guessed` has any pronunciations.

    `skipped` gives the reason for each file.
    """
    rows: list[Sequence[str | float]] = [("utterance", "file", "speaker", "start", "confidence")]
    for key in results.most_doubtful_first():
        segment = folder.index.segments[key]
        path, confidence = folder.paths[segment.recording].as_posix(), round(results.confidences[key], 4)
        rows.append((key, path, folder.speakers[key], segment.start, confidence))
    tables: dict[str, Sequence[Sequence[str | float]]] = {
        "confidence": rows,
        "skipped": [("file", "reason"), *sorted(skipped.items())],
        "unknown_words": [("word", "count"), *by_count(unknown)],
        "unspoken_words": [
            ("file", "time", "text"),
            *(
                (path, run.start, " ".join(run.label.split()))
                for path, run in by_file(folder, results.unspoken)
            ),
        ],
        "untranscribed": [
            ("file", "start", "end"),
            *((path, stretch.start, stretch.end) for path, stretch in by_file(folder, results.untranscribed)),
        ],
    }
    for name, table in tables.items():
        with write_text(out / f"{name}.tsv") as file:
            file.write(format_tsv(table))
    if guessed.pronunciations:
        write_lexicon(out / "guessed_words.txt", guessed)


def write_model(out: Path, model: GmmHmm, history: History, lexicon: Lexicon | None) -> None:
    """Write model.h5, for features that have `history`, and lexicon.txt if there is a `lexicon`."""
    with create_archive(out / "model.h5", model_header(history)) as write:
        write_bundle(write, model.arrays())
    if lexicon is not None:
        write_lexicon(out / "lexicon.txt", lexicon)
