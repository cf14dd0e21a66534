"""The output of live recognition: lines of text or of JSON, each written at once."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from speechkit.io.atomic import is_stream, open_stream, scratch_folder
from speechkit.io.outputs.guard import PLAIN, active_guard
from speechkit.runtime.errors import InputError, OptionError
from speechkit.search.confidence import Result

_WHOLE_FILES = (".srt", ".vtt", ".ctm", ".json", ".textgrid", ".gz", ".bz2", ".xz")


def wants_json(out: str, chosen_format: str | None) -> bool:
    """Whether --format, or else the name `out`, asks for JSON lines. Refuses all but those and text."""
    if chosen_format not in (None, "txt", "json") or out.lower().endswith(_WHOLE_FILES):
        raise OptionError("--live writes only lines; name a .txt or a .jsonl file, or - and --format json")
    return chosen_format == "json" if chosen_format else out.lower().endswith(".jsonl")


class LineWriter:
    """Writes final results to `stream`, and as JSON partial ones too."""

    def __init__(self, stream: BinaryIO, *, as_json: bool) -> None:
        self._stream, self._as_json = stream, as_json

    def _write(self, line: str) -> None:
        self._stream.write(f"{line}\n".encode())
        self._stream.flush()

    def partial(self, text: str) -> None:
        """Write the words so far of the utterance in hand."""
        if self._as_json:
            self._write(json.dumps({"final": False, "text": text}, ensure_ascii=False))

    def final(self, result: Result) -> None:
        """Write an utterance, which has words."""
        start, end = result.words[0].start, result.words[-1].end
        if not self._as_json:
            self._write(f"{start:.2f}-{end:.2f} {result.text}")
            return
        words = [
            {
                "label": one.label,
                "start": one.start,
                "end": one.end,
                "confidence": round(one.confidence or 0, 3),
            }
            for one in result.words
        ]
        line = {"final": True, "text": result.text, "start": start, "end": end, "words": words}
        self._write(json.dumps(line, ensure_ascii=False))


@contextmanager
def open_lines(out: str, *, as_json: bool) -> Iterator[LineWriter]:
    """Open `out` to be written in place, since a stream's results must outlast its interruption."""
    if is_stream(out):
        with open_stream(out) as stream:
            yield LineWriter(stream, as_json=as_json)
        return
    path, guard = Path(out), active_guard()
    guard.check(path, PLAIN | {"json"} if as_json else PLAIN)
    if not as_json and path.is_file():
        with scratch_folder() as folder:  # the guard tells transcripts from prose by comparing two files
            (folder / "sample").write_bytes(b"0.00-1.00 some words\n")
            guard.check_finished(folder / "sample", path)
    try:
        file = path.open("wb")
    except OSError as fault:
        raise InputError(f"cannot write {out}: {fault.strerror}; choose another place") from None
    with file:
        yield LineWriter(file, as_json=as_json)
