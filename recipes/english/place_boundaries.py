"""Move the boundaries of an archive of alignments as `align-corpus` moves its own, to the nearest frame.

`place_boundaries.py DATA MODEL ALIGNMENTS OUT` takes the audio from the data directory DATA.
"""

import sys
from collections.abc import Mapping

import numpy as np

from speechkit.corpus.clips import clips
from speechkit.corpus.datadir import read_audio_index
from speechkit.features.envelopes import EnvelopeMeter, Envelopes
from speechkit.graph.context import POSITION, STATE
from speechkit.io.annotations.ctm import FrameClock
from speechkit.io.archive.access import create_archive
from speechkit.io.audio.reading import Audio, AudioOptions
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.models.phones import PhoneSet, Position
from speechkit.search.alignment import STARTS, Alignment, alignment_header, open_alignments
from speechkit.search.boundaries.kinds import Side, phone_sides
from speechkit.search.boundaries.placing import Conventions, Segmentation, placed_times


def moved(
    alignment: Alignment,
    audio: Audio,
    phones: PhoneSet,
    sides: Mapping[str, tuple[Side, Side]],
    clock: FrameClock,
) -> Alignment:
    """`alignment` with each phone's states stretched to fill its new times. Each state keeps a frame."""
    frames = alignment.frames
    intervals = clock.intervals(alignment.phone_segments(phones, pauses=False))
    segmentation = Segmentation.of(intervals, [], audio.duration, sides)
    rows = EnvelopeMeter(audio.rate).push(audio.waveform(audio.rate, AudioOptions()))
    times = placed_times(segmentation, Envelopes(rows, audio.rate), Conventions())
    new = np.rint((times - clock.delay) / clock.frame_shift)[segmentation.phones[:, None] + [0, 1]]

    # A pause that proved to be a closure joins its stop.
    units = np.split(frames, np.flatnonzero(frames[:, STARTS])[1:])
    kept, starts, number = [], [], 0
    for unit in units:
        is_pause = unit[0, POSITION] == Position.NONE
        if not (
            is_pause and 0 < number < len(new) and np.diff(segmentation.phones[number - 1 : number + 1]) == 1
        ):
            kept.append(unit)
            starts.append(new[number - 1, 1] if is_pause else new[number, 0])
        number += not is_pause
    starts[0] = 0

    states, changes = [], []
    for unit, start, end in zip(kept, starts, [*starts[1:], len(frames)], strict=True):
        visits = np.flatnonzero(np.diff(unit[:, STATE], prepend=-1))
        states.append(unit[visits, :STARTS])
        changes.append(start + np.rint(visits * (end - start) / len(unit)))
    order = np.arange(sum(map(len, changes)) + 1)
    spare = np.append(np.concatenate(changes), len(frames)).astype(int) - order  # must never fall
    spare = np.minimum.accumulate(spare[::-1])[::-1].clip(0)
    return Alignment.from_states(np.concatenate(states), np.diff(spare + order), alignment.words)


def main(data: str, model_path: str, source: str, target: str) -> None:
    """Write the moved alignment of each utterance that has one."""
    history = read_gmm_hmm(model_path).history
    clock = FrameClock(history.frame_shift, history.boundary_delay)
    with open_alignments(source) as alignments:
        phones, sides = alignments.phones, phone_sides(alignments.phones.names)
        with create_archive(target, alignment_header(phones, history.frame_shift)) as write:
            for clip in clips(read_audio_index(data)):
                if clip.key in alignments:
                    write(moved(alignments.of(clip.key), clip.read(), phones, sides, clock).entry(clip.key))


if __name__ == "__main__":
    main(*sys.argv[1:])
