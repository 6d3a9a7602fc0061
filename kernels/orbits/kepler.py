"""Kepler's equation and the three anomalies of an elliptical orbit. Angles in rad.

No function wraps its result: an anomaly many revolutions on keeps those revolutions.
`jnp.arctan` is avoided: with 512-bit vectors, JAX 0.10 gets it wrong in float64.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.constants import MU
from mcdisp.kernels.numerics.angles import arctan2, wrap

_NEWTON_STEPS = 12  # from Danby's start, enough for rounding error up to e = 0.999


def mean_motion(a: Array, mu: ArrayLike = MU) -> Array:
    """rad/s, for a semi-major axis in m."""
    return jnp.sqrt(mu / a**3)


@jax.custom_jvp
def eccentric_from_mean(mean: Array, e: Array) -> Array:
    """Solve M = E - e sin E for E, 0 <= e < 1."""
    reduced = wrap(mean)

    def newton(_: Array, guess: Array) -> Array:
        return guess - (guess - e * jnp.sin(guess) - reduced) / (1 - e * jnp.cos(guess))

    start = reduced + 0.85 * e * jnp.sign(reduced)
    return jax.lax.fori_loop(0, _NEWTON_STEPS, newton, start) + (mean - reduced)


@eccentric_from_mean.defjvp
def _eccentric_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (mean, e), (d_mean, d_e) = primals, tangents
    eccentric = eccentric_from_mean(mean, e)
    return eccentric, (d_mean + jnp.sin(eccentric) * d_e) / (1 - e * jnp.cos(eccentric))


def true_from_eccentric(eccentric: Array, e: Array) -> Array:
    """True anomaly (Broucke and Cefola 1973). With -e it is its own inverse."""
    beta = e / (1 + jnp.sqrt(1 - e * e))
    return eccentric + 2 * arctan2(beta * jnp.sin(eccentric), 1 - beta * jnp.cos(eccentric))


def true_from_mean(mean: Array, e: Array) -> Array:
    """True anomaly from mean anomaly."""
    return true_from_eccentric(eccentric_from_mean(mean, e), e)


def mean_from_true(true: Array, e: Array) -> Array:
    """Mean anomaly from true anomaly."""
    eccentric = true_from_eccentric(true, -e)
    return eccentric - e * jnp.sin(eccentric)


def equation_of_centre(e_cos: Array, e_sin: Array) -> Array:
    """True minus mean anomaly, from e cos f and e sin f. Smooth at e = 0."""
    eta = jnp.sqrt(1 - e_cos**2 - e_sin**2)
    return 2 * arctan2(e_sin, 1 + eta + e_cos) + eta * e_sin / (1 + e_cos)


@jax.custom_jvp
def true_longitude(mean_longitude: Array, ex: Array, ey: Array) -> Array:
    """True from mean longitude, both counted from any axis x in the plane. Smooth at e = 0.

    (ex, ey) is the eccentricity vector in those axes.
    """
    perigee = arctan2(ey, ex)
    return perigee + true_from_mean(mean_longitude - perigee, jnp.sqrt(ex * ex + ey * ey))


@true_longitude.defjvp
def _true_longitude_jvp(
    primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    (_, ex, ey), (d_mean, d_ex, d_ey) = primals, tangents
    true = true_longitude(*primals)
    cos, sin = jnp.cos(true), jnp.sin(true)
    eta, k = jnp.sqrt(1 - ex * ex - ey * ey), 1 + ex * cos + ey * sin
    # The classical partials of f by M and by e, rotated into these axes.
    rate, shift = k * k / eta**3, (1 + k) / eta**2
    apsidal = (k * k / (eta * (1 + eta)) + 1) / eta**2
    by_ex, by_ey = shift * sin + apsidal * ey, -shift * cos - apsidal * ex
    return true, rate * d_mean + by_ex * d_ex + by_ey * d_ey
