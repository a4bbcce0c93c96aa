"""Random streams keyed by name, so that no figure depends on the order of work."""

import hashlib
import json

import numpy as np


def stream(seed: int, *names: str | int) -> np.random.Generator:
    """The same generator whenever the seed and names are the same, else an independent one."""
    key = hashlib.sha256(json.dumps([int(seed), *map(str, names)]).encode()).digest()
    return np.random.default_rng(int.from_bytes(key))
