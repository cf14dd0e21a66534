"""Training codebooks and discrete HMMs from file to file, as train-vq and train-discrete do."""

from contextlib import ExitStack

from speechkit.features.history import History
from speechkit.features.space import uniform_reader
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcripts import TranscriptOptions, Transcripts, write_unknown_words
from speechkit.io.archive.access import create_archive, open_archive, open_table
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.archive.entries import Entry
from speechkit.io.checkpoint import checkpoint_beside
from speechkit.io.store import open_store
from speechkit.io.text.speakers import Speakers
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.discrete.codebooks import codebooks_header, read_codebooks
from speechkit.models.header import DISCRETE, model_header
from speechkit.runtime.arrays import Array
from speechkit.runtime.failures import FailureCounter
from speechkit.training.discrete.lbg import VqOptions, even_sample, train_codebooks
from speechkit.training.discrete.statistics import SmoothingOptions
from speechkit.training.discrete.topology import LoopOptions, loop_phone_set
from speechkit.training.discrete.trainer import BaumWelchOptions, DiscreteTrainer
from speechkit.training.examples import Labeller, load_examples


def train_vq(features: str, codebooks: str, options: VqOptions, jobs: int, failures: FailureCounter) -> None:
    """Train codebooks on a sample of the archive `features`, and write them to the file `codebooks`."""
    with open_table(features, "features") as table:
        history = History.from_attributes(table.header.attributes, table.name)
        with create_archive(codebooks, codebooks_header(history)) as write:
            read = uniform_reader(table.name, table.header)
            usable = failures.map_utterances(read, table, total=len(table), label="reading")
            lengths = {key: len(frames) for key, frames in usable}
            utterances = (read(table[key]) for key in lengths)
            sample = even_sample(utterances, sum(lengths.values()), options.max_frames)
            write_bundle(write, train_codebooks(sample, history, options, jobs).arrays())


def train_discrete(
    lexicon_file: str,
    text: str,
    features: str,
    codebooks_file: str,
    model: str,
    *,
    loops: LoopOptions,
    smoothing: SmoothingOptions,
    schedule: BaumWelchOptions,
    transcript_options: TranscriptOptions,
    write_unknown: str | None,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Train discrete HMMs on the archive `features` and the transcripts `text`, and write them to `model`.

    The arguments are those of train-discrete, with `memory` in bytes. It resumes from a checkpoint beside
    `model`.
    """
    lexicon, codebooks = read_lexicon(lexicon_file), read_codebooks(codebooks_file)
    transcripts = Transcripts.read(text, lexicon)
    with checkpoint_beside(model) as checkpoint, ExitStack() as stack:
        archive = stack.enter_context(open_archive(features, "features"))
        read = codebooks.space.reader(archive.name, archive.header)
        pronouncer = Pronouncer(lexicon, loop_phone_set(lexicon, loops))
        write_unknown_words(stack, write_unknown, transcripts.check_words(pronouncer, transcript_options))
        write = stack.enter_context(create_archive(model, model_header(codebooks.history, DISCRETE)))

        def quantise(entry: Entry) -> Array:
            return codebooks.quantise(read(entry), smoothing.neighbours, smoothing.fuzziness)

        labeller = Labeller(
            transcripts, Speakers.read(None), pronouncer, None, silence=transcript_options.sil_prob > 0
        )
        store = stack.enter_context(open_store(memory, jobs))
        trainer = DiscreteTrainer(
            examples=load_examples(archive, quantise, labeller, failures, store),
            store=store,
            pronouncer=pronouncer,
            codebooks=codebooks,
            loops=loops,
            smoothing=smoothing,
            schedule=schedule,
            sil_prob=transcript_options.sil_prob,
            jobs=jobs,
        )
        write_bundle(write, trainer.train(failures, checkpoint).arrays())
