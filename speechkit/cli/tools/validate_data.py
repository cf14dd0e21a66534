"""List every fault in a data directory, and the words that a lexicon lacks."""

from pathlib import Path

import click

from speechkit.cli.command import encoding_option, jobs_option, switch, tool
from speechkit.cli.console import printable, say
from speechkit.corpus.validation import Findings, validate_data_dir
from speechkit.io.text.files import write_text
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.runtime.errors import InputError


def _summary(report: Findings) -> str:
    facts = [
        f"{report.utterances} utterances",
        f"{report.speakers} speakers",
        f"{report.words.total()} words",
    ]
    if report.formats:
        facts.append(f"{report.seconds / 60:.1f} minutes")
    for (rate, channels), count in sorted(report.formats.items()):
        form = {1: "mono", 2: "stereo"}.get(channels, f"{channels} channels")
        facts.append(f"{rate} Hz {form}" + (f" ({count})" if len(report.formats) > 1 else ""))
    return ", ".join(facts)


@tool("validate-data --lexicon data/lexicon.txt data/train")
@click.argument("data")
@click.option("--lexicon", metavar="FILE", help="List the words that this lexicon lacks, with their counts.")
@switch("--check-audio", "Decode all the audio, which runs the commands in wav.scp.", default=True)
@jobs_option
@encoding_option
def validate_data(data: str, lexicon: str | None, check_audio: bool, jobs: int) -> None:
    """Check the data directory DATA, and print one line for each finding.

    \b
    error: ...             a tool would fail or skip an utterance; the exit code is 1
    warning: ...           usable, but perhaps not what was meant
    unknown: WORD COUNT    a word that --lexicon lacks, the most frequent first
    """
    known = None if lexicon is None else read_lexicon(lexicon)
    report = validate_data_dir(Path(data), audio=check_audio, jobs=jobs)
    unknown = {
        word: count for word, count in report.words.items() if known is not None and not known.find(word)
    }
    lines = [
        *(f"error: {line}" for line in report.errors),
        *(f"warning: {line}" for line in report.warnings),
        *(f"unknown: {word} {unknown[word]}" for word in sorted(unknown, key=lambda w: (-unknown[w], w))),
    ]
    with write_text("-") as out:
        out.writelines(printable(line) + "\n" for line in lines)
    say(f"{data}: {_summary(report)}")
    if unknown:
        share = 100 * sum(unknown.values()) / report.words.total()
        say(f"{lexicon} lacks {len(unknown)} different words, which are {share:.1f}% of the text")
    counts = f"errors {len(report.errors)}, warnings {len(report.warnings)}"
    if report.errors:
        raise InputError(f"{data} is not valid ({counts}); mend the errors listed")
    say(f"{data} is valid ({counts})")
