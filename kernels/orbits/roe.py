"""Quasi-nonsingular relative orbital elements (D'Amico 2010; Covert sections 8 and 10).

`roe` is a [da, dlambda, dex, dey, dix, diy], (6,), in metres, where a is the target's semi-major
axis, da = (a_c - a) / a, dlambda = du + draan cos i with u the mean argument of latitude,
(dex, dey) is the difference of e (cos argp, sin argp), dix = di and diy = draan sin i.
They are regular at e = 0. An equatorial orbit has no node, so `RoeAxes` gives it one.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.constants import J2, MU
from mcdisp.kernels.module import Module
from mcdisp.kernels.numerics.angles import arctan2, wrap
from mcdisp.kernels.numerics.precision import expect_float64
from mcdisp.kernels.orbits.body import EARTH, Body
from mcdisp.kernels.orbits.conic import Conic, rotate_2d
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.orbits.kepler import equation_of_centre, true_longitude
from mcdisp.kernels.orbits.mean import mean_from_osculating, osculating_from_mean, secular_rates

_LEAST_INCLINATION = 0.01  # degrees; a relative inclination of a kilometre is about as large
_EQUATORIAL = math.sin(math.radians(_LEAST_INCLINATION))


class Nonsingular(NamedTuple):
    """An orbit's quasi-nonsingular elements: a in m, angles in rad."""

    a: Array
    mean_latitude: Array  # argp + mean anomaly
    ex: Array  # e cos argp
    ey: Array  # e sin argp
    i: Array
    raan: Array


class RoeAxes(Module):
    """The axes in which elements are taken: the inertial ones, unless the orbit is equatorial.

    Then they are rotated so that the orbit is polar in them, with its node in a fixed direction.
    To first order the relative elements describe the same motion there as on any other orbit.
    """

    body: Body
    dcm: Array  # (3, 3), from inertial components
    is_rotated: Array  # bool

    @classmethod
    def of(cls, target_eci: Array, node: ArrayLike = 0.0, body: Body = EARTH) -> "RoeAxes":
        """The axes for a target. If it is equatorial, its node is put `node` rad from x."""
        momentum = jnp.cross(target_eci[:3], target_eci[3:])
        tilt = momentum[:2] @ momentum[:2] / (momentum @ momentum)
        is_rotated = tilt < _EQUATORIAL**2 * (1 - 1e-9)  # rounding leaves the limit itself inclined
        cos, sin, way = jnp.cos(node), jnp.sin(node), jnp.where(momentum[2] < 0, -1.0, 1.0)
        polar = jnp.array([[cos, sin, 0.0], [0.0, 0.0, -way], [-way * sin, way * cos, 0.0]])
        return cls(body, jnp.where(is_rotated, polar, jnp.eye(3)), is_rotated)

    def elements(self, state_eci: Array, j2: float) -> Nonsingular:
        """The elements of a true inertial state (6,): mean ones, unless `j2` is zero."""
        mean_eci = mean_from_osculating(state_eci, j2, body=self.body)
        return nonsingular_from_state((mean_eci.reshape(2, 3) @ self.dcm.T).ravel(), self.body.mu)

    def state_eci(self, elements: Nonsingular, j2: float) -> Array:
        """The inverse of `elements`."""
        mean = state_from_nonsingular(elements, self.body.mu)
        return osculating_from_mean((mean.reshape(2, 3) @ self.dcm).ravel(), j2, body=self.body)


def equatorial_refusal(inclination: float) -> str | None:
    """Why elements in inertial axes cannot describe motion near this orbit, or None if they can."""
    if abs(math.sin(inclination)) >= _EQUATORIAL:
        return None
    return (
        "relative orbital elements count from the node, and an orbit within "
        f"{_LEAST_INCLINATION} deg of the equator has none"
    )


@jax.jit
def nonsingular_from_state(state_eci: Array, mu: ArrayLike = MU) -> Nonsingular:
    """The elements of an inertial state (6,)."""
    conic = Conic.of(state_eci, mu)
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
def state_from_nonsingular(elements: Nonsingular, mu: ArrayLike = MU) -> Array:
    """The inertial state (6,) with these elements."""
    a, mean_latitude, ex, ey, i, raan = elements
    latitude = true_longitude(mean_latitude, ex, ey)
    node = jnp.array([jnp.cos(raan), jnp.sin(raan), 0.0])
    ahead = jnp.array([-node[1] * jnp.cos(i), node[0] * jnp.cos(i), jnp.sin(i)])
    p = a * (1 - ex * ex - ey * ey)
    return Conic(p, *rotate_2d(ex, -ey, latitude), *rotate_2d(node, ahead, -latitude)).state_eci(mu)


def roe_from_elements(target: Nonsingular, chaser: Nonsingular) -> Array:
    """The relative elements of two orbits. Differences of angles keep their sign."""
    expect_float64(target.a, chaser.a)
    da, du, dex, dey, di, draan = (c - t for c, t in zip(chaser, target, strict=True))
    draan = wrap(draan)
    dlambda = wrap(du + draan * jnp.cos(target.i))
    return target.a * jnp.array([da / target.a, dlambda, dex, dey, di, draan * jnp.sin(target.i)])


def elements_from_roe(target: Nonsingular, roe: Array) -> Nonsingular:
    """The chaser's elements."""
    expect_float64(target.a)
    _, dlambda, dex, dey, dix, diy = roe / target.a
    draan = diy / jnp.sin(target.i)
    changes = (roe[0], dlambda - draan * jnp.cos(target.i), dex, dey, dix, draan)
    return Nonsingular._make(t + change for t, change in zip(target, changes, strict=True))


@functools.partial(jax.jit, static_argnames="j2")
def roe_from_rtn(
    frame: RtnFrame, state_rtn: Array, j2: float = 0.0, axes: RoeAxes | None = None
) -> Array:
    """The relative elements of a relative state: osculating, or mean if given `j2=J2`.

    Without `axes`, they are those of this target about the Earth.
    """
    axes = axes or RoeAxes.of(frame.target_eci)
    target, chaser = frame.target_eci, frame.inertial(state_rtn)
    return roe_from_elements(axes.elements(target, j2), axes.elements(chaser, j2))


@functools.partial(jax.jit, static_argnames="j2")
def rtn_from_roe(
    frame: RtnFrame, roe: Array, j2: float = 0.0, axes: RoeAxes | None = None
) -> Array:
    """The inverse of `roe_from_rtn`."""
    axes = axes or RoeAxes.of(frame.target_eci)
    chaser = elements_from_roe(axes.elements(frame.target_eci, j2), roe)
    return frame.relative(axes.state_eci(chaser, j2))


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


def advance_elements(
    mean: Nonsingular, span: Array, j2: float = J2, axes: RoeAxes | None = None
) -> Nonsingular:
    """Mean elements `span` seconds later. Without `axes`, they are inertial, about the Earth."""
    a, mean_latitude, ex, ey, i, raan = mean
    body, is_rotated = (EARTH, False) if axes is None else (axes.body, axes.is_rotated)
    rates = secular_rates(a, ex * ex + ey * ey, jnp.where(is_rotated, 1.0, jnp.cos(i)), j2, body)
    # On the equator the true node regresses within the orbit's plane, and rotates the tilt.
    regression = jnp.where(is_rotated, rates.raan, 0.0)
    perigee = rates.argp + regression
    mean_latitude += (rates.mean_anomaly + perigee) * span
    along, ahead = rotate_2d(raan, math.pi / 2 - i, regression * span)
    i = jnp.where(is_rotated, math.pi / 2 - ahead, i)
    raan = jnp.where(is_rotated, along, raan + rates.raan * span)
    return Nonsingular(a, mean_latitude, *rotate_2d(ex, ey, perigee * span), i, raan)


@functools.partial(jax.jit, static_argnames="j2")
def roe_transition(
    target: Nonsingular, span: Array, j2: float = J2, axes: RoeAxes | None = None
) -> Array:
    """(6, 7): mean `roe` after `span` seconds, from [roe, rate of a da in m/s] at its start.

    `target` holds the mean elements at the start. The matrix is that of Koenig, Guffanti and
    D'Amico (2017) for any eccentricity; at e = 0 it is Covert's, with the J2 terms in da added.
    The last column is the response to differential drag.
    """

    def later(roe: Array) -> Array:
        chaser = advance_elements(elements_from_roe(target, roe), span, j2, axes)
        return roe_from_elements(advance_elements(target, span, j2, axes), chaser)

    transition = jax.jacfwd(later)(jnp.zeros(6))
    # The response to da is linear in time, so the trapezium rule integrates it exactly.
    drag = 0.5 * span * (jnp.eye(6)[0] + transition[:, 0])
    return jnp.column_stack([transition, drag])
