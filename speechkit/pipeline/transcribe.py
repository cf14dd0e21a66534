"""From recordings to the files of their words: the two forms of `transcribe`."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.corpus.folders import FolderOptions
from speechkit.features.pretrained.network import load_network
from speechkit.features.replay import Replay
from speechkit.graph.hmm_graph import read_graph
from speechkit.io.outputs.kinds import ARCHIVES, describe, kind_of
from speechkit.io.store import open_store
from speechkit.io.text.files import write_text
from speechkit.models.files import read_acoustic_model
from speechkit.pipeline.channels import MIX, ChannelChooser, ChannelOptions
from speechkit.pipeline.confidences import ConfidenceOptions
from speechkit.pipeline.features import compute_features
from speechkit.pipeline.output.transcripts import Destination
from speechkit.pipeline.passes import search_and_adapt
from speechkit.pipeline.recognising.choosing import Choices, HmmSystem, choose_system
from speechkit.pipeline.recognising.passages import join_passages, warn_if_unsure, warn_of_no_words
from speechkit.pipeline.recognising.recordings import read_recordings, survey
from speechkit.pipeline.recognising.with_network import run_network
from speechkit.pipeline.recognising.with_recogniser import search_recordings
from speechkit.pipeline.recognising.word_times import align_english
from speechkit.pipeline.searches import GraphSearch
from speechkit.runtime.errors import InputError
from speechkit.runtime.failures import FailureCounter
from speechkit.search.decoder import DecodeOptions


def transcribe(
    root: Path,
    destination: Destination,
    choices: Choices,
    *,
    layout: FolderOptions,
    audio: ChannelOptions,
    confidences: ConfidenceOptions,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Recognise the recordings in `root`, of any length, and write their words to `destination`.

    `memory` is in bytes, and does not count a network.
    """
    if destination.format != "txt" or destination.is_folder:
        choices.refuse(
            ["nbest"], "writes lines of `utterance rank cost word ...`; name one .txt file for them"
        )
    if (kind := kind_of(root)) in ARCHIVES:
        raise InputError(f"{root} holds {describe(str(kind))}; INPUT is audio, and a model follows --model")
    recordings = read_recordings(root, layout)

    with ExitStack() as stack:
        # Refuse whatever is at fault before the long work.
        write, write_confidences = (
            stack.enter_context(destination.open(recordings)),
            confidences.open_writer(stack),
        )
        system = choose_system(choices)
        if not (isinstance(system, HmmSystem) and isinstance(system.search, GraphSearch)):
            choices.refuse(["confidence_measure"], "is not for a pretrained network or a grammar; drop it")
        elif confidences.write_word_confidence or destination.format in ("ctm", "json"):
            system = system._replace(search=replace(system.search, posteriors=confidences.is_posterior))
        store = stack.enter_context(open_store(memory, jobs))

        # Recognise.
        lists = None
        if isinstance(system, HmmSystem):
            replay = Replay(system.model.space.history, f"the speech for {system.model.name}")
            audio.apply_to(replay)
            channel = replay.audio.channel if replay.audio.channel >= 0 else audio.channel
            recordings = survey(recordings, channel, failures, jobs)
            if isinstance(system.search, GraphSearch):
                store.reserve(system.search.graph.size)
            passages = search_recordings(
                recordings, system.model, replay, system.search, failures, store, jobs, adapt=system.adapt
            )
        else:
            recordings = survey(recordings, audio.channel, failures, jobs)
            network, rank = load_network(system.checkpoint), "nbest" in choices.given
            heard = run_network(recordings, network, system.recogniser, failures, jobs, rank=rank)
            passages = {key: one.passages for key, one in heard.items()}
            warn_if_unsure(passages)
            if rank:
                lists = {key: [(each.cost, each.texts) for each in one.ranked] for key, one in heard.items()}
            if destination.format != "txt" or confidences.write_word_confidence:
                passages = align_english(recordings, passages, store, jobs)

        # Write.
        results = {key: join_passages(passages[key]) for key in sorted(passages)}
        warn_of_no_words(results)
        write(recordings, results, lists)
        for key, result in results.items():
            write_confidences(key, result)


def transcribe_with_graph(
    model_file: str,
    graph_file: str,
    root: Path,
    out: str,
    *,
    adapt: bool,
    layout: FolderOptions,
    audio: ChannelOptions,
    search: DecodeOptions,
    confidences: ConfidenceOptions,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Decode the recordings in `root`, and write `utterance word ...` lines to the file `out`.

    With `adapt`, a first pass adapts a GMM to each speaker. `memory` is in bytes.
    """
    # Find the model and the graph.
    model = read_acoustic_model(model_file)
    graph = read_graph(graph_file, model.hmms, model.name)
    replay = Replay(model.space.history, f"the speech for {model.name}")
    audio.apply_to(replay)

    # Read the input.
    recordings = read_recordings(root, layout)

    with ExitStack() as stack:
        text, write_confidences = stack.enter_context(write_text(out)), confidences.open_writer(stack)
        store = stack.enter_context(open_store(memory, jobs))
        store.reserve(graph.size)

        # Compute the features.
        channels = ChannelChooser(always_mix=audio.channel == MIX)
        utterances, _ = compute_features(
            recordings.index,
            recordings.speakers,
            replay,
            failures,
            store,
            jobs,
            recordings.reword,
            channels=channels,
        )

        # Search and adapt.
        posteriors = bool(confidences.write_word_confidence) and confidences.is_posterior
        results = search_and_adapt(
            AdaptableModel(model),
            utterances,
            GraphSearch(graph, search, posteriors),
            failures,
            store,
            jobs,
            adapt=adapt,
        )

        # Write.
        for key, result in results:
            text.write(f"{key} {result.text}".rstrip() + "\n")
            write_confidences(key, result)
