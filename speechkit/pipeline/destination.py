"""Writing into a folder that may hold an earlier alignment, and the user's corrections to it."""

import hashlib
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from speechkit.corpus.folders import Folder
from speechkit.io.atomic import staged_folder
from speechkit.runtime.errors import OptionError, first_few

log = logging.getLogger(__name__)

_RECORD = ".written.json"  # by path: the checksum of each file written, and the folder that it was made from


def require_apart(folder: Folder, out: Path) -> None:
    """Links count: either side may have a subfolder that leads into the other."""
    root, inner = folder.index.folder, {Path(), *(path.parent for path in folder.paths.values())}
    read, written = ({(top / own).resolve() for own in inner} for top in (root, out))
    for ours, theirs in ((read, written), (written, read)):
        if any(not theirs.isdisjoint((path, *path.parents)) for path in ours):
            raise OptionError(f"{out} overlaps {root}, which is never written to; name a folder beside it")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _files(folder: Path) -> dict[str, Path]:
    found = {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*"))}
    return {name: path for name, path in found.items() if path.is_file() and "/." not in f"/{name}"}


def _read_record(out: Path) -> dict[str, tuple[str, str]]:
    """Without one, every file is taken for the user's."""
    try:
        return {
            name: (own, source) for name, (own, source) in json.loads((out / _RECORD).read_bytes()).items()
        }
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _set_aside(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.kept{number}{path.suffix}") for number in count(1))
    return path.rename(next(name for name in names if not name.exists()))


@contextmanager
def delivery(out: Path, root: Path, *, has_grids: bool) -> Iterator[Path]:
    """Give a folder to fill, as `staged_folder` does. Only what an earlier run left as it is gets replaced.

    If it `has_grids`, those are all the TextGrids of `root`, and any others from there are removed.
    """
    source, kept = str(root.resolve()), []
    with staged_folder(out) as staged:
        yield staged
        record = _read_record(out)
        new = {name: (_checksum(path), source) for name, path in _files(staged).items()}
        for name, (checksum, _) in new.items():
            harmless = checksum, record.get(name, ("",))[0]
            if (out / name).is_file() and _checksum(out / name) not in harmless:
                kept.append(str(_set_aside(out / name)))
        (staged / _RECORD).write_text(json.dumps(record | new, indent=0), encoding="ascii")
    if kept:
        log.warning("files that you changed or added were in the way, and are now %s", first_few(kept, 3))
    if not has_grids:
        return
    removed, left = [], []
    for name, path in _files(out).items():
        if path.suffix == ".TextGrid" and name not in new and str(out / name) not in kept:
            if name in record and record[name] == (_checksum(path), source):
                path.unlink()
                removed.append(name)
            else:
                left.append(name)
    if removed:
        log.info(
            "removed TextGrids of an earlier run, which this one did not make: %s", first_few(removed, 3)
        )
    if left:
        log.warning("%s also holds TextGrids that are not from this run: %s", out, first_few(left, 3))
