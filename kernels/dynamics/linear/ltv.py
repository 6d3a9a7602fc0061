"""Okasha and Newman's linear time-varying model with J2 and drag (their Table 3 and eq. 4).

It departs from the print in three places, each needed to match the Jacobian of the nonlinear
motion: A21(3,3) has the roll rate squared, not the orbit rate; the drag terms include the change
of speed and of density with the offset; and unequal ballistic coefficients add a forcing.
Any further force is linearised by autodiff.
"""

import math
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.linear.base import Flow, LinearModel, Rates
from mcdisp.kernels.dynamics.reference import Ephemeris, ReferenceOrbit
from mcdisp.kernels.module import static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.integrators import rk4
from mcdisp.kernels.numerics.linalg import skew, value_and_jacobian
from mcdisp.kernels.orbits.frames import RtnFrame

_LONGEST_SUBSTEP = 10.0  # s, of `flow`


def ltv_rates(
    target_eci: Array, target_forces: Forces, chaser_forces: Forces, time: ArrayLike = 0.0
) -> Rates:
    """The linearised relative dynamics about a target's inertial state (6,) at `time` (s)."""
    total = target_forces.acceleration(target_eci[:3], target_eci[3:], time)
    frame = RtnFrame.of(target_eci, total)
    spin, dcm = skew(frame.rate_rtn), frame.dcm_rtn_eci
    stiffness = _gravity_gradient(frame, chaser_forces) - spin @ spin
    stiffness -= skew(
        frame.angular_acceleration(total, target_forces.jerk(target_eci, total, time))
    )
    damping, forcing = -2 * spin, jnp.zeros(3)
    if any(each.atmosphere is not None or each.others for each in (target_forces, chaser_forces)):
        perturbation, jacobian = value_and_jacobian(
            lambda x: chaser_forces.perturbation(x[:3], x[3:], time), jnp.asarray(target_eci, float)
        )
        by_position, by_velocity = (
            dcm @ block @ dcm.T for block in (jacobian[:, :3], jacobian[:, 3:])
        )
        stiffness += by_position + by_velocity @ spin
        damping += by_velocity
        forcing = dcm @ (
            perturbation - target_forces.perturbation(target_eci[:3], target_eci[3:], time)
        )
    system = jnp.block([[jnp.zeros((3, 3)), jnp.eye(3)], [stiffness, damping]])
    return Rates(system, jnp.concatenate([jnp.zeros(3), forcing]))


def _gravity_gradient(frame: RtnFrame, forces: Forces) -> Array:
    radius, body = safe.norm(frame.target_eci[:3]), forces.body
    radial = jnp.array([1.0, 0.0, 0.0])
    gradient = body.mu / radius**3 * (3 * jnp.outer(radial, radial) - jnp.eye(3))
    if not forces.j2:
        return gradient
    pole = frame.dcm_rtn_eci[:, 2]
    sine, mixed = pole[0], jnp.outer(radial, pole)
    shape = (1 - 5 * sine**2) * jnp.eye(3) + (35 * sine**2 - 5) * jnp.outer(radial, radial)
    shape += 2 * jnp.outer(pole, pole) - 10 * sine * (mixed + mixed.T)
    return gradient - 1.5 * body.j2 * body.mu * body.radius**2 / radius**5 * shape


class Ltv(LinearModel):
    """Linearised about the numerically propagated target. Regular on every orbit."""

    any_force = True

    ephemeris: Ephemeris
    chaser_forces: Forces
    substeps: int = static()

    @classmethod
    def about(cls, orbit: ReferenceOrbit) -> Self:
        substeps = max(1, math.ceil(orbit.span / _LONGEST_SUBSTEP))
        return cls(orbit.ephemeris(), orbit.chaser_forces, substeps)

    @jax.jit  # so that the filter and the law share one trace
    def rates(self, time: Array) -> Rates:
        return ltv_rates(self.ephemeris.at(time), self.ephemeris.forces, self.chaser_forces, time)

    def step_flow(self, start: Array, dt: Array) -> Flow:
        """Phi = exp(A dt) by its Taylor series to fourth order (eq. 4), with A at mid-step."""
        system, forcing = self.rates(start + dt / 2)
        integral = jnp.eye(6)
        for order in (4, 3, 2):
            integral = jnp.eye(6) + system @ integral * (dt / order)
        integral *= dt
        return Flow(jnp.eye(6) + system @ integral, integral[:, 3:], integral @ forcing)

    def flow(self, start: Array, end: Array) -> Flow:
        return self._integrate(start, end, self.substeps)

    def coast(self, state_rtn: Array, times: Array) -> Array:
        """From each time to the next, so that the span is integrated only once."""
        starts = jnp.append(times[0], times[:-1])
        substeps = jnp.floor((times - starts).max() / _LONGEST_SUBSTEP).astype(int) + 1
        flows = jax.vmap(self._integrate, (0, 0, None))(starts, times, substeps)

        def advance(state_rtn: Array, flow: Flow) -> tuple[Array, Array]:
            state_rtn = flow.transition @ state_rtn + flow.drift
            return state_rtn, state_rtn

        return jax.lax.scan(advance, state_rtn, flows)[1]

    def _integrate(self, start: Array, end: Array, substeps: Array | int) -> Flow:
        """RK4 on the variational equations."""
        dt = (end - start) / substeps

        def advance(k: Array, flow: Flow) -> Flow:
            rates = jax.vmap(self.rates)(start + (k + jnp.array([0.0, 0.5, 1.0])) * dt)

            def derivatives(halves: Array, flow: Flow) -> Flow:
                """Time counts in half substeps here, so that it indexes `rates`."""
                system, forcing = (0.5 * dt * rate[int(halves)] for rate in rates)
                thrust = system @ flow.thrust + 0.5 * dt * jnp.eye(6, 3, -3)
                return Flow(system @ flow.transition, thrust, system @ flow.drift + forcing)

            return rk4(derivatives, 0, flow, 2)  # type: ignore[arg-type]

        rest = Flow(jnp.eye(6), jnp.zeros((6, 3)), jnp.zeros(6))
        return jax.lax.fori_loop(0, substeps, advance, rest)
