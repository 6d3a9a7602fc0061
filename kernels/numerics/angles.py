"""Angles, in radians."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.numerics import safe

_OCTANT_EDGE = np.tan(np.pi / 8)


def _fit(even: Callable[[np.ndarray], np.ndarray], degree: int, reach: float) -> np.ndarray:
    """An even function of t as a polynomial in t^2, good to rounding for |t| <= `reach`."""
    fit = np.polynomial.Chebyshev.interpolate(lambda s: even(np.sqrt(s)), degree, [0, reach**2])
    return fit.convert(kind=np.polynomial.Polynomial).coef


_ARCTAN_SERIES = _fit(lambda t: np.arctan(t) / t, 10, _OCTANT_EDGE)
_SINE_SERIES, _COSINE_SERIES = (_fit(f, 7, np.pi / 2) for f in (lambda t: np.sin(t) / t, np.cos))


def horner(coefficients: Sequence[float] | np.ndarray, x: Array) -> Array:
    """sum_k c_k x^k by Horner's rule, in the precision of x."""
    series = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        series = series * x + float(coefficient)
    return series


def wrap(angle: Array) -> Array:
    """The same angle in [-pi, pi)."""
    return angle - 2 * np.pi * jnp.floor(angle * (0.5 / np.pi) + 0.5)


def sincos(angle: Array) -> tuple[Array, Array]:
    """The sine and the cosine within 1e-14, in arithmetic that vectorises."""
    half = 0.5 * wrap(angle)
    sine, cosine = half * horner(_SINE_SERIES, half * half), horner(_COSINE_SERIES, half * half)
    return 2 * sine * cosine, 1 - 2 * sine * sine


@jax.custom_jvp
def arctan2(y: Array, x: Array) -> Array:
    """`jnp.arctan2` within 4e-15, in arithmetic that vectorises; the library call does not.

    At the origin the value and the gradient are zero.
    """
    low, high = jnp.minimum(abs(x), abs(y)), jnp.maximum(abs(x), abs(y))
    shifted = low > _OCTANT_EDGE * high
    divisor = jnp.where(shifted, low + high, high)
    ratio = jnp.where(shifted, low - high, low) / jnp.where(divisor == 0, 1.0, divisor)
    square = ratio * ratio
    even, odd = (horner(_ARCTAN_SERIES[k::2], square * square) for k in (0, 1))  # half the wait
    angle = ratio * (even + square * odd) + jnp.where(shifted, np.pi / 4, 0.0)
    angle = jnp.where(abs(y) > abs(x), np.pi / 2 - angle, angle)
    angle = jnp.where(x < 0, np.pi - angle, angle)
    return jnp.where(y < 0, -angle, angle)


@arctan2.defjvp
def _arctan2_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (y, x), (dy, dx) = primals, tangents
    return arctan2(y, x), (x * dy - y * dx) * safe.reciprocal(x * x + y * y)
