"""Random streams that depend on the root seed and a stable name, and on nothing else."""

import hashlib
import json

import numpy as np


def derive_seed(seed: int, *name: str | int) -> int:
    """A 63-bit seed for the thing called `name`."""
    digest = hashlib.sha256(json.dumps([str(part) for part in (seed, *name)]).encode()).digest()
    return int.from_bytes(digest[:8], "big") >> 1


def stream(seed: int, *name: str | int) -> np.random.Generator:
    """The random stream called `name`, such as ``stream(1, "load", "homes-007")``."""
    return np.random.default_rng(derive_seed(seed, *name))
