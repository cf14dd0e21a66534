"""What an importer finds in a download, and how it finds the audio."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from speechkit.corpus.datadir import write_data_dir
from speechkit.corpus.folders import files_within
from speechkit.io.audio.reading import SUFFIXES, probe_audio
from speechkit.io.commands import is_read_command
from speechkit.io.text.files import nfc
from speechkit.runtime.errors import InputError, first_few


@dataclass(frozen=True)
class ImportedUtterance:
    """One utterance of a download: its audio file, its speaker and its transcript."""

    key: str  # starts with the speaker, which Kaldi's own scripts need
    audio: Path
    speaker: str
    text: str


@dataclass(frozen=True)
class Corpus:
    """All that an importer finds in a download."""

    parts: Mapping[str, Sequence[ImportedUtterance]]  # train, test and so on
    genders: Mapping[str, str]
    lexicon: Path | Mapping[str, Sequence[tuple[str, ...]]] | None = None  # a file, or each word's phones
    dictionary: Path | None = None  # a general one to take the words from, for a corpus with no lexicon
    language_model: Path | None = None
    words: Sequence[str] = ()  # the vocabulary of an isolated-word task

    def vocabulary(self) -> set[str]:
        """The words in the transcripts of all the parts."""
        return {word for part in self.parts.values() for utterance in part for word in utterance.text.split()}

    def write_parts(self, folder: Path) -> None:
        """Write each part as a data directory of its name, in `folder`."""
        for name, part in self.parts.items():
            write_data_dir(
                folder / name,
                recordings={utterance.key: str(utterance.audio) for utterance in part},
                text={utterance.key: utterance.text for utterance in part},
                speakers={utterance.key: utterance.speaker for utterance in part},
                genders=self.genders,
            )


def files_under(folder: Path) -> Iterator[Path]:
    """Yield the absolute path of each file under `folder`, in a fixed order, without hidden files."""
    return map(folder.resolve().joinpath, files_within(folder))


def audio_by_stem(folder: Path) -> dict[str, Path]:
    """Index the audio under `folder` by name without suffix. Of two with one stem, the lossless wins."""

    def rank(path: Path) -> int:
        suffix = path.suffix.lower()
        return SUFFIXES.index(suffix) if suffix in SUFFIXES else len(SUFFIXES)

    audio: dict[str, Path] = {}
    for path in sorted(files_under(folder), key=rank):
        stem = nfc(path.stem)
        if stem in audio or (
            rank(path) == len(SUFFIXES) and (path.suffix == ".txt" or not probe_audio(path))
        ):
            continue
        if re.search("[\r\n\ud800-\udfff]", str(path)):
            raise InputError(f"{path} cannot go in wav.scp, as its name is not a line of UTF-8; rename it")
        if is_read_command(str(path).rstrip()):
            raise InputError(f"{path} cannot go in wav.scp, where a closing | makes a command; rename it")
        audio[stem] = path
    return audio


def require_audio(stems: Sequence[str], audio: Mapping[str, Path], folder: Path) -> None:
    """Raise unless `audio`, the files found in `folder`, has every one of `stems`."""
    if missing := [stem for stem in stems if stem not in audio]:
        raise InputError(
            f"{folder} lacks the audio of {len(missing)} transcripts ({first_few(missing, 3)}); "
            "unpack it again, with audio in WAV, FLAC or SPHERE"
        )


def not_found(folder: Path, corpus: str, expected: str) -> InputError:
    """Make the error for a `folder` that is not a download of `corpus`, since it lacks `expected`."""
    return InputError(
        f"{folder} is not {corpus}, since it has no {expected}; name the folder of the download"
    )
