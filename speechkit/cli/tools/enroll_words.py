"""Add words to a structure model, from one or more utterances of each."""

import click

from speechkit.cli.command import counts_failures, encoding_option, switch, tool
from speechkit.cli.console import say
from speechkit.cli.memory import memory_option
from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.bundle import read_bundle, write_bundle
from speechkit.io.store import open_store
from speechkit.io.text.files import input_name
from speechkit.io.text.transcripts import read_transcripts
from speechkit.runtime.errors import InputError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.structure.model import KIND, StructureModel, model_header
from speechkit.structure.takes import read_takes
from speechkit.structure.training import enroll


@tool("enroll-words words.h5 data/new/text new.h5 more_words.h5")
@click.argument("model_file", metavar="MODEL")
@click.argument("text")
@click.argument("structures")
@click.argument("target", metavar="OUT")
@switch("--replace", "Forget what MODEL knows of a word that is enrolled again.")
@memory_option
@encoding_option
@counts_failures
def enroll_words(
    model_file: str,
    text: str,
    structures: str,
    target: str,
    replace: bool,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Write to OUT the words of MODEL and those of TEXT, whose utterances are in STRUCTURES.

    Each edge of a new word takes the shared density under which its utterances are likeliest (§3.2). Nothing
    is trained again, so the known words keep their scores.
    """
    model, transcripts = StructureModel.load(read_bundle(model_file, KIND)), read_transcripts(text)
    known = sorted({" ".join(words) for words in transcripts.values()} & set(model.words))
    if known and not replace:
        raise InputError(
            f"{model.space.owner} already has {first_few(known)}; "
            f"give --replace to enrol them anew, or take them out of {input_name(text)}"
        )
    with open_archive(structures, "features") as archive, open_store(memory) as store:
        takes = read_takes(transcripts, input_name(text), archive, model.reader(archive), failures, store)
        larger = enroll(model, takes)
    with create_archive(target, model_header(model.space.history)) as write:
        write_bundle(write, larger.arrays())
    say(f"enrolled {len(takes)} words, which makes {len(larger.words)}")
