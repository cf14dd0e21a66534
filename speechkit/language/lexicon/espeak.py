"""Running the program espeak-ng, which reads text out as IPA in over a hundred languages."""

import os
import re
import shutil
import subprocess
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from speechkit.language.phonetics.ascii_alphabets import spelling_table
from speechkit.language.phonetics.ipa import read_ipa
from speechkit.runtime.errors import InputError, OptionError

Phones = tuple[str, ...]

# One line of text can give any number of lines of phones, so this stands between texts. Brackets mark
# phoneme codes, and no text keeps its own.
_DIVIDER = "[[patakapatakap]]"
_NOT_TEXT = re.compile(r"[\[\]<>\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_LINE_LENGTH = 50  # characters; espeak-ng cuts long lines at any byte, and drops the end of a long word
_SWITCH = re.compile(r"\(([\w-]+)\)")
_TONE_LANGUAGES = ("cmn", "hak", "shn", "vi", "yue")
# Codes that espeak-ng prints where it has no IPA for a phone.
_CODES = spelling_table("""
    ts. ʈʂ  ts.h ʈʂʰ  s. ʂ  z. ʐ  t. ʈ  d. ɖ  n. ɳ  l. ɭ  r. ɽ  i. ɨ  n^ ɲ  l^ ʎ  l# ɬ
    tl# tɬ  r# r̥  m# m̥  n# n̥  ŋ# ŋ̊  ɲ# ɲ̊  nɡ ŋ
""")
_CODE_LETTERS = str.maketrans("AEINOSXZ:`[", "ɑɛɪŋɔʃχʒːʼ\u032a", 'ˈˌ-"?^#.0123456789')
_CONFUSED_CODES = spelling_table(
    "cz cs  jp ja  cn cmn  gr el  dk da  se sv  ua uk  kr ko  vn vi  rs sr  ee et"
)


class Reading(NamedTuple):
    """What espeak-ng says for a text: the phones of each word, and any other languages that it turns to."""

    words: tuple[Phones, ...] = ()
    languages: frozenset[str] = frozenset()

    @property
    def phones(self) -> Phones:
        """Those of all the words."""
        return tuple(phone for word in self.words for phone in word)


def _program() -> str:
    """The path of espeak-ng. Its installer for Windows does not add it to PATH."""
    installed = [str(Path(folder, "eSpeak NG")) for folder in [os.environ.get("PROGRAMFILES")] if folder]
    for path in (None, *installed):
        if program := shutil.which("espeak-ng", path=path):
            return program
    raise InputError(
        "--language needs the program espeak-ng; get it with `sudo apt install espeak-ng` on Linux, "
        "`brew install espeak-ng` on macOS, or for Windows from github.com/espeak-ng/espeak-ng/releases"
    )


def _run(arguments: Sequence[str], text: str = "") -> subprocess.CompletedProcess[str]:
    """Run espeak-ng on `text`, and capture what it prints."""
    program = _program()
    try:
        return subprocess.run(
            [program, *arguments], input=text, capture_output=True, encoding="utf-8", errors="replace"
        )
    except OSError as error:
        raise InputError(f"cannot run {program}: {error.strerror}; install espeak-ng again") from error


def _failure(result: subprocess.CompletedProcess[str]) -> InputError:
    """The error for an espeak-ng that does not work at all."""
    reason = " ".join(result.stderr.split())[:200] or f"exit status {result.returncode}"
    return InputError(f"{result.args[0]} does not work ({reason}); install espeak-ng again")


@dataclass(frozen=True)
class Voice:
    """One of espeak-ng's languages."""

    code: str
    name: str
    file: str

    @property
    def language(self) -> str:
        """The code without its region."""
        return self.code.partition("-")[0]

    def read(self, texts: Iterable[str]) -> dict[str, Reading]:
        """The reading of each text, without stress or tone. It is empty if espeak-ng gives no IPA for it."""
        distinct = sorted(set(texts))
        return dict(zip(distinct, map(self._parse, self._outputs(distinct)), strict=True))

    def _outputs(self, texts: Sequence[str]) -> list[str]:
        """What espeak-ng prints for each text. One process reads them all, unless some text breaks it."""
        lines = [_DIVIDER]
        for text in texts:
            lines += [
                *textwrap.wrap(_NOT_TEXT.sub(" ", text), _LINE_LENGTH, break_on_hyphens=False),
                _DIVIDER,
            ]
        result = _run(["-q", "-b", "1", "--ipa", "--sep=_", "-v", self.file], "\n".join(lines) + "\n")
        divider = result.stdout.partition("\n")[0]
        parts = re.split(f"(?m)^{re.escape(divider)}\n", result.stdout)
        if divider and not result.returncode and len(parts) == len(texts) + 2 and not parts[-1].strip():
            return parts[1:-1]
        if not texts:
            raise _failure(result)
        if not divider:
            self._outputs(())  # raises if no text is to blame
        half = len(texts) // 2
        return self._outputs(texts[:half]) + self._outputs(texts[half:]) if half else [""]

    def _parse(self, output: str) -> Reading:
        """The reading that espeak-ng printed as `output`."""
        words = []
        for word in _SWITCH.sub("_", output).split():
            phones: list[str] = []
            for phone in (phone for printed in word.split("_") for phone in self._ipa(printed)):
                if phone in ("ʲ", "ʷ", "ʰ", "ː", "\u0303") and phones:
                    phones[-1] += phone
                else:
                    phones.append({"ʲ": "j", "ʷ": "w", "ʰ": "h"}.get(phone, phone))
            if not all(map(read_ipa, phones)):
                return Reading()
            words += [tuple(unicodedata.normalize("NFC", phone) for phone in phones)] * bool(phones)
        others = {code for code in _SWITCH.findall(output) if code.partition("-")[0] != self.language}
        return Reading(tuple(words), frozenset(others))

    def _ipa(self, printed: str) -> list[str]:
        """The phones for one that espeak-ng printed: usually itself, without stress or tone."""
        phone = re.sub(r"[ˈˌ\d]", "", printed)
        if "??" in phone:  # it has no name at all; in German, it is the ur of `durch`
            return ["ʊ", "ɐ"] if self.language == "de" else ["*"]
        if self.language == "da":
            phone = phone.replace("ʔ", "")  # stød, which goes with stress
        if self.language in _TONE_LANGUAGES:
            phone = re.sub("(?<=.)ɜ$", "", phone)  # the third tone is printed as this vowel
            if final := re.fullmatch("(.+)nɡ", phone):
                return [final[1], "ŋ"]
        return [ipa] if (ipa := _CODES.get(phone, phone).translate(_CODE_LETTERS)) else []


def _voices() -> dict[str, Voice]:
    """The voice for each code that espeak-ng knows, in lower case."""
    result = _run(["--voices"])
    ranked = []
    for line in result.stdout.splitlines():
        if row := re.match(r"\s*\d+\s+(\S+)\s+\S+\s+(\S+)\s+(\S+)(.*)", line):
            voice = Voice(row[1].lower(), row[2].replace("_", " ").strip(), row[3])
            others = re.findall(r"\((\S+) (\d+)\)", row[4])
            ranked += [(0, voice.code, voice), *((int(rank), code.lower(), voice) for code, rank in others)]
    if not ranked:
        raise _failure(result)
    voices = {code: voice for _, code, voice in sorted(ranked, key=lambda one: one[0])[::-1]}
    # The plain Mandarin voice turns characters into pinyin, and then reads that as English.
    pinyin = voices.get("cmn-latn-pinyin")
    return {code: pinyin if pinyin and voice.code == "cmn" else voice for code, voice in voices.items()}


def plain_code(code: str) -> str:
    """A language's code as espeak-ng lists it: pt_BR becomes pt-br."""
    return code.strip().lower().replace("_", "-")


def find_voice(code: str) -> Voice:
    """The voice for a language's `code`. Raises `OptionError`, with the nearest codes, if there is none."""
    voices, wanted = _voices(), plain_code(code)
    if wanted in voices:
        return voices[wanted]
    names = {voices[known].name.split()[0].lower(): known for known in sorted(voices, key=len, reverse=True)}
    near = [
        _CONFUSED_CODES.get(wanted, ""),
        wanted.partition("-")[0],
        *(names[name] for name in get_close_matches(wanted, names, 2, 0.75)),
        *(known for name, known in names.items() if len(wanted) > 1 and name.startswith(wanted)),
        *get_close_matches(wanted, voices, 3),
    ]
    shown = [f"{one} for {voices[one].name}" for one in dict.fromkeys(near) if one in voices][:3]
    raise OptionError(
        f"espeak-ng has no language `{' '.join(code.split())}`; "
        + (f"try {', or '.join(shown)}; " if shown else "")
        + "`espeak-ng --voices` lists them all, and for others there is --lexicon or --graphemes"
    )
