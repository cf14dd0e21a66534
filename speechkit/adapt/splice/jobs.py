"""Fitting SPLICE's biases from files to a file: the work of est-splice."""

import logging

from speechkit.adapt.splice.eigen_splice import EigenBiases
from speechkit.adapt.splice.enhancement import SHARED
from speechkit.adapt.splice.pseudo_stereo import BiasEstimator, BiasOptions, read_clean_pool
from speechkit.adapt.splice.splice import Splice
from speechkit.adapt.transform import SPLICE, open_transforms, transform_header
from speechkit.corpus.clips import clips
from speechkit.corpus.datadir import audio_in_shard, read_audio_index
from speechkit.features.replay import Replay
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.shards import Shard, with_shard_mark
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.errors import InputError, first_few
from speechkit.runtime.failures import FailureCounter

log = logging.getLogger(__name__)


def estimate_biases(
    splice_file: str,
    clean_data: str,
    noisy_data: str,
    target: str,
    options: BiasOptions,
    *,
    seed: int,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Write to `target` the SPLICE biases that fit the noise of each utterance of `noisy_data`.

    `splice_file` is from train-splice. `clean_data` and `noisy_data` are data directories with audio.
    """
    with open_transforms(splice_file, Speakers()) as trained:
        if trained.form != SPLICE or not trained.is_for_all:
            raise InputError(
                f"{trained.name} holds {trained.method} transforms; give one from train-splice, without --ems"
            )
        splice = Splice.load(trained.bundle, SHARED, trained.space.dim)
        eigen, space = EigenBiases.load(trained.bundle, splice), trained.space
    if options.method == "eigen" and not len(eigen.directions):
        raise InputError(
            f"{trained.name} knows only one environment; train it with --utt2env, or use --method map"
        )
    replay = Replay(space.history, f"the training set of {trained.name}")
    index = audio_in_shard(read_audio_index(noisy_data), shard, failures)
    pool = read_clean_pool(read_audio_index(clean_data), clean_data, replay, seed)
    estimator = BiasEstimator(splice, eigen, replay, pool, options, seed)
    method, unfitted_by_reason = f"{options.method}-splice", dict[str, list[str]]()
    header = transform_header(
        method, space, Speakers(), space.history, form=SPLICE, shared=splice.arrays(SHARED)
    )
    with create_archive(target, with_shard_mark(header, shard)) as write:
        for key, entry in failures.map_utterances(
            estimator, clips(index), total=len(index.segments), jobs=jobs
        ):
            write(entry)
            if "reason" in entry.attributes:
                unfitted_by_reason.setdefault(entry.attributes["reason"], []).append(key)
    for reason, keys in sorted(unfitted_by_reason.items()):
        log.warning(
            "%d of %d utterances have %s, and get plain SPLICE: %s; leave some background around the speech",
            *(len(keys), failures.done, reason, first_few(keys, 3)),
        )
