"""A chaser with an inertia, whose attitude follows from the torque on it."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Firing
from mcdisp.kernels.attitude import Attitude
from mcdisp.kernels.bodies.base import Body
from mcdisp.kernels.bodies.target import TargetState
from mcdisp.kernels.interface import Command
from mcdisp.kernels.module import Tree
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.rotation import quaternion as qt
from mcdisp.kernels.rotation.dynamics import Rigid
from mcdisp.kernels.rotation.state import AttitudeState, AttitudeStates, Bodies
from mcdisp.kernels.sensors.base import Scene
from mcdisp.kernels.timeline import Streams, Tick


class RigidBody(Body):
    """Its state is its attitude and rate relative to the inertial frame."""

    dynamics: Rigid
    start: AttitudeState

    def init(self) -> AttitudeState:
        return self.start

    def thrust_attitude(
        self, state: AttitudeState, tick: Tick, target: Tree, command: Command, noise: Streams
    ) -> Attitude:
        assert command.dcm_body_rtn is not None
        return Attitude(state.seen_from(target.rtn).dcm_after(tick.dt / 2), command.dcm_body_rtn)

    def step(
        self, state: AttitudeState, tick: Tick, target: Tree, state_rtn: Array, firing: Firing
    ) -> tuple[AttitudeState, Firing]:
        frame, delivered, dt = target.frame, firing.delivered, tick.dt
        state, gained, moved = self.dynamics.fly(
            state, dt, frame.inertial(state_rtn), delivered.torque_body, delivered.acceleration_body
        )
        if firing.timing_body is not None:
            further = self.dynamics.inverse @ firing.timing_body
            state = state._replace(quaternion=qt.rotated(state.quaternion, further))
        if delivered.acceleration_body is None:
            return state, firing
        mean, further = frame.dcm_rtn_eci @ gained, frame.dcm_rtn_eci @ (moved - 0.5 * dt * gained)
        mean = mean * safe.reciprocal(dt) - 0.5 * jnp.cross(frame.rate_rtn, mean)
        timing_rtn = jnp.concatenate([further, -jnp.cross(frame.rate_rtn, further)])
        return state, firing._replace(
            delivered=delivered._replace(acceleration_rtn=delivered.acceleration_rtn + mean),
            timing_rtn=timing_rtn + (0.0 if firing.timing_rtn is None else firing.timing_rtn),
        )

    def inertial(self, state: AttitudeState, target: TargetState) -> AttitudeState:
        return state

    def scene(
        self, scene: Scene, states: tuple[Tree, Tree], true: Tree, believed: AttitudeStates | None
    ) -> Scene:
        believed = believed or true
        return scene._replace(
            attitude=Attitude(true.chaser.matrix.T, believed.chaser.matrix.T),
            bodies=Bodies(true, believed, states[1], states[0].quaternion),
        )
