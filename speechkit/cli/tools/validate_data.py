"""List every fault in a data directory, and the words that a lexicon lacks."""

from pathlib import Path

import click

from speechkit.cli.command import boolean_option, encoding_option, jobs_option, tool
from speechkit.cli.console import printable, say
from speechkit.io.text.files import write_text
from speechkit.pipeline.corpora.validating import validate_corpus
from speechkit.runtime.errors import InputError


@tool("validate-data --lexicon data/lexicon.txt data/train")
@click.argument("data")
@click.option("--lexicon", metavar="FILE", help="List the words that this lexicon lacks, with their counts.")
@boolean_option("--check-audio", "Decode all the audio, which runs the commands in wav.scp.", default=True)
@jobs_option
@encoding_option
def validate_data(data: str, lexicon: str | None, check_audio: bool, jobs: int) -> None:
    """Check the data directory DATA, and print one line for each finding.

    \b
    error: ...             a tool would fail or skip an utterance; the exit code is 1
    warning: ...           usable, but perhaps not what was meant
    unknown: WORD COUNT    a word that --lexicon lacks, the most frequent first
    """
    findings, unknown = validate_corpus(Path(data), lexicon=lexicon, check_audio=check_audio, jobs=jobs)
    lines = [
        *(f"error: {line}" for line in findings.errors),
        *(f"warning: {line}" for line in findings.warnings),
        *(f"unknown: {word} {count}" for word, count in unknown.items()),
    ]
    with write_text("-") as out:
        out.writelines(printable(line) + "\n" for line in lines)
    say(f"{data}: {findings.summary()}")
    if unknown:
        percent = 100 * sum(unknown.values()) / findings.words.total()
        say(f"{lexicon} lacks {len(unknown)} different words, which are {percent:.1f}% of the text")
    counts = f"errors {len(findings.errors)}, warnings {len(findings.warnings)}"
    if findings.errors:
        raise InputError(f"{data} is not valid ({counts}); mend the errors listed")
    say(f"{data} is valid ({counts})")
