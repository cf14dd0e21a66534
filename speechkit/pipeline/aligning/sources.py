"""Where an alignment's model and pronunciations come from: the user's files, or what is built in."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

from speechkit.language.lexicon.dictionary import Lexicon, merge_lexicons, read_lexicon
from speechkit.language.lexicon.dividing import UNSPACED, lexicon_tokens
from speechkit.language.lexicon.english import english_words
from speechkit.language.lexicon.espeak import plain_code
from speechkit.language.lexicon.g2p.model import read_g2p
from speechkit.language.lexicon.spelling import with_compounds
from speechkit.language.text.english.detection import is_plainly_not_english
from speechkit.language.text.tokens import find_tokens
from speechkit.models.files import ENGLISH, StoredModel, english_model_path, read_acoustic_model
from speechkit.models.importers.kaldi.files import is_zip, model_folder
from speechkit.pipeline.aligning.languages import lexicon_in_language
from speechkit.pipeline.aligning.vocabulary import (
    Sentences,
    Tokens,
    Vocabulary,
    english_vocabulary,
    lexicon_vocabulary,
)
from speechkit.pipeline.texts import lexicon_for
from speechkit.runtime.errors import OptionError

_UNSPACED_BUT_KANA = re.compile(f"(?![ぁ-ヿ]){UNSPACED.pattern}")  # a few added words must not cut up kana


@dataclass(frozen=True)
class AlignmentSources:
    """The user's choice of model and pronunciations. With none of them, it is the built-in English."""

    model_name: str | None = None  # a file, or `english`
    lexicons: Sequence[str] = ()
    graphemes: bool = False
    g2p: str | None = None
    language: str | None = None  # espeak-ng's code
    flat_start: bool = False  # whether a new model ignores the English one

    def __post_init__(self) -> None:
        if self.graphemes and (self.lexicons or self.g2p):
            raise OptionError("give either --lexicon FILE or, for a language that has none, --graphemes")
        if self.language is not None and self.graphemes:
            raise OptionError("--language and --graphemes both say how words sound; give only one")
        if self.g2p and self._language is not None:
            raise OptionError("--language and --g2p both guess the words that a lexicon lacks; give only one")
        if self.flat_start and self.model_name is not None:
            raise OptionError(
                "--flat-start is for a new model, and with --model none is trained; give only one"
            )
        if self.flat_start and self.is_english:
            raise OptionError(
                "--flat-start is for a new model; give --language CODE, --lexicon FILE or --graphemes with it"
            )
        if not (self.is_english or self.lexicons or self.makes_lexicon):
            raise OptionError(
                f"only the model `{ENGLISH}` has pronunciations of its own; for {self.model_name}, "
                "give the --lexicon or --language that it was trained with, or --graphemes"
            )

    @property
    def _names_built_in(self) -> bool:
        """Whether the built-in model is named. A file that is called `english` goes first."""
        return self.model_name == ENGLISH and not Path(ENGLISH).is_file()

    @property
    def _language(self) -> str | None:
        """The language to make pronunciations in. Plain `en` needs none if the built-in model can serve."""
        has_built_in = self._names_built_in or (self.model_name is None and not self.flat_start)
        if self.language is None or (plain_code(self.language) == "en" and has_built_in):
            return None
        return self.language

    @property
    def _is_built_in(self) -> bool:
        """Whether the built-in model serves."""
        if self.model_name is not None:
            return self._names_built_in
        return not self.makes_lexicon and (self.language is not None or not self.lexicons)

    @property
    def is_english(self) -> bool:
        """Whether the built-in model and words serve."""
        return self._is_built_in and not self.makes_lexicon

    @property
    def makes_lexicon(self) -> bool:
        """Whether the pronunciations are made from the texts, and so are worth saving."""
        return self.graphemes or self._language is not None

    @cached_property
    def model(self) -> StoredModel | None:
        """The acoustic model, or None if one is to be trained."""
        if self._is_built_in:
            return read_acoustic_model(english_model_path())
        if self.model_name is None:
            return None
        if is_zip(path := Path(self.model_name)) or model_folder(path):
            from speechkit.models.importers.sources import read_foreign_model  # only these need its imports

            return read_foreign_model(path)
        return read_acoustic_model(self.model_name)

    @cached_property
    def _added(self) -> Lexicon:
        """The words that the user adds to the built-in ones, or to those of a language."""
        return merge_lexicons([read_lexicon(source) for source in self.lexicons])

    def is_foreign(self, tokens: Sequence[str]) -> bool:
        """Whether these tokens would go to the built-in words, and are plainly not English."""
        if not self.is_english:
            return False
        tokens = [token.form for token in lexicon_tokens([tokens], self._added)[0] if token.form]
        unlisted = [token for token in tokens if not self._added.find(token)] if self.lexicons else tokens
        return 2 * len(unlisted) > len(tokens) and is_plainly_not_english(
            tokens, english_words().__contains__
        )

    def vocabulary(self, texts: Mapping[str, Sentences]) -> Vocabulary:
        """The words that are said for `texts`, which are by key, with their pronunciations."""
        g2p = None if self.g2p is None else read_g2p(self.g2p)
        if self.is_english:
            tokens = {key: lexicon_tokens(text, self._added) for key, text in texts.items()}
            return english_vocabulary(tokens, self._added, g2p)
        phones = self.model.hmms.phones if self.model else None
        if self.graphemes:
            tokens = {key: find_tokens(text) for key, text in texts.items()}
            lexicon = lexicon_for(list(chain.from_iterable(_forms(tokens))), (), phones)
        elif self._language is None:
            lexicon = lexicon_for([" ".join(chain(*text)) for text in texts.values()], self.lexicons, phones)
            tokens = {key: lexicon_tokens(text, lexicon) for key, text in texts.items()}
            lexicon = with_compounds(lexicon, chain.from_iterable(_forms(tokens)))
        else:
            tokens = {
                key: lexicon_tokens(text, self._added, _UNSPACED_BUT_KANA) for key, text in texts.items()
            }
            lexicon = lexicon_in_language(self._language, _forms(tokens), self._added, phones)
        return lexicon_vocabulary(tokens, lexicon, g2p, whole_words=bool(phones and phones.whole_word))


def _forms(texts: Mapping[str, Tokens]) -> list[list[str]]:
    """What is to be looked up in each sentence of `texts`."""
    return [[token.form for token in tokens if token.form] for text in texts.values() for tokens in text]
