"""The marks within and around typed words, and spellings that ignore them."""

import re
import unicodedata
from collections.abc import Iterator

SPOKEN_SYMBOLS = "&%@#§¶‰‱٪⁊＆％＠＃"  # Unicode counts them as punctuation, but they stand for words
APOSTROPHES = "'’‘‛ʼʻʹ`´′＇ꞌ"

# In round brackets or asterisks, these are a transcriber's notes. Other words there are speech.
_SOUNDS = (
    r"(?:laugh|chuckle|giggle|cough|sigh|gasp|sneeze|sniff|sniffle|sob|groan|grunt|yawn|snort|scoff|inhale"
    r"|exhale|whisper|mumble|mutter|stutter|stammer|scream|shout|whistle|cheer|slam|gulp|wheeze)s"
    r"|(?:laugh|chuckl|giggl|cough|sigh|gasp|sneez|sobb|groan|whisper|mumbl|cheer|clapp|pant)ing"
    r"|laughter|applause|inaudible|unintelligible|indistinct|crosstalk|clears[ _]throat"
    r"|rires?|applaudissements|lacht|lachen|gelächter|hustet|applaus|beifall|risas|aplausos|risos|risate"
    r"|smích|смех|аплодисменты|笑|笑い|笑声|拍手|掌声|웃음"
)
_NOISES = (
    r"laugh|cough|sigh|sneeze|sniff|gasp|breath|breathes|breathing|crying|cries|music|noise|pause|silence"
    r"|static|beep|unclear|singing|sings|humming|musique|musik|música"
    r"|(?:phone|bell|doorbell)[ _]ring(?:s|ing)|door[ _](?:opens|closes)|music[ _]play(?:s|ing)"
)
_KINDS = r"(?:long|short|background|loud|soft|upbeat|dramatic|deep|heavy)[ _]"
_NO_SUBJECT = r"(?!(?:the|an?|no|my|your|his|her|its|our|their|to|with|without|of|for|not|just|only)[ _])"
_EVENT = rf"(?:{_NO_SUBJECT}[^\W\d]+[ _])?(?:{_SOUNDS})(?:[ _][^\W\d]+)?|(?:{_KINDS})?(?:{_NOISES})"
NOTE = (
    r"<\w+>[^<>\s]+</\w+>|"
    r"\[\[[^][]{1,200}]]|\[[^][]{1,200}]|［[^［］]{1,200}］|【[^【】]{1,200}】|<(?=\S)[^<>]{1,200}(?<=\S)>"
    r"|\{[^{}]{1,200}}|\+\+[^\s+]+\+\+"
    rf"|(?i:[(（]{{1,2}} ?(?:{_EVENT})[.!]? ?[)）]{{1,2}}|\*{{1,2}}(?:{_EVENT})\*{{1,2}})"
)
_MARKUP = re.compile(rf"<.*>|\[.*]|\{{.*}}|{NOTE}")
_NOTE_IN_MARKS = re.compile(rf"([^\w\[<{{]*?)({NOTE})(\W*)")
_PRESENTATION_FORMS = re.compile("[ĳĲ\ufb00-\ufdff\ufe70-\ufefc\uff01-\uff9f]+")
_INVISIBLE = re.compile(
    "[\xad\u034f\u061c\u0640\u180e\u200b-\u200f\u202a-\u202e\u2060-\u206f\ufe00-\ufe0f\ufeff]"
)
_ALIKE = str.maketrans(
    dict.fromkeys(APOSTROPHES, "'")
    | dict.fromkeys("‐‑‒–−", "-")
    | {"ː": ":", "꞉": ":", "꞊": "=", "œ": "oe", "æ": "ae", " ": "_"}
)
_MOST_MARKS = 4  # at one end of a word, that may be part of its spelling


def is_markup(word: str) -> bool:
    """Whether `word` is a note, like <unk>, [noise], {laugh} or (laughs)."""
    return not word.isalnum() and bool(_MARKUP.fullmatch(word))


def note_in(word: str) -> str:
    """The note that `word` is, apart from any punctuation round it, or else ""."""
    if word.isalnum():
        return ""
    return word if is_markup(word) else match[2] if (match := _NOTE_IN_MARKS.fullmatch(word)) else ""


def without_invisible(word: str) -> str:
    """`word` without soft hyphens, zero-width characters and marks of direction."""
    return word if word.isascii() else _INVISIBLE.sub("", word)


def plain_letters(word: str) -> str:
    """`word` without invisible marks, and with ordinary letters for ligatures and full-width forms."""
    if word.isascii():
        return word
    plain = _PRESENTATION_FORMS.sub(
        lambda run: unicodedata.normalize("NFKC", run[0]), without_invisible(word)
    )
    return unicodedata.normalize("NFC", plain)


def loose_spelling(word: str) -> str:
    """`word` in a form that ignores case, invisible marks, ligatures, and kinds of apostrophe and hyphen."""
    return plain_letters(word).replace("İ", "i").casefold().translate(_ALIKE)


def is_silent(character: str) -> bool:
    """Whether `character` is punctuation, or another mark that stands for no word."""
    is_mark = unicodedata.category(character) in ("Pc", "Pd", "Ps", "Pe", "Pi", "Pf", "Po", "Cf")
    return (is_mark and character not in SPOKEN_SYMBOLS) or character in "♪♫♬♩™®`´\ufe0f"


def with_fewer_marks(word: str) -> Iterator[str]:
    """Yield `word` with ever more of the marks at its ends stripped, since some may be letters of it."""
    if note := note_in(word):
        yield note
        return
    marks = "".join(c for c in word if is_silent(c) or c in "ʼ~")
    if not (core := word.strip(marks)):
        return
    start = len(word) - len(word.lstrip(marks))
    end = start + len(core)
    kept = [
        (before, after)
        for before in range(min(start, _MOST_MARKS) + 1)
        for after in range(min(len(word) - end, _MOST_MARKS) + 1)
    ]
    is_quoted = start > 0 and word[start - 1] in APOSTROPHES and any(c in APOSTROPHES for c in word[end:])
    forms = [word[start - before : end + after] for before, after in sorted(kept, key=sum, reverse=True)]
    # A pair of apostrophes is more likely quotation marks than a part of the word.
    yield from [*forms[:1], core, *forms[1:]] if is_quoted else forms
