"""report.html: gathering what the page shows from a folder and its results."""

import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from speechkit.corpus.clips import Clip, clips
from speechkit.corpus.datadir import AudioIndex
from speechkit.corpus.folders import RecordingFolder
from speechkit.graph.pronouncer import by_count
from speechkit.io.audio.reading import MonoFormat
from speechkit.io.text.files import write_text
from speechkit.pipeline.output.files import punctuated
from speechkit.pipeline.output.results import StoredResults
from speechkit.reports.alignment_review import review_page, utterance_section
from speechkit.runtime.parallel import map_ordered


def write_review(
    staged: Path,
    folder: RecordingFolder,
    results: StoredResults,
    skipped: Mapping[str, str],
    unknown: Counter[str],
    *,
    out: Path,
    reading: MonoFormat,
    pictures: int,
    jobs: int,
) -> None:
    """Write report.html in `staged`, with `pictures` of the most doubtful utterances.

    Its links to the audio work from `out`, where the page will end up. `reading` says how to read the audio.
    """
    index, keys = folder.index, results.most_doubtful_first()

    def draw(clip: Clip) -> tuple[str, str]:
        key, segment, result = clip.key, index.segments[clip.key], results[clip.key]
        tier = f", tier {folder.tiers[key]}" if key in folder.tiers else ""
        return key, utterance_section(
            f"{folder.paths[segment.recording]}{tier}",
            result,
            punctuated(result.words, folder.texts[key]),
            clip.read().samples[:, 0],
            rate=reading.rate,
            offset=segment.start,
            audio_path=os.path.relpath(Path(index.recordings[segment.recording]).resolve(), out.resolve()),
        )

    drawn = AudioIndex(index.recordings, {key: index.segments[key] for key in keys[:pictures]}, index.folder)
    sections = dict(map_ordered(draw, clips(drawn, reading), jobs=jobs))
    page = review_page(
        index.folder.resolve().name,
        [sections[key] for key in keys[:pictures]],
        [(folder.describe(key), folder.speakers[key], results.confidences[key]) for key in keys],
        sorted(skipped.items()),
        by_count(unknown),
    )
    with write_text(staged / "report.html") as file:
        file.write(page)
