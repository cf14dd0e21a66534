"""Writing into a folder that may hold an earlier alignment, and the user's corrections to it."""

import hashlib
import json
import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import count
from pathlib import Path

from speechkit.corpus.folders import RecordingFolder
from speechkit.corpus.transcripts import TRANSCRIPT_SUFFIXES
from speechkit.io.atomic import staged_folder
from speechkit.io.text.files import write_text
from speechkit.pipeline.output.recording import FORMATS
from speechkit.reports.alignment_review.data_files import DATA_FOLDER, is_data_file
from speechkit.runtime.errors import OptionError, first_few

log = logging.getLogger(__name__)

_RECORD = ".written.json"  # by path: the checksum of each file written, and the input that it was made from
_ALIGNMENTS = tuple(f".{suffix}" for suffix in ("TextGrid", *FORMATS))
_LEXICONS = ("lexicon.txt", "guessed_words.txt")  # the other outputs whose names a transcript could have


def _require_spared(folder: RecordingFolder, out: Path, formats: Collection[str]) -> None:
    """Raise `OptionError` if a file written in `out` would replace the only recording or its transcript."""
    (recording,) = folder.paths.values()
    names = [*(recording.with_suffix(f".{suffix}").name for suffix in ("TextGrid", *formats)), *_LEXICONS]
    remedy = "name another folder"
    if folder.left_out:  # as when an earlier run left its TextGrid beside the text
        remedy += f", or move it away to use {next(iter(folder.left_out))}"
    for path in (folder.index.folder / name for name in (recording, *folder.transcripts.values())):
        if any((out / name).exists() and (out / name).samefile(path) for name in names):
            raise OptionError(f"an output in {out} would replace {path}, which is an input; {remedy}")


def require_apart(folder: RecordingFolder, out: Path, formats: Collection[str] = FORMATS) -> None:
    """Raise `OptionError` if `out` lies within the folder of recordings, or that folder within `out`.

    For one recording, `out` may be anywhere, unless an output would replace it or its transcript. `formats`
    are those that will be written beside the TextGrid.
    """
    if folder.only_file is not None:
        _require_spared(folder, out, formats)
        return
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


def _report_data(folder: Path) -> set[str]:
    """The relative paths of the data files that reports have left in `folder`."""
    return {f"{DATA_FOLDER}/{path.name}" for path in (folder / DATA_FOLDER).glob("*") if is_data_file(path)}


def _read_record(out: Path) -> dict[str, tuple[str, str]]:
    """The checksum and source folder of each file that earlier runs wrote in `out`, by relative path.

    A record that cannot be read counts as empty, so that every file is taken for the user's.
    """
    try:
        record = json.loads((out / _RECORD).read_bytes())
        return {name: (checksum, source) for name, (checksum, source) in record.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def earlier_outputs() -> Callable[[Path], bool]:
    """A test of whether a file is an alignment that a run wrote in its folder, and nobody has changed."""
    record_of = cache(_read_record)

    def is_output(path: Path) -> bool:
        written = record_of(path.parent).get(path.name) if path.suffix in _ALIGNMENTS else None
        return written is not None and path.is_file() and written[0] == _checksum(path)

    return is_output


def rewrite_report(out: Path, page: str) -> None:
    """Put `page` in place of the report.html that this run has just written in `out`."""
    path, record = out / "report.html", _read_record(out)
    with staged_folder(out) as staged:
        with write_text(staged / path.name) as file:
            file.write(page)
        record[path.name] = _checksum(staged / path.name), record[path.name][1]
        (staged / _RECORD).write_text(json.dumps(record, indent=0), encoding="ascii")


def _set_aside(path: Path) -> Path:
    """Rename `a.txt` to `a.kept1.txt`, or to the next such name that is free, and give the new path."""
    names = (path.with_name(f"{path.stem}.kept{number}{path.suffix}") for number in count(1))
    return path.rename(next(name for name in names if not name.exists()))


@contextmanager
def staged_output(out: Path, root: Path, *, has_textgrids: bool) -> Iterator[Path]:
    """Give a folder to fill with results for the recordings in `root`. Its files move into `out` on success.

    A file in the way is replaced only if an earlier run wrote it and nobody has changed it. Any other is
    renamed. With `has_textgrids`, the new alignments are all those of `root`, and older ones are removed.
    `root` is a folder or one recording. A new report's data takes the place of every earlier report's.
    """
    source, renamed = str(root.resolve() if root.is_dir() else root.parent.resolve() / root.name), []
    with staged_folder(out) as staged:
        yield staged
        record = _read_record(out)
        # A report's data is named by its content and known by its form, so it needs no record.
        report_data, has_report = _report_data(staged), (staged / "report.html").exists()
        new = {
            name: (_checksum(path), source)
            for name, path in _files(staged).items()
            if name not in report_data
        }
        for name, (checksum, _) in new.items():
            replaceable = checksum, record.get(name, ("",))[0]
            if (out / name).is_file() and _checksum(out / name) not in replaceable:
                renamed.append(str(_set_aside(out / name)))
        (staged / _RECORD).write_text(json.dumps(record | new, indent=0), encoding="ascii")
    if has_report:
        for name in _report_data(out) - report_data:
            (out / name).unlink()
    if renamed:
        log.warning("files that you changed or added were in the way, and are now %s", first_few(renamed, 3))
    if has_textgrids:
        _remove_stale(out, root, source, record, {*(str(out / name) for name in new), *renamed})


def _remove_stale(
    out: Path, root: Path, source: str, record: dict[str, tuple[str, str]], current: Collection[str]
) -> None:
    """Remove the unchanged alignments that earlier runs made of `source`, except the paths in `current`.

    It warns of other TextGrids, and of other files in `record`, that could be taken for this run's.
    """
    if root.is_dir():
        files = {name: path for name, path in _files(out).items() if path.suffix in _ALIGNMENTS}
    else:  # other recordings' files are none of this run's business, and `out` may hold a great many
        names = (root.with_suffix(suffix).name for suffix in _ALIGNMENTS)
        files = {name: out / name for name in names if (out / name).is_file()}
    removed, foreign = [], []
    for name, path in files.items():
        if str(path) in current or (name not in record and path.suffix != ".TextGrid"):
            continue
        beside = root.parent / name
        may_be_input = path.suffix in TRANSCRIPT_SUFFIXES and beside.exists() and beside.samefile(path)
        if not may_be_input and record.get(name) == (_checksum(path), source):
            path.unlink()
            removed.append(name)
        else:
            foreign.append(name)
    if removed:
        log.info("removed files of an earlier run, which this one did not make: %s", first_few(removed, 3))
    if foreign:
        log.warning("%s also holds alignments that are not from this run: %s", out, first_few(foreign, 3))
