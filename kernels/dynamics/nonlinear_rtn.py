"""The exact relative motion, integrated in the target's rotating frame (Okasha and Newman eq. 1).

The Coriolis term acts on the relative velocity; the print drops its dot.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.dynamics.inertial import InertialTruth
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.numerics.integrators import rk4
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.timeline import Tick


class RelativeState(NamedTuple):
    target_eci: Array
    state_rtn: Array


class NonlinearRtn(InertialTruth):
    """RK4 on the target's inertial state and the relative state. Regular on every orbit."""

    def init(self, state_rtn: Array) -> RelativeState:
        return RelativeState(self.orbit.target_eci, state_rtn)

    def step(
        self, state: RelativeState, tick: Tick, acceleration_rtn: Array, kick_rtn: Array
    ) -> tuple[RelativeState, Array]:
        def rates(time: Array, state: RelativeState) -> RelativeState:
            return relative_rates(self.orbit, state, acceleration_rtn, time)

        target_eci, state_rtn = rk4(rates, tick.time, state, tick.dt)
        state_rtn += kick_rtn
        return RelativeState(target_eci, state_rtn), state_rtn

    def inertial(self, state: RelativeState, time: Array) -> tuple[Array, Array]:
        return state.target_eci, self.target_frame(state, time).inertial(state.state_rtn)

    def placed(
        self, target_eci: Array, chaser_eci: Array, time: Array
    ) -> tuple[RelativeState, Array]:
        state_rtn = self.orbit.target_forces.frame(target_eci, time).relative(chaser_eci)
        return RelativeState(target_eci, state_rtn), state_rtn

    def unit_drag_rtn(self, state: RelativeState, tick: Tick) -> Array:
        return self.orbit.unit_drag_rtn(*self.inertial(state, tick.time), tick)

    def target_frame(self, state: RelativeState, time: Array) -> RtnFrame:
        return self.orbit.target_forces.frame(state.target_eci, time)

    def lowest_radius_squared(self, state: RelativeState) -> Array:
        target, offset = state.target_eci[:3], state.state_rtn[:3]
        square = target @ target
        return square + jnp.minimum(0.0, 2 * jnp.sqrt(square) * offset[0] + offset @ offset)


@jax.jit
def relative_rates(
    orbit: ReferenceOrbit, state: RelativeState, acceleration_rtn: Array, time: ArrayLike = 0.0
) -> RelativeState:
    """r'' = a_chaser - a_target + thrust - 2 w x r' - w x (w x r) - w' x r, in RTN; SI."""
    (target_eci, state_rtn), forces = state, orbit.target_forces
    target_accel = forces.acceleration(target_eci[:3], target_eci[3:], time)
    frame = RtnFrame.of(target_eci, target_accel)
    rate_dot = frame.angular_acceleration(target_accel, forces.jerk(target_eci, target_accel, time))
    chaser_eci = frame.inertial(state_rtn)
    chaser_accel = orbit.chaser_forces.acceleration(chaser_eci[:3], chaser_eci[3:], time)
    position, velocity, rate = state_rtn[:3], state_rtn[3:], frame.rate_rtn
    apparent = jnp.cross(rate, 2 * velocity + jnp.cross(rate, position))
    apparent += jnp.cross(rate_dot, position)
    acceleration = frame.dcm_rtn_eci @ (chaser_accel - target_accel) + acceleration_rtn - apparent
    return RelativeState(
        jnp.concatenate([target_eci[3:], target_accel]), jnp.concatenate([velocity, acceleration])
    )
