"""Cowell's method: both vehicles integrated in the inertial frame."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.inertial import InertialTruth
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.timeline import Tick


class CowellState(NamedTuple):
    frame: RtnFrame  # holds the target's state
    chaser_eci: Array


class Cowell(InertialTruth):
    """RK4, one stage sequence per step. Regular on every orbit."""

    def init(self, state_rtn: Array) -> CowellState:
        frame = self.orbit.target_forces.frame(self.orbit.target_eci)
        return CowellState(frame, frame.inertial(state_rtn))

    def step(
        self, state: CowellState, tick: Tick, acceleration_rtn: Array, kick_rtn: Array
    ) -> tuple[CowellState, Array]:
        forces = self.orbit.target_forces
        target_eci = forces.advance(state.frame.target_eci, tick.dt, time=tick.time)
        frame = forces.frame(target_eci, tick.time + tick.dt)
        # Thrust fixed in RTN rotates during the step; its mean direction is right to second order.
        thrust_eci = acceleration_rtn @ (0.5 * (state.frame.dcm_rtn_eci + frame.dcm_rtn_eci))
        chaser_eci = self.orbit.chaser_forces.advance(
            state.chaser_eci, tick.dt, thrust_eci, tick.time
        )
        chaser_eci += frame.offset_eci(kick_rtn)
        return CowellState(frame, chaser_eci), frame.relative(chaser_eci)

    def inertial(self, state: CowellState, time: Array) -> tuple[Array, Array]:
        return state.frame.target_eci, state.chaser_eci

    def placed(
        self, target_eci: Array, chaser_eci: Array, time: Array
    ) -> tuple[CowellState, Array]:
        frame = self.orbit.target_forces.frame(target_eci, time)
        return CowellState(frame, chaser_eci), frame.relative(chaser_eci)

    def unit_drag_rtn(self, state: CowellState, tick: Tick) -> Array:
        return self.orbit.unit_drag_rtn(state.frame.target_eci, state.chaser_eci, tick)

    def target_frame(self, state: CowellState, time: Array) -> RtnFrame:
        return state.frame

    def lowest_radius_squared(self, state: CowellState) -> Array:
        target, chaser = state.frame.target_eci[:3], state.chaser_eci[:3]
        return jnp.minimum(target @ target, chaser @ chaser)
