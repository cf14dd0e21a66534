"""Writing into a folder that may hold an earlier alignment, and the user's corrections to it."""

import hashlib
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from speechkit.corpus.folders import RecordingFolder
from speechkit.io.atomic import staged_folder
from speechkit.runtime.errors import OptionError, first_few

log = logging.getLogger(__name__)

_RECORD = ".written.json"  # by path: the checksum of each file written, and the folder that it was made from


def require_apart(folder: RecordingFolder, out: Path) -> None:
    """Raise `OptionError` if `out` lies within the folder of recordings, or that folder within `out`."""
    root, subfolders = folder.index.folder, {Path(), *(path.parent for path in folder.paths.values())}
    # Links count: either side may have a subfolder that leads into the other.
    read, written = ({(top / subfolder).resolve() for subfolder in subfolders} for top in (root, out))
    for inner, outer in ((read, written), (written, read)):
        if any(not outer.isdisjoint((path, *path.parents)) for path in inner):
            raise OptionError(f"{out} overlaps {root}, which is never written to; name a folder beside it")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _files(folder: Path) -> dict[str, Path]:
    """The files at any depth of `folder`, by relative path, without hidden ones."""
    paths = {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*"))}
    return {name: path for name, path in paths.items() if path.is_file() and "/." not in f"/{name}"}


def _read_record(out: Path) -> dict[str, tuple[str, str]]:
    """The checksum and source folder of each file that earlier runs wrote in `out`, by relative path.

    A record that cannot be read counts as empty, so that every file is taken for the user's.
    """
    try:
        record = json.loads((out / _RECORD).read_bytes())
        return {name: (checksum, source) for name, (checksum, source) in record.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _set_aside(path: Path) -> Path:
    """Rename `a.txt` to `a.kept1.txt`, or to the next such name that is free, and give the new path."""
    names = (path.with_name(f"{path.stem}.kept{number}{path.suffix}") for number in count(1))
    return path.rename(next(name for name in names if not name.exists()))


@contextmanager
def staged_output(out: Path, root: Path, *, has_textgrids: bool) -> Iterator[Path]:
    """Give a folder to fill with results for the recordings in `root`. Its files move into `out` on success.

    A file in the way is replaced only if an earlier run wrote it and nobody has changed it. Any other is
    renamed. With `has_textgrids`, the new TextGrids are all those of `root`, and older ones are removed.
    """
    source, renamed = str(root.resolve()), []
    with staged_folder(out) as staged:
        yield staged
        record = _read_record(out)
        new = {name: (_checksum(path), source) for name, path in _files(staged).items()}
        for name, (checksum, _) in new.items():
            replaceable = checksum, record.get(name, ("",))[0]
            if (out / name).is_file() and _checksum(out / name) not in replaceable:
                renamed.append(str(_set_aside(out / name)))
        (staged / _RECORD).write_text(json.dumps(record | new, indent=0), encoding="ascii")
    if renamed:
        log.warning("files that you changed or added were in the way, and are now %s", first_few(renamed, 3))
    if not has_textgrids:
        return
    removed, foreign = [], []
    for name, path in _files(out).items():
        if path.suffix == ".TextGrid" and name not in new and str(out / name) not in renamed:
            if name in record and record[name] == (_checksum(path), source):
                path.unlink()
                removed.append(name)
            else:
                foreign.append(name)
    if removed:
        log.info(
            "removed TextGrids of an earlier run, which this one did not make: %s", first_few(removed, 3)
        )
    if foreign:
        log.warning("%s also holds TextGrids that are not from this run: %s", out, first_few(foreign, 3))
