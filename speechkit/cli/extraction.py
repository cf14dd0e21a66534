"""What the tools that turn audio into features share."""

from collections import defaultdict
from dataclasses import replace

from speechkit.cli.console import say
from speechkit.corpus.clips import Clip, clips, require_usable_rate
from speechkit.corpus.datadir import read_audio_index
from speechkit.errors import first_few
from speechkit.features.frontend import FrontEnd
from speechkit.io.archive import create_archive
from speechkit.io.audio import AudioOptions
from speechkit.io.entries import Entry
from speechkit.io.text import input_name
from speechkit.seeding import keyed_rng
from speechkit.tally import Tally


def extract(
    front_end: FrontEnd, data: str, target: str, *, audio: AudioOptions, seed: int, jobs: int, tally: Tally
) -> None:
    rate = front_end.options.rate
    index = read_audio_index(data)
    require_usable_rate(index, rate, audio, name=input_name(data))

    def compute(clip: Clip) -> tuple[Entry, list[str]]:
        sound = clip.read()
        # A channel that `segments` names has been taken already.
        frames = front_end(
            sound.waveform(rate, audio if clip.segment.channel is None else replace(audio, channel=-1)),
            keyed_rng(seed, clip.key),
        )
        changes = []
        if sound.rate != rate:
            changes.append(f"resampled from {sound.rate} to {rate} Hz")
        if sound.channels > 1 and audio.channel < 0:
            changes.append(f"mixed from {sound.channels} channels to one (--channel takes one instead)")
        # Without snipping, the last frame can end after the audio does, and time marks must not.
        attributes = {} if front_end.options.snip_edges else {"duration": sound.duration}
        return Entry(clip.key, frames, attributes), changes

    changed = defaultdict(list)
    with create_archive(target, front_end.history(seed=seed, channel=audio.channel).header()) as write:
        for key, (entry, changes) in tally.each(compute, clips(index), total=len(index.segments), jobs=jobs):
            write(entry)
            for change in changes:
                changed[change].append(key)
    for change, keys in changed.items():
        say(f"{len(keys)} of {tally.done} utterances {change}: {first_few(keys, 3)}")
