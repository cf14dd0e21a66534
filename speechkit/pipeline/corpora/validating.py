"""Checking a data directory, and its words against a lexicon."""

from collections import Counter
from pathlib import Path

from speechkit.corpus.validation import Findings, validate_data_dir
from speechkit.graph.pronouncer import by_count
from speechkit.graph.transcripts import transcript_words
from speechkit.language.lexicon.dictionary import read_lexicon


def validate_corpus(
    data: Path, *, lexicon: str | None = None, check_audio: bool = True, jobs: int = 1
) -> tuple[Findings, dict[str, int]]:
    """Check the data directory `data`, and return the findings and the words that the file `lexicon` lacks.

    The words come with their counts, the most frequent first. Without a lexicon there are none.
    """
    known = None if lexicon is None else read_lexicon(lexicon)
    findings = validate_data_dir(data, audio=check_audio, jobs=jobs)
    unknown = Counter[str]()
    if known is not None:
        for typed, count in findings.words.items():
            for word in transcript_words([typed], known):
                unknown[word] += 0 if known.find(word) else count
    return findings, dict(by_count(+unknown))
