"""Counter-based random numbers: a draw depends on its stream's key and its index, nothing else.

That is what makes a run independent of its batch, and lets a saved state hold no generator.
"""

import hashlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controllers.interface import Array

Keys = NDArray[np.uint64]


def stream_key(*names: str | int) -> int:
    """Return the 64-bit key of the stream that `names` identify, the same on every machine."""
    return int.from_bytes(hashlib.blake2b(repr(names).encode(), digest_size=8).digest())


def substream(keys: ArrayLike, index: ArrayLike) -> Keys:
    """Return output number `index` of SplitMix64 seeded with `keys`; the two broadcast."""
    with np.errstate(over="ignore"):
        steps = np.asarray(index, np.uint64) + np.uint64(1)
        bits = np.asarray(keys, np.uint64) + steps * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> np.uint64(31)))


def uniform(keys: ArrayLike, index: ArrayLike) -> Array:
    """Return draw number `index` of each stream, uniform on the open interval (0, 1)."""
    return ((substream(keys, index) >> np.uint64(12)) + 0.5) * 2.0**-52


def normal(keys: ArrayLike, index: ArrayLike) -> Array:
    """Return draw number `index` of each stream, standard normal by the Box–Muller transform."""
    even = 2 * np.asarray(index, np.uint64)
    radius = np.sqrt(-2 * np.log(uniform(keys, even)))
    return np.asarray(radius * np.cos(2 * np.pi * uniform(keys, even + 1)))
