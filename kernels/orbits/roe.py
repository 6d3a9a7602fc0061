"""Quasi-nonsingular relative orbital elements (D'Amico 2010; Covert sections 8 and 10).

`roe` is a [da, dlambda, dex, dey, dix, diy], (6,), in metres, where a is the target's semi-major
axis, da = (a_c - a) / a, dlambda = du + draan cos i with u the mean argument of latitude,
(dex, dey) is the difference of e (cos argp, sin argp), dix = di and diy = draan sin i.
They are regular at e = 0, and undefined on an equatorial orbit, which has no node.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.constants import J2
from mcdisp.kernels.numerics.angles import arctan2, wrap
from mcdisp.kernels.orbits.conic import Conic, turn
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.orbits.kepler import equation_of_centre, true_longitude
from mcdisp.kernels.orbits.mean import mean_from_osculating, osculating_from_mean, secular_rates

_LEAST_INCLINATION = 0.01  # degrees; a relative inclination of a kilometre is about as large


class Nonsingular(NamedTuple):
    """An orbit's quasi-nonsingular elements: a in m, angles in rad."""

    a: Array
    mean_latitude: Array  # argp + mean anomaly
    ex: Array  # e cos argp
    ey: Array  # e sin argp
    i: Array
    raan: Array


def equatorial_refusal(inclination: float) -> str | None:
    """Why relative elements cannot describe motion near this orbit, or None if they can."""
    if abs(math.sin(inclination)) >= math.sin(math.radians(_LEAST_INCLINATION)):
        return None
    return (
        "relative orbital elements count from the node, and an orbit within "
        f"{_LEAST_INCLINATION} deg of the equator has none"
    )


@jax.jit
def nonsingular_from_state(state_eci: Array) -> Nonsingular:
    """The elements of an inertial state (6,)."""
    conic = Conic.of(state_eci)
    sin, cos = conic.radial_eci[2], conic.transverse_eci[2]  # of the latitude, each times sin i
    sin_i = jnp.sqrt(sin * sin + cos * cos)
    node = cos * conic.radial_eci - sin * conic.transverse_eci
    return Nonsingular(
        conic.a,
        arctan2(sin, cos) - equation_of_centre(conic.e_cos, conic.e_sin),
        (conic.e_cos * cos + conic.e_sin * sin) / sin_i,
        (conic.e_cos * sin - conic.e_sin * cos) / sin_i,
        arctan2(sin_i, conic.cos_i),
        arctan2(node[1], node[0]),
    )


@jax.jit
def state_from_nonsingular(elements: Nonsingular) -> Array:
    """The inertial state (6,) with these elements."""
    a, mean_latitude, ex, ey, i, raan = elements
    latitude = true_longitude(mean_latitude, ex, ey)
    node = jnp.array([jnp.cos(raan), jnp.sin(raan), 0.0])
    ahead = jnp.array([-node[1] * jnp.cos(i), node[0] * jnp.cos(i), jnp.sin(i)])
    p = a * (1 - ex * ex - ey * ey)
    return Conic(p, *turn(ex, -ey, latitude), *turn(node, ahead, -latitude)).state_eci()


def roe_from_elements(target: Nonsingular, chaser: Nonsingular) -> Array:
    """The relative elements of two orbits. Differences of angles keep their sign."""
    da, du, dex, dey, di, draan = (c - t for c, t in zip(chaser, target, strict=True))
    draan = wrap(draan)
    dlambda = wrap(du + draan * jnp.cos(target.i))
    return target.a * jnp.array([da / target.a, dlambda, dex, dey, di, draan * jnp.sin(target.i)])


def elements_from_roe(target: Nonsingular, roe: Array) -> Nonsingular:
    """The chaser's elements."""
    _, dlambda, dex, dey, dix, diy = roe / target.a
    draan = diy / jnp.sin(target.i)
    changes = (roe[0], dlambda - draan * jnp.cos(target.i), dex, dey, dix, draan)
    return Nonsingular._make(t + change for t, change in zip(target, changes, strict=True))


@functools.partial(jax.jit, static_argnames="j2")
def roe_from_rtn(frame: RtnFrame, state_rtn: Array, j2: float = 0.0) -> Array:
    """The relative elements of a relative state: osculating, or mean if given `j2=J2`."""
    target, chaser = (
        nonsingular_from_state(mean_from_osculating(state_eci, j2))
        for state_eci in (frame.target_eci, frame.inertial(state_rtn))
    )
    return roe_from_elements(target, chaser)


@functools.partial(jax.jit, static_argnames="j2")
def rtn_from_roe(frame: RtnFrame, roe: Array, j2: float = 0.0) -> Array:
    """The inverse of `roe_from_rtn`."""
    target = nonsingular_from_state(mean_from_osculating(frame.target_eci, j2))
    mean_eci = state_from_nonsingular(elements_from_roe(target, roe))
    return frame.relative(osculating_from_mean(mean_eci, j2))


def roe_control_matrix(n: Array, latitude: Array) -> Array:
    """(6, 3), in s: the change of `roe` for an RTN impulse on a near-circular orbit.

    `n` is the mean motion and `latitude` the argument of latitude (Covert section 10.2).
    """
    sin, cos = jnp.sin(latitude), jnp.cos(latitude)
    rows = [[0, 2, 0], [-2, 0, 0], [sin, 2 * cos, 0], [-cos, 2 * sin, 0], [0, 0, cos], [0, 0, sin]]
    return jnp.array(rows) / n


def roe_state_matrix(n: Array, latitude: Array) -> Array:
    """(6, 6): `roe` from a small relative state, on the same orbit and to the same order."""
    sin, cos = jnp.sin(latitude), jnp.cos(latitude)
    rows = [[4, 0, 0], [0, 1, 0], [3 * cos, 0, 0], [3 * sin, 0, 0], [0, 0, sin], [0, 0, -cos]]
    return jnp.hstack([jnp.array(rows), roe_control_matrix(n, latitude)])


def advance_elements(mean: Nonsingular, span: Array, j2: float = J2) -> Nonsingular:
    """Mean elements `span` seconds later."""
    a, mean_latitude, ex, ey, i, raan = mean
    rates = secular_rates(a, ex * ex + ey * ey, jnp.cos(i), j2)
    mean_latitude += (rates.mean_anomaly + rates.argp) * span
    return Nonsingular(
        a, mean_latitude, *turn(ex, ey, rates.argp * span), i, raan + rates.raan * span
    )


@functools.partial(jax.jit, static_argnames="j2")
def roe_transition(target: Nonsingular, span: Array, j2: float = J2) -> Array:
    """(6, 7): mean `roe` after `span` seconds, from [roe, rate of a da in m/s] at its start.

    `target` holds the mean elements at the start. The matrix is that of Koenig, Guffanti and
    D'Amico (2017) for any eccentricity; at e = 0 it is Covert's, with the J2 terms in da added.
    The last column is the response to differential drag.
    """

    def later(roe: Array) -> Array:
        chaser = advance_elements(elements_from_roe(target, roe), span, j2)
        return roe_from_elements(advance_elements(target, span, j2), chaser)

    transition = jax.jacfwd(later)(jnp.zeros(6))
    # The response to da is linear in time, so the trapezium rule integrates it exactly.
    drag = 0.5 * span * (jnp.eye(6)[0] + transition[:, 0])
    return jnp.column_stack([transition, drag])
