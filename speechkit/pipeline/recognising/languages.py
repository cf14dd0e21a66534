"""What may be said: a language model, a word list or a grammar."""

from dataclasses import dataclass

from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import Options, flag, option


@dataclass(frozen=True, kw_only=True)
class LanguageOptions(Options):
    """The files that say which words may be recognised, and how they are said."""

    lm: str | None = option(None, "An n-gram language model in ARPA format.", shown_as="FILE")
    words: str | None = option(
        None, "Recognise any sequence of these words, listed one on each line.", shown_as="FILE"
    )
    grammar: str | None = option(
        None, "Recognise one sentence of this BNF or JSGF grammar in each utterance.", shown_as="FILE"
    )
    lexicon: str | None = option(
        None, "Pronunciations of those words, in the model's phones or the network's tokens.", shown_as="FILE"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [flag(name) for name in ("lm", "words", "grammar") if getattr(self, name) is not None]
        if len(given) > 1:
            raise OptionError(f"{' and '.join(given)} each say what may be said; give only one")
        if self.lexicon is not None and not given:
            raise OptionError("--lexicon serves only --lm, --words or --grammar; add one, or leave it out")

    @property
    def is_given(self) -> bool:
        """Whether there is a language model, a word list or a grammar."""
        return (self.lm, self.words, self.grammar) != (None, None, None)
