"""Recognise isolated words by their structures, alone or together with an HMM's scores."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass

import click
import numpy as np

from speechkit.cli.command import counts_failures, encoding_option, jobs_option, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.features.archive import open_features
from speechkit.io.archive.bundle import read_bundle
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard
from speechkit.io.text.files import input_name, write_text
from speechkit.io.text.nbest import nbest_line, read_scored_nbest
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, option
from speechkit.structure.model import KIND, StructureModel

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class _RankOptions(Options):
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
        if self.combine is None and self.structure_weight != _RankOptions.structure_weight:
            raise OptionError("--structure-weight serves only --combine; add that, or leave it out")


def _other_costs(source: str, model: StructureModel) -> dict[str, dict[int, float]]:
    """For each utterance, the cost of each of the model's words that its list has."""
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


@tool("""
    decode-structure --write-nbest nbest.txt words.h5 structures.h5 hyp.txt
    decode-structure --combine hmm_nbest.txt --structure-weight 10 words.h5 structures.h5 hyp.txt
""")
@click.argument("model_file", metavar="MODEL")
@click.argument("structures")
@click.argument("hypotheses")
@click.option("--write-nbest", metavar="FILE", help="Also write lines of `utterance rank cost word`.")
@option_group("options", _RankOptions)
@jobs_option
@shard_option
@encoding_option
@counts_failures
def decode_structure(
    model_file: str,
    structures: str,
    hypotheses: str,
    write_nbest: str | None,
    options: _RankOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Write the likeliest word of MODEL for each of STRUCTURES to HYPOTHESES.

    A word's cost is minus the weighted mean log-likelihood of the edges. With --combine it is the list's
    cost + structure-weight × that, and an utterance that has no list is ranked by its structure alone.
    """
    model = StructureModel.load(read_bundle(model_file, KIND))
    others, unlisted = _other_costs(options.combine, model) if options.combine else {}, []
    with ExitStack() as stack:
        archive = stack.enter_context(open_features(structures, shard, failures))
        read, out = model.reader(archive), stack.enter_context(write_text(hypotheses))
        ranked = stack.enter_context(write_text(write_nbest)) if write_nbest else None

        def rank(entry: Entry) -> tuple[Array, Array]:
            words, costs = np.arange(len(model.words)), model.costs(read(entry))
            if listed := others.get(entry.key):
                words = np.array(list(listed))
                costs = np.array(list(listed.values())) + options.structure_weight * costs[words]
            best = np.argsort(costs, kind="stable")[: options.nbest]
            return words[best], costs[best]

        for key, (words, costs) in failures.each(rank, archive, total=archive.count, jobs=jobs):
            out.write(f"{key} {model.words[words[0]]}\n")
            if ranked:
                for place, (word, cost) in enumerate(zip(words, costs, strict=True), start=1):
                    ranked.write(nbest_line(key, place, cost, [model.words[word]]))
            if others and key not in others:
                unlisted.append(key)
        if unlisted and len(unlisted) == failures.done:
            raise InputError(
                f"{options.combine} has no utterance of {archive.name}; give both for the same speech"
            )
    if unlisted:
        log.warning(
            "%s has no list for %s; their structures alone rank them", options.combine, first_few(unlisted)
        )
