"""Remembering that some features' speakers are known, so that a forgotten --utt2spk can be noted."""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from speechkit.features.history import CMVN, History
from speechkit.io.archive.entries import Header
from speechkit.io.text.files import read_utt2spk
from speechkit.runtime.errors import InputError

log = logging.getLogger(__name__)

_MARK = "has_speakers"


def groups_utterances(data: str) -> bool:
    """Whether `data` is a data directory whose utt2spk gives some speaker several utterances."""
    with suppress(InputError, OSError):  # a faulty table is for the tool that needs it to refuse
        if (path := Path(data, "utt2spk")).is_file():
            table = read_utt2spk(path)
            return len(set(table.values())) < len(table)
    return False


def has_speakers_mark(header: Header) -> bool:
    """Whether the features with this header came from a data directory that names their speakers."""
    return _MARK in header.attributes


def with_speakers_mark(header: Header, has_speakers: bool) -> Header:
    """`header`, marked if `has_speakers`."""
    return replace(header, attributes={**header.attributes, _MARK: 1}) if has_speakers else header


def note_forgotten_speakers(header: Header, name: str) -> None:
    """Log a note if the speakers of the archive `name` are known, for a tool that was given none."""
    steps = History.from_attributes(header.attributes, name).steps
    if has_speakers_mark(header) or any(s.name == CMVN and s.notes.get("per") == "speaker" for s in steps):
        log.info(
            "with no --utt2spk each utterance is its own speaker, though those of %s are known; "
            "to pool each speaker's speech, give their data directory's utt2spk",
            name,
        )
