"""What the synthetic speakers say: the built-in sentences, or a user's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from speechkit.corpus.synthesis.languages import english
from speechkit.corpus.synthesis.languages.definitions import LANGUAGES, Language
from speechkit.corpus.synthesis.timing import Pronunciations
from speechkit.io.atomic import Location
from speechkit.io.text.files import input_name, read_lines
from speechkit.runtime import limits
from speechkit.runtime.errors import InputError


@dataclass(frozen=True)
class SynthesisTask:
    """The sentences of a synthetic corpus, with their pronunciations and their language."""

    lexicon: Pronunciations  # a word's usual pronunciation comes first
    sentences: Sequence[list[str]] | None = None  # None stands for the built-in patterns
    language: Language = LANGUAGES["english"]

    def prompts(self, count: int, rng: np.random.Generator) -> list[list[str]]:
        """Draw one speaker's `count` sentences. A list is shuffled, and used up before any repeats."""
        if self.sentences is None:
            return [english.draw_sentence(rng) for _ in range(count)]
        order: list[int] = []
        while len(order) < count:
            order.extend(rng.permutation(len(self.sentences)))
        return [self.sentences[index] for index in order[:count]]


ENGLISH = SynthesisTask(english.LEXICON)


def read_task(
    source: Location,
    lexicon: Pronunciations,
    lexicon_name: str,
    find: Callable[[str], str | None],
    language: str = "english",
) -> SynthesisTask:
    """Read a sentence from each line of `source`, and check that the synthesiser can say its words.

    `find` gives the lexicon's spelling of a word, or None if it lacks the word.
    """
    name = input_name(source)
    sentences = []
    for number, line in read_lines(source):
        sentence = []
        for word in line.split():
            if (entry := find(word)) is None:
                raise InputError(
                    f"{name}, line {number}: {word} is not in {lexicon_name}; "
                    "remove it, or give a --lexicon that has it"
                )
            sentence.append(entry)
        if len(sentence) > limits.SYNTHETIC_WORDS:
            raise InputError(
                f"{name}, line {number}: over {limits.SYNTHETIC_WORDS} words; put one sentence on a line"
            )
        sentences.append(sentence)
    if not sentences:
        raise InputError(f"{name} is empty; write one sentence on each line")
    used = {word: lexicon[word] for sentence in sentences for word in sentence}
    for word, forms in used.items():
        for symbol in (symbol for form in forms for symbol in form):
            if not LANGUAGES[language].has(symbol):
                fitting = [f"--language {name}" for name, other in LANGUAGES.items() if other.has(symbol)]
                remedy = ", or ".join([*fitting, " ".join(sorted(LANGUAGES[language].phones))])
                raise InputError(
                    f"{lexicon_name}: {word} has the phone {symbol}, which the synthesiser lacks "
                    f"in {language.title()}; use {remedy}"
                )
    return SynthesisTask(used, sentences, LANGUAGES[language])
