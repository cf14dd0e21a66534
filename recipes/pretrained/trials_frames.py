"""Pass the sets of trials.sh through the network once, and keep its logits and principal components.

Usage: trials_frames.py WORK. It writes WORK/frames/SET.npz, whose arrays are named `kind/utterance`.
"""

import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from speechkit.corpus.clips import clips
from speechkit.corpus.datadir import read_audio_index, read_speakers
from speechkit.features.pretrained import components
from speechkit.features.pretrained.checkpoint import DEFAULT_NETWORK, find_checkpoint
from speechkit.features.pretrained.dense import Weights
from speechkit.features.pretrained.network import Network, load_network
from speechkit.features.space import apply_affine
from speechkit.io.audio.reading import AudioOptions
from speechkit.io.audio.resampling import resample
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.parallel import map_ordered

LAYERS = (3, 5, 7, 9)
DIM = 256  # principal components that are kept; most trials take fewer
SAMPLE = 15_000  # frames from which they are estimated

Outputs = tuple[str, Frames, Frames]  # an utterance, its joined layers and its logits


def outputs(network: Network, data: Path, warps: Mapping[str, float]) -> Iterator[Outputs]:
    """Yield the outputs for each utterance of `data`, its frequencies multiplied by any speaker's warp."""
    checkpoint, index = network.checkpoint, read_audio_index(data)
    # This network's head reads the last layer as it is, so one pass serves for both.
    head = (Weights(checkpoint.tensors) / "lm_head").affine(checkpoint.config["vocab_size"], network.width)
    (weight, bias), speakers = (tensor.numpy() for tensor in head), read_speakers(data, index)

    def run(item: tuple[str, Array]) -> Outputs:
        key, waveform = item
        taken_as = int(round(network.rate * warps.get(speakers[key], 1.0), -2))
        *layers, last = network.hidden(resample(waveform, taken_as, network.rate), [*LAYERS, network.depth])
        return key, np.hstack(layers).astype(np.float16), last @ weight.T + bias

    audio = AudioOptions(allow_upsample=True)
    return map_ordered(run, ((clip.key, clip.read().waveform(network.rate, audio)) for clip in clips(index)))


def projections(training: list[Outputs], width: int) -> dict[str, tuple[slice, Array]]:
    """For the layers joined and for each alone: its columns, and the map to their principal components."""
    step = 1 + sum(len(layers) for _, layers, _ in training) // SAMPLE
    moments = components.accumulate(np.concatenate([layers[::step] for _, layers, _ in training]))
    kinds = {"joined": slice(None)}
    kinds |= {str(layer): slice(n * width, (n + 1) * width) for n, layer in enumerate(LAYERS)}
    maps = {}
    for kind, taken in kinds.items():
        part = components.Moments(moments.count, moments.first[taken], moments.second[taken, taken])
        maps[kind] = taken, components.solve(part, DIM)
    return maps


def save(path: Path, utterances: Iterable[Outputs], maps: Mapping[str, tuple[slice, Array]]) -> None:
    """Write each utterance's logits, and its frames after each of the `maps`."""
    arrays = {}
    for key, layers, logits in utterances:
        arrays[f"logits/{key}"] = logits
        for kind, (taken, matrix) in maps.items():
            arrays[f"{kind}/{key}"] = apply_affine(matrix, layers[:, taken].astype(np.float32))
    np.savez(path, **arrays)


def main(work: Path) -> None:
    network = load_network(find_checkpoint(DEFAULT_NETWORK), precision="bfloat16")
    training = list(outputs(network, work / "sets/train", {}))
    maps, table = projections(training, network.width), work / "mfccs/spk2warp"
    save(work / "frames/train.npz", training, maps)
    for data in sorted((work / "sets/dev").iterdir()):
        save(work / f"frames/{data.name}.npz", outputs(network, data, {}), maps)
        if table.exists():
            warps = {speaker: float(warp) for speaker, warp in map(str.split, table.read_text().splitlines())}
            save(work / f"frames/{data.name}.warped.npz", outputs(network, data, warps), maps)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
