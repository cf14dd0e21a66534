"""From the download of a public corpus to data directories, a lexicon and a language model."""

import logging
import re
from dataclasses import replace
from pathlib import Path

from speechkit.corpus.datadir import set_aside_stale_tables, tables_in
from speechkit.corpus.importers import an4, fsdd, librispeech, wanikani
from speechkit.corpus.importers.layout import Corpus
from speechkit.io.atomic import staged_folder
from speechkit.io.text.files import write_table
from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, read_lexicon, write_lexicon
from speechkit.language.ngram.arpa import NgramModel, read_arpa, write_arpa
from speechkit.language.ngram.kneser_ney import train_kneser_ney
from speechkit.runtime.errors import InputError, first_few

log = logging.getLogger(__name__)

IMPORTERS = {"an4": an4.read, "fsdd": fsdd.read, "librispeech": librispeech.read, "wanikani": wanikani.read}


def _closed_lexicon(source: str | Path, vocabulary: set[str]) -> Lexicon:
    """Take `vocabulary` from the dictionary `source`, in the corpus's spelling and without stress."""
    dictionary = read_lexicon(source)
    entries = {}
    for word in sorted(vocabulary):
        spelling = dictionary.find(word)
        # A match without the apostrophe is a guess: DOGS' is not in a dictionary that has only DOGS.
        if spelling is None or spelling.casefold() != word.casefold():
            continue
        by_phones: dict[tuple[str, ...], LexiconEntry] = {}
        for entry in dictionary.pronunciations[spelling]:
            phones = tuple(re.sub(r"(?<=^[A-Z]{2})[012]$", "", phone) for phone in entry.phones)
            by_phones.setdefault(phones, replace(entry, phones=phones))
        entries[word] = tuple(by_phones.values())
    if not entries:
        raise InputError(f"{source} has none of the corpus's words; give a lexicon of its language")
    return Lexicon(entries, str(source))


def _choose_lexicon(corpus: Corpus, given: str | None) -> Lexicon:
    """The corpus's lexicon: from the dictionary `given`, else from one beside it, else its own."""
    if dictionary := given or corpus.dictionary:
        return _closed_lexicon(dictionary, corpus.vocabulary())
    if corpus.lexicon is None:
        raise InputError(
            "this corpus has no lexicon, and there is no cmudict/cmudict.dict beside it; "
            "give --lexicon, such as cmudict.dict from github.com/cmusphinx/cmudict"
        )
    if isinstance(corpus.lexicon, Path):
        return read_lexicon(corpus.lexicon)
    return Lexicon({word: tuple(map(LexiconEntry, variants)) for word, variants in corpus.lexicon.items()})


def _choose_language_model(corpus: Corpus, given: str | None) -> NgramModel | None:
    """The ARPA model `given`, else the corpus's, else a trigram of its training text.

    A corpus of isolated words needs none.
    """
    if source := given or corpus.language_model:
        return read_arpa(source)
    if corpus.words:
        return None
    if "train" not in corpus.parts:
        raise InputError("the download has no language model, and no training part to make one; give --lm")
    log.info("the download has no language model, so lm.arpa is a trigram of the training transcripts")
    return train_kneser_ney([utterance.text.split() for utterance in corpus.parts["train"]], order=3)


def import_download(
    name: str, download: str, target: str, *, lexicon: str | None = None, lm: str | None = None
) -> int:
    """Import the corpus `name` from the folder `download` into `target`, and return its utterance count.

    `target` gets a data directory for each part, lexicon.txt, and lm.arpa or words.txt. `lexicon` and `lm`
    name files to use in place of the corpus's own.
    """
    if not Path(download).is_dir():
        raise InputError(f"{download} is not a folder; name the folder of the unpacked download")
    corpus = IMPORTERS[name](Path(download))
    empty = [part for part, utterances in corpus.parts.items() if not utterances]
    corpus = replace(
        corpus, parts={part: utterances for part, utterances in corpus.parts.items() if utterances}
    )
    pronunciations = _choose_lexicon(corpus, lexicon)
    model = _choose_language_model(corpus, lm)
    with staged_folder(target) as folder:
        write_lexicon(folder / "lexicon.txt", pronunciations)
        if model is not None:
            write_arpa(folder / "lm.arpa", model)
        if corpus.words:
            write_table(folder / "words.txt", dict.fromkeys(corpus.words, ""))
        corpus.write_parts(folder)
        written = {part: tables_in(folder / part) for part in corpus.parts}
    for part, utterances in corpus.parts.items():
        set_aside_stale_tables(Path(target, part), written[part])
        speakers = {utterance.speaker for utterance in utterances}
        log.info("%s: %d utterances, %d speakers", Path(target, part), len(utterances), len(speakers))
    vocabulary = corpus.vocabulary()
    if missing := sorted(vocabulary - pronunciations.pronunciations.keys()):
        log.info(
            "%s lacks %d of the %d words: %s",
            *(pronunciations.name, len(missing), len(vocabulary), first_few(missing)),
        )
    for part in empty:
        log.warning("%s has none of the utterances of %s, so that part is not written", download, part)
    return sum(map(len, corpus.parts.values()))
