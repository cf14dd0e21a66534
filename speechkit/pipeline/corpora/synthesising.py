"""A synthetic corpus, of the built-in sentences or of a user's sentences and lexicon."""

from speechkit.corpus.synthesis.corpus import CorpusOptions, write_corpus
from speechkit.corpus.synthesis.speakers import Population
from speechkit.corpus.synthesis.task import ENGLISH, SynthesisTask, read_task
from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, read_lexicon
from speechkit.runtime.errors import OptionError


def synthesise_corpus(
    out: str,
    options: CorpusOptions,
    population: Population,
    *,
    language: str = "english",
    sentences: str | None = None,
    lexicon: str | None = None,
    seed: int = 0,
    jobs: int = 1,
) -> int:
    """Synthesise a corpus into the folder `out`, and return its number of utterances.

    `sentences` and `lexicon` name files. Without them, the built-in English sentences and words are used.
    """
    if out in ("", "-"):
        raise OptionError("OUT is a folder, and cannot be a pipe or empty; name one, such as data")
    if language != "english" and None in (sentences, lexicon):
        raise OptionError(
            f"--language {language} has no built-in sentences; give --sentences, with a word or phrase "
            "on each line, and a --lexicon such as conf/phrases_ja.lexicon"
        )
    if lexicon is not None and sentences is None:
        raise OptionError("--lexicon is given without --sentences; give both, or neither")
    task = ENGLISH if sentences is None else _read_user_task(sentences, lexicon, language)
    return write_corpus(out, task, options, population, seed=seed, jobs=jobs)


def _read_user_task(sentences: str, path: str | None, language: str) -> SynthesisTask:
    """Read the file `sentences`, with pronunciations from the lexicon at `path` or the built-in one."""
    if path is None:
        entries = {
            word: tuple(LexiconEntry(tuple(form)) for form in forms)
            for word, forms in ENGLISH.lexicon.items()
        }
        lexicon = Lexicon(entries, "the built-in lexicon")
    else:
        lexicon = read_lexicon(path)
    forms = {word: [entry.phones for entry in variants] for word, variants in lexicon.pronunciations.items()}
    return read_task(sentences, forms, lexicon.name, lexicon.find, language)
