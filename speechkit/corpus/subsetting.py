"""Choosing part of a data directory, and writing it with all its tables."""

import hashlib
import logging
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from speechkit.corpus.datadir import (
    AudioIndex,
    keyed_by,
    read_audio_index,
    read_speakers,
    require_data_dir,
    segment_rows,
    set_aside_stale_tables,
    spk2utt,
    tables_in,
)
from speechkit.io.atomic import staged_folder
from speechkit.io.text.files import input_name, read_ids, read_table, write_table
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.errors import InputError, OptionError, first_few
from speechkit.runtime.options import Options, flag, option

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class SubsetOptions(Options):
    """The conditions that an utterance must meet to be kept."""

    spk_list: str | None = option(
        None, "Keep the speakers in the first column of this file.", shown_as="FILE"
    )
    exclude_spk_list: str | None = option(
        None, "Drop the speakers in the first column of this file.", shown_as="FILE"
    )
    utt_list: str | None = option(
        None, "Keep the utterances in the first column of this file.", shown_as="FILE"
    )
    exclude_utt_list: str | None = option(
        None, "Drop the utterances in the first column of this file.", shown_as="FILE"
    )
    gender: str | None = option(None, "Keep the speakers of this gender in spk2gender.", choices=("m", "f"))
    fold: str | None = option(None, "K/N: keep fold K, from 1, of N folds of the speakers.")
    exclude_fold: str | None = option(None, "K/N: keep the other folds.")
    num_speakers: int | None = option(None, "Keep at most this many speakers.", least=1)
    per_speaker: int | None = option(None, "Keep at most this many utterances of each speaker.", least=1)
    num_utterances: int | None = option(None, "Keep at most this many utterances in all.", least=1)
    first: bool = option(False, "Take the first by id. If false, the choice is random.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("fold", "exclude_fold"):
            if (value := getattr(self, name)) is not None:
                _parse_fold(value, flag(name))


def _parse_fold(text: str, name: str = "--fold") -> tuple[int, int]:
    """Parse `K/N` into the fold's number and the number of folds. `name` is the flag, for messages."""
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise OptionError(f"{name} is {text}, but must be K/N with K from 1 to N, such as 1/5")
    return int(match[1]), int(match[2])


def _fold(text: str, speakers: Collection[str], genders: Mapping[str, str]) -> set[str]:
    """The speakers of the fold `K/N`: every Nth in order of gender and id, so that folds are balanced."""
    number, folds = _parse_fold(text)
    if folds > len(speakers):
        raise InputError(f"{len(speakers)} speakers cannot make {folds} folds; ask for fewer")
    return set(sorted(speakers, key=lambda name: (genders.get(name, ""), name))[number - 1 :: folds])


def _listed(source: str, known: Collection[str], kind: str) -> set[str]:
    """The ids in a file's first column. Warns of those that are not among the `known` ones."""
    names = read_ids(source, known)
    unknown = sorted(names.difference(known))
    if unknown:
        log.warning(
            "%d of the %d ids in %s are not %s of this data: %s",
            *(len(unknown), len(names), input_name(source), kind, first_few(unknown)),
        )
    return names


def _take(names: Iterable[str], count: int | None, seed: int | None) -> list[str]:
    """The first `count` names in a random order, or in the order of their ids if `seed` is None."""

    # A name's rank depends on no other name, so with one seed a smaller choice lies inside a larger one.
    def rank(name: str) -> bytes:
        return name.encode() if seed is None else hashlib.sha256(f"{seed} {name}".encode()).digest()

    return sorted(names, key=rank)[:count]


def choose_utterances(
    speakers: Mapping[str, str], genders: Mapping[str, str], options: SubsetOptions, *, seed: int = 0
) -> set[str]:
    """The utterances that meet the options, given each utterance's speaker and each speaker's gender."""
    all_speakers = set(speakers.values())
    wanted = set(all_speakers)
    if options.spk_list is not None:
        wanted &= _listed(options.spk_list, all_speakers, "speakers")
    if options.exclude_spk_list is not None:
        wanted -= _listed(options.exclude_spk_list, all_speakers, "speakers")
    if options.gender is not None:
        wanted &= {name for name, gender in genders.items() if gender == options.gender}
    if options.fold is not None:
        wanted &= _fold(options.fold, all_speakers, genders)
    if options.exclude_fold is not None:
        wanted -= _fold(options.exclude_fold, all_speakers, genders)
    keys = {key for key, speaker in speakers.items() if speaker in wanted}
    if options.utt_list is not None:
        keys &= _listed(options.utt_list, speakers, "utterances")
    if options.exclude_utt_list is not None:
        keys -= _listed(options.exclude_utt_list, speakers, "utterances")

    order = None if options.first else seed
    groups = Speakers(dict(speakers)).group(keys)
    names = _take(groups, options.num_speakers, order)
    candidates = (key for name in names for key in _take(groups[name], options.per_speaker, order))
    return set(_take(candidates, options.num_utterances, order))


def _read_genders(source: Path, *, needed: bool) -> dict[str, str]:
    """Each speaker's gender, m or f, from a data directory. Empty if it has none and none is needed."""
    if (source / "spk2gender").exists():
        return {name: gender[:1].lower() for name, gender in read_table(source / "spk2gender").items()}
    if needed:
        raise InputError(
            f"--gender needs {source / 'spk2gender'}; write it, of lines `speaker m` or `speaker f`"
        )
    return {}


def _portable(index: AudioIndex, recording: str) -> str:
    """A recording's entry for the new wav.scp. A path relative to the old wav.scp is made absolute."""
    path = index.locate(recording)
    return path if path == index.recordings[recording] else str(Path(path).absolute())


def subset_data_dir(source: Path, target: Path, options: SubsetOptions, *, seed: int = 0) -> dict[str, str]:
    """Write the chosen part of `source` to `target`, and return the speaker of each utterance in it."""
    require_data_dir(source)
    if source.resolve() == target.resolve():
        raise InputError(f"the subset would replace {source}, which it comes from; name another folder")
    index = read_audio_index(source)
    speakers = read_speakers(source, index)
    keys = choose_utterances(
        speakers, _read_genders(source, needed=options.gender is not None), options, seed=seed
    )
    if not keys:
        raise InputError(f"no utterance of {source} meets all the conditions; check the options and lists")
    speakers = {key: speakers[key] for key in keys}
    recordings = {index.segments[key].recording for key in keys} & index.recordings.keys()
    wanted = {"utterance": keys, "speaker": set(speakers.values()), "recording": recordings}
    tables = {
        "wav.scp": {name: _portable(index, name) for name in recordings},
        "utt2spk": speakers,
        "spk2utt": spk2utt(speakers),
    }
    for name in tables_in(source):
        if name not in tables:
            if name == "segments":
                whole = {key: value for _, key, value in segment_rows(source / name)}
            else:
                whole = read_table(source / name, normalise=not name.endswith(".scp"))
            tables[name] = {key: whole[key] for key in whole.keys() & wanted[str(keyed_by(name))]}
    with staged_folder(target) as folder:
        for name, table in tables.items():
            write_table(folder / name, table)
    set_aside_stale_tables(target, tables)
    return speakers
