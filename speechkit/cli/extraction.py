"""What the tools that turn audio into features share."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import lru_cache, partial, wraps
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import (
    Callback,
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    seed_option,
)
from speechkit.cli.console import say
from speechkit.cli.sharding import shard_option
from speechkit.corpus.clips import Clip, clips, recording_of, require_usable_rate
from speechkit.corpus.datadir import audio_within, read_audio_index
from speechkit.features.front_ends.filter_banks import FrontEnd
from speechkit.features.front_ends.mel import MelOptions
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, marked
from speechkit.io.audio.reading import AudioOptions
from speechkit.io.kaldi.warps import read_warps, warps_name
from speechkit.io.text.files import input_name
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.errors import InputError, OptionError, UtteranceError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.seeding import keyed_rng

M = TypeVar("M", bound=MelOptions)

_CACHED_FRONT_ENDS = 64  # more than a usual grid of warps has


def vtln_map_options(function: Callback) -> Callback:
    vtln_map = click.option(
        "--vtln-map",
        metavar="FILE",
        help="Lines of `utterance warp`, or with --utt2spk `speaker warp`. Each is used as --vtln-warp.",
    )
    utt2spk = click.option("--utt2spk", metavar="FILE", help="Lines of `utterance speaker`, for --vtln-map.")
    return vtln_map(utt2spk(function))


class WarpMap:
    """The front end of each utterance, by its warp in the table `source`."""

    def __init__(self, build: Callable[[M], FrontEnd], options: M, source: str, speakers: Speakers) -> None:
        self._name, self._warps, self._speakers = warps_name(source), read_warps(source), speakers

        @lru_cache(_CACHED_FRONT_ENDS)
        def warped(warp: float) -> FrontEnd:
            return build(replace(options, vtln_warp=warp))

        self._warped = warped
        for warp, key in {warp: key for key, warp in self._warps.items()}.items():
            try:
                warped(warp)
            except OptionError as fault:
                raise InputError(f"{self._name}: the warp {warp:g} of {key} is impossible: {fault}") from None

    def require_any(self, keys: Collection[str], name: str) -> None:
        """Refuse a table for other data in one line, not in one for each utterance."""
        if not keys or not self._warps.keys().isdisjoint(self._speakers.group(keys)):
            return
        remedy = (
            "if it lists speakers, add --utt2spk"
            if self._speakers.table is None
            else f"it must list the speakers that {self._speakers.name} gives them"
        )
        raise InputError(f"{self._name} has no warp for any utterance of {name}; {remedy}")

    def front_end(self, key: str) -> FrontEnd:
        if (speaker := self._speakers.of(key)) not in self._warps:
            raise UtteranceError(f"{self._name} has no warp for {speaker}; add one there")
        return self._warped(self._warps[speaker])


def read_warp_map(
    build: Callable[[M], FrontEnd], options: M, vtln_map: str | None, utt2spk: str | None
) -> WarpMap | None:
    if vtln_map is None:
        if utt2spk is not None:
            raise OptionError("--utt2spk only serves --vtln-map here; add that, or leave out --utt2spk")
        return None
    if click.get_current_context().get_parameter_source("vtln_warp") != ParameterSource.DEFAULT:
        raise OptionError("--vtln-map and --vtln-warp both set the warp; give only one")
    return WarpMap(build, options, vtln_map, Speakers.read(utt2spk))


def extracting(function: Callback) -> Callback:
    """Add the options of every such tool, which is passed `extract(front_end, data, target, warps=None)`."""

    @wraps(function)
    def bind(
        *,
        audio: AudioOptions,
        seed: int,
        jobs: int,
        shard: Shard | None,
        failures: FailureCounter,
        **own: Any,
    ) -> None:
        function(
            **own,
            extract=partial(_extract, audio=audio, seed=seed, jobs=jobs, shard=shard, failures=failures),
        )

    bound = scheduler_option(shard_option(encoding_option(counts_failures(bind))))
    return option_group("audio", AudioOptions)(seed_option(jobs_option(bound)))


def _extract(
    front_end: FrontEnd,
    data: str,
    target: str,
    warps: WarpMap | None = None,
    *,
    audio: AudioOptions,
    seed: int,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    rate = front_end.options.rate
    index = read_audio_index(data)
    require_usable_rate(index, rate, audio, name=input_name(data))
    notes: dict[str, object] = {"seed": seed, "channel": audio.channel}
    if warps:
        warps.require_any(index.segments, input_name(data))
        notes["vtln_map"] = True

    def compute(clip: Clip) -> tuple[Entry, list[str]]:
        analyse = warps.front_end(clip.key) if warps else front_end
        sound = clip.read()
        frames = analyse(sound.waveform(rate, clip.reading(audio)), keyed_rng(seed, clip.key))
        changes = []
        if sound.rate != rate:
            changes.append(f"resampled from {sound.rate} to {rate} Hz")
        if sound.channels > 1 and audio.channel < 0:
            changes.append(f"mixed from {sound.channels} channels to one (--channel takes one instead)")
        # Without snipping, the last frame can end after the audio does, and time marks must not.
        attributes = {} if front_end.options.snip_edges else {"duration": sound.duration}
        return Entry(clip.key, frames, attributes), changes

    changed = defaultdict(list)
    index = audio_within(index, shard, failures)
    with create_archive(target, marked(front_end.history(**notes).header(), shard)) as write:
        for key, (entry, changes) in failures.each(
            compute, clips(index), total=len(index.segments), jobs=jobs, portable=True, together=recording_of
        ):
            write(entry)
            for change in changes:
                changed[change].append(key)
    for change, keys in changed.items():
        say(f"{len(keys)} of {failures.done} utterances {change}: {first_few(keys, 3)}")
