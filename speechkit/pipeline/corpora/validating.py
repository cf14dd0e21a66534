"""Checking a data directory, and its words against a lexicon."""

from pathlib import Path

from speechkit.corpus.validation import Findings, validate_data_dir
from speechkit.language.lexicon.dictionary import read_lexicon


def validate_corpus(
    data: Path, *, lexicon: str | None = None, check_audio: bool = True, jobs: int = 1
) -> tuple[Findings, dict[str, int]]:
    """Check the data directory `data`, and return the findings and the words that the file `lexicon` lacks.

    The words come with their counts, the most frequent first. Without a lexicon there are none.
    """
    known = None if lexicon is None else read_lexicon(lexicon)
    findings = validate_data_dir(data, audio=check_audio, jobs=jobs)
    unknown = [pair for pair in findings.words.items() if known is not None and not known.find(pair[0])]
    return findings, dict(sorted(unknown, key=lambda pair: (-pair[1], pair[0])))
