"""Computing structures, training word models and enrolling words, each from file to file."""

from speechkit.features.archives.reading import frames_of, open_features
from speechkit.features.archives.rewriting import rewrite_entries
from speechkit.features.history import History
from speechkit.features.space import FeatureSpace, uniform_reader
from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard
from speechkit.io.store import open_store
from speechkit.io.text.files import input_name
from speechkit.io.text.transcripts import read_transcripts
from speechkit.runtime.errors import InputError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.structure.edges import StructureExtractor, StructureOptions
from speechkit.structure.model import (
    StructureModel,
    read_structure_model,
    require_structures,
    structure_model_header,
)
from speechkit.structure.training import EdgeOptions, enroll, train_structure
from speechkit.structure.word_examples import read_word_examples


def compute_structures(
    features: str,
    structures: str,
    *,
    options: StructureOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Write the structure (edges, streams) of each utterance in the archive `features` to `structures`."""
    with open_features(features, shard, failures) as archive:
        extractor = StructureExtractor(
            options, History.from_attributes(archive.header.attributes, archive.name), archive.name
        )

        def extract(entry: Entry) -> Entry:
            return Entry(entry.key, extractor(frames_of(entry)))

        rewrite_entries(archive, structures, extractor.step, extract, failures, jobs)


def train_word_models(
    text: str,
    structures: str,
    model_file: str,
    *,
    options: EdgeOptions,
    seed: int,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> StructureModel:
    """Train a model of the words in the transcripts `text` on their `structures`, write it and return it."""
    transcripts = read_transcripts(text)
    with open_archive(structures, "features") as archive, open_store(memory, jobs) as store:
        history, read = require_structures(archive), uniform_reader(archive.name, archive.header)
        with create_archive(model_file, structure_model_header(history)) as write:
            examples = read_word_examples(transcripts, input_name(text), archive, read, failures, store)
            space = FeatureSpace(history, next(iter(examples.values()))[0].shape[1], model_file)
            model = train_structure(examples, space, options, seed=seed, jobs=jobs)
            write_bundle(write, model.arrays())
    return model


def enroll_words(
    model_file: str,
    text: str,
    structures: str,
    target: str,
    *,
    replace: bool,
    memory: int,
    failures: FailureCounter,
) -> tuple[StructureModel, int]:
    """Add the words in the transcripts `text` to the model in `model_file`, and write that to `target`.

    Gives the new model and the number of words enrolled. A known word is refused unless `replace` is set.
    """
    model, transcripts = read_structure_model(model_file), read_transcripts(text)
    known = sorted({" ".join(words) for words in transcripts.values()} & set(model.words))
    if known and not replace:
        raise InputError(
            f"{model.space.owner} already has {first_few(known)}; "
            f"give --replace to enrol them anew, or take them out of {input_name(text)}"
        )
    with open_archive(structures, "features") as archive, open_store(memory) as store:
        examples = read_word_examples(
            transcripts, input_name(text), archive, model.reader(archive), failures, store
        )
        enlarged = enroll(model, examples)
    with create_archive(target, structure_model_header(model.space.history)) as write:
        write_bundle(write, enlarged.arrays())
    return enlarged, len(examples)
