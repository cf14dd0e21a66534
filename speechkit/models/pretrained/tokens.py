"""The tokens that a CTC checkpoint writes, read from its tokenizer's files."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from speechkit.language.text.marks import is_markup
from speechkit.runtime.errors import InputError, first_few

WORD_START = "▁"  # SentencePiece's mark on the first piece of a word


@dataclass(frozen=True)
class CtcTokens:
    """What each output of a CTC network stands for."""

    name: str  # of the checkpoint, for messages
    texts: tuple[str, ...]  # of each output
    blank: int
    delimiter: int | None  # the token between words, if there is one
    are_phones: bool = False  # whether tokens are sounds, which are written apart and spell no word
    lower_case: bool = False  # whether its words are written in lower case, whatever the tokens' case
    language: str | None = None  # its ISO 639-3 code, if the checkpoint gives it

    def __len__(self) -> int:
        return len(self.texts)

    @cached_property
    def spelling_tokens(self) -> dict[str, int]:
        """The number of each token that words are made of: not the blank, the delimiter or such as <s>."""
        return {
            text: number
            for number, text in enumerate(self.texts)
            if number not in (self.blank, self.delimiter) and text.strip() and not is_markup(text)
        }

    @cached_property
    def marks_word_starts(self) -> bool:
        """Whether the tokens are pieces of words, of which the first has a mark."""
        return any(text.startswith(WORD_START) for text in self.spelling_tokens)

    @property
    def spells_out_words(self) -> bool:
        """Whether the tokens between two delimiters are the spelling of a word."""
        return self.delimiter is not None and not self.are_phones

    @cached_property
    def may_be_english(self) -> bool:
        """Whether the checkpoint says that it is English or, if it does not say, has no other letters."""
        if self.language is not None:
            return self.language == "eng"
        return all(c.isascii() for text in self.spelling_tokens for c in text if c.isalpha())


def _read_json(path: Path, name: str) -> dict[str, Any]:
    """The object in a file of the checkpoint `name`, which is empty if there is no such file."""
    try:
        content = json.loads(path.read_bytes()) if path.exists() else {}
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{name}: {path.name} is not a JSON object; download or save the checkpoint again")
    return content


def _text(token: Any) -> str | None:
    """The text of a token that a tokenizer's file gives either bare or with its settings."""
    text = token.get("content") if isinstance(token, dict) else token
    return text if isinstance(text, str) else None


def _vocabulary(folder: Path, name: str, language: str | None) -> dict[str, Any]:
    """The numbers of the tokens in vocab.json. MMS keeps a vocabulary there for each `language`."""
    vocabulary = _read_json(folder / "vocab.json", name)
    if not vocabulary:
        raise InputError(
            f"{name} has no vocab.json to say what its outputs mean; choose a checkpoint that was "
            "fine-tuned with CTC, or save its tokenizer beside it"
        )
    if not all(isinstance(entry, dict) for entry in vocabulary.values()):
        return vocabulary
    if language is None and len(vocabulary) == 1:
        [language] = vocabulary
    if language is None or language not in vocabulary:
        raise InputError(
            f"{name} has vocabularies for {first_few(vocabulary)}; set target_lang in its "
            "tokenizer_config.json to the one that its weights are for"
        )
    return dict(vocabulary[language])


def read_tokens(folder: Path, name: str, config: Mapping[str, Any]) -> CtcTokens:
    """The tokens of the checkpoint `name`, from the files in its `folder` and its network's `config`."""
    settings = _read_json(folder / "special_tokens_map.json", name)
    settings |= _read_json(folder / "tokenizer_config.json", name)
    language = _text(settings.get("target_lang"))
    vocabulary = _vocabulary(folder, name, language)
    added = _read_json(folder / "added_tokens.json", name)
    if isinstance(listed := settings.get("added_tokens_decoder"), dict):
        added |= {_text(token) or "": int(number) for number, token in listed.items() if number.isdecimal()}
    if not all(type(number) is int and number >= 0 for number in (*vocabulary.values(), *added.values())):
        raise InputError(f"{name}: its vocabulary does not number its tokens; save its tokenizer again")
    by_number = {number: text for text, number in (*added.items(), *vocabulary.items())}
    count = config.get("vocab_size") or len(by_number)
    # A head may be padded with outputs that it never uses, but one that lacks letters is another's.
    if any(number >= count and not is_markup(text) for text, number in vocabulary.items()):
        raise InputError(
            f"{name} has {count} outputs, but its vocab.json has {len(vocabulary)} tokens; "
            "save the tokenizer that the network was trained with"
        )
    unknown = _text(settings.get("unk_token")) or "<unk>"
    texts = tuple(by_number.get(number, unknown) for number in range(count))
    numbers = {text: number for number, text in enumerate(texts)}
    blank = numbers.get(_text(settings.get("pad_token")) or "<pad>", config.get("pad_token_id"))
    if not isinstance(blank, int) or not 0 <= blank < count:
        raise InputError(f"{name} names no blank token; set pad_token in its tokenizer_config.json")
    are_phones = "Phoneme" in str(settings.get("tokenizer_class") or config.get("tokenizer_class"))
    delimiters = _text(settings.get("word_delimiter_token", None if are_phones else "|")), " "
    delimiter = next((numbers[text] for text in delimiters if text in numbers), None)
    return CtcTokens(name, texts, blank, delimiter, are_phones, bool(settings.get("do_lower_case")), language)
