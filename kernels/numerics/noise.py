"""Counter-based noise: a number depends only on its stream's key, the step and its place."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import Module
from mcdisp.kernels.numerics.angles import horner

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
        second = second + (keys[(group + 2) % 3] + np.uint32(group + 1))  # summed once for a run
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
        """Standard normals, by Box and Muller. They have float32 resolution and stop at 6.6 sigma.

        The same call gives the same numbers: a second draw in one step takes another `channel`
        (0 to 255). A draw holds at most 2^25 numbers.
        """
        count = math.prod(shape)
        pairs = jnp.arange((count + 1) // 2, dtype=jnp.uint32)
        bits = threefry(self.key, self.counter, pairs + np.uint32(channel << _CHANNEL_SHIFT))
        radial, angular = (jax.lax.bitcast_convert_type(word, jnp.int32) for word in bits)
        uniform = ((radial & 0x7FFFFFFF).astype(jnp.float32) + 0.5) * 2.0**-31
        radius = jnp.sqrt(abs(2 * jnp.log(uniform)))
        # The angle spans pi rad, and the spare bit of the other word picks the half.
        angle = (angular | 1).astype(jnp.float32) * (math.pi * 2.0**-32)
        cosine = _taylor(angle * angle, 0) * jnp.where(radial < 0, -radius, radius)
        sine = _taylor(angle * angle, 1) * angle * radius
        return jnp.concatenate([cosine, sine])[:count].reshape(shape).astype(float) * self.gain


def _taylor(square: Array, parity: int) -> Array:
    """cos(x), or sin(x) / x for odd parity, to float32 rounding for |x| <= pi / 2."""
    return horner([(-1) ** k / math.factorial(2 * k + parity) for k in range(7)], square)
