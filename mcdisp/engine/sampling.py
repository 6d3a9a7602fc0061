"""Latin hypercube and Sobol' points, each computed from its own number alone.

SciPy's samplers make a whole design at once, or in order; tiles, shards and replays need any few
points of it. `keys` are uint64, one for each dimension, and `jitter` is independent and uniform.
`runs` and `jitter` are NumPy arrays or JAX arrays, which may be traced.
"""

import functools
import math
from typing import Any

import jax
import numpy as np

_FEISTEL_ROUNDS = 8
_SOBOL_BITS = 30
_BELOW_ONE = 1 - 2.0**-53


def _hash(keys: Any, values: Any) -> Any:
    """SplitMix64 (Steele, Lea and Flood 2014), on uint64 arrays."""
    bits = keys + values * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _feistel(keys: Any, cells: Any, side: np.uint64) -> Any:
    """A keyed permutation of the numbers below side^2."""
    left, right = divmod(cells, side)
    for step in range(_FEISTEL_ROUNDS):
        mixed = _hash(keys, right * np.uint64(_FEISTEL_ROUNDS) + np.uint64(step))
        left, right = right, (left + mixed % side) % side
    return left * side + right


def latin_hypercube(keys: np.ndarray, runs: Any, total: int, jitter: Any) -> Any:
    """Points (runs, dimensions) of a design with one point in each of `total` equal strata.

    Each dimension's order is a Feistel cipher on the run's number, applied again until the result
    is below `total` (cycle walking; Black and Rogaway 2002).
    """
    xp, side = runs.__array_namespace__(), np.uint64(math.isqrt(total - 1) + 1)
    designs, places = divmod(runs.astype(np.uint64)[:, None], np.uint64(total))
    keys = _hash(keys, designs)
    strata, outside = xp.broadcast_to(places, keys.shape).copy(), xp.ones(keys.shape, bool)

    def walk(carried: tuple[Any, Any]) -> tuple[Any, Any]:
        strata, outside = carried
        if xp is np:  # few are left after the first pass
            strata[outside] = _feistel(keys[outside], strata[outside], side)
        else:
            strata = xp.where(outside, _feistel(keys, strata, side), strata)
        return strata, strata >= total

    if xp is np:
        while outside.any():
            strata, outside = walk((strata, outside))
    else:
        strata, _ = jax.lax.while_loop(lambda carried: carried[1].any(), walk, (strata, outside))
    return xp.minimum((strata + jitter) / total, _BELOW_ONE)


def sobol(keys: np.ndarray, runs: Any, first: int, jitter: Any) -> Any:
    """Points (runs, dimensions) of Sobol's sequence from dimension `first`, Owen-scrambled."""
    xp, places = runs.__array_namespace__(), np.arange(_SOBOL_BITS, dtype=np.uint64)
    used = (runs.astype(np.uint64)[:, None, None] >> places) & np.uint64(1)
    points = xp.bitwise_xor.reduce(used * _directions(first + len(keys))[first:], axis=-1)
    # Each digit is flipped by a hash of the digits above it; the leading 1 tells their number.
    above = (points[..., None] | np.uint64(1 << _SOBOL_BITS)) >> (places + np.uint64(1))
    flips = ((_hash(keys[:, None], above) >> np.uint64(63)) << places).sum(axis=-1)
    return xp.minimum(((points ^ flips) + jitter) * 2.0**-_SOBOL_BITS, _BELOW_ONE)


@functools.lru_cache(maxsize=256)
def _directions(dimensions: int) -> np.ndarray:
    """Joe and Kuo's direction numbers (dimensions, bits)."""
    from scipy.stats import qmc

    # SciPy's public methods show the last of them only after stepping through 2^29 points.
    return qmc.Sobol(dimensions, scramble=False, bits=_SOBOL_BITS)._sv.astype(np.uint64)
