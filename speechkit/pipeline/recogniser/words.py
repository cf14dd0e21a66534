"""A new recogniser's words: how they are spelt and said, and in what order they may come."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, groupby, islice, product

from speechkit.graph.grammars import GrammarFst, ngram_grammar, word_list_grammar
from speechkit.graph.pronouncer import Pronouncer, is_special
from speechkit.graph.transcripts import Transcripts
from speechkit.io.text.files import input_name
from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, without_punctuation
from speechkit.language.lexicon.english import common_english
from speechkit.language.ngram.arpa import BEGIN, END, NgramModel, read_arpa
from speechkit.language.ngram.kneser_ney import UNKNOWN, train_kneser_ney
from speechkit.language.text.marks import SPOKEN_SYMBOLS, note_in
from speechkit.language.text.sentences import read_vocabulary
from speechkit.pipeline.aligning.sources import AlignmentSources
from speechkit.pipeline.aligning.spoken_text import SpokenText
from speechkit.pipeline.aligning.vocabulary import Sentences, Vocabulary
from speechkit.pipeline.recognising.languages import sayable_words, word_loop
from speechkit.runtime.errors import OptionError
from speechkit.runtime.logs import silenced
from speechkit.runtime.options import Options, option

_MOST_VARIANTS = 8  # pronunciations of a word that is read out as several
_WHOLE_LEXICON = 20_000  # headwords; a larger lexicon is a language's, and not a task's
_OPEN = 0.03  # the share of words said only once, which is about the share of new ones in further speech
_COMMON = 10_000  # English words that an open vocabulary gains
_ORDER = 3


@dataclass(frozen=True, kw_only=True)
class TaskOptions(Options):
    """What the recogniser may recognise. With neither option, it learns that from the transcripts."""

    lm: str | None = option(None, "An n-gram language model in ARPA format.", shown_as="FILE")
    words: str | None = option(
        None,
        "The words to recognise, one on each line: in any sequence, or singly if the transcripts are.",
        shown_as="FILE",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lm is not None and self.words is not None:
            raise OptionError("--lm and --words each say what may be said; give only one")

    @cached_property
    def ngrams(self) -> NgramModel | None:
        """The model of `lm`."""
        return None if self.lm is None else read_arpa(self.lm)

    @cached_property
    def vocabulary(self) -> Sequence[str]:
        """The words of `lm` or of `words`."""
        if self.ngrams is not None:
            return [word for word in self.ngrams.words if word.lower() not in (BEGIN, END, UNKNOWN)]
        return [] if self.words is None else list(read_vocabulary(self.words))


@dataclass(frozen=True)
class Words:
    """The words of each utterance, a lexicon for them and for the task's, and what else may be said."""

    transcripts: Transcripts
    lexicon: Lexicon
    task: TaskOptions
    unseen: Mapping[str, float]  # words for a new language model beside the transcripts', with their weights

    def spoken(self, words: Iterable[str]) -> list[str]:
        """`words` without notes and noises, which are neither modelled nor scored."""

        def is_noise(word: str) -> bool:
            headword = self.lexicon.find(word)
            return bool(note_in(word) or (headword and is_special(self.lexicon.pronunciations[headword])))

        return [word for word in words if not is_noise(word)]

    def grammar(
        self, pronouncer: Pronouncer, keys: Iterable[str], held_out: Iterable[str] = ()
    ) -> GrammarFst:
        """G for the task or, if none was given, for a trigram of the transcripts of the utterances `keys`.

        A list of words gains those of the `held_out` utterances, since it may be only of words to come.
        """
        if self.task.ngrams is not None:
            return ngram_grammar(self.task.ngrams, pronouncer, input_name(str(self.task.lm)))
        sentences = [self.spoken(self.transcripts.words[key]) for key in keys]
        if self.task.words is not None:
            name, wanted = input_name(self.task.words), set(map(str.casefold, self.task.vocabulary))
            said = self.spoken(word for key in held_out for word in self.transcripts.words[key])
            added = {one for one in said if one.casefold() not in wanted and pronouncer.pronunciations(one)}
            listed = [*self.task.vocabulary, *sorted(added)]
            if max(map(len, sentences)) > 1:
                return word_loop(listed, pronouncer, name)
            listed = sayable_words(listed, pronouncer, name)
            single = word_list_grammar(listed, pronouncer, name, loop=False)
            single.fst.final[0] = math.log(len(listed))  # silence is as likely as any one word
            return single
        least = min(self.unseen.values(), default=1.0)
        weights = dict.fromkeys(chain(*sentences), least) | dict(self.unseen)
        with silenced("speechkit.language", "speechkit.graph"):  # any unknown words have been named already
            model = train_kneser_ney(sentences, _ORDER, vocabulary=weights, prior=weights)
            return ngram_grammar(model, pronouncer, "the transcripts")


def _opens_sentence(text: SpokenText, number: int) -> bool:
    """Whether the token `number` of `text` is the first of a sentence, and so may owe its capital to that."""
    if number == 0 or text.sentence_of[number - 1] != text.sentence_of[number]:
        return len(text.tokens) > 1
    return text.tokens[number - 1].typed.rstrip("\"'”’)")[-1:] in (".", "!", "?")


def _said(text: SpokenText, vocabulary: Vocabulary) -> Iterator[tuple[int, str, tuple[LexiconEntry, ...]]]:
    """Yield each token of `text` that is said: its number, its bare form, and any pronunciations."""
    lexicon = vocabulary.lexicon
    for number, places in groupby(range(len(text.words)), text.token_of.__getitem__):
        token, parts = text.tokens[number], []
        for place in places:
            entries = lexicon.pronunciations.get(lexicon.find(text.words[place]) or "", ())
            entries = tuple(map(vocabulary.for_model, entries)) if vocabulary.strip_stress else entries
            spoken = [entry for entry in entries if not is_special([entry])] or list(entries)
            parts.append(spoken + [LexiconEntry(())] * bool(entries and text.is_optional[place]))
        word = token.form
        if vocabulary.strip_stress or not lexicon.find_whole(word):
            word = without_punctuation(word, keep=SPOKEN_SYMBOLS) or word
        if not all(parts) or any(map(str.isalnum, word)) or not text.is_optional[place]:
            ways = (
                LexiconEntry(tuple(chain(*(e.phones for e in way))), math.prod(e.probability for e in way))
                for way in islice(product(*parts), _MOST_VARIANTS if len(parts) > 1 else None)
            )
            yield number, word, tuple(way for way in ways if way.phones)


def _open_vocabulary(tokens: Sequence[str], sources: AlignmentSources) -> dict[str, float]:
    """Common English words with their probabilities, if `tokens` are English and keep bringing new ones."""
    counts = Counter(without_punctuation(token).lower() for token in tokens)
    if sum(count == 1 for count in counts.values()) < _OPEN * len(tokens) or sources.makes_lexicon:
        return {}
    common = common_english(_COMMON)
    return common if 2 * sum(counts[word] for word in common) > len(tokens) else {}


def find_words(texts: Mapping[str, Sentences], sources: AlignmentSources, task: TaskOptions) -> Words:
    """The words of `texts` and of the `task`, with pronunciations from `sources`.

    A word is spelt as the transcripts most often have it, so `27` and `Dr` stay as they are.
    """
    tokens = [token for text in texts.values() for token in chain(*text)]
    common = {} if task.vocabulary else _open_vocabulary(tokens, sources)
    if sum(map(str.isupper, tokens)) > len(tokens) / 2:
        common = {word.upper(): probability for word, probability in common.items()}
    wanted = chain(task.vocabulary, common if sources.is_english else ())
    listed = {f"\n{word}": [[word]] for word in wanted}  # no utterance has such a key
    vocabulary = sources.vocabulary({**texts, **listed})
    given = Lexicon({}) if vocabulary.strip_stress else vocabulary.lexicon

    def identity(word: str) -> str:
        """What the spellings of one word share. A lexicon may tell `US` from `us`."""
        return given.find_whole(word) or word.casefold().replace("’", "'")

    spellings, said = defaultdict[str, Counter[str]](Counter), defaultdict[str, list[str]](list)
    entries = defaultdict[str, dict[tuple[str, ...], LexiconEntry]](dict)
    for key, text in vocabulary.texts.items():
        for number, word, ways in _said(text, vocabulary):
            said[key].append(same := identity(word))
            is_capitalised = word[1:].islower() and not word.startswith(("I'", "I’"))
            if is_capitalised and _opens_sentence(text, number) and identity(word.lower()) == same:
                spellings[same][word.lower()] += 0  # unless it is ever spelt otherwise
            else:
                spellings[same][word] += key in texts
            entries[same] |= {way.phones: way for way in ways}
    spelt = {same: counts.most_common(1)[0][0] for same, counts in spellings.items()}
    pronunciations = {word: ways for word, ways in given.pronunciations.items() if word not in spelt}
    pronunciations = {word: ways for word, ways in pronunciations.items() if not word.endswith(" #")}
    pronunciations |= {spelt[same]: tuple(ways.values()) for same, ways in entries.items() if ways}

    lexicon = Lexicon(pronunciations, vocabulary.lexicon.name)
    transcripts = Transcripts({key: [spelt[same] for same in said[key]] for key in texts})
    words = Words(transcripts, lexicon, task, {})
    if sources.is_english:
        unseen = {spelt[identity(word)]: p for word, p in common.items() if entries[identity(word)]}
    elif len(given.pronunciations) <= _WHOLE_LEXICON:
        unseen = {spelt.get(word, word): 1.0 for word in given.pronunciations if sources.lexicons}
    else:
        unseen = {spelt.get(head, head): p for word, p in common.items() if (head := given.find_whole(word))}
    return replace(
        words,
        unseen={
            word: unseen[word]
            for word in words.spoken(unseen)
            if word not in (BEGIN, END) and " " not in word
        },
    )
