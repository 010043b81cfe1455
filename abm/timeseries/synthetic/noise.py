"""Random numbers addressed by absolute time, so that any stretch can be made without its past."""

import numpy as np

from abm.core.arrays import Floats, Ints
from abm.core.streams import derive_seed


def uniform(seed: int, name: str, counters: Ints) -> Floats:
    """Draw number `counters` of the SplitMix64 stream called `name`, strictly between 0 and 1."""
    state = counters.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(derive_seed(seed, "synthetic", name))
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((state ^ (state >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


def normal(seed: int, name: str, counters: Ints) -> Floats:
    """Independent standard normal draws, by Box and Muller's method."""
    radius = np.sqrt(-2 * np.log(uniform(seed, name, 2 * counters)))
    return radius * np.cos(2 * np.pi * uniform(seed, name, 2 * counters + 1))


def red(seed: int, name: str, times_s: Floats, memory_h: float) -> Floats:
    """Standard normal noise at `times_s` whose correlation falls to about 1/e in `memory_h`.

    It is a finite moving average of draws at fixed knots, with straight lines between them.
    """
    knots_per_memory = 4
    position = times_s / (3600 * memory_h / knots_per_memory)
    left = np.floor(position).astype(np.int64)
    first = left.min()
    kernel = np.exp(-np.arange(6 * knots_per_memory) / knots_per_memory)
    kernel /= np.linalg.norm(kernel)
    draws = normal(seed, name, np.arange(first - len(kernel) + 1, left.max() + 2))
    knots = np.convolve(draws, kernel, mode="valid")
    weight = position - left
    variance = 1 - 2 * weight * (1 - weight) * (1 - kernel[1:] @ kernel[:-1])
    return np.asarray(((1 - weight) * knots[left - first] + weight * knots[left - first + 1]) / np.sqrt(variance))
