"""Angles, in radians."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.numerics import safe

_OCTANT_EDGE = np.tan(np.pi / 8)
# arctan(t) / t as a polynomial in t^2, good to rounding for |t| <= tan(pi / 8).
_ARCTAN_SERIES = (
    np.polynomial.Chebyshev.interpolate(
        lambda square: np.arctan(np.sqrt(square)) / np.sqrt(square), 10, domain=[0, _OCTANT_EDGE**2]
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef
)


def wrap(angle: Array) -> Array:
    """The same angle in [-pi, pi)."""
    return angle - 2 * np.pi * jnp.floor(angle * (0.5 / np.pi) + 0.5)


@jax.custom_jvp
def arctan2(y: Array, x: Array) -> Array:
    """`jnp.arctan2` within 4e-15, in arithmetic that vectorises; the library call does not.

    At the origin the value and the gradient are zero.
    """
    low, high = jnp.minimum(abs(x), abs(y)), jnp.maximum(abs(x), abs(y))
    shifted = low > _OCTANT_EDGE * high
    divisor = jnp.where(shifted, low + high, high)
    ratio = jnp.where(shifted, low - high, low) / jnp.where(divisor == 0, 1.0, divisor)
    series = jnp.full_like(ratio, _ARCTAN_SERIES[-1])
    for coefficient in _ARCTAN_SERIES[-2::-1]:
        series = series * (ratio * ratio) + float(coefficient)
    angle = ratio * series + jnp.where(shifted, np.pi / 4, 0.0)
    angle = jnp.where(abs(y) > abs(x), np.pi / 2 - angle, angle)
    angle = jnp.where(x < 0, np.pi - angle, angle)
    return jnp.where(y < 0, -angle, angle)


@arctan2.defjvp
def _arctan2_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (y, x), (dy, dx) = primals, tangents
    return arctan2(y, x), (x * dy - y * dx) * safe.reciprocal(x * x + y * y)
