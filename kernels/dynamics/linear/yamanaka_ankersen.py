"""Yamanaka and Ankersen's solution of the Tschauner-Hempel equations (Covert section 6)."""

from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.constants import MU
from mcdisp.kernels.dynamics.linear.analytic import AnalyticModel, invert
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.orbits.body import EARTH, Body
from mcdisp.kernels.orbits.conic import Conic, rotate_2d
from mcdisp.kernels.orbits.elements import Elements
from mcdisp.kernels.orbits.kepler import mean_motion


def _solutions(
    p: Array, e_cos: Array, e_sin: Array, angle: Array, elapsed: Array, mu: ArrayLike = MU
) -> Array:
    """The fundamental matrix (6, 6): the RTN state for each integration constant.

    In the paper `angle` is the true anomaly. Any other origin only mixes the constants, so a
    circular orbit needs no perigee.
    """
    k, sin, cos = 1 + e_cos, jnp.sin(angle), jnp.cos(angle)
    speed = jnp.sqrt(mu / p)
    integral = speed / p * elapsed  # of 1 / k^2 over the true anomaly
    scaled = jnp.array(
        [
            [k * sin, k * cos, 2 - 3 * k * e_sin * integral, 0, 0, 0],
            [(1 + k) * cos, -(1 + k) * sin, -3 * k * k * integral, 1, 0, 0],
            [0, 0, 0, 0, cos, sin],
        ]
    )
    radial_drift = -3 * (e_sin / k + (k * e_cos - e_sin**2) * integral)
    along_drift = 6 * k * e_sin * integral - 3
    derivative = jnp.array(
        [
            [k * cos - e_sin * sin, -k * sin - e_sin * cos, radial_drift, 0, 0, 0],
            [-(1 + k) * sin - e_sin * cos, e_sin * sin - (1 + k) * cos, along_drift, 0, 0, 0],
            [0, 0, 0, 0, -sin, cos],
        ]
    )
    return jnp.concatenate([p / k * scaled, speed * (e_sin * scaled + k * derivative)])


def yamanaka_ankersen_constants(state_rtn: Array, target: Elements, mu: ArrayLike = MU) -> Array:
    """c1 to c6, without dimension, of a relative state; the secular term counts from now."""
    a, e, *_, anomaly = target
    shape = (a * (1 - e * e), e * jnp.cos(anomaly), e * jnp.sin(anomaly))
    return invert(_solutions(*shape, anomaly, jnp.zeros(()), mu)) @ state_rtn


class YamanakaAnkersen(AnalyticModel):
    """Two-body motion about the target's osculating orbit at t = 0, of any eccentricity."""

    omits = ("J2", "drag")

    target: Conic
    body: Body = EARTH

    @classmethod
    def about(cls, orbit: ReferenceOrbit) -> Self:
        return cls(orbit.span, Conic.of(orbit.target_eci, orbit.body.mu), orbit.body)

    def solutions(self, start: Array, elapsed: Array) -> Array:
        target, mu = self.target, self.body.mu
        swept = target.swept(mean_motion(target.a, mu) * (start + elapsed))
        return _solutions(
            target.p, *rotate_2d(target.e_cos, target.e_sin, swept), swept, elapsed, mu
        )
