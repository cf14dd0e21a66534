"""Random numbers that depend on the seed and a key, never on the order of work."""

import hashlib

import numpy as np


def keyed_rng(seed: int, *keys: str) -> np.random.Generator:
    """A random generator whose numbers depend only on `seed` and `keys`, such as an utterance's id."""
    digest = hashlib.sha256(repr((seed, *keys)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest, "little"))
