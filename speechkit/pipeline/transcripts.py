"""What each utterance says, as the user wrote it, and how to align that."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Self

from speechkit.graph.pronouncer import Pronouncer, by_count, list_with_counts, spoken_words
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.io.atomic import Location
from speechkit.language.lexicon.dictionary import Lexicon, read_lexicon, without_punctuation
from speechkit.language.lexicon.spelling import grapheme_lexicon, with_compounds, with_parts
from speechkit.models.hmm import AcousticModel
from speechkit.models.phones import PhoneSet
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import InputError
from speechkit.search.aligner import AlignOptions, align_frames
from speechkit.search.alignment import Alignment
from speechkit.training.topology import TopologyOptions, new_phone_set

log = logging.getLogger(__name__)


def lexicon_for(words: Iterable[str], source: Location | None, phones: PhoneSet | None) -> Lexicon:
    """Without a `source` it is made of letters. `phones` are those of a model, if there is one already."""
    words = set(words)
    if source is not None:  # a new model gets every phone of the lexicon, so that it serves other words later
        return with_compounds(read_lexicon(source, None if phones is None else with_parts(words)), words)
    spelt = grapheme_lexicon(words)
    known = {
        word: ways
        for word, ways in spelt.pronunciations.items()
        if phones is None or all(phones.index(letter) is not None for letter in ways[0].phones)
    }
    if spelt.pronunciations and not known:
        raise InputError(
            "the model's phones are not the letters of these words; give the lexicon that it was trained with"
        )
    return Lexicon(known, "the letters that the model knows" if phones else "the words that letters spell")


@dataclass(frozen=True)
class Script:
    words: Mapping[str, Sequence[str]]
    pronouncer: Pronouncer
    options: AlignOptions
    sil_prob: float

    @classmethod
    def of(
        cls,
        texts: Mapping[str, str],
        lexicon: Lexicon,
        phones: PhoneSet | None,
        options: AlignOptions,
        sil_prob: float,
    ) -> Self:
        words = {key: spoken_words(text.split(), lexicon) for key, text in texts.items()}
        phones = phones or new_phone_set(lexicon, (), TopologyOptions())
        return cls(words, Pronouncer(lexicon, phones), options, sil_prob)

    def unknown_words(self) -> Counter[str]:
        """Also warns of them. Forms that differ only in case or punctuation count as the commonest."""
        typed = self.pronouncer.unknown(chain.from_iterable(self.words.values()))
        unknown, usual = Counter[str](), dict[str, str]()
        for word, count in by_count(typed):
            bare = without_punctuation(word)
            unknown[usual.setdefault(bare.casefold(), bare)] += count
        fault = f"words not in {self.pronouncer.vocabulary}: {list_with_counts(unknown)}"
        if unknown and unknown.total() == sum(map(len, self.words.values())):
            raise InputError(f"{fault}, which is every word; check that it is for this language")
        if unknown:
            log.warning("%s; a model of any speech stands in for them (%d in all)", fault, len(unknown))
        return unknown

    def search(self, key: str, model: AcousticModel, frames: Frames) -> Alignment:
        graph = transcript_graph(self.words[key], self.pronouncer, model.hmms, self.sil_prob)
        return align_frames(model, graph, frames, self.options)
