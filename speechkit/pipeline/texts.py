"""From texts as the user typed them to a lexicon for their words, and an aligner."""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence

from speechkit.graph.pronouncer import Pronouncer, by_count, list_with_counts
from speechkit.graph.transcripts import Transcripts, only_notes
from speechkit.io.atomic import Location
from speechkit.language.lexicon.dictionary import Lexicon, merge_lexicons, read_lexicon, without_punctuation
from speechkit.language.lexicon.dividing import UNSPACED
from speechkit.language.lexicon.spelling import (
    grapheme_lexicon,
    has_syllables,
    words_and_parts,
)
from speechkit.language.text.english.words import is_abbreviation
from speechkit.language.text.marks import SPOKEN_SYMBOLS
from speechkit.language.text.tokens import find_tokens
from speechkit.models.phones import PhoneSet
from speechkit.pipeline.searches import ForcedAligner
from speechkit.runtime.errors import InputError
from speechkit.search.aligner import AlignOptions
from speechkit.training.topology import TopologyOptions, new_phone_set

log = logging.getLogger(__name__)

_NEEDS_ANY_WORD = re.compile(r"[\d&%@§+=$£€#°×]|" + UNSPACED.pattern)


def lexicon_for(texts: Sequence[str], sources: Sequence[Location], phones: PhoneSet | None) -> Lexicon:
    """A lexicon for the words of `texts`: from the files `sources` or, with none, with letters for phones.

    `phones` are those of the model, or None if one is still to be trained.
    """
    words = {word for text in texts for word in text.split()}
    if sources:
        # A new model gets every phone of the lexicon, so that it serves other words later. Figures,
        # symbols and text without spaces may need any of its words.
        is_plain = phones is not None and not any(
            _NEEDS_ANY_WORD.search(w) or is_abbreviation(w) for w in words
        )
        needed = list(words_and_parts(words)) if is_plain else None
        return merge_lexicons([read_lexicon(source, needed) for source in sources])
    words = {token.form for text in texts for token in find_tokens([text.split()])[0]}
    spelt = grapheme_lexicon(words, whole_syllables=phones is not None and has_syllables(phones.names))
    known = {
        word: usable
        for word, entries in spelt.pronunciations.items()
        if (usable := tuple(e for e in entries if phones is None or None not in map(phones.index, e.phones)))
    }
    if spelt.pronunciations and not known:
        raise InputError(
            "the model's phones are not the letters of these words; give the lexicon that it was trained with"
        )
    return Lexicon(known, "the letters that the model knows" if phones else "the words that letters spell")


def aligner_for(
    texts: Mapping[str, str],
    lexicon: Lexicon,
    phones: PhoneSet | None,
    options: AlignOptions,
    sil_prob: float,
) -> ForcedAligner:
    """An aligner to each utterance's text. Without a model's `phones`, it takes those of the lexicon."""
    transcripts = Transcripts.from_texts(texts, lexicon)
    phones = phones or new_phone_set(lexicon, (), TopologyOptions())
    return ForcedAligner(transcripts, Pronouncer(lexicon, phones), options, sil_prob)


def report_unknown_words(aligner: ForcedAligner) -> Counter[str]:
    """Count the words of the aligner's transcripts that it cannot pronounce, and warn of them in one line.

    Forms that differ only in case or punctuation count as the commonest of them. Raises `InputError` if every
    word is unknown.
    """
    as_typed = aligner.pronouncer.unknown(aligner.transcripts.all_words())
    unknown, commonest_form = Counter[str](), dict[str, str]()
    for word, count in by_count(as_typed):
        bare = without_punctuation(word, keep=SPOKEN_SYMBOLS) or word
        unknown[commonest_form.setdefault(bare.casefold(), bare)] += count
    fault = f"words not in {aligner.pronouncer.vocabulary}: {list_with_counts(unknown)}"
    if unknown and unknown.total() == aligner.transcripts.word_count:
        if only_notes(unknown):
            raise InputError(f"the text has only notes, such as {min(unknown)}; type the words that are said")
        raise InputError(f"{fault}, which is every word; check that it is for this language")
    if unknown:
        log.warning("%s; a model of any speech stands in for them (%d in all)", fault, len(unknown))
    return unknown
