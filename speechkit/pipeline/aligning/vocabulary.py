"""Pronunciations for typed tokens: from lexicons, by reading them out in English, or by guessing."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice, product
from operator import add

from speechkit.corpus.folders import RecordingFolder
from speechkit.graph.pronouncer import Pronouncer, spoken_words
from speechkit.graph.transcripts import Transcripts
from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, without_punctuation
from speechkit.language.lexicon.english import english_g2p, english_pronunciations, english_words
from speechkit.language.lexicon.g2p.model import G2pModel
from speechkit.language.text.english.readings import Part, Reading, read_tokens
from speechkit.language.text.english.words import is_abbreviation
from speechkit.language.text.marks import note_in
from speechkit.language.text.segmentation import split_sentences
from speechkit.language.text.tokens import Token
from speechkit.models.phones import PhoneSet
from speechkit.pipeline.aligning.spoken_text import SpokenText, SpokenWord

Sentences = Sequence[Sequence[str]]  # the text between the spaces of each
Tokens = Sequence[Sequence[Token]]  # those of each sentence
Entries = tuple[LexiconEntry, ...]

_GUESSES = 3  # pronunciations of an unknown word, among which the audio chooses
_LEAST_GUESS = 0.05  # of the best one's probability
_PHRASE_VARIANTS = 3  # pronunciations of one way to read a number
_SAID_OTHERWISE = LexiconEntry(("spn",), 1e-3)  # figures may be read in a way that no rule foresees
_ENGLISH_NUMBERS = ("one", "two", "three", "seven")  # by which a user's lexicon is known to be English


@dataclass(frozen=True)
class Vocabulary:
    """The texts of a corpus by key, with a lexicon for their words. `guessed` holds the guesses in it."""

    texts: dict[str, SpokenText]
    lexicon: Lexicon
    guessed: Lexicon
    guess_counts: Counter[str]
    strip_stress: bool = False  # whether the model's phones are the lexicon's without their stress digits
    _labels: dict[tuple[str, tuple[int, ...]], Sequence[str]] = field(default_factory=dict, repr=False)

    def for_model(self, entry: LexiconEntry) -> LexiconEntry:
        """`entry` in the model's phones."""
        return replace(entry, phones=tuple(phone.rstrip("012").upper() for phone in entry.phones))

    @property
    def transcripts(self) -> Transcripts:
        """The words of every text."""
        return Transcripts({key: text.words for key, text in self.texts.items()})

    def pronouncer(self, phones: PhoneSet) -> Pronouncer:
        """The pronouncer of the texts' words, for a model with these phones."""
        if not self.strip_stress:
            return Pronouncer(self.lexicon, phones)
        plain = {
            word: tuple(map(self.for_model, entries)) for word, entries in self.lexicon.pronunciations.items()
        }
        return Pronouncer(Lexicon(plain, self.lexicon.name), phones)

    def phone_labels(self, phones: PhoneSet, headword: str, numbers: tuple[int, ...]) -> Sequence[str]:
        """The names of the model's phones `numbers` in `headword`, with any stress that the lexicon gives."""
        if (headword, numbers) not in self._labels:
            entries = self.lexicon.pronunciations.get(headword, ()) if self.strip_stress else ()
            fitting = (
                e.phones for e in entries if tuple(map(phones.index, self.for_model(e).phones)) == numbers
            )
            plain = [phones.names[number] for number in numbers]
            stresses = [phone[len(phone.rstrip("012")) :] for phone in next(fitting, plain)]
            self._labels[headword, numbers] = list(map(add, plain, stresses)) if self.strip_stress else plain
        return self._labels[headword, numbers]


def folder_sentences(folder: RecordingFolder) -> dict[str, Sentences]:
    """The tokens of each sentence of each utterance: as its file parts them, or else by their punctuation."""
    return {
        key: [one.split() for one in folder.sentences[key]]
        if key in folder.sentences
        else split_sentences(text)
        for key, text in folder.texts.items()
    }


def _guess(words: Iterable[str], g2p: Callable[[], G2pModel]) -> dict[str, Entries]:
    """The likeliest few pronunciations of those `words` that `g2p()` can guess. It loads only if needed."""
    guesses = {word: g2p().guess(word, _GUESSES) for word in sorted(set(words))}
    return {
        word: tuple(
            replace(entry, probability=round(entry.probability, 2))
            for entry in entries
            if entry.probability >= _LEAST_GUESS
        )
        for word, entries in guesses.items()
        if entries
    }


class _Reader:
    """Makes a headword for each part of a token's reading, and gathers their pronunciations in `entries`."""

    def __init__(self, look_up: Callable[[str], Entries]) -> None:
        self._look_up = look_up
        self.entries: dict[str, Entries] = {}

    def _pronunciations(self, part: Part) -> Entries:
        """Those of each alternative whose words are all known."""
        if len(part) == 1 and len(part[0]) == 1:
            return self._look_up(part[0][0])
        return tuple(
            LexiconEntry(tuple(chain.from_iterable(entry.phones for entry in entries)))
            for phrase in filter(None, part)
            for entries in islice(product(*map(self._look_up, phrase)), _PHRASE_VARIANTS)
        )

    def words(self, token: str, reading: Reading) -> list[SpokenWord]:
        """The words for a token. One that has no pronunciation keeps its own text, and stays unknown."""
        words, has_figures = [], any(map(str.isdigit, token))
        for part in reading:
            spelling = " / ".join(" ".join(phrase) for phrase in part)
            headword = f"{spelling} #" if has_figures else spelling
            if headword not in self.entries and (entries := self._pronunciations(part)):
                self.entries[headword] = entries + (_SAID_OTHERWISE,) * has_figures
            unknown = token if len(reading) == 1 else spelling
            words.append(SpokenWord(headword if headword in self.entries else unknown, () in part))
        return words


def _entries_in(lexicon: Lexicon, word: str) -> Entries:
    """The pronunciations that `lexicon` finds for `word`, or none."""
    return lexicon.pronunciations[headword] if (headword := lexicon.find(word)) else ()


def english_vocabulary(texts: Mapping[str, Tokens], added: Lexicon, g2p: G2pModel | None) -> Vocabulary:
    """The vocabulary for the built-in model: its own words, those `added`, and guesses for all others."""
    known = english_words()
    tokens = {key: [token.form for token in chain(*sentences)] for key, sentences in texts.items()}
    readings = {
        key: read_tokens(typed, lambda w: w in known or bool(added.find(w))) for key, typed in tokens.items()
    }
    counts = Counter(
        w for of_text in readings.values() for r in of_text for part in r for w in set(chain(*part))
    )
    built_in = english_pronunciations(counts)
    lacking = (w for w in counts if w not in built_in and not added.find(w) and not note_in(w))
    guessed = _guess(lacking, lambda: g2p or english_g2p())
    reader = _Reader(lambda word: _entries_in(added, word) + built_in.get(word, ()) + guessed.get(word, ()))

    def words(token: str, reading: Reading) -> list[SpokenWord]:
        """A token that the user lists as it stands, such as `27` or `[laughs]`, is said as they list it."""
        is_plain = reading == (((without_punctuation(token).lower(),),),)
        if not is_plain and (entries := _entries_in(added, token)):
            reader.entries[f"{token} as listed"] = entries
            return [SpokenWord(f"{token} as listed")]
        return reader.words(token, reading)

    spoken = {key: SpokenText.of(texts[key], map(words, tokens[key], readings[key])) for key in texts}
    name = f"the built-in lexicon or {added.name}" if added.pronunciations else "the built-in lexicon"
    guess_counts = Counter({word: counts[word] for word in guessed})
    return Vocabulary(
        spoken, Lexicon(reader.entries, name), Lexicon(guessed), guess_counts, strip_stress=True
    )


def lexicon_vocabulary(
    texts: Mapping[str, Tokens], lexicon: Lexicon, g2p: G2pModel | None, *, whole_words: bool
) -> Vocabulary:
    """The vocabulary for a user's own `lexicon`, with any `g2p`'s guesses for the words that it lacks.

    If the lexicon is English, figures, symbols and abbreviations that it lacks are read out in its words.
    A model of `whole_words` gets only the likeliest reading.
    """
    tokens = {key: [token.form for token in chain(*sentences)] for key, sentences in texts.items()}
    counts = Counter(spoken_words(chain.from_iterable(tokens.values()), lexicon))
    lacking = {token for token in counts if not lexicon.find(token)}
    is_english = lacking and all(map(lexicon.find, _ENGLISH_NUMBERS))
    reader, read_out = (
        _Reader(lambda word: _entries_in(lexicon, word)),
        dict[tuple[str, int], list[SpokenWord]](),
    )
    for key, typed in tokens.items() if is_english else ():
        readings = read_tokens(typed, lambda word: bool(lexicon.find(word)))
        for place, token in enumerate(typed):
            if token in lacking and (is_abbreviation(token) or not without_punctuation(token).isalpha()):
                words = reader.words(token, readings[place])
                if whole_words:
                    words = [SpokenWord(word) for part in readings[place] for word in part[0]]
                if words and all(
                    word.headword in reader.entries or lexicon.find(word.headword) for word in words
                ):
                    read_out[key, place] = words
    unread = Counter(
        without_punctuation(token).lower()
        for key, typed in tokens.items()
        for place, token in enumerate(typed)
        if token in lacking and (key, place) not in read_out and not note_in(token)
    )
    guessed = _guess(unread, lambda: g2p) if g2p else {}
    spoken = {
        key: SpokenText.of(
            texts[key],
            (
                read_out.get((key, place), [SpokenWord(token)] * (token in counts))
                for place, token in enumerate(typed)
            ),
        )
        for key, typed in tokens.items()
    }
    if reader.entries or guessed:
        lexicon = Lexicon({**reader.entries, **guessed, **lexicon.pronunciations}, lexicon.name)
    return Vocabulary(spoken, lexicon, Lexicon(guessed), Counter({word: unread[word] for word in guessed}))
