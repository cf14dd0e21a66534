"""The files that a folder's alignment leaves: TextGrids, CTM, and a table of confidences."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from speechkit.corpus.folders import Folder
from speechkit.graph.pronouncer import by_count
from speechkit.io.annotations.ctm import Interval, write_ctm
from speechkit.io.annotations.textgrid import write_textgrid
from speechkit.io.text.files import write_text
from speechkit.language.ngram.arpa import BEGIN, END
from speechkit.pipeline.results import Results
from speechkit.scoring.results import format_tsv
from speechkit.search.confidence import Result


def _later(intervals: Iterable[Interval], seconds: float) -> tuple[Interval, ...]:
    return tuple(
        replace(i, start=round(i.start + seconds, 3), end=round(i.end + seconds, 3)) for i in intervals
    )


def in_recording(result: Result, start: float) -> Result:
    """With times counted from the start of the recording, and not of the utterance."""
    return replace(result, words=_later(result.words, start), phones=_later(result.phones, start))


def _opens(token: str) -> bool:
    return all(c in "¿¡" or unicodedata.category(c) in ("Ps", "Pi") for c in token)


def punctuated(words: Sequence[Interval], text: str) -> list[Interval]:
    """Punctuation that stands alone takes no time. It joins the word before or, if it opens, the next."""
    labels: list[list[str]] = [[] for _ in words]
    reached = 0
    for token in text.split() if words else ():
        if reached < len(words) and token == words[reached].label:
            labels[reached].append(token)
            reached += 1
        elif token.lower() not in (BEGIN, END):
            ahead = reached < len(words) and (not reached or labels[reached] or _opens(token))
            labels[reached if ahead else reached - 1].append(token)
    return [replace(word, label=" ".join(own)) for word, own in zip(words, labels, strict=True)]


def write_alignments(out: Path, folder: Folder, results: Results, lengths: Mapping[str, float]) -> None:
    by_recording, order = defaultdict(list), {key: place for place, key in enumerate(folder.texts)}
    for key in sorted(results.confidences, key=lambda key: (folder.index.segments[key].start, key)):
        by_recording[folder.index.segments[key].recording].append(key)
    with write_text(out / "words.ctm") as words, write_text(out / "phones.ctm") as phones:
        for name, keys in sorted(by_recording.items()):
            tiers, found = defaultdict[str, list[Interval]](list), {key: results[key] for key in keys}
            for key in sorted(keys, key=order.__getitem__):  # tier by tier, as the user had them
                prefix = f"{folder.tiers[key]} - " if key in folder.tiers else ""
                tiers[prefix + "words"] += punctuated(found[key].words, folder.texts[key])
                tiers[prefix + "phones"] += found[key].phones
            for result in found.values():
                write_ctm(words, name, result.words)
                write_ctm(phones, name, result.phones)
            target = out / folder.paths[name].with_suffix(".TextGrid")
            target.parent.mkdir(parents=True, exist_ok=True)
            with write_text(target) as grid:
                write_textgrid(grid, lengths[name], tiers)


def write_tables(
    out: Path,
    folder: Folder,
    confidences: Mapping[str, float],
    skipped: Mapping[str, str],
    unknown: Counter[str],
) -> None:
    rows: list[Sequence[str | float]] = [("utterance", "file", "speaker", "start", "confidence")]
    for key in sorted(confidences, key=confidences.__getitem__):
        segment = folder.index.segments[key]
        path, confidence = folder.paths[segment.recording].as_posix(), round(confidences[key], 4)
        rows.append((key, path, folder.speakers[key], segment.start, confidence))
    tables: dict[str, Sequence[Sequence[str | float]]] = {
        "confidence": rows,
        "skipped": [("file", "reason"), *sorted(skipped.items())],
        "unknown_words": [("word", "count"), *by_count(unknown)],
    }
    for name, table in tables.items():
        with write_text(out / f"{name}.tsv") as file:
            file.write(format_tsv(table))
