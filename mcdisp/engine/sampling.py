"""Latin hypercube and Sobol' points, each computed from its own number alone.

SciPy's samplers make a whole design at once, or in order; tiles, shards and replays need any few
points of it. `keys` are uint64, one for each dimension, and `jitter` is independent and uniform.
"""

import functools
import math

import numpy as np

_FEISTEL_ROUNDS = 8
_SOBOL_BITS = 30
_BELOW_ONE = 1 - 2.0**-53


def _hash(keys: np.ndarray, values: np.ndarray) -> np.ndarray:
    """SplitMix64 (Steele, Lea and Flood 2014), on uint64 arrays."""
    bits = keys + values * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def latin_hypercube(
    keys: np.ndarray, runs: np.ndarray, total: int, jitter: np.ndarray
) -> np.ndarray:
    """Points (runs, dimensions) of a design with one point in each of `total` equal strata.

    Each dimension's order is a Feistel cipher on the run's number (Black and Rogaway 2002).
    """
    designs, places = np.divmod(runs.astype(np.uint64)[:, None], np.uint64(total))
    keys = _hash(keys, designs)
    side = np.uint64(math.isqrt(total - 1) + 1)
    strata, outside = np.broadcast_to(places, keys.shape).copy(), np.ones(keys.shape, bool)
    while outside.any():  # the cipher permutes a square, which may have a few cells too many
        left, right = np.divmod(strata[outside], side)
        for step in range(_FEISTEL_ROUNDS):
            mixed = _hash(keys[outside], right * np.uint64(_FEISTEL_ROUNDS) + np.uint64(step))
            left, right = right, (left + mixed % side) % side
        strata[outside] = left * side + right
        outside = strata >= total
    return np.minimum((strata + jitter) / total, _BELOW_ONE)


def sobol(keys: np.ndarray, runs: np.ndarray, first: int, jitter: np.ndarray) -> np.ndarray:
    """Points (runs, dimensions) of Sobol's sequence from dimension `first`, Owen-scrambled."""
    numbers = runs.astype(np.uint64)
    bits = max(int(numbers.max(initial=0)).bit_length(), 1)
    directions = _directions(first + len(keys), bits)[first:]
    used = (numbers[:, None, None] >> np.arange(bits, dtype=np.uint64)) & np.uint64(1)
    points = np.bitwise_xor.reduce(used * directions, axis=-1)
    # Each digit is flipped by a hash of the digits above it; the leading 1 tells their number.
    places = np.arange(_SOBOL_BITS, dtype=np.uint64)
    above = (points[..., None] | np.uint64(1 << _SOBOL_BITS)) >> (places + np.uint64(1))
    flips = ((_hash(keys[:, None], above) >> np.uint64(63)) << places).sum(axis=-1)
    return np.minimum(((points ^ flips) + jitter) * 2.0**-_SOBOL_BITS, _BELOW_ONE)


@functools.lru_cache(maxsize=256)
def _directions(dimensions: int, bits: int) -> np.ndarray:
    """Joe and Kuo's direction numbers (dimensions, bits), read off SciPy's sequence."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(dimensions, scramble=False, bits=_SOBOL_BITS)
    sequence.random(1)
    columns = []
    for bit in range(bits):  # it runs in Gray code, where point 2^(k+1) - 1 is direction k
        sequence.fast_forward(2 ** (bit + 1) - 1 - sequence.num_generated)
        columns.append(sequence.random(1)[0] * 2**_SOBOL_BITS)
    return np.stack(columns, axis=-1).astype(np.uint64)
