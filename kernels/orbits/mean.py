"""Mean and osculating orbits under J2, to first order (Brouwer 1959).

A mean orbit is held as the inertial state (6,) that has the mean elements. Brouwer's generating
function is written in that state, so nothing is singular at e = 0, i = 0 or i = 180 degrees.
The long-period terms are left out unless asked for: they are infinite at the critical inclination,
and change little in the days that a rendezvous lasts.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.constants import J2
from mcdisp.kernels.numerics.precision import expect_float64
from mcdisp.kernels.orbits.body import EARTH, Body
from mcdisp.kernels.orbits.conic import Conic, rotate_2d
from mcdisp.kernels.orbits.kepler import equation_of_centre, mean_motion

_INVERSION_STEPS = 6  # each gains a factor of about J2


class SecularRates(NamedTuple):
    """rad/s."""

    mean_anomaly: Array
    argp: Array
    raan: Array


def secular_rates(
    a: Array, e_squared: Array, cos_i: Array, j2: float = J2, body: Body = EARTH
) -> SecularRates:
    """The J2 secular rates of a mean orbit's angles; `a` is in m."""
    n, eta_squared = mean_motion(a, body.mu), 1 - e_squared
    scale = 0.75 * j2 * n * (body.radius / (a * eta_squared)) ** 2
    return SecularRates(
        n + scale * jnp.sqrt(eta_squared) * (3 * cos_i**2 - 1),
        scale * (5 * cos_i**2 - 1),
        -2 * scale * cos_i,
    )


@functools.partial(jax.jit, static_argnames="j2")
def advance_mean(mean_eci: Array, span: Array, j2: float = J2, body: Body = EARTH) -> Array:
    """A mean orbit `span` seconds later."""
    conic = Conic.of(mean_eci, body.mu)
    rates = secular_rates(conic.a, 1 - conic.eta_squared, conic.cos_i, j2, body)
    later = conic.advance(rates.mean_anomaly * span, rates.argp * span)
    x, y, z = later.state_eci(body.mu).reshape(2, 3).T
    return jnp.stack([*rotate_2d(x, y, rates.raan * span), z], axis=1).ravel()


@functools.partial(jax.jit, static_argnames=("j2", "long_period"))
def osculating_from_mean(
    mean_eci: Array, j2: float = J2, long_period: bool = False, body: Body = EARTH
) -> Array:
    """The osculating state (6,): r - J2 dW/dv and v + J2 dW/dr, with W the generating function."""
    expect_float64(mean_eci)
    if j2 == 0:
        return mean_eci
    gradient = j2 * jax.grad(_generator)(mean_eci, long_period, body)
    position, velocity = mean_eci[:3] - gradient[3:], mean_eci[3:] + gradient[:3]
    # An error of order J2^2 in the energy would grow into an along-track drift, so the speed is
    # scaled until the energy is exactly the mean orbit's.
    conic, inverse = Conic.of(mean_eci, body.mu), jax.lax.rsqrt(position @ position)
    oblateness, product = 0.5 * j2 * body.radius**2, conic.a * conic.p
    binding = 1 / conic.a + oblateness * (3 * conic.cos_i**2 - 1) / (product * jnp.sqrt(product))
    depth = 2 * inverse * (1 - oblateness * inverse**2 * (3 * (position[2] * inverse) ** 2 - 1))
    scale = jnp.sqrt(body.mu * (depth - binding) / (velocity @ velocity))
    return jnp.concatenate([position, velocity * scale])


@functools.partial(jax.jit, static_argnames=("j2", "long_period"))
def mean_from_osculating(
    state_eci: Array, j2: float = J2, long_period: bool = False, body: Body = EARTH
) -> Array:
    """The inverse of `osculating_from_mean`, to rounding, by fixed-point iteration."""
    expect_float64(state_eci)
    if j2 == 0:
        return state_eci

    def improve(_: Array, mean_eci: Array) -> Array:
        return mean_eci + (state_eci - osculating_from_mean(mean_eci, j2, long_period, body))

    return jax.lax.fori_loop(0, _INVERSION_STEPS, improve, state_eci)


def _generator(state_eci: Array, long_period: bool, body: Body) -> Array:
    """Brouwer's generating function over J2, in m^2/s."""
    conic = Conic.of(state_eci, body.mu)
    p, e_cos, e_sin, radial, transverse = conic
    sin, cos = radial[2], transverse[2]  # of the argument of latitude, each times sin i
    cos_i_squared = 1 - sin**2 - cos**2
    terms = (3 * cos_i_squared - 1) * (equation_of_centre(e_cos, e_sin) + e_sin)
    terms += sin * cos * (3 + 4 * e_cos) - (cos**2 - sin**2) * e_sin
    if long_period:
        perigee = (e_cos * cos + e_sin * sin) * (e_cos * sin - e_sin * cos)
        terms -= 0.25 * perigee * (1 - 15 * cos_i_squared) / (1 - 5 * cos_i_squared)
    return 0.25 * body.radius**2 * jnp.sqrt(body.mu / p**3) * terms
