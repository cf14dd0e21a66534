"""What kind of thing a file holds, told from its first bytes and, for a few text files, from its place."""

import codecs
import importlib
import os
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

_HEAD = 1 << 15  # bytes
_LINE = 1000  # characters that show the form of a line
_HDF5, _PIPE = b"\x89HDF\r\n\x1a\n", b"\x89SPK\r\n\x1a\n"
_COMPRESSIONS = {"gzip": b"\x1f\x8b", "bz2": b"BZh", "lzma": b"\xfd7zXZ\0"}  # by module

ARCHIVES = {
    "features": "features",
    "alignment": "alignments",
    "lattice": "lattices",
    "transform": "transforms",
    "model": "an acoustic model",
    "graph": "a decoding graph",
    "codebooks": "codebooks",
    "durations": "a duration model",
    "g2p": "a grapheme-to-phoneme model",
    "structure-model": "a structure model",
}
TEXTS = {
    "text": "text",
    "numbers": "a table of numbers",
    "pronunciations": "a lexicon",  # by its lines alone, which a phone recogniser's output can resemble
    "lexicon": "a lexicon",  # by its name
    "data-table": "a data directory's table",
    "transcript": "a recording's transcript",
    "wav.scp": "a list of recordings",
    "index": "an archive's index",
    "arpa": "a language model",
    "grammar": "a grammar",
    "options": "options",
    "program": "a script",
    "textgrid": "a TextGrid",
    "subtitles": "subtitles",
    "json": "JSON",
    "html": "a web page",
    "xml": "XML",
    "mlf": "HTK labels",
    "slf": "an HTK lattice",
    "labels": "labels with times",
    "ctm": "times in CTM",
    "nbest": "N-best lists",
    "results": "a table of results",
}
_OTHERS = {
    "table": "a Kaldi table",
    "audio": "a recording",
    "picture": "a picture",
    "other-picture": "a picture in another format",
    "hdf5": "another program's HDF5 data",
    "binary": "binary data",
    "unreadable": "data that you may not read",
    "data": "a data directory",
    "recordings": "a folder of recordings",
    "folder": "other files",
}

_AUDIO = "wav|flac|ogg|oga|opus|mp3|sph|nist|aiff?|au|caf|w64|rf64|m4a|mp4|aac|webm|mov|mkv|wma|raw|pcm|wv1"
_AUDIO_NAME = re.compile(rf"\.({_AUDIO})$", re.IGNORECASE)
_LEXICON_NAME = re.compile(
    r"((lexiconp?|dict|dictionary|cmudict)(\.txt|\.tsv|\.csv)?|.*\.(dict?|lex|lexicon|voca))(\.gz|\.bz2|\.xz)?"
)
_DATA_TABLES = re.compile(
    r"wav\.scp|text|segments|spk2(utt|gender)|utt2(spk|uniq|condition|augmentation|parts|dur|lang|env)|reco2\w+"
)
_SIGNATURES = {
    "audio": rb"(\S+ )?(RIF[FX]....WAVE)|RF64|riff\x2e|fLaC\0|OggS\0|ID3[\2-\4]|NIST_1A|FORM....AIF|\.snd\0",
    "picture": rb"\x89PNG",
    "other-picture": rb"\xff\xd8\xff|GIF8[79]a|%PDF-",
    "table": rb"([^\s\0]+ )?\0B([FD][MV] |CM[23]? |\x04)|\s*(\S+ +)?\[\s+(\]|[-+.\d]+(e[-+]?\d+)?\s)"
    # Lattices, binary and text.
    rb"|([^\s\0]+ )?\xd6\xfd\xb2\x7e.{14}(compact)?lattice|(\S+ )?\n(\d+\t\d+\t\d+\n)*(\d+\t){3,4}\S+,",
}
_OPENINGS = {
    "textgrid": r'File type = "ooTextFile|"ooTextFile',
    "mlf": r"#!MLF!#",
    "slf": r"VERSION=\S+\s+UTTERANCE=",
    "program": r"#! ?/",
    "subtitles": r"WEBVTT|\d+\s*\n[\d:,.]+ *-->",
    "html": r"(?i)<!doctype html|<html",
    "xml": r"<\?xml",
    "json": r'\{\s*"|\[\s*\{',
    "grammar": r"#JSGF",
    "results": r"corpus\texperiment\t",
    "arpa": r"(?s)(.*\n)?\\data\\\s+ngram ",
}
_RULE = re.compile(r"(grammar\s+\S+;\s*)?(public\s*)?<[^<>]+>\s*(::)?=|\$\w+\s*=")  # of BNF, JSGF or HTK
_DECIMAL = r"-?\d+\.\d+(e[-+]?\d+)?"
_LINES = {  # every line that is not a comment has this form
    "options": r"--[\w-]+(\s*=.*|\s*#.*)?",
    "ctm": rf"\S+\s+\S+\s+{_DECIMAL}\s+{_DECIMAL}\s+\S.*",
    "nbest": rf"\S+ \d+ {_DECIMAL}( .*)?",
    "numbers": r"\S+(\s+[-+]?([\d.]+(e[-+]?\d+)?|inf|nan))+",
    "labels": r"[\d.]+\s+[\d.]+\s+\S.*",
    "wav.scp": rf"(?i)\S+\s+(.*\.({_AUDIO})['\"]?|.*\S\s.*\|)",
    "index": r"\S+\s+(.+\.(h5|hdf5):.+|.*[^\d\s].*:\d+(\[.*\])?)",
}


def describe(kind: str) -> str:
    """The words for a kind in a message, which follow "holds"."""
    return ARCHIVES.get(kind) or TEXTS.get(kind) or _OTHERS.get(kind, kind)


def read_head(path: Path, size: int) -> bytes:
    """The first `size` bytes of a file, unpacked as far as they can be if it is gzip, bzip2 or xz."""
    with path.open("rb") as file:
        head, unpacked = file.read(size), b""
        for module in (module for module, start in _COMPRESSIONS.items() if head.startswith(start)):
            file.seek(0)
            # Each module reports damage by its own types of exception.
            with suppress(Exception), importlib.import_module(module).open(file) as packed:
                while block := packed.read1(size - len(unpacked)):
                    unpacked += block
                return unpacked
    return unpacked or head


def _archive_kind(path: Path, *, is_pipe: bool) -> str | None:
    """The kind that an HDF5 file or a saved pipe records, or None if it is too damaged to open."""
    import h5py

    from speechkit.io.archive.hdf5_guards import HeapGuard
    from speechkit.io.archive.pipe import PipeReader

    # HDF5 reports damage by many types of exception.
    with suppress(Exception), path.open("rb") as stream:
        if is_pipe:
            stream.seek(-8, os.SEEK_END)
            is_whole = not any(stream.read())
            stream.seek(len(_PIPE))
            return PipeReader(stream, str(path)).header.kind if is_whole else None
        with h5py.File(HeapGuard(stream), "r", locking=False) as file:
            if (kind := file.attrs.get("kind")) is not None:
                return kind.decode() if isinstance(kind, bytes) else str(kind)
            first = next(iter(file), None)
            return "hdf5" if first and file.get(first, getclass=True) is not h5py.Dataset else "features"
    return None


def _decoded(head: bytes) -> str | None:
    """The start of a file as text, well enough to show its form, or None if it is binary."""
    encoding = "utf-8-sig"
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    text = head.decode(encoding, errors="replace")
    return None if re.search(r"[\0-\x08\x0e-\x19]", text) else re.sub(r"\r\n?", "\n", text)


def _are_pronunciations(lines: list[str]) -> bool:
    """Whether lines are words, which unlike ids seldom hold digits, followed by short symbols."""
    rows = [re.sub(r"\(\d+\)|\s[\d.]+(?=\s)", "", line).replace(",", " ").split() or [""] for line in lines]
    words = sum(not re.search(r"[\d_/]", row[0]) for row in rows)
    phones = [phone for row in rows for phone in row[1:]]
    short = sum(len(phone.rstrip("012")) <= 2 for phone in phones)
    return words >= 0.8 * len(rows) and len(phones) > len(rows) and short >= 0.8 * len(phones)


def _text_kind(text: str, *, is_whole: bool) -> str:
    """The kind of a text, from how it opens or from the form of its lines."""
    for kind, opening in _OPENINGS.items():
        if re.match(opening, text.lstrip()):
            return kind
    lines = text.split("\n")
    lines = [line.strip() for line in (lines if is_whole else lines[:-1] or lines)]
    lines = [line if len(line) <= _LINE else line[:_LINE].rsplit(maxsplit=1)[0] for line in lines]
    if not (lines := [line for line in lines if line and not line.startswith(("#", ";;"))][:200]):
        return "text"
    if re.match(r"\S+\s*(::=|->|→)", lines[0]) or any(map(_RULE.match, lines)):
        return "grammar"
    for kind, form in _LINES.items():
        if all(re.fullmatch(form, line) for line in lines):
            return kind
    return "pronunciations" if _are_pronunciations(lines) else "text"


def _kind_by_place(place: Path, kind: str, text: str) -> str:
    """The kind of a text file that its name and its neighbours show, or else `kind`."""
    if _DATA_TABLES.fullmatch(place.name) and any(
        place.with_name(n).exists() for n in ("wav.scp", "utt2spk")
    ):
        return "wav.scp" if place.name == "wav.scp" else "data-table"
    if kind not in ("text", "pronunciations"):
        return kind
    if _LEXICON_NAME.fullmatch(place.name.lower()):
        return "lexicon"
    # What `transcribe` writes for one recording starts with that recording's name.
    name = re.escape(unicodedata.normalize("NFC", "".join(place.stem.split()[:1])))
    if place.suffix.lower() in (".txt", ".lab") and not re.match(rf"{name}(?![^\W_])", text):
        suffixes = _AUDIO.replace("aiff?", "aif|aiff").split("|")
        if any(place.with_suffix(f".{suffix}").exists() for suffix in (*suffixes, "WAV")):
            return "transcript"
    return kind


def kind_of(path: Path, *, place: Path | None = None) -> str | None:
    """The kind of the file `path`, or None if it is missing, empty, a damaged archive or no ordinary file.

    `place` is where it is or will be. Without it, only the content counts.
    """
    if not os.path.isfile(path):  # noqa: PTH113 (never raises)
        return None
    try:
        with path.open("rb") as file:
            start = file.read(len(_HDF5))
        head = read_head(path, _HEAD)
    except OSError:
        return "unreadable"
    if start in (_HDF5, _PIPE):
        return _archive_kind(path, is_pipe=start == _PIPE)
    is_whole = len(head) < _HEAD
    if is_whole and (not head.strip() or _HDF5.startswith(head) or _PIPE.startswith(head)):
        return None
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return kind
    if (text := _decoded(head)) is None:
        return "audio" if place and _AUDIO_NAME.search(place.name) else "binary"
    kind = _text_kind(text, is_whole=is_whole)
    return _kind_by_place(place, kind, text) if place else kind


def folder_kind(folder: Path) -> str:
    """Whether a folder is a data directory (`data`), holds `recordings`, or is some other `folder`."""
    if os.path.isfile(folder / "wav.scp"):  # noqa: PTH113 (never raises)
        return "data"
    for _, (_, _, names) in zip(range(20), os.walk(folder), strict=False):
        if "report.html" in names:  # a report keeps copies of the sound
            break
        if any(map(_AUDIO_NAME.search, names)):
            return "recordings"
    return "folder"
