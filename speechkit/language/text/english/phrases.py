"""The types of a reading, and ways to build one."""

from itertools import product

Phrase = tuple[str, ...]  # lower-case words with no pause between them; empty if nothing is said
Part = tuple[Phrase, ...]  # alternatives, the likeliest first
Reading = tuple[Part, ...]  # said in turn, perhaps with pauses

MAX_ALTERNATIVES = 12


def either(*alternatives: str) -> Part:
    """A part from strings of words, without repeats. An empty string lets it go unsaid."""
    return tuple(dict.fromkeys(tuple(words.split()) for words in alternatives))[:MAX_ALTERNATIVES]


def combine(*choices: list[str]) -> list[str]:
    """Every string that takes one of each list in turn."""
    return [" ".join(words) for words in product(*choices)]


def spell(letters: str) -> str:
    """The names of `letters`, as CMUdict writes them."""
    return " ".join(f"{letter}." for letter in letters.lower() if letter.isalpha())
