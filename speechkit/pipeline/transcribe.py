"""From a folder of recordings, or a data directory, to the words that are said in them."""

import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.corpus.datadir import AudioIndex, read_audio_index, read_speakers
from speechkit.corpus.folders import FolderOptions, read_folder, reword_for_folder
from speechkit.features.replay import Replay
from speechkit.graph.hmm_graph import read_graph
from speechkit.io.atomic import note_input
from speechkit.io.store import open_store
from speechkit.io.text.files import write_text
from speechkit.models.files import read_acoustic_model
from speechkit.pipeline.channels import MIX, ChannelChooser, ChannelOptions
from speechkit.pipeline.confidences import ConfidenceOptions
from speechkit.pipeline.features import compute_features
from speechkit.pipeline.passes import search_and_adapt
from speechkit.pipeline.searches import GraphSearch
from speechkit.runtime.errors import OptionError
from speechkit.runtime.failures import FailureCounter
from speechkit.search.decoder import DecodeOptions

log = logging.getLogger(__name__)


def transcribe(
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
    index, speakers, reword = _read_recordings(root, layout)

    with ExitStack() as stack:
        text, write_confidences = stack.enter_context(write_text(out)), confidences.open_writer(stack)
        store = stack.enter_context(open_store(memory, jobs))
        store.reserve(graph.size)

        # Compute the features.
        channels = ChannelChooser(always_mix=audio.channel == MIX)
        utterances, _ = compute_features(
            index, speakers, replay, failures, store, jobs, reword, channels=channels
        )

        # Search and adapt.
        results = search_and_adapt(
            AdaptableModel(model), utterances, GraphSearch(graph, search), failures, store, jobs, adapt=adapt
        )

        # Write.
        for key, result in results:
            text.write(f"{key} {result.text}".rstrip() + "\n")
            write_confidences(key, result)


def _read_recordings(
    root: Path, layout: FolderOptions
) -> tuple[AudioIndex, Mapping[str, str], Callable[[str], str]]:
    """The utterances of a folder or data directory, their speakers, and what rewords a fault to suit it."""
    if (root / "wav.scp").is_file():
        if layout != FolderOptions():
            raise OptionError(
                f"{root} is a data directory, whose utt2spk names the speakers; drop --speaker-from"
            )
        index = read_audio_index(root)
        return index, read_speakers(root, index), str
    folder = read_folder(root, layout, transcribed=False)
    for path, reason in folder.left_out.items():
        log.warning("skipped %s: %s", path, reason)
    for path in folder.index.recordings.values():
        note_input(path)
    return folder.index, folder.speakers, reword_for_folder
