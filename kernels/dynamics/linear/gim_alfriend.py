"""Gim and Alfriend's (2003) transition matrix with J2 (Gogibus et al. section 3).

It is the Jacobian of a composition: secular drift of the mean orbit, the mean-to-osculating map,
and the transformation to RTN. These are written in inertial states, not in elements, so unlike the
published matrices it is regular on equatorial orbits and at the critical inclination.
"""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.linear.analytic import AnalyticModel
from mcdisp.kernels.dynamics.linear.charts import Chart, CurvilinearChart
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.module import static
from mcdisp.kernels.numerics.linalg import value_and_jacobian
from mcdisp.kernels.orbits.body import EARTH, Body
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.orbits.mean import advance_mean, mean_from_osculating, osculating_from_mean


def oblate_frame(target_eci: Array, j2: float, body: Body = EARTH) -> RtnFrame:
    """The RTN frame of a target, with the roll rate that this J2 causes."""
    position = target_eci[:3]
    polar = (
        -3 * j2 * body.mu * body.radius**2 * position[2] * jax.lax.rsqrt(position @ position) ** 5
    )
    return RtnFrame.of(target_eci, jnp.array([0.0, 0.0, polar]))


class GimAlfriend(AnalyticModel):
    """First order in J2, any eccentricity, curvilinear. Without J2 it is Keplerian."""

    omits = ("drag",)

    j2: float = static()
    mean_eci: Array  # (6,): the target's mean orbit at t = 0
    body: Body = EARTH

    @classmethod
    def about(cls, orbit: ReferenceOrbit) -> Self:
        j2, body = orbit.j2, orbit.body
        return cls(orbit.span, j2, mean_from_osculating(orbit.target_eci, j2, body=body), body)

    def _later(self, mean_eci: Array, elapsed: Array) -> Array:
        mean_eci = advance_mean(mean_eci, elapsed, self.j2, self.body)
        return osculating_from_mean(mean_eci, self.j2, body=self.body)

    def solutions(self, start: Array, elapsed: Array) -> Array:

        mean_eci = advance_mean(self.mean_eci, start, self.j2, self.body)
        target_eci, offsets_eci = value_and_jacobian(lambda x: self._later(x, elapsed), mean_eci)
        return jax.vmap(oblate_frame(target_eci, self.j2, self.body).offset_rtn, 1, 1)(offsets_eci)

    def chart(self, time: Array) -> Chart:
        target_eci = self._later(self.mean_eci, time)
        radius = jnp.sqrt(target_eci[:3] @ target_eci[:3])
        return CurvilinearChart(radius, target_eci[:3] @ target_eci[3:] / radius)
