"""Computing the features of a data directory with any front end, into an archive."""

import logging
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from typing import Any

from speechkit.corpus.clips import Clip, clips, recording_of, require_usable_rate
from speechkit.corpus.datadir import AudioIndex, audio_in_shard, read_audio_index
from speechkit.features.archives.speakers import groups_utterances, with_speakers_mark
from speechkit.features.front_ends.interface import FrontEnd
from speechkit.features.front_ends.registry import FRONT_ENDS, FrontEndKind
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, with_shard_mark
from speechkit.io.audio.mixing import mixing_harm
from speechkit.io.audio.reading import AudioOptions
from speechkit.io.kaldi.warps import read_warps, warps_name
from speechkit.io.text.files import input_name
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.errors import InputError, OptionError, UtteranceError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options
from speechkit.runtime.seeding import keyed_rng

log = logging.getLogger(__name__)

_CACHED_FRONT_ENDS = 64  # more than a usual grid of warps has


class WarpMap:
    """Gives each utterance a front end with its VTLN warp, which is read from the table `source`."""

    def __init__(self, kind: FrontEndKind, options: Any, source: str, speakers: Speakers) -> None:
        self._name, self._warps, self._speakers = warps_name(source), read_warps(source), speakers

        @lru_cache(_CACHED_FRONT_ENDS)
        def warped(warp: float) -> FrontEnd:
            return kind.build(replace(options, vtln_warp=warp))

        self._warped = warped
        for warp, key in {warp: key for key, warp in self._warps.items()}.items():
            try:
                warped(warp)
            except OptionError as fault:
                raise InputError(f"{self._name}: the warp {warp:g} of {key} is impossible: {fault}") from None

    def require_any(self, keys: Collection[str], name: str) -> None:
        """Raise if none of the utterances `keys`, of the data `name`, has a warp.

        So a table for other data is refused in one line, not in one for each utterance.
        """
        if not keys or not self._warps.keys().isdisjoint(self._speakers.group(keys)):
            return
        remedy = (
            "if it lists speakers, add --utt2spk"
            if self._speakers.table is None
            else f"it must list the speakers that {self._speakers.name} gives them"
        )
        raise InputError(f"{self._name} has no warp for any utterance of {name}; {remedy}")

    def front_end(self, key: str) -> FrontEnd:
        """The front end with the warp of the utterance `key`, or of its speaker."""
        if (speaker := self._speakers.of(key)) not in self._warps:
            raise UtteranceError(f"{self._name} has no warp for {speaker}; add one there")
        return self._warped(self._warps[speaker])


def compute_features(
    name: str,
    options: Options,
    data: str,
    target: str,
    *,
    audio: AudioOptions,
    seed: int,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
    vtln_map: str | None = None,
    utt2spk: str | None = None,
    index: AudioIndex | None = None,
) -> None:
    """Write the features of each utterance in `data`, a data directory or wav.scp, to the archive `target`.

    `name` is the front end's in `FRONT_ENDS`, and `options` are its options. For one with a filter bank,
    `vtln_map` names a table of warps: by utterance, or with `utt2spk` by speaker. `index` is that of `data`,
    if it has been read already.
    """
    kind = FRONT_ENDS[name]
    front_end = kind.build(options)
    if vtln_map is None and utt2spk is not None:
        raise OptionError("--utt2spk only serves --vtln-map here; add that, or leave out --utt2spk")
    warps = None if vtln_map is None else WarpMap(kind, options, vtln_map, Speakers.read(utt2spk))
    rate = front_end.rate
    index = index or read_audio_index(data)
    if index.permissive:
        failures.max_failed = 100.0
    require_usable_rate(index, rate, audio, name=input_name(data))
    notes: dict[str, object] = {"seed": seed, "channel": audio.channel}
    if warps:
        warps.require_any(index.segments, input_name(data))
        notes["vtln_map"] = True
    history = front_end.history(**notes)

    def compute(clip: Clip) -> tuple[Entry, list[str]]:
        """The clip's entry, and a phrase for each conversion that its audio needed."""
        analyse = warps.front_end(clip.key) if warps else front_end
        sound = clip.read()
        frames = analyse(sound.waveform(rate, clip.audio_options(audio)), keyed_rng(seed, clip.key))
        conversions = []
        if sound.rate != rate:
            conversions.append(f"resampled from {sound.rate} to {rate} Hz")
        if sound.channels > 1 and audio.channel < 0:
            conversions.append(f"mixed from {sound.channels} channels to one (--channel takes one instead)")
            if harm := mixing_harm(sound.samples):
                conversions.append(harm)
        # Without snipping, the last frame can end after the audio does, and time marks must not.
        attributes = {} if history.snips_edges else {"duration": sound.duration}
        return Entry(clip.key, frames, attributes), conversions

    header = with_speakers_mark(history.header(), groups_utterances(data))
    keys_by_conversion = defaultdict(list)
    index = audio_in_shard(index, shard, failures)
    with create_archive(target, with_shard_mark(header, shard)) as write:
        for key, (entry, conversions) in failures.map_utterances(
            compute, clips(index), total=len(index.segments), jobs=jobs, portable=True, group_key=recording_of
        ):
            write(entry)
            for conversion in conversions:
                keys_by_conversion[conversion].append(key)
    for conversion, keys in keys_by_conversion.items():
        report = log.info if conversion.startswith(("resampled", "mixed")) else log.warning
        report("%d of %d utterances %s: %s", len(keys), failures.done, conversion, first_few(keys, 3))
