"""Outputs that appear whole or not at all."""

import errno
import io
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from speechkit.io.leftovers import remove, temporary_beside
from speechkit.io.outputs.guard import active_guard, identity, is_guarded
from speechkit.io.outputs.turns import turn_at
from speechkit.runtime import interrupts
from speechkit.runtime.errors import InputError

Location: TypeAlias = str | Path  # a path, or "-" for standard input or output

_UNFINISHED = ".speechkit-unfinished"  # lists a folder's files while they are replaced, one by one
_NO_ROOM = (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC), errno.EFBIG)

_being_written: dict[Path, Path] = {}  # each open output's temporary name


def _unfinished_names(folder: Path) -> set[str]:
    """The names of the files in `folder` that a killed tool was replacing."""
    try:
        return set(os.fsdecode((folder / _UNFINISHED).read_bytes()).split("/"))
    except OSError:
        return set()


def note_input(source: Location) -> None:
    """Record that `source` is being read, so that no output overwrites it.

    It refuses a file that a killed tool was replacing.
    """
    if str(source) == "-":
        return
    path = Path(source).resolve()
    if path.name in _unfinished_names(path.parent):
        raise InputError(
            f"{source} is among old and new files, since a tool was killed as it replaced them; "
            f"run that tool again, or delete {path.with_name(_UNFINISHED)} to use them as they are"
        )
    active_guard().note(path)


def is_stream(target: Location) -> bool:
    """Whether `target` is standard output, a named pipe or a device: something a rename must not replace."""
    path = Path(target)
    if str(target) in ("-", "/dev/stdout", "/dev/stderr") or str(target).startswith("/dev/fd/"):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


@contextmanager
def open_stream(target: Location) -> Iterator[BinaryIO]:
    """Open standard output, a named pipe or a device, to write bytes straight to it."""
    if str(target) == "-" and isinstance(sys.stdout.buffer, io.RawIOBase):
        # With PYTHONUNBUFFERED, a write that is interrupted, as by Ctrl-Z, would lose its remainder.
        with open(sys.stdout.fileno(), "wb", closefd=False) as buffered:
            yield buffered
    elif str(target) == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with Path(target).open("ab") as stream:
            yield stream


@contextmanager
def _naming_full_disk(name: Location, staged: Path) -> Iterator[None]:
    """Make a full disk's error under `staged` name the output `name`, not a temporary file or nothing."""
    try:
        yield
    except OSError as fault:
        if fault.errno in _NO_ROOM:
            if fault.filename is None:  # it could be from any open output
                is_ours = all(
                    staged in (temporary, *temporary.parents) for temporary in [*_being_written.values()]
                )
            else:
                is_ours = Path(os.fsdecode(fault.filename)).is_relative_to(staged)
            if is_ours:
                fault.filename = str(name)
        raise


@contextmanager
def scratch_folder(beside: Path | None = None) -> Iterator[Path]:
    """Yield a private temporary folder, in $TMPDIR or next to the path `beside`, and then remove it.

    If this tool is killed, the next one to write there removes it.
    """
    folder = temporary_beside(beside or Path(tempfile.gettempdir(), "scratch"))
    try:
        folder.mkdir(0o700)
        with _naming_full_disk(folder.parent, folder):
            yield folder
    finally:
        with interrupts.held():
            remove(folder)


def _is_empty_file(stream: BinaryIO) -> bool:
    with suppress(OSError):
        status = os.fstat(stream.fileno())
        return stat.S_ISREG(status.st_mode) and status.st_size == 0
    return False


def _copy_to_stream(staged: Path, target: Location) -> None:
    """Copy the finished file `staged` to the stream `target`.

    If the shell has sent the stream to a new file, a failure leaves that empty.
    """
    is_redirected = str(target) == "-" and _is_empty_file(sys.stdout.buffer)
    try:
        with staged.open("rb") as content, open_stream(target) as stream:
            shutil.copyfileobj(content, stream)
    except BaseException as fault:
        if is_redirected:
            with suppress(OSError):
                io.FileIO(sys.stdout.fileno(), "w", closefd=False).truncate(0)
        if isinstance(fault, OSError) and fault.errno in _NO_ROOM:
            fault.filename = "standard output" if str(target) == "-" else str(target)
        raise


@contextmanager
def _staging(target: Location, kind: str | None) -> Iterator[Path]:
    """Yield an empty temporary file beside `target`, and remove it afterwards unless it has been renamed."""
    path = Path(target).resolve()
    if path.is_dir():
        raise InputError(f"cannot write {target}: it is a folder; name a file")
    active_guard().check(Path(target), [kind] if kind else [])
    if path in _being_written:
        raise InputError(f"{target} is named for two outputs; give each its own file")
    staged = _being_written[path] = temporary_beside(path)
    try:
        _create_staged(staged, target)
        with _naming_full_disk(target, staged):
            yield staged
    finally:
        with interrupts.held():
            del _being_written[path]
            remove(staged)


def _approve(staged: Path, target: Location) -> Path:
    """Check that the finished file `staged` may replace `target`, and give the path to rename it to."""
    active_guard().check_finished(staged, Path(target))
    path = Path(target).resolve()
    with suppress(FileNotFoundError):
        shutil.copymode(path, staged)
    interrupts.check()
    return path


def _replace(staged: Path, path: Path) -> None:
    """Rename `staged` to `path`. Windows refuses while an input is open, so that waits for the run's end."""
    try:
        staged.replace(path)
    except PermissionError:
        if not is_guarded() or not active_guard().reads(path):
            raise
        waiting = staged.replace(temporary_beside(path))
        active_guard().at_end.callback(remove, waiting)
        active_guard().at_end.push(lambda failed, *_: None if failed else bool(waiting.replace(path)))


@contextmanager
def staged_file(target: Location, kind: str | None = None) -> Iterator[Path]:
    """Yield a temporary path to write, whose content reaches `target` only if the block ends cleanly.

    If `kind` says what it will hold, a file of another kind at `target` is refused at once, not at the end.
    """
    if is_stream(target):
        with scratch_folder() as folder:
            yield folder / "output"
            _copy_to_stream(folder / "output", target)
        return
    with _staging(target, kind) as staged:
        yield staged
        _replace(staged, _approve(staged, target))


@contextmanager
def staged_pair(archive: Location, index: Location) -> Iterator[tuple[Path, Path]]:
    """Yield temporary paths for an archive and its index, which reach their names if the block ends cleanly.

    Neither a kill nor another writer of the same pair leaves an index beside an archive that is not its own.
    """
    with _staging(index, "index") as new_index, _staging(archive, None) as new_archive:
        yield new_archive, new_index
        archive_path, index_path = _approve(new_archive, archive), _approve(new_index, index)
        with turn_at(archive_path) as claim, interrupts.held():
            index_path.unlink(missing_ok=True)
            ours = identity(new_archive)
            new_archive.replace(archive_path)
            if claim.exists() or identity(archive_path) == ours:
                new_index.replace(index_path)
                if claim.exists() or identity(archive_path) == ours:
                    return
                index_path.unlink(missing_ok=True)
        # This process was suspended for so long that another took it for killed.
        raise InputError(f"another tool wrote {archive} at the same time; give each its own output")


def _create_staged(staged: Path, target: Location) -> None:
    """Create the empty file `staged`. A failure is reported under the name of `target`."""
    try:
        staged.touch(exist_ok=False)
    except FileNotFoundError:
        raise InputError(f"cannot write {target}: its folder does not exist; create it first") from None
    except OSError as fault:
        if fault.errno in _NO_ROOM:  # no fault of the input, so a checkpoint stays
            raise OSError(fault.errno, fault.strerror, str(target)) from None
        raise InputError(f"cannot write {target}: {fault.strerror}; choose another place") from None


def _move_into(staged: Path, path: Path) -> None:
    """Move the files of the folder `staged` into the existing folder `path`.

    No one rename can replace some files of a folder, so they are marked as unfinished until all are in.
    """
    if path not in (guard := active_guard()).self_kept:
        for file in staged.rglob("*"):
            guard.check_finished(file, path / file.relative_to(staged), in_folder=True)
    moves = []
    for folder, _, names in os.walk(staged):
        destination = path / Path(folder).relative_to(staged)
        destination.mkdir(exist_ok=True)
        if names:
            earlier = _unfinished_names(destination)
            Path(folder, _UNFINISHED).write_bytes(os.fsencode("/".join(earlier.union(names))))
            moves.append((Path(folder), destination, names, earlier.difference(names)))
    with interrupts.held():
        for source, destination, _, _ in moves:
            (source / _UNFINISHED).replace(destination / _UNFINISHED)
        for source, destination, names, _ in moves:
            for name in names:
                (source / name).replace(destination / name)
        for source, destination, _, others in moves:
            if others:
                (source / _UNFINISHED).write_bytes(os.fsencode("/".join(others)))
                (source / _UNFINISHED).replace(destination / _UNFINISHED)
            else:
                (destination / _UNFINISHED).unlink(missing_ok=True)


@contextmanager
def staged_folder(target: Location) -> Iterator[Path]:
    """Yield a temporary folder, whose files move into `target` on success. Other files there are kept."""
    path = Path(target).resolve()
    if path.exists() and not path.is_dir():
        raise InputError(f"cannot write into {target}: it is a file; name a folder")
    existing = next(folder for folder in (path, *path.parents) if folder.exists())
    staged = temporary_beside(existing / path.name)
    try:
        with _naming_full_disk(target, staged):
            staged.mkdir()
            yield staged
            interrupts.check()
            if path.exists():
                _move_into(staged, path)
            else:
                path.parent.mkdir(parents=True, exist_ok=True)
                staged.rename(path)
    finally:
        with interrupts.held():
            remove(staged)
