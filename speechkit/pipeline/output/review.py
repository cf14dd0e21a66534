"""report.html: gathering what the page shows from a folder and its results."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from speechkit.corpus.clips import open_recording
from speechkit.corpus.folders import RecordingFolder
from speechkit.graph.pronouncer import by_count
from speechkit.io.audio.reading import MonoFormat
from speechkit.io.text.files import write_text
from speechkit.language.lexicon.dictionary import Lexicon
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.output.files import by_file
from speechkit.pipeline.output.recording import typed_intervals
from speechkit.pipeline.output.results import StoredResults
from speechkit.reports.alignment_review.data_files import Sound, write_sound, write_tiers
from speechkit.reports.alignment_review.document import Findings, Recording, UtteranceRow, review_page
from speechkit.reports.alignment_review.stretches import Tiers, doubtful_stretches
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.parallel import map_ordered

log = logging.getLogger(__name__)

_SECONDS_A_PICTURE = 900  # of sound that each of `pictures` allows, so that short recordings all have theirs
_MOST_SKIPS = 10
_LAST_SAMPLE = 1 << 60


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
    channels: Mapping[str, int] | None = None,
) -> Callable[[], str]:
    """Write report.html in `staged`, with `warnings` first, and the folder of data that it loads.

    The data has a copy of the sound, read as `reading` says, of the `pictures` most doubtful recordings, and
    of further ones up to 15 minutes for each of `pictures`. Links to the others work from `out`, where the
    page will end up. `channels` has the channel of each recording that was aligned to only one.

    Returns a function that makes the page again, for when `warnings` has grown.
    """
    index, keys = folder.index, results.most_doubtful_first()
    keys_of = defaultdict(list)  # by recording, the most doubtful first
    for key in keys:
        keys_of[index.segments[key].recording].append(key)
    order, page_folder = {key: place for place, key in enumerate(folder.texts)}, out.resolve()
    ends = {key: index.segments[key].start + results[key].duration for key in keys}
    lengths = {name: max(ends[key] for key in its_keys) for name, its_keys in keys_of.items()}
    copied = _copied(lengths, pictures)

    def write_data(name: str) -> Recording:
        """Write the data files of one recording."""
        path, audio = folder.paths[name], Path(index.recordings[name]).resolve()
        sound, duration = Sound(), lengths[name]
        try:
            if pictures:
                with open_recording(index, name) as decoder:
                    channel = (channels or {}).get(name, reading.options.channel)
                    heard = MonoFormat(reading.rate, replace(reading.options, channel=channel))
                    waveform = heard.convert(decoder.blocks(), decoder.rate)
                    sound = write_sound(staged, waveform, copy=name in copied)
                    duration = decoder.position / decoder.rate
            elif index.segments[keys_of[name][0]].end is not None:  # it may go on after its last utterance
                with open_recording(index, name) as decoder:
                    decoder.skip_to(_LAST_SAMPLE)
                    duration = decoder.position / decoder.rate
        except UtteranceError as fault:  # the alignment is still good
            log.warning("the report has no sound of %s: %s", path, fault)
        speakers = _speakers(folder, results, sorted(keys_of[name], key=order.__getitem__))
        return Recording(
            path=path.as_posix(),
            audio=Path(os.path.relpath(audio, page_folder)).as_posix(),
            textgrid=path.with_suffix(".TextGrid").as_posix(),
            data=write_tiers(staged, speakers, sound),
            duration=duration,
            confidence=results.confidences[keys_of[name][0]],
            stretches=doubtful_stretches(speakers),
        )

    recordings = list(map_ordered(write_data, keys_of, jobs=jobs))
    findings = Findings(
        utterances=[
            UtteranceRow(
                folder.paths[index.segments[key].recording].as_posix(),
                index.segments[key].start,
                ends[key],
                folder.speakers[key],
                results.confidences[key],
            )
            for key in keys
        ],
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
    corpus = folder.only_file or index.folder.resolve().name

    def page() -> str:
        return review_page(corpus, _shown(warnings), recordings, findings, reading.rate)

    with write_text(staged / "report.html") as file:
        file.write(page())
    return page


def _shown(warnings: Sequence[str]) -> list[str]:
    """Each of `warnings` once. Those of skipped files come last, and only a few, as a table has them all."""
    lines = list(dict.fromkeys(warnings))
    skips = [line for line in lines if line.startswith("skipped ")]
    return [line for line in lines if not line.startswith("skipped ")] + skips[:_MOST_SKIPS]


def _copied(lengths: Mapping[str, float], pictures: int) -> set[str]:
    """The recordings whose sound the report holds. `lengths` are in seconds, the most doubtful first."""
    copied, seconds = set[str](), 0.0
    for name, length in lengths.items():
        if len(copied) < pictures or seconds + length <= pictures * _SECONDS_A_PICTURE:
            copied.add(name)
            seconds += length
    return copied


def _speakers(folder: RecordingFolder, results: StoredResults, keys: Sequence[str]) -> list[Tiers]:
    """The tiers of one recording's utterances, with the speakers in the order of `keys`."""
    by_tier: dict[str, list[AlignedText]] = {folder.tiers.get(key, ""): [] for key in keys}
    for key in sorted(keys, key=lambda key: folder.index.segments[key].start):
        by_tier[folder.tiers.get(key, "")].append(results[key])
    return [
        Tiers(
            speaker,
            [word for part in parts for word in typed_intervals(part)],
            [phone for part in parts for phone in part.phones],
            [stretch for part in parts for stretch in part.untranscribed],
            [run for part in parts for run in part.unspoken],
        )
        for speaker, parts in by_tier.items()
    ]
