"""Finding every fault in a data directory, without stopping at the first."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from speechkit.corpus.clips import Clip, clips
from speechkit.corpus.datadir import (
    AudioIndex,
    Segment,
    keyed_by,
    misnamed_table_advice,
    parse_segment,
    require_data_dir,
    segment_rows,
    tables_in,
)
from speechkit.io.text.files import read_keyed
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.parallel import map_ordered
from speechkit.runtime.progress import track

_FRAME = 0.025  # seconds, the default of the front ends

_Table = dict[str, str]


@dataclass
class Findings:
    """The faults of a data directory, one line each, and the counts that describe it."""

    errors: list[str] = field(default_factory=list)  # some tool would fail, or skip an utterance
    warnings: list[str] = field(default_factory=list)  # usable, but perhaps not what was meant
    utterances: int = 0
    speakers: int = 0
    words: Counter[str] = field(default_factory=Counter)
    seconds: float = 0.0
    formats: Counter[tuple[int, int]] = field(default_factory=Counter)  # utterances by rate and channels

    def summary(self) -> str:
        """One line with the numbers of utterances, speakers, words and minutes, and the audio's formats."""
        facts = [
            f"{self.utterances} utterances",
            f"{self.speakers} speakers",
            f"{self.words.total()} words",
        ]
        if self.formats:
            facts.append(f"{self.seconds / 60:.1f} minutes")
        for (rate, channels), count in sorted(self.formats.items()):
            form = {1: "mono", 2: "stereo"}.get(channels, f"{channels} channels")
            facts.append(f"{rate} Hz {form}" + (f" ({count})" if len(self.formats) > 1 else ""))
        return ", ".join(facts)


def _read_table(path: Path, findings: Findings) -> _Table | None:
    """Read a table and note any key that has two values. If it cannot be read, note why and return None."""
    table: _Table = {}
    try:
        is_segments = path.name == "segments"
        rows = segment_rows(path) if is_segments else read_keyed(path, normalise=path.suffix != ".scp")
        for number, key, value in rows:
            if table.setdefault(key, value) != value:
                findings.errors.append(f"{path}, line {number}: {key} is listed twice; keep one line")
    except InputError as fault:
        findings.errors.append(str(fault))
        return None
    return table


def _check_segments(
    folder: Path, table: _Table, recordings: Collection[str], findings: Findings
) -> dict[str, Segment]:
    """Note the faults in a `segments` table, and return the segments that have none."""
    path = folder / "segments"
    segments = {}
    for key, value in table.items():
        try:
            segment = parse_segment(key, value, path)
        except InputError as fault:
            findings.errors.append(str(fault))
            continue
        if segment.recording not in recordings:
            findings.errors.append(
                f"{path}: {key} is in {segment.recording}, which wav.scp lacks; add it there"
            )
        elif fault_in_times := segment.fault():
            findings.errors.append(f"{key}: {fault_in_times}")
        else:
            segments[key] = segment
    return segments


def _check_keys(path: Path, table: _Table, wanted: Collection[str], source: str, findings: Findings) -> None:
    """Note each key of `wanted`, from the file `source`, that `table` lacks, and each that it has besides."""
    messages = findings.errors if path.name in ("text", "utt2spk") else findings.warnings
    messages += (
        f"{path} has no line for {key}; add one, or remove it from {source}"
        for key in sorted(set(wanted) - table.keys())
    )
    messages += (
        f"{path} lists {key}, which {source} lacks; add it there, or remove the line"
        for key in sorted(table.keys() - set(wanted))
    )


def _check_speakers(folder: Path, tables: dict[str, _Table], findings: Findings) -> None:
    """Note the faults in utt2spk and spk2gender, and whether spk2utt disagrees with utt2spk."""
    speakers = tables.get("utt2spk", {})
    findings.errors += (
        f"{folder / 'utt2spk'}: the line for {key} is not `utterance speaker`; give one id, without spaces"
        for key, speaker in speakers.items()
        if len(speaker.split()) != 1
    )
    findings.errors += (
        f"{folder / 'spk2gender'}: the gender of {name} is `{gender}`; write m or f"
        for name, gender in tables.get("spk2gender", {}).items()
        if gender.lower() not in ("m", "f", "male", "female")
    )
    if speakers and "spk2utt" in tables:
        pairs = {(key, name) for name, keys in tables["spk2utt"].items() for key in keys.split()}
        if pairs != set(speakers.items()):
            findings.warnings.append(
                f"{folder / 'spk2utt'} disagrees with utt2spk, which is the one used; remove spk2utt"
            )


def _check_text(folder: Path, text: _Table, findings: Findings) -> None:
    """Count the words of the transcripts, and note the empty ones."""
    for key, words in text.items():
        findings.words.update(words.split())
        if not words:
            findings.warnings.append(f"{folder / 'text'}: {key} has no words; add them, unless it is silence")


def _measure_audio(clip: Clip) -> tuple[float, tuple[int, int], bool] | str:
    """Return a clip's seconds, its (rate, channels) and whether it is silent, or else an error message."""
    try:
        audio = clip.read()
    except UtteranceError as fault:
        return f"{clip.key}: {fault}"
    if audio.duration < _FRAME:
        return (
            f"{clip.key}: it lasts {1000 * audio.duration:.1f} ms, which is shorter than a frame; remove it"
        )
    return audio.duration, (audio.rate, audio.channels), not np.ptp(audio.samples)


def _check_audio(index: AudioIndex, findings: Findings, jobs: int) -> None:
    """Decode every utterance, and note its faults, its length and its format."""
    results = map_ordered(lambda clip: (clip.key, _measure_audio(clip)), clips(index), jobs=jobs)
    for key, result in track(results, "audio", len(index.segments)):
        if isinstance(result, str):
            findings.errors.append(result)
            continue
        seconds, audio_format, silent = result
        findings.seconds += seconds
        findings.formats[audio_format] += 1
        if silent:
            findings.warnings.append(f"{key}: its audio is digital silence; check the recording")
    if len(rates := sorted({rate for rate, _ in findings.formats})) > 1:
        findings.warnings.append(
            f"the audio has sample rates from {rates[0]} to {rates[-1]} Hz; "
            f"compute features with a --sample-frequency of at most {rates[0]}"
        )


def validate_data_dir(folder: Path, *, audio: bool = True, jobs: int = 1) -> Findings:
    """Check the data directory `folder`, and return all that is found. With `audio`, decode all of it too."""
    require_data_dir(folder)
    findings = Findings()
    present = tables_in(folder)
    tables = {name: table for name in present if (table := _read_table(folder / name, findings)) is not None}
    findings.warnings += filter(
        None, (misnamed_table_advice(folder / name) for name in ("segments", "text", "utt2spk"))
    )
    if "text" not in present:
        findings.warnings.append(f"{folder} has no text, so it can be decoded, but not trained on or scored")
    if "utt2spk" not in present:
        findings.warnings.append(f"{folder} has no utt2spk, so each utterance is its own speaker")
    _check_text(folder, tables.get("text", {}), findings)
    _check_speakers(folder, tables, findings)

    listing = "segments" if "segments" in present else "wav.scp"
    if "wav.scp" not in tables or listing not in tables:
        return findings
    if not tables[listing]:
        findings.errors.append(f"{folder / listing} is empty; list the utterances there")
        return findings
    recordings = tables["wav.scp"]
    speakers = set(tables["utt2spk"].values() if "utt2spk" in tables else tables[listing])
    findings.utterances, findings.speakers = len(tables[listing]), len(speakers)
    known = {
        "utterance": (tables[listing], listing),
        "recording": (recordings, "wav.scp"),
        "speaker": (speakers, "utt2spk"),
    }
    for name, table in tables.items():
        kind = str(keyed_by(name))
        if name != "spk2utt" and (kind != "speaker" or "utt2spk" in tables):
            _check_keys(folder / name, table, *known[kind], findings)
    if listing == "segments":
        segments = _check_segments(folder, tables["segments"], recordings, findings)
    else:
        segments = {key: Segment(key) for key in recordings}
    if audio:
        _check_audio(AudioIndex(recordings, segments, folder), findings, jobs)
    return findings
