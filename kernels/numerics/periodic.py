"""The discrete Riccati equation of a system that is periodic in an angle.

The angle advances by a fixed amount in each step, which need not divide 2 pi. So the solution
is held as samples of a smooth function of the angle, and shifted by trigonometric interpolation.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.numerics.riccati import Horizon, join, solve

ANGLES = np.linspace(0, 2 * np.pi, 65, endpoint=False)  # rad; an odd count has no ambiguous mode
_DOUBLINGS = 36  # a horizon of 7e10 steps

_HARMONICS = np.arange(len(ANGLES) // 2 + 1)
_SPECTRUM = np.fft.rfft(np.eye(len(ANGLES)), axis=0, norm="forward")
_SPECTRUM[1:] *= 2


def interpolate(samples: Array, angles: Array) -> Array:
    """A periodic function at `angles` (k,), from its `samples` (len(ANGLES), ...) at ANGLES."""
    phases = angles[:, None] * _HARMONICS
    weights = jnp.cos(phases) @ _SPECTRUM.real - jnp.sin(phases) @ _SPECTRUM.imag
    return jnp.tensordot(weights, samples, 1)


def periodic_gain(a: Array, b: Array, q: Array, r: Array, advance: Array) -> Array:
    """K at ANGLES: u = -K x minimises the sum of x' q x + u' r u for x(k + 1) = a x + b u.

    `b` is (len(ANGLES), n, m), sampled at ANGLES, and the angle grows by `advance` rad in a step.
    `a` and `q` are (n, n), and `r` is (m, m). Each pass joins every horizon to the one that
    follows it, and so doubles it.
    """

    def double(carry: tuple[Horizon, Array], _: None) -> tuple[tuple[Horizon, Array], None]:
        first, shift = carry
        second = jax.tree.map(lambda samples: interpolate(samples, shift + ANGLES), first)
        return (jax.vmap(join)(first, second), 2 * shift % (2 * np.pi)), None

    one_step = jax.vmap(lambda b: (a, b @ solve(r, b.T), q))(b)
    (limit, _), _ = jax.lax.scan(double, (one_step, advance), length=_DOUBLINGS)
    after = interpolate(limit[2], advance + ANGLES)
    return jax.vmap(lambda b, x: solve(r + b.T @ x @ b, b.T @ x @ a))(b, after)
