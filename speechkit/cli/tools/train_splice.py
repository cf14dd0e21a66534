"""Learn to map noisy features to clean ones, from the same speech both ways: SPLICE."""

from collections.abc import Mapping
from contextlib import ExitStack
from functools import lru_cache

import click

from speechkit.adapt.splice.enhancement import SHARED, environment_arrays
from speechkit.adapt.transform import EMS, SPLICE, transform_header
from speechkit.cli.command import (
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    seed_option,
    tool,
)
from speechkit.cli.memory import memory_option
from speechkit.features.history import History
from speechkit.features.space import FeatureSpace, uniform_reader
from speechkit.io.archive.access import Table, create_archive, open_table
from speechkit.io.archive.entries import Entry
from speechkit.io.store import Store, StoredArray, open_store
from speechkit.io.text.files import read_labels
from speechkit.runtime.errors import InputError, OptionError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.training import stereo
from speechkit.training.stereo import StereoOptions, StereoPair


def _twin_keys(clean: Table, noisy: Table, utt2uniq: str | None) -> dict[str, str]:
    keys = noisy.sorted_keys()
    twins = {key: key for key in keys} if utt2uniq is None else read_labels(utt2uniq, "original", keys)
    remedy = "give the same utterances both ways, or name each one's clean twin with --utt2uniq"
    if lacking := sorted({twin for twin in twins.values() if twin not in clean}):
        raise InputError(f"{clean.name} lacks {first_few(lacking, 3)}, which {noisy.name} needs; {remedy}")
    if utt2uniq is None and (lacking := [key for key in clean.sorted_keys() if key not in noisy]):
        raise InputError(f"{noisy.name} lacks {first_few(lacking, 3)}, which {clean.name} has; {remedy}")
    return twins


def _read_twins(
    clean: Table, noisy: Table, twin_of: Mapping[str, str], store: Store, failures: FailureCounter
) -> dict[str, StereoPair]:
    read, read_clean = (uniform_reader(table.name, table.header) for table in (noisy, clean))

    @lru_cache(None)
    def clean_frames(key: str) -> StoredArray:
        return store.keep(read_clean(clean[key]))

    def load(entry: Entry) -> StereoPair:
        twins = StereoPair(store.keep(read(entry)), clean_frames(twin_of[entry.key]))
        if twins.noisy.shape != twins.clean.shape:
            shapes = (" × ".join(map(str, frames.shape)) for frames in (twins.noisy, twins.clean))
            raise InputError(
                f"{entry.key} is {next(shapes)} in {noisy.name}, but {next(shapes)} in {clean.name}; "
                "give the same speech, cut and analysed the same way"
            )
        return twins

    loaded = dict(failures.each(load, noisy, total=len(noisy), label="reading"))
    if not any(one.noise().any() for one in loaded.values()):
        raise InputError(f"{noisy.name} adds no noise to {clean.name}; check the order of the arguments")
    return loaded


@tool("""
    train-splice clean.h5 noisy.h5 splice.h5
    train-splice --utt2uniq data/noisy/utt2uniq --utt2env data/noisy/utt2condition clean.h5 noisy.h5 splice.h5
    apply-transform splice.h5 test.h5 - | decode words.h5 graph.h5 - hyp.txt
""")
@click.argument("clean_file", metavar="CLEAN")
@click.argument("noisy_file", metavar="NOISY")
@click.argument("target", metavar="SPLICE")
@click.option(
    "--utt2env",
    metavar="FILE",
    help="Lines of `utterance environment`, such as a noise at one SNR, for the eigen-biases or --ems.",
)
@click.option(
    "--utt2uniq", metavar="FILE", help="Lines of `noisy-utterance clean-utterance`, if their ids differ."
)
@option_group("options", StereoOptions)
@seed_option
@jobs_option
@memory_option
@encoding_option
@counts_failures
def train_splice(
    clean_file: str,
    noisy_file: str,
    target: str,
    utt2env: str | None,
    utt2uniq: str | None,
    options: StereoOptions,
    seed: int,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Train SPLICE on the features CLEAN and NOISY, which hold the same utterances, frame for frame.

    A GMM is fitted to NOISY, and each component gets an affine map towards CLEAN (Chijiwa et al., eq. 5).
    With --utt2env it also finds how the biases vary between environments (eq. 8 to 11), for est-splice.
    Make clean speech one of them, or it will be enhanced for the worse. apply-transform applies the result.
    """
    if options.ems and utt2env is None:
        raise OptionError("--ems needs the environment of each utterance; give --utt2env")
    with ExitStack() as stack:
        clean, noisy = (
            stack.enter_context(open_table(name, "features")) for name in (clean_file, noisy_file)
        )
        history = History.from_attributes(noisy.header.attributes)
        History.from_attributes(clean.header.attributes).require(
            history, name=clean.name, wanted_by=noisy.name
        )
        twin_of = _twin_keys(clean, noisy, utt2uniq)
        labels = (
            dict.fromkeys(twin_of, "") if utt2env is None else read_labels(utt2env, "environment", twin_of)
        )
        loaded = _read_twins(clean, noisy, twin_of, stack.enter_context(open_store(memory, jobs)), failures)
        environments: dict[str, list[StereoPair]] = {}
        for key in sorted(loaded, key=lambda key: (labels[key], key)):
            environments.setdefault(labels[key], []).append(loaded[key])
        if options.ems:
            arrays = environment_arrays(
                {name: stereo.train_splice(own, options, seed, jobs) for name, own in environments.items()}
            )
        else:
            shared = stereo.train_splice(list(loaded.values()), options, seed, jobs)
            eigen = stereo.train_biases(shared, list(environments.values()), options, jobs)
            arrays = shared.arrays(SHARED) | eigen.arrays()
    form = EMS if options.ems else SPLICE
    space = FeatureSpace(history, next(iter(loaded.values())).noisy.shape[1], target)
    with create_archive(target, transform_header(form, space, None, history, form=form, shared=arrays)):
        pass  # everything is shared, so there are no entries
