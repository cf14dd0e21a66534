"""The files that a folder's alignment leaves: TextGrids, CTM, tables, and any new model."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from speechkit.corpus.folders import RecordingFolder
from speechkit.features.history import History
from speechkit.graph.pronouncer import by_count
from speechkit.io.annotations.ctm import Interval, write_ctm
from speechkit.io.annotations.textgrid import write_textgrid
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.text.files import write_text
from speechkit.language.lexicon.dictionary import Lexicon, write_lexicon
from speechkit.language.ngram.arpa import BEGIN, END
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.header import model_header
from speechkit.pipeline.output.results import StoredResults
from speechkit.scoring.results import format_tsv


def _is_opening_mark(token: str) -> bool:
    return all(c in "¿¡" or unicodedata.category(c) in ("Ps", "Pi") for c in token)


def punctuated(words: Sequence[Interval], text: str) -> list[Interval]:
    """The aligned `words`, with the punctuation that stands alone in `text` put back into their labels.

    A mark takes no time. It joins the word before it or, if it is an opening one, the next.
    """
    labels: list[list[str]] = [[] for _ in words]
    next_word = 0
    for token in text.split() if words else ():
        if next_word < len(words) and token == words[next_word].label:
            labels[next_word].append(token)
            next_word += 1
        elif token.lower() not in (BEGIN, END):
            joins_next = next_word < len(words) and (
                not next_word or labels[next_word] or _is_opening_mark(token)
            )
            labels[next_word if joins_next else next_word - 1].append(token)
    return [replace(word, label=" ".join(tokens)) for word, tokens in zip(words, labels, strict=True)]


def write_alignments(
    out: Path, folder: RecordingFolder, results: StoredResults, lengths: Mapping[str, float]
) -> None:
    """Write words.ctm, phones.ctm and a TextGrid for each recording, whose `lengths` are in seconds."""
    by_recording, order = defaultdict(list), {key: place for place, key in enumerate(folder.texts)}
    for key in sorted(results.confidences, key=lambda key: (folder.index.segments[key].start, key)):
        by_recording[folder.index.segments[key].recording].append(key)
    with write_text(out / "words.ctm") as words, write_text(out / "phones.ctm") as phones:
        for name, keys in sorted(by_recording.items()):
            tiers, by_key = defaultdict[str, list[Interval]](list), {key: results[key] for key in keys}
            for key in sorted(keys, key=order.__getitem__):  # tier by tier, as the user had them
                prefix = f"{folder.tiers[key]} - " if key in folder.tiers else ""
                tiers[prefix + "words"] += punctuated(by_key[key].words, folder.texts[key])
                tiers[prefix + "phones"] += by_key[key].phones
            for result in by_key.values():
                write_ctm(words, name, result.words)
                write_ctm(phones, name, result.phones)
            target = out / folder.paths[name].with_suffix(".TextGrid")
            target.parent.mkdir(parents=True, exist_ok=True)
            with write_text(target) as grid:
                write_textgrid(grid, lengths[name], tiers)


def write_tables(
    out: Path,
    folder: RecordingFolder,
    results: StoredResults,
    skipped: Mapping[str, str],
    unknown: Counter[str],
) -> None:
    """Write confidence.tsv, skipped.tsv and unknown_words.tsv. `skipped` gives the reason for each file."""
    rows: list[Sequence[str | float]] = [("utterance", "file", "speaker", "start", "confidence")]
    for key in results.most_doubtful_first():
        segment = folder.index.segments[key]
        path, confidence = folder.paths[segment.recording].as_posix(), round(results.confidences[key], 4)
        rows.append((key, path, folder.speakers[key], segment.start, confidence))
    tables: dict[str, Sequence[Sequence[str | float]]] = {
        "confidence": rows,
        "skipped": [("file", "reason"), *sorted(skipped.items())],
        "unknown_words": [("word", "count"), *by_count(unknown)],
    }
    for name, table in tables.items():
        with write_text(out / f"{name}.tsv") as file:
            file.write(format_tsv(table))


def write_model(out: Path, model: GmmHmm, history: History, lexicon: Lexicon | None) -> None:
    """Write model.h5, for features that have `history`, and lexicon.txt if there is a `lexicon`."""
    with create_archive(out / "model.h5", model_header(history)) as write:
        write_bundle(write, model.arrays())
    if lexicon is not None:
        write_lexicon(out / "lexicon.txt", lexicon)
