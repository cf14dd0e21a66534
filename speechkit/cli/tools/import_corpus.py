"""Turn a download of a public corpus into data directories, a lexicon and a language model."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import click

from speechkit.cli.command import encoding_option, tool
from speechkit.cli.console import say
from speechkit.corpus.datadir import remove_stale_tables, tables_in
from speechkit.corpus.importers import an4, fsdd, librispeech, wanikani
from speechkit.corpus.importers.layout import Corpus
from speechkit.io.atomic import staged_folder
from speechkit.io.text.files import write_table
from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, read_lexicon, write_lexicon
from speechkit.language.ngram.arpa import NgramModel, read_arpa, write_arpa
from speechkit.language.ngram.kneser_ney import train_kneser_ney
from speechkit.runtime.errors import InputError, first_few

log = logging.getLogger(__name__)

_IMPORTERS = {"an4": an4.read, "fsdd": fsdd.read, "librispeech": librispeech.read, "wanikani": wanikani.read}


def _closed_lexicon(source: str | Path, vocabulary: set[str]) -> Lexicon:
    """The entries of a general dictionary for these words, in the corpus's spelling and without stress."""
    dictionary = read_lexicon(source)
    entries = {}
    for word in sorted(vocabulary):
        found = dictionary.find(word)
        # A match without the apostrophe is a guess: DOGS' is not in a dictionary that has only DOGS.
        if found is None or found.casefold() != word.casefold():
            continue
        ways: dict[tuple[str, ...], LexiconEntry] = {}
        for way in dictionary.pronunciations[found]:
            phones = tuple(re.sub(r"(?<=^[A-Z]{2})[012]$", "", phone) for phone in way.phones)
            ways.setdefault(phones, replace(way, phones=phones))
        entries[word] = tuple(ways.values())
    if not entries:
        raise InputError(f"{source} has none of the corpus's words; give a lexicon of its language")
    return Lexicon(entries, str(source))


def _lexicon(corpus: Corpus, given: str | None) -> Lexicon:
    if dictionary := given or corpus.dictionary:
        return _closed_lexicon(dictionary, corpus.vocabulary())
    if corpus.lexicon is None:
        raise InputError(
            "this corpus has no lexicon, and there is no cmudict/cmudict.dict beside it; "
            "give --lexicon, such as cmudict.dict from github.com/cmusphinx/cmudict"
        )
    if isinstance(corpus.lexicon, Path):
        return read_lexicon(corpus.lexicon)
    return Lexicon({word: tuple(map(LexiconEntry, ways)) for word, ways in corpus.lexicon.items()})


def _language_model(corpus: Corpus, given: str | None) -> NgramModel | None:
    if source := given or corpus.language_model:
        return read_arpa(source)
    if corpus.words:
        return None
    if "train" not in corpus.parts:
        raise InputError("the download has no language model, and no training part to make one; give --lm")
    say("the download has no language model, so lm.arpa is a trigram of the training transcripts")
    return train_kneser_ney([spoken.text.split() for spoken in corpus.parts["train"]], order=3)


@tool("""
    import-corpus an4 ~/an4 data
    import-corpus --lexicon cmudict.dict librispeech ~/LibriSpeech data
""")
@click.argument("name", metavar="CORPUS", type=click.Choice(list(_IMPORTERS), case_sensitive=False))
@click.argument("download", metavar="DIR")
@click.argument("target", metavar="OUT")
@click.option(
    "--lexicon",
    metavar="FILE",
    show_default="the corpus's own, or for librispeech cmudict/cmudict.dict beside DIR",
    help="Take the corpus's words from this dictionary, without stress marks.",
)
@click.option(
    "--lm",
    metavar="FILE",
    show_default="the one in DIR, or a trigram of the training transcripts",
    help="ARPA language model to write as lm.arpa.",
)
@encoding_option
def import_corpus(name: str, download: str, target: str, lexicon: str | None, lm: str | None) -> None:
    """Read the download of CORPUS in DIR, and write Kaldi data directories and lexicon.txt in OUT.

    The audio stays in DIR, and may be in any coding.

    \b
    CORPUS       data directories          also
    an4          train, test               lm.arpa
    librispeech  train, dev, test          lm.arpa
    fsdd         train, dev, test          words.txt
    wanikani     train, adapt, dev, test   words.txt
    """
    if not Path(download).is_dir():
        raise InputError(f"{download} is not a folder; name the folder of the unpacked download")
    corpus = _IMPORTERS[name](Path(download))
    empty = [part for part, spoken in corpus.parts.items() if not spoken]
    corpus = replace(corpus, parts={part: spoken for part, spoken in corpus.parts.items() if spoken})
    pronunciations = _lexicon(corpus, lexicon)
    model = _language_model(corpus, lm)
    with staged_folder(target) as folder:
        write_lexicon(folder / "lexicon.txt", pronunciations)
        if model is not None:
            write_arpa(folder / "lm.arpa", model)
        if corpus.words:
            write_table(folder / "words.txt", dict.fromkeys(corpus.words, ""))
        corpus.write_parts(folder)
        written = {part: tables_in(folder / part) for part in corpus.parts}
    for part, spoken in corpus.parts.items():
        remove_stale_tables(Path(target, part), written[part])
        say(f"{Path(target, part)}: {len(spoken)} utterances, {len({u.speaker for u in spoken})} speakers")
    vocabulary = corpus.vocabulary()
    if missing := sorted(vocabulary - pronunciations.pronunciations.keys()):
        say(
            f"{pronunciations.name} lacks {len(missing)} of the {len(vocabulary)} words: {first_few(missing)}"
        )
    for part in empty:
        log.warning("%s has none of the utterances of %s, so that part is not written", download, part)
    say(f"done {sum(map(len, corpus.parts.values()))}, failed 0")
