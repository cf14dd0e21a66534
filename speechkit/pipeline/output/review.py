"""report.html: gathering what the page shows from a folder and its results."""

import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from speechkit.corpus.clips import read_excerpts
from speechkit.corpus.folders import RecordingFolder
from speechkit.graph.pronouncer import by_count
from speechkit.io.audio.reading import MonoFormat
from speechkit.io.text.files import write_text
from speechkit.language.lexicon.dictionary import Lexicon
from speechkit.pipeline.output.files import by_file
from speechkit.pipeline.output.recording import typed_intervals
from speechkit.pipeline.output.results import StoredResults
from speechkit.reports.alignment_review import Findings, Tiers, review_page, utterance_section, windows
from speechkit.runtime.parallel import map_ordered


def write_review(
    staged: Path,
    folder: RecordingFolder,
    results: StoredResults,
    skipped: Mapping[str, str],
    unknown: Counter[str],
    guessed: Lexicon,
    warnings: Sequence[str],
    *,
    out: Path,
    reading: MonoFormat,
    pictures: int,
    jobs: int,
) -> None:
    """Write report.html in `staged`, with `warnings` first, and up to `pictures` of the most doubtful places.

    Its links to the audio work from `out`, where the page will end up. `reading` says how to read the audio.
    """
    index, keys = folder.index, results.most_doubtful_first()
    drawn, by_recording = keys[:pictures], defaultdict(list)
    for key in drawn:
        by_recording[index.segments[key].recording].append(key)

    def draw(recording: str) -> dict[str, list[str]]:
        """The sections of each of a recording's utterances that are drawn. Its audio is read once."""
        views = []
        for key in by_recording[recording]:
            aligned, start = results[key], index.segments[key].start
            tiers = Tiers(typed_intervals(aligned), aligned.phones, aligned.untranscribed)
            spans = windows(tiers, start, start + aligned.duration, pictures // len(drawn))
            views += [(span, key, tiers) for span in spans]
        waveforms = read_excerpts(index, recording, [span for span, _, _ in views], reading)
        audio_path = os.path.relpath(Path(index.recordings[recording]).resolve(), out.resolve())
        sections = defaultdict(list)
        for (span, key, tiers), waveform in zip(views, waveforms, strict=True):
            title = f"{folder.paths[recording]}" + (
                f", tier {folder.tiers[key]}" if key in folder.tiers else ""
            )
            confidence = results.confidences[key]
            sections[key].append(
                utterance_section(
                    title, tiers, confidence, waveform, rate=reading.rate, window=span, audio_path=audio_path
                )
            )
        return sections

    by_key = {key: html for part in map_ordered(draw, by_recording, jobs=jobs) for key, html in part.items()}
    findings = Findings(
        utterances=[(folder.describe(key), folder.speakers[key], results.confidences[key]) for key in keys],
        unspoken=by_file(folder, results.unspoken),
        untranscribed=by_file(folder, results.untranscribed),
        guessed=[
            (word, " ".join(variant.phones))
            for word, variants in sorted(guessed.pronunciations.items())
            for variant in variants
        ],
        unknown=by_count(unknown),
        skipped=sorted(skipped.items()),
    )
    name = folder.only_file or index.folder.resolve().name
    page = review_page(name, warnings, [section for key in drawn for section in by_key[key]], findings)
    with write_text(staged / "report.html") as file:
        file.write(page)
