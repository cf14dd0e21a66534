"""AN4, from Carnegie Mellon University: spelled names, numbers and commands."""

import re
from pathlib import Path

from speechkit.corpus.importers.layout import (
    Corpus,
    ImportedUtterance,
    audio_by_stem,
    files_under,
    not_found,
    require_audio,
)
from speechkit.io.text.files import read_lines
from speechkit.runtime.errors import InputError

_LINE = re.compile(r"(?P<words>.*)\((?P<stem>(?P<prompt>\w+)-(?P<speaker>[mf]\w+)-(?P<microphone>\w+))\)")


def _read_part(listing: Path, audio: dict[str, Path], folder: Path) -> list[ImportedUtterance]:
    """Read the utterances of one transcription file, each with its file from `audio`."""
    lines = []
    for number, line in read_lines(listing):
        if not (match := _LINE.fullmatch(line)):
            raise InputError(
                f"{listing}, line {number}: not like `YES (an251-fash-b)`; restore the published file"
            )
        lines.append(match)
    require_audio([line["stem"] for line in lines], audio, folder)
    return [
        ImportedUtterance(
            key="-".join(line.group("speaker", "prompt", "microphone")),
            audio=audio[line["stem"]],
            speaker=line["speaker"],
            text=" ".join(word for word in line["words"].split() if word not in ("<s>", "</s>")),
        )
        for line in lines
    ]


def read(folder: Path) -> Corpus:
    """Read the download in `folder`: the parts train and test, with AN4's own lexicon and language model."""
    etc = next((path.parent for path in files_under(folder) if path.name == "an4_train.transcription"), None)
    if etc is None:
        raise not_found(folder, "AN4", "etc/an4_train.transcription")
    audio = audio_by_stem(folder)
    parts = {name: _read_part(etc / f"an4_{name}.transcription", audio, folder) for name in ("train", "test")}
    # Releases give the one language model different names.
    models = (etc / name for name in ("an4.lm", "an4.ug.lm"))
    return Corpus(
        parts,
        genders={utterance.speaker: utterance.speaker[0] for part in parts.values() for utterance in part},
        lexicon=etc / "an4.dic",
        language_model=next(filter(Path.exists, models), None),
    )
