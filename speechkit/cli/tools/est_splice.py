"""Fit SPLICE to the noise of each utterance: Eigen-SPLICE."""

import logging

import click

from speechkit.adapt.splice.eigen_splice import EigenBiases
from speechkit.adapt.splice.enhancement import SHARED
from speechkit.adapt.splice.pseudo_stereo import BiasEstimator, BiasOptions, read_clean_pool
from speechkit.adapt.splice.splice import Splice
from speechkit.adapt.transform import SPLICE, open_transforms, transform_header
from speechkit.cli.command import (
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    seed_option,
    tool,
)
from speechkit.cli.sharding import shard_option
from speechkit.corpus.clips import clips
from speechkit.corpus.datadir import audio_within, read_audio_index
from speechkit.features.replay import Replay
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.shards import Shard, marked
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.errors import InputError, first_few
from speechkit.runtime.failures import FailureCounter

log = logging.getLogger(__name__)


@tool("""
    est-splice splice.h5 data/train data/test biases.h5
    apply-transform biases.h5 test.h5 - | decode words.h5 graph.h5 - hyp.txt
""")
@click.argument("splice_file", metavar="SPLICE")
@click.argument("clean_data")
@click.argument("noisy_data")
@click.argument("target", metavar="OUT")
@option_group("options", BiasOptions)
@seed_option
@jobs_option
@shard_option
@encoding_option
@counts_failures
def est_splice(
    splice_file: str,
    clean_data: str,
    noisy_data: str,
    target: str,
    options: BiasOptions,
    seed: int,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Fit the biases of SPLICE, from train-splice, to each utterance of NOISY_DATA, and write them to OUT.

    Both DATA are data directories, with audio. The noise of each utterance is added to a few utterances of
    CLEAN_DATA, and the biases are those that best undo it (Chijiwa et al., eq. 13). No transcript is needed.
    An utterance whose noise cannot be found gets plain SPLICE, and a warning.
    """
    with open_transforms(splice_file, Speakers()) as found:
        if found.form != SPLICE or not found.is_for_all:
            raise InputError(
                f"{found.name} holds {found.method} transforms; give one from train-splice, without --ems"
            )
        splice = Splice.load(found.bundle, SHARED, found.space.dim)
        eigen, space = EigenBiases.load(found.bundle, splice), found.space
    if options.method == "eigen" and not len(eigen.directions):
        raise InputError(
            f"{found.name} knows only one environment; train it with --utt2env, or use --method map"
        )
    replay = Replay(space.history, f"the training set of {found.name}")
    index = audio_within(read_audio_index(noisy_data), shard, failures)
    pool = read_clean_pool(read_audio_index(clean_data), clean_data, replay, seed)
    estimator = BiasEstimator(splice, eigen, replay, pool, options, seed)
    method, plain = f"{options.method}-splice", dict[str, list[str]]()
    header = transform_header(
        method, space, Speakers(), space.history, form=SPLICE, shared=splice.arrays(SHARED)
    )
    with create_archive(target, marked(header, shard)) as write:
        for key, entry in failures.each(estimator, clips(index), total=len(index.segments), jobs=jobs):
            write(entry)
            if "reason" in entry.attributes:
                plain.setdefault(entry.attributes["reason"], []).append(key)
    for reason, keys in sorted(plain.items()):
        log.warning(
            "%d of %d utterances have %s, and get plain SPLICE: %s; leave some background around the speech",
            *(len(keys), failures.done, reason, first_few(keys, 3)),
        )
