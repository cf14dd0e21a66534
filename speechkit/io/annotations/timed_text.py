"""Recognising a transcript with times by its content, whatever its suffix."""

import json
import re
from typing import Any

from speechkit.io.annotations.label_lines import read_mlf, read_nist, read_spans, read_xwaves
from speechkit.io.annotations.rows import Row, Source, TimedText
from speechkit.io.annotations.stamps import read_stamps, read_substation
from speechkit.io.annotations.subtitles import are_subtitles, parse_subtitles
from speechkit.io.annotations.tables import read_table
from speechkit.io.text.files import nfc
from speechkit.runtime.errors import InputError

SUBTITLE_SUFFIXES = (".srt", ".vtt")

_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:')
_JSON_LISTS = ("segments", "transcription", "chunks", "sentences", "utterances", "words", "result")
_JSON_TEXTS = ("text", "transcript", "word", "label")


def _json_text(item: Any) -> str | None:
    """The text of a segment or a word, or None if `item` is neither."""
    texts = (item.get(key) for key in _JSON_TEXTS) if isinstance(item, dict) else ()
    return next((text for text in texts if isinstance(text, str)), None)


def _read_json(text: str, name: str) -> TimedText:
    """The segments that Whisper, its relatives or this toolkit wrote as JSON, in the order of the file."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as fault:
        line = f", line {fault.lineno}" if isinstance(fault, json.JSONDecodeError) else ""
        raise InputError(f"{name}{line}: not valid JSON; make the file again") from None
    lists = [document.get(key) for key in _JSON_LISTS] + [[document]] if isinstance(document, dict) else []
    for items in lists or [document]:
        texts = [_json_text(item) for item in items] if isinstance(items, list) else []
        if texts and None not in texts:
            if all("word" in item for item in items or ()):  # which are no sentences
                texts = [" ".join(filter(None, texts))]
            return TimedText([Row(nfc(text.encode(errors="replace").decode())) for text in texts if text])
    raise InputError(f"{name} has no `segments` with `text`, as Whisper writes them; give the words as .txt")


def parse_timed_text(text: str, source: Source) -> TimedText | None:
    """The rows of a transcript with times, or None if `text` is only words."""
    if not text.strip():
        return TimedText([])
    if source.suffix == ".json" or _JSON.match(text):
        return _read_json(text, source.name)
    raw = text.split("\n")
    lines = [line.strip() for line in raw]
    if not are_subtitles(lines, is_expected=source.suffix in SUBTITLE_SUFFIXES):
        for read in (read_mlf, read_substation, read_nist, read_xwaves, read_table, read_stamps, read_spans):
            if (timed := read(raw if read is read_table else lines, source)) is not None:
                return timed
        if source.suffix not in SUBTITLE_SUFFIXES:
            return None
    return TimedText([Row(cue) for cue in parse_subtitles(lines, source.name)])
