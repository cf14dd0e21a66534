"""What today's code makes of a release's files, as named values. Each function works in a copy of them."""

import hashlib
import json
from pathlib import Path

import h5py
import numpy as np
import soundfile

import speechkit

MOST_VALUES = 400  # kept of one real array, at even steps
MOST_DIFFERENCE = 2e-3  # relative, and absolute; CPUs and their maths libraries round differently


def contents(path):
    """Every dataset and attribute of an HDF5 file, except the version of its format."""
    found = {}

    def note(name, thing):
        if isinstance(thing, h5py.Dataset):
            found[name] = np.asarray(thing.asstr()[()], str) if thing.dtype.kind == "O" else thing[()]
        for key, value in thing.attrs.items():
            value = np.asarray(value)
            found[f"{name}@{key}"] = value.astype(str) if value.dtype.kind == "O" else value

    with h5py.File(path) as file:
        note("", file)
        file.visititems(note)
    found.pop("@format_version", None)
    return found


def _sampled(name, array):
    if array.dtype.kind != "f":
        return {name: array.tolist()}
    values = array.ravel()
    if values.size > MOST_VALUES:
        values = values[np.linspace(0, values.size - 1, MOST_VALUES).astype(int)]
    return {f"{name} shape": list(array.shape), name: [float(f"{value:.5g}") for value in values]}


def _archive(path):
    found = {}
    for name, array in contents(path).items():
        if name.endswith("@deviation"):
            found[name] = json.loads(str(array))
        elif name == "@history":  # the rest of a step may hold checksums of real numbers
            found[name] = [step["name"] for step in json.loads(str(array))]
        else:
            found |= _sampled(name, np.asarray(array))
    return found


def _table(path):
    """Times stay text, to be compared exactly. Costs and confidences become numbers."""
    rows = [line.split() for line in path.read_text(encoding="utf-8").splitlines()]
    column = {".nbest": 2, ".confidence": -1}.get(path.suffix)
    numbers = {} if column is None else {"numbers": [float(row.pop(column)) for row in rows]}
    return {"lines": [" ".join(row) for row in rows], **numbers}


def of_tools():
    """The files named `out.*` that the tools have written."""
    return {
        f"{path} {name}": value
        for path in sorted(Path().glob("out.*"))
        for name, value in (_archive if path.suffix == ".h5" else _table)(path).items()
    }


def of_training(output):
    """The model that a trainer has written, as a file or in a folder."""
    return _archive(Path(output, "model.h5") if Path(output).is_dir() else output)


def recordings(folder):
    return [soundfile.read(path)[0] for path in sorted(Path(folder).glob("*.flac"))]


def of_recogniser(model, graph, adapts, **options):
    recogniser = speechkit.Recogniser(model, lexicon="lexicon.txt", graph=graph)
    folder = min(Path("recordings/test").iterdir())
    texts = [path.read_text(encoding="utf-8") for path in sorted(folder.glob("*.txt"))]
    speech = recogniser.speaker_features(recordings(folder), 8000)
    results = {
        "decode": recogniser.decode(speech[0], **options),
        "align": recogniser.align(speech[0], texts[0]),
    }
    if adapts:
        results["adapt"] = recogniser.adapt(speech, texts).decode(speech[0], **options)
    found = _sampled("frames", speech[0].frames) | {"frame_shift": speech[0].frame_shift}
    for job, result in results.items():
        parts = [*result.words, *result.phones]
        found[f"{job} text"] = result.text
        found[f"{job} times"] = [f"{part.label} {part.start:.3f} {part.end:.3f}" for part in parts]
        found[f"{job} confidence"] = [float(whole.confidence) for whole in (result, *parts)]
    return found


def training_digest():
    """A checksum of the features that align-corpus trains on, which its checkpoint knows its job by."""
    recogniser = speechkit.Recogniser("aligned/model.h5")
    frames = b"".join(
        features.frames.tobytes()
        for folder in sorted(Path("recordings/train").iterdir())
        for features in recogniser.speaker_features(recordings(folder), 8000)
    )
    return hashlib.sha256(frames).hexdigest()


def check(found, expected):
    """`found` may hold more than the release gave."""
    assert expected
    for name, value in expected.items():
        assert name in found
        if np.asarray(value).dtype.kind == "f":
            close = {"rtol": MOST_DIFFERENCE, "atol": MOST_DIFFERENCE}
            np.testing.assert_allclose(found[name], value, err_msg=name, **close)
        else:
            assert found[name] == value, name
