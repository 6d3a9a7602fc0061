"""The Hill-Clohessy-Wiltshire equations, with their forced response (Walker eqs. 15 to 18)."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.linear.base import Flow, LinearModel, Rates
from mcdisp.kernels.dynamics.linear.charts import Chart, CurvilinearChart
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.orbits.body import EARTH, Body


def hcw_system(n: Array) -> Array:
    """The (6, 6) matrix A of dx/dt = A x, for a mean motion n in rad/s."""
    stiffness = jnp.diag(jnp.array([3.0, 0.0, -1.0])) * n**2
    coriolis = jnp.array([[0.0, 2.0, 0.0], [-2.0, 0.0, 0.0], [0.0, 0.0, 0.0]]) * n
    return jnp.block([[jnp.zeros((3, 3)), jnp.eye(3)], [stiffness, coriolis]])


def hcw_flow(n: Array, span: Array) -> Flow:
    """The closed-form solution over `span` seconds."""
    angle = n * span
    s, c = jnp.sin(angle), jnp.cos(angle)
    versine = 2 * jnp.sin(angle / 2) ** 2  # 1 - cos, without its cancellation
    lag = angle - s
    position_position = jnp.array([[1 + 3 * versine, 0, 0], [-6 * lag, 1, 0], [0, 0, c]])
    position_velocity = (
        jnp.array([[s, 2 * versine, 0], [-2 * versine, 4 * s - 3 * angle, 0], [0, 0, s]]) / n
    )
    velocity_position = jnp.array([[3 * s, 0, 0], [-6 * versine, 0, 0], [0, 0, -s]]) * n
    velocity_velocity = jnp.array([[c, 2 * s, 0], [-2 * s, 1 - 4 * versine, 0], [0, 0, c]])
    position_thrust = jnp.array(
        [[versine, 2 * lag, 0], [-2 * lag, 4 * versine - 1.5 * angle**2, 0], [0, 0, versine]]
    )
    return Flow(
        jnp.block([[position_position, position_velocity], [velocity_position, velocity_velocity]]),
        jnp.concatenate([position_thrust / n**2, position_velocity]),
        jnp.zeros(6),
    )


class Hcw(LinearModel):
    """A circular two-body orbit with the target's osculating mean motion at t = 0."""

    omits = ("eccentricity", "J2", "drag")

    mean_motion: Array  # rad/s
    body: Body = EARTH

    @classmethod
    def about(cls, orbit: ReferenceOrbit) -> Self:
        return cls(orbit.mean_motion, orbit.body)

    def flow(self, start: Array, end: Array) -> Flow:
        return hcw_flow(self.mean_motion, end - start)

    def rates(self, time: Array) -> Rates:
        return Rates(hcw_system(self.mean_motion), jnp.zeros(6))


class CurvilinearHcw(Hcw):
    """The same equations in arcs along and across the orbit (Covert section 5.3)."""

    def chart(self, time: Array) -> Chart:
        return CurvilinearChart(jnp.cbrt(self.body.mu / self.mean_motion**2), jnp.zeros(()))
