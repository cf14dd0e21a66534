"""The files of a Kaldi or MFA model, in a folder or a zip. Nothing is ever unpacked to disk."""

import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from speechkit.io.kaldi.matrices import decode_name
from speechkit.io.streams import FormatError
from speechkit.runtime import limits
from speechkit.runtime.errors import InputError, first_few

T = TypeVar("T")

MODEL = "final.mdl"
_SIGNS = (MODEL, "final.ie", "final.nnet", "final.raw")  # the folder with one of these is the model's
_MOST_TEXT = 1 << 24  # bytes
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError)


class ModelFiles:
    """The files in the folder `path`, by their names."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def __contains__(self, name: str) -> bool:
        return (self.path / name).is_file()

    def _bytes(self, name: str, most: int) -> bytes:
        if (self.path / name).stat().st_size > most:
            raise FormatError(f"it has over {most} bytes")
        return (self.path / name).read_bytes()

    def read(self, name: str, parse: Callable[[bytes], T], most: int = limits.MODEL_FILE) -> T:
        """What `parse` makes of a file of at most `most` bytes. A fault is reported with the file's name."""
        if name not in self:
            raise InputError(f"{self.path} has no file {name}; give the whole model")
        try:
            return parse(self._bytes(name, most))
        except FormatError as fault:
            raise self.damaged(name, str(fault)) from None

    def text(self, name: str) -> str:
        """The text of a small file, which is empty if there is no such file."""
        return self.read(name, decode_name, _MOST_TEXT).removeprefix("\ufeff") if name in self else ""

    def damaged(self, name: str, fault: str) -> InputError:
        """The error to raise for a `fault` in the file `name`."""
        return InputError(f"{self.path / name} cannot be read: {fault}; copy or download the model again")


class _ZippedFiles(ModelFiles):
    """The files of the one model in the zip at `path`."""

    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        super().__init__(path)
        members = [(*one.filename.replace("\\", "/").rpartition("/"), one) for one in archive.infolist()]
        folders = sorted({folder for folder, _, name, _ in members if name in _SIGNS})
        if len(folders) > 1:
            raise InputError(f"{path} holds several models, in {first_few(map(repr, folders))}; unpack one")
        self._archive = archive
        self._members = {name: member for folder, _, name, member in members if folder in folders}

    def __contains__(self, name: str) -> bool:
        return name in self._members

    def _bytes(self, name: str, most: int) -> bytes:
        member = self._members[name]
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
            raise InputError(f"{self.path} is encrypted or not compressed by deflate; unpack it yourself")
        if member.file_size > min(most, limits.HDF5_FREE + limits.MODEL_RATIO * self.path.stat().st_size):
            raise FormatError(f"it would unpack to {member.file_size} bytes, which no real one does")
        try:
            with self._archive.open(member) as stream:
                return stream.read(member.file_size + 1)  # with no size, all is unpacked before any check
        except _ZIP_FAULTS:
            raise FormatError("its compressed data are damaged") from None


def is_zip(path: Path) -> bool:
    """Whether `path` is a file that starts as a zip does."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(4) in (b"PK\x03\x04", b"PK\x05\x06")


def model_folder(path: Path) -> Path | None:
    """The folder of the Kaldi or MFA model that `path` names: itself, its only subfolder, or its parent."""
    if not path.is_dir():
        return path.parent if path.name == MODEL and path.is_file() else None
    inside = [one for one in path.iterdir() if not one.name.startswith((".", "__MACOSX"))]
    folders = [path, *inside] if len(inside) == 1 else [path]
    return next((one for one in folders if any((one / name).is_file() for name in _SIGNS)), None)


@contextmanager
def open_model_files(path: Path) -> Iterator[ModelFiles]:
    """Open the model in a zip or a folder."""
    if not is_zip(path):
        yield ModelFiles(model_folder(path) or path)
        return
    try:
        archive = zipfile.ZipFile(path)
    except _ZIP_FAULTS:
        raise InputError(f"{path} is a damaged zip, perhaps cut short; download it again") from None
    with archive:
        yield _ZippedFiles(path, archive)
