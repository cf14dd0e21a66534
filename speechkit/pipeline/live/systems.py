"""The model and the graph of live recognition, from either form of `transcribe`."""

from os.path import isfile

from speechkit.graph.hmm_graph import read_graph
from speechkit.models.files import read_acoustic_model
from speechkit.pipeline.live.recogniser import LiveSystem
from speechkit.pipeline.recognising.choosing import Choices, HmmSystem, choose_system
from speechkit.pipeline.searches import GraphSearch
from speechkit.runtime.errors import InputError, OptionError
from speechkit.search.decoder import DecodeOptions


def choose_live_system(choices: Choices, graph_file: str | None) -> LiveSystem:
    """The model that `choices` names with the graph in `graph_file`, or a recogniser with its own."""
    if graph_file is not None:
        model = read_acoustic_model(choices.model)
        graph, search = read_graph(graph_file, model.hmms, model.name), choices.search(DecodeOptions())
        return LiveSystem(model, graph, search, choices.given.get("adapt", True))
    if not isfile(choices.model) and not choices.model.lower().endswith((".h5", ".hdf5")):  # noqa: PTH113
        raise InputError(
            f"{choices.model} is no file, and a pretrained network cannot take live audio; "
            "give a model and a graph, or a file from train-recogniser"
        )
    if choices.language.grammar is not None:
        raise OptionError("--grammar has no graph, which --live needs; give --words or --lm")
    system = choose_system(choices)
    assert isinstance(system, HmmSystem) and isinstance(system.search, GraphSearch)
    return LiveSystem(system.model, system.search.graph, system.search.options, system.adapt)
