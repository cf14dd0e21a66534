"""Recognise a folder of recordings: audio in, text out."""

import logging
from contextlib import ExitStack
from pathlib import Path

import click

from speechkit.cli.command import counts_failures, encoding_option, jobs_option, option_group, switch, tool
from speechkit.cli.memory import memory_option
from speechkit.corpus.datadir import read_audio_index, read_speakers
from speechkit.corpus.folders import FolderOptions, read_folder, reworded
from speechkit.features.replay import Replay
from speechkit.graph.hmm_graph import read_graph
from speechkit.io.atomic import note_input
from speechkit.io.store import open_store
from speechkit.io.text.files import write_text
from speechkit.models.files import read_acoustic_model
from speechkit.pipeline.confidences import ConfidenceOptions
from speechkit.pipeline.features import features_of
from speechkit.pipeline.passes import AdaptableModel, both_passes, decoding
from speechkit.runtime.errors import OptionError
from speechkit.runtime.failures import FailureCounter
from speechkit.search.decoder import DecodeOptions

log = logging.getLogger(__name__)


@tool("transcribe tri.h5 graph.h5 recordings text.txt")
@click.argument("model_file", metavar="MODEL")
@click.argument("graph_file", metavar="GRAPH")
@click.argument("root", metavar="FOLDER", type=Path)
@click.argument("out")
@switch("--adapt", "Fit a GMM to each speaker, and decode again.", default=True)
@option_group("layout", FolderOptions)
@option_group("search", DecodeOptions)
@option_group("confidences", ConfidenceOptions)
@jobs_option
@memory_option
@encoding_option
@counts_failures
def transcribe(
    model_file: str,
    graph_file: str,
    root: Path,
    out: str,
    adapt: bool,
    layout: FolderOptions,
    search: DecodeOptions,
    confidences: ConfidenceOptions,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Write what is said in each recording of FOLDER to the file OUT, as lines of `name word word ...`.

    The features are made as MODEL's were, and a first pass adapts it to each speaker. Each subfolder is a
    speaker. FOLDER may also be a Kaldi data directory.
    """
    model = read_acoustic_model(model_file)
    graph = read_graph(graph_file, model.hmms, model.name)
    replay = Replay(model.space.history, f"the speech for {model.name}")
    if is_data := (root / "wav.scp").is_file():
        if layout != FolderOptions():
            raise OptionError(
                f"{root} is a data directory, whose utt2spk names the speakers; drop --speaker-from"
            )
        index = read_audio_index(root)
        speakers = read_speakers(root, index)
    else:
        folder = read_folder(root, layout, transcribed=False)
        index, speakers = folder.index, folder.speakers
        for path, reason in folder.left_out.items():
            log.warning("skipped %s: %s", path, reason)
        for path in index.recordings.values():
            note_input(path)
    with ExitStack() as stack:
        text, write_confidences = stack.enter_context(write_text(out)), confidences.writer(stack)
        store = stack.enter_context(open_store(memory, jobs))
        store.reserve(graph.size)
        utterances, _ = features_of(
            index, speakers, replay, failures, store, jobs, str if is_data else reworded
        )
        decode = decoding(graph, search)
        for key, result in both_passes(
            AdaptableModel(model), utterances, decode, failures, store, jobs, adapt=adapt
        ):
            text.write(f"{key} {result.text}".rstrip() + "\n")
            write_confidences(key, result)
