"""Print how far an imported model agrees with Kaldi, as lines of `metric value count`.

Usage: agreement.py MODEL FEATURES ALIGNMENT STEM [UTT2SPK TRANSFORMS]. Kaldi's answers are STEM.likes.ark and
STEM.phones. Without Kaldi's fMLLR TRANSFORMS, a model's first-pass Gaussians are scored if it has them.
"""

# ruff: noqa: T201
import re
import sys
from pathlib import Path

import numpy as np

from speechkit.features.space import apply_affine
from speechkit.io.archive.access import open_archive
from speechkit.io.text.files import read_table
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.search.alignment import open_alignments

BEAM = 200  # nats below a frame's best pdf, which is a beam of 20 at the acoustic scale 0.1


def arrays(source: str) -> dict[str, np.ndarray]:
    with open_archive(source) as archive:
        return {entry.key: entry.array for entry in archive}


def main(model_file: str, features: str, alignment: str, stem: str, *adaptation: str) -> None:
    model, frames = read_gmm_hmm(model_file), arrays(features)
    gmms = model.gmms if adaptation else model.first_pass or model.gmms
    pairs = []
    for key, theirs in arrays(f"ark:{stem}.likes.ark").items():
        seen = frames[key] if model.projection is None else apply_affine(model.projection, frames[key])
        if adaptation:
            seen = apply_affine(arrays(adaptation[1])[read_table(adaptation[0])[key]], seen)
        ours = np.concatenate(list(gmms.log_likelihoods(seen, np.arange(theirs.shape[1]))))
        pairs.append([abs(ours - theirs).ravel(), (theirs.max(axis=1, keepdims=True) - theirs).ravel()])
    errors, behind = np.concatenate(pairs, axis=1)
    print("log_likelihoods_within_0.001", f"{100 * np.mean(errors <= 1e-3):.2f}", len(errors))
    for metric, chosen in (("largest_error", errors), ("largest_error_in_beam", errors[behind < BEAM])):
        print(metric, f"{chosen.max():.5f}", len(chosen))

    same, names = [], np.array([name.lower() for name in model.hmms.phones.names])
    with open_alignments(alignment) as alignments:
        for key, *phones in map(str.split, Path(f"{stem}.phones").read_text("utf-8").splitlines()):
            plain = [re.sub("_[BIES]$", "", phone).lower() for phone in phones]
            same += list(names[alignments.of(key).frames[:, 0]] == plain)
    print("frames_with_same_phone", f"{100 * np.mean(same):.2f}", len(same))


if __name__ == "__main__":
    main(*sys.argv[1:])
