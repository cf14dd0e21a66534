"""Recognising isolated words by their structures, alone or together with an HMM's scores."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from speechkit.features.archives.reading import open_features
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard
from speechkit.io.text.files import input_name, write_text
from speechkit.io.text.nbest import nbest_line, read_scored_nbest
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, option
from speechkit.structure.model import StructureModel, read_structure_model

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class RankOptions(Options):
    """How many words are listed, and how another recogniser's costs are combined with the structure's."""

    nbest: int = option(5, "Words to list for each utterance.", least=1)
    combine: str | None = option(
        None,
        "Rank only the words of these lists, such as decode-lr's, and add their costs.",
        shown_as="NBEST",
    )
    structure_weight: float = option(
        3.0, "With --combine, the weight of the structure's cost.", least=0, most=1e9
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.combine is None and self.structure_weight != RankOptions.structure_weight:
            raise OptionError("--structure-weight serves only --combine; add that, or leave it out")


def _listed_costs(source: str, model: StructureModel) -> dict[str, dict[int, float]]:
    """The costs in the N-best file `source`, by utterance and then by the word's index in `model`."""
    numbers, unknown = {word: number for number, word in enumerate(model.words)}, set[str]()
    costs: dict[str, dict[int, float]] = {}
    for key, ranked in read_scored_nbest(source).items():
        for _, (cost, words) in sorted(ranked.items()):
            if (word := " ".join(words)) in numbers:
                costs.setdefault(key, {}).setdefault(numbers[word], cost)
            else:
                unknown.add(word)
    lacks = f"{model.space.owner} lacks {first_few(sorted(unknown))}, from {input_name(source)}"
    if not costs:
        raise InputError(f"{lacks}; spell the words alike in both")
    if unknown:
        log.warning("%s; they cannot be chosen", lacks)
    return costs


def decode_structures(
    model_file: str,
    structures: str,
    hypotheses: str,
    *,
    write_nbest: str | None,
    options: RankOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Write the word of least cost for each of `structures` to `hypotheses`, as lines of `utterance word`.

    The costs are `StructureModel.costs`. With `options.combine` they are weighted and added to the lists'.
    """
    model = read_structure_model(model_file)
    listed_costs, unlisted = _listed_costs(options.combine, model) if options.combine else {}, []
    with ExitStack() as stack:
        archive = stack.enter_context(open_features(structures, shard, failures))
        read, out = model.reader(archive), stack.enter_context(write_text(hypotheses))
        nbest_file = stack.enter_context(write_text(write_nbest)) if write_nbest else None

        def rank(entry: Entry) -> tuple[Array, Array]:
            words, costs = np.arange(len(model.words)), model.costs(read(entry))
            if listed := listed_costs.get(entry.key):
                words = np.array(list(listed))
                costs = np.array(list(listed.values())) + options.structure_weight * costs[words]
            best = np.argsort(costs, kind="stable")[: options.nbest]
            return words[best], costs[best]

        for key, (words, costs) in failures.map_utterances(rank, archive, total=archive.count, jobs=jobs):
            out.write(f"{key} {model.words[words[0]]}\n")
            if nbest_file:
                for place, (word, cost) in enumerate(zip(words, costs, strict=True), start=1):
                    nbest_file.write(nbest_line(key, place, cost, [model.words[word]]))
            if listed_costs and key not in listed_costs:
                unlisted.append(key)
        if unlisted and len(unlisted) == failures.done:
            raise InputError(
                f"{options.combine} has no utterance of {archive.name}; give both for the same speech"
            )
    if unlisted:
        log.warning(
            "%s has no list for %s; their structures alone rank them", options.combine, first_few(unlisted)
        )
