"""Training SPLICE from archives of clean and noisy features: the work of train-splice."""

from collections.abc import Mapping
from contextlib import ExitStack
from functools import lru_cache

from speechkit.adapt.splice.enhancement import SHARED, environment_arrays
from speechkit.adapt.transform import EMS, SPLICE, transform_header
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


def _clean_keys(clean: Table, noisy: Table, utt2uniq: str | None) -> dict[str, str]:
    """The key of each noisy utterance's clean original, or an InputError if an archive lacks some."""
    keys = noisy.sorted_keys()
    original_of = {key: key for key in keys} if utt2uniq is None else read_labels(utt2uniq, "original", keys)
    remedy = "give the same utterances both ways, or name each one's clean twin with --utt2uniq"
    if lacking := sorted({original for original in original_of.values() if original not in clean}):
        raise InputError(f"{clean.name} lacks {first_few(lacking, 3)}, which {noisy.name} needs; {remedy}")
    if utt2uniq is None and (lacking := [key for key in clean.sorted_keys() if key not in noisy]):
        raise InputError(f"{noisy.name} lacks {first_few(lacking, 3)}, which {clean.name} has; {remedy}")
    return original_of


def _read_pairs(
    clean: Table, noisy: Table, original_of: Mapping[str, str], store: Store, failures: FailureCounter
) -> dict[str, StereoPair]:
    """Read each noisy utterance and its clean original into `store`, and give the pairs by noisy key."""
    read, read_clean = (uniform_reader(table.name, table.header) for table in (noisy, clean))

    @lru_cache(None)
    def clean_frames(key: str) -> StoredArray:
        return store.keep(read_clean(clean[key]))

    def load(entry: Entry) -> StereoPair:
        pair = StereoPair(store.keep(read(entry)), clean_frames(original_of[entry.key]))
        if pair.noisy.shape != pair.clean.shape:
            shapes = (" × ".join(map(str, frames.shape)) for frames in (pair.noisy, pair.clean))
            raise InputError(
                f"{entry.key} is {next(shapes)} in {noisy.name}, but {next(shapes)} in {clean.name}; "
                "give the same speech, cut and analysed the same way"
            )
        return pair

    pairs = dict(failures.map_utterances(load, noisy, total=len(noisy), label="reading"))
    if not any(pair.noise().any() for pair in pairs.values()):
        raise InputError(f"{noisy.name} adds no noise to {clean.name}; check the order of the arguments")
    return pairs


def train_splice_from_files(
    clean_file: str,
    noisy_file: str,
    target: str,
    options: StereoOptions,
    *,
    utt2env: str | None,
    utt2uniq: str | None,
    seed: int,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Train SPLICE on archives of the same utterances with and without noise, and write it to `target`.

    The table `utt2env` gives each noisy utterance's environment, and `utt2uniq` its clean original.
    `memory` bounds the bytes of features that are held in memory.
    """
    if options.ems and utt2env is None:
        raise OptionError("--ems needs the environment of each utterance; give --utt2env")
    with ExitStack() as stack:
        clean, noisy = (
            stack.enter_context(open_table(name, "features")) for name in (clean_file, noisy_file)
        )
        history = History.from_attributes(noisy.header.attributes, noisy.name)
        History.from_attributes(clean.header.attributes, clean.name).require(
            history, name=clean.name, wanted_by=noisy.name
        )
        original_of = _clean_keys(clean, noisy, utt2uniq)
        labels = (
            dict.fromkeys(original_of, "")
            if utt2env is None
            else read_labels(utt2env, "environment", original_of)
        )
        pairs = _read_pairs(
            clean, noisy, original_of, stack.enter_context(open_store(memory, jobs)), failures
        )
        environments: dict[str, list[StereoPair]] = {}
        for key in sorted(pairs, key=lambda key: (labels[key], key)):
            environments.setdefault(labels[key], []).append(pairs[key])
        if options.ems:
            arrays = environment_arrays(
                {
                    name: stereo.train_splice(members, options, seed, jobs)
                    for name, members in environments.items()
                }
            )
        else:
            shared = stereo.train_splice(list(pairs.values()), options, seed, jobs)
            eigen = stereo.train_biases(shared, list(environments.values()), options, jobs)
            arrays = shared.arrays(SHARED) | eigen.arrays()
    form = EMS if options.ems else SPLICE
    space = FeatureSpace(history, next(iter(pairs.values())).noisy.shape[1], target)
    with create_archive(target, transform_header(form, space, None, history, form=form, shared=arrays)):
        pass  # everything is shared, so there are no entries
