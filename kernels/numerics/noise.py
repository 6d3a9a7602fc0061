"""Counter-based noise: a number depends only on its stream's key, the step and its place."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import Module

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_CHANNEL_SHIFT = 24
BEFORE_FLIGHT = 2**32 - 1  # the counter of the draws that components make in `init`


def threefry(key: Any, first: Any, second: Any) -> tuple[Any, Any]:
    """Threefry-2x32 with 20 rounds (Salmon et al. 2011), on NumPy or JAX uint32 arrays.

    JAX's own is a rolled loop on CPUs, which cannot fuse with the step that uses the noise.
    """
    keys = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    first, second = first + keys[0], second + keys[1]
    for group in range(5):
        for bits in _ROTATIONS[group % 2]:
            first = first + second
            second = ((second << np.uint32(bits)) | (second >> np.uint32(32 - bits))) ^ first
        first = first + keys[(group + 1) % 3]
        second = second + keys[(group + 2) % 3] + np.uint32(group + 1)
    return first, second


class Noise(Module):
    """One source's stream in one run, at one step."""

    key: Array  # (2,) uint32
    gain: Array  # 1, or 0 in the nominal run
    counter: Array  # uint32

    def at(self, counter: Array | int) -> "Noise":
        """The same stream at another step."""
        return self.replace(counter=jnp.asarray(counter, jnp.uint32))

    def normal(self, *shape: int, channel: int = 0) -> Array:
        """Standard normals. They have float32 resolution, so they stop at 5.4 sigma.

        The same call gives the same numbers: a second draw in one step takes another `channel`
        (0 to 255). A draw holds at most 2^24 numbers.
        """
        places = jnp.arange(math.prod(shape), dtype=jnp.uint32) + np.uint32(
            channel << _CHANNEL_SHIFT
        )
        bits, _ = threefry(self.key, self.counter, places.reshape(shape))
        odd = (jax.lax.bitcast_convert_type(bits, jnp.int32) >> 7) | 1  # symmetric about zero
        half_normal = jax.lax.erf_inv(odd.astype(jnp.float32) * np.float32(2.0**-24))
        return half_normal.astype(float) * (math.sqrt(2) * self.gain)
