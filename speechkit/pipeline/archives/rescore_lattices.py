"""An archive of lattices, with one n-gram model swapped for another."""

import hashlib
import logging
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Self

import numpy as np

from speechkit.features.archives.reading import select_shard
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard
from speechkit.io.text.files import input_name
from speechkit.language.ngram.arpa import BEGIN, END, read_arpa
from speechkit.language.ngram.automaton import Automaton, ngram_automaton
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, UtteranceError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.search.lattice.archive import LatticeHeader, is_partial, lattice_entry, open_lattices
from speechkit.search.lattice.charges import fits, fitting_silence, remainders, scatter
from speechkit.search.lattice.lattice import Lattice
from speechkit.search.lattice.nbest import nbest_paths
from speechkit.search.lattice.paths import best_path
from speechkit.search.lattice.rescoring import LatticeModel, RescoreOptions, rescore

log = logging.getLogger(__name__)

_RESCORED = "rescored_with"  # the header's digest of the model, which was charged with no needless back-off
_CHECKED_LATTICES, _CHECKED_PATHS = 30, 20
_MOST_MISFITS = 0.1  # of all lattices, of each of which the best path is checked too


@dataclass(frozen=True)
class _Model:
    """An ARPA file, ready to score lattices."""

    name: str
    automaton: Automaton
    numbers: dict[str, int]  # of its words, without the marks of a sentence
    digest: str

    @classmethod
    def read(cls, source: str) -> Self:
        model = read_arpa(source)
        automaton, digest = ngram_automaton(model), hashlib.sha256("\n".join(model.words).encode())
        for order in model.orders:
            for column in (order.words, order.log10_probability, order.log10_backoff):
                digest.update(column.tobytes())
        numbers = {word: number for number, word in enumerate(model.words) if word not in (BEGIN, END)}
        return cls(input_name(source), automaton, numbers, digest.hexdigest())

    @property
    def unknown(self) -> str | None:
        """The model's word for those that it lacks, if it has one."""
        return next((word for word in ("<unk>", "<UNK>") if word in self.numbers), None)

    def for_lattice(self, lattice: Lattice, *, any_route: bool = False) -> LatticeModel:
        """The model with the labels of `lattice`. A word that it lacks is `unknown`."""
        unknown = self.numbers[self.unknown] if self.unknown else -1
        words = [-1, *(self.numbers.get(word, unknown) for word in lattice.words)]
        return LatticeModel(self.automaton, np.array(words, np.int64), any_route)


def _remainders(
    models: Sequence[_Model], entries: Sequence[Entry], header: LatticeHeader, any_route: bool
) -> list[Array]:
    """For each model, the `remainders` of the best paths of `entries`."""
    rows: list[list[Array]] = [[] for _ in models]
    for entry in entries:
        with suppress(UtteranceError):  # which is reported when the lattice is rescored
            lattice = header.lattice(entry)
            paths = nbest_paths(
                lattice, lattice.costs(header.lm_weight, header.word_ins_penalty), _CHECKED_PATHS
            )
            for model, its_rows in zip(models, rows, strict=True):
                its_rows.extend(remainders(lattice, paths, model.for_lattice(lattice, any_route=any_route)))
    return [np.array(its_rows) for its_rows in rows]


def _check_old(
    old: _Model,
    new: _Model,
    entries: Sequence[Entry],
    header: LatticeHeader,
    digest: str | None,
    strict: bool,
) -> Array | None:
    """Check that `old` is the model in the lattices, of which `entries` are the first.

    `digest` is that of the model that last rescored them, if any did. Gives the probabilities of silence with
    which `old` accounts for their costs, or None if there are none and it is accepted all the same.
    """
    if strict and digest not in (None, old.digest):
        last = new.name if digest == new.digest else "another model"
        raise InputError(
            f"{header.name} was last rescored with {last}, not {old.name}; give that model first"
        )
    by_old, by_new = _remainders((old, new), entries, header, any_route=digest is None)
    if not len(by_old):
        return None
    if (silences := fitting_silence(by_old)) is not None or digest == old.digest:
        return silences
    if fitting_silence(by_new) is not None:
        raise InputError(
            f"the costs in {header.name} are those of {new.name}, not {old.name}: the arguments are swapped; "
            "give the model that decoded first"
        )
    if strict:
        raise InputError(
            f"the costs in {header.name} are not those of {old.name}; give the model that the graph was made "
            "from. If you did, and the lexicon has probabilities or the acoustic model is another toolkit's, "
            "add --check-old=false"
        )
    if scatter(by_new) < scatter(by_old) < np.inf:  # a word that `old` lacks is refused later
        log.warning(
            "the costs in %s are nearer to those of %s than of %s; check the order of the arguments",
            *(header.name, new.name, old.name),
        )
    return None


def _report_lacking(new: _Model, words: set[str], name: str) -> None:
    """Warn of the `words` of the lattices in `name` that `new` lacks, and refuse it if that is most."""
    if not (lacking := sorted(words - new.numbers.keys())):
        return
    fault = f"{new.name} lacks {len(lacking)} of the {len(words)} words in {name} ({first_few(lacking)})"
    if 2 * len(lacking) > len(words):
        raise InputError(f"{fault}; give a model with the same spelling and letter case")
    effect = f"they were scored as {new.unknown}" if new.unknown else "paths with them were dropped"
    log.warning("%s, so %s; add any that you need", fault, effect)


def rescore_archive(
    old_file: str,
    new_file: str,
    source: str,
    target: str,
    *,
    pruning: RescoreOptions,
    check_old: bool,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Write the lattices of `source` to `target`, with the costs of one ARPA file in place of another's."""
    with ExitStack() as stack:
        whole, header = stack.enter_context(open_lattices(source))
        archive, old, new = select_shard(whole, shard, failures), _Model.read(old_file), _Model.read(new_file)
        entries, digest = iter(archive), archive.header.attributes.get(_RESCORED)
        first = list(islice(entries, _CHECKED_LATTICES))
        silences = _check_old(old, new, first, header, digest, check_old)

        def swap(entry: Entry) -> tuple[Entry, tuple[str, ...], bool]:
            lattice = header.lattice(entry)
            if digest is None and (foreign := [word for word in lattice.words if word not in old.numbers]):
                raise InputError(
                    f"{old.name} lacks words of {entry.key} in {header.name} ({first_few(foreign)}); "
                    "give the model that the graph was made from"
                )
            costs = lattice.costs(header.lm_weight, header.word_ins_penalty)
            charged = old.for_lattice(lattice, any_route=digest is None)
            complete = not is_partial(entry) and (
                silences is None
                or bool(fits(remainders(lattice, [best_path(lattice, costs)], charged)[0], silences).any())
            )
            rescored = rescore(lattice, costs, charged, new.for_lattice(lattice), pruning, complete=complete)
            return replace(entry, array=lattice_entry(entry.key, rescored).array), lattice.words, complete

        attributes, words, misfits = {**archive.header.attributes, _RESCORED: new.digest}, set[str](), 0
        write = stack.enter_context(create_archive(target, replace(archive.header, attributes=attributes)))
        for key, (entry, its_words, complete) in failures.map_utterances(
            swap, chain(first, entries), total=archive.count, jobs=jobs
        ):
            if not complete:
                misfits += 1
                log.warning(
                    "%s seems to be a partial result, since its costs are not those of %s; "
                    "it is rescored without %s",
                    *(key, old.name, END),
                )
            words.update(its_words)
            write(entry)
        if check_old and misfits > 1 + _MOST_MISFITS * failures.done:
            raise InputError(
                f"the costs of {misfits} lattices in {header.name} are not those of {old.name}; "
                "rescore each graph's lattices apart, or add --check-old=false if they are partial results"
            )
        _report_lacking(new, words, header.name)
