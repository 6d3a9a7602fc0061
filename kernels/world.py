"""The truth of one run: forces, bodies, actuator and sensors. It holds no flight software."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Backlog, Effector, Firing, Vehicle
from mcdisp.kernels.bodies.base import Body
from mcdisp.kernels.bodies.target import Target, TargetState
from mcdisp.kernels.dynamics.truth import ProcessNoise, Truth
from mcdisp.kernels.integration import Integrator
from mcdisp.kernels.interface import AttitudeObservation, Command, Handover, Observation
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.monitors.base import Waypoint
from mcdisp.kernels.operations import faults
from mcdisp.kernels.rotation.state import AttitudeState, AttitudeStates
from mcdisp.kernels.sensors.base import Scene
from mcdisp.kernels.sensors.suite import SensorSuite
from mcdisp.kernels.status import Status
from mcdisp.kernels.timeline import Streams, Tick

_MOST_ROTATION = 1.5  # rad in a step, beyond which RK4's answer means nothing


class WorldState(NamedTuple):
    """Each component sees only its own entry."""

    state_rtn: Array  # (6,)
    delta_v: Array  # m/s spent
    truth: Tree
    actuator: Tree
    body: Tree
    target: TargetState | None
    attitude_sensors: tuple[Tree, ...]
    sensors: tuple[Tree, ...]


class Motion(NamedTuple):
    """What truly happened within a step."""

    firing: Firing
    middle: Waypoint | None
    scene: Scene  # at its end, before the body has placed the sensors in it
    body: Tree  # its state at the start


class World(Module):
    """It takes a `Command`, and gives observations."""

    start_rtn: Array  # (6,)
    truth: Truth
    process_noise: ProcessNoise
    reentry_radius: Array | None  # m
    actuator: Effector
    sensors: SensorSuite
    reads_state: bool = static()  # whether a perfect sensor stands in for a filter
    body: Body = Body()
    target: Target | None = None  # None if neither vehicle rotates
    attitude_sensors: SensorSuite = SensorSuite()
    first_attitude_estimate: Tree = None  # None if a perfect sensor stands in for that filter
    integrator: Integrator = Integrator()

    @property
    def noise_sources(self) -> tuple[str, ...]:
        """The names of the streams that it draws from."""
        return (
            *self.sensors.noise_sources,
            *self.body.noise_sources,
            *(fault.noise_source for fault in faults.faults_of(self)),
            *self.attitude_sensors.noise_sources,
        )

    def init(self, noise: Streams) -> tuple[WorldState, Handover]:
        """The state at t = 0, before the first measurement."""
        state = WorldState(
            self.start_rtn,
            jnp.zeros(()),
            self.truth.init(self.start_rtn),
            self.actuator.init(noise["actuator"]),
            self.body.init(),
            None if self.target is None else self.target.init(),
            self.attitude_sensors.init(noise),
            self.sensors.init(noise),
        )
        orbit = None if state.target is None else state.target.orbit
        attitudes = self.first_attitude_estimate or self.inertial_attitudes(state)
        return faults.drawn(self, state, noise), Handover(self.start_rtn, orbit, attitudes)

    def backlog(self, state: WorldState, tick: Tick) -> Backlog | None:
        """Telemetry at the start of a step: what a burn commanded in it must wait for."""
        return self.actuator.backlog(state.actuator, tick)

    def step(
        self, state: WorldState, tick: Tick, command: Command, noise: Streams
    ) -> tuple[WorldState, Motion]:
        """Carry out a command: actuate, rotate and propagate."""
        attitude = self.body.thrust_attitude(state.body, tick, state.target, command, noise)
        thrust = command.thrust._replace(attitude=attitude)
        drag_rtn = functools.partial(self.truth.unit_drag_rtn, state.truth, tick)
        actuator, firing = self.actuator.fire(
            state.actuator, tick, thrust, Vehicle(state.delta_v, drag_rtn), noise["actuator"]
        )
        firing = firing.with_torque(thrust.torque_body)
        body, firing = self.body.step(state.body, tick, state.target, state.state_rtn, firing)
        disturbance_rtn = self.process_noise.sample(tick.dt, noise["process_noise"])
        truth, state_rtn, middle = self.integrator.fly(
            self.truth, state.truth, tick, firing, disturbance_rtn
        )
        target = state.target
        if self.target is not None and target is not None:
            frame = self.truth.target_frame(truth, tick.time + tick.dt)
            target = self.target.step(target, tick, frame)
        moved = (state_rtn, state.delta_v + firing.delta_v, truth, actuator, body, target)
        scene = Scene(state_rtn, command.predicted_rtn, attitude)
        after = WorldState(*moved, state.attitude_sensors, state.sensors)
        return after, Motion(firing, middle, scene, state.body)

    def sense_attitude(
        self, state: WorldState, tick: Tick, motion: Motion, noise: Streams
    ) -> tuple[WorldState, AttitudeObservation]:
        """Read the attitude sensors at the end of a step."""
        scene = self._scene(state, motion, None)
        own, readings = self.attitude_sensors.step(state.attitude_sensors, tick, scene, noise)
        return state._replace(attitude_sensors=own), AttitudeObservation(
            motion.firing.telemetry(tick.dt),
            readings,
            None if state.target is None else state.target.orbit,
            self.inertial_attitudes(state) if self.first_attitude_estimate is None else None,
        )

    def sense(
        self,
        state: WorldState,
        tick: Tick,
        motion: Motion,
        believed: AttitudeStates | None,
        noise: Streams,
    ) -> tuple[WorldState, Observation]:
        """Read the relative sensors, which resolve their readings in RTN by these attitudes."""
        scene = self._scene(state, motion, believed)
        own, readings = self.sensors.step(state.sensors, tick, scene, noise)
        telemetry, perfect = motion.firing.telemetry(tick.dt), self.reads_state
        observation = Observation(telemetry, readings, state.state_rtn if perfect else None)
        return state._replace(sensors=own), observation

    def inertial_attitudes(self, state: WorldState) -> tuple[AttitudeState, AttitudeState] | None:
        """The chaser's and the target's; None if neither rotates."""
        if state.target is None:
            return None
        return self.body.inertial(state.body, state.target), state.target.attitude

    def attitudes(self, state: WorldState) -> AttitudeStates | None:
        """The same, relative to RTN."""
        if (inertial := self.inertial_attitudes(state)) is None or state.target is None:
            return None
        return AttitudeStates.in_frame(*inertial, state.target.rtn)

    def failures(self, state: WorldState, tick: Tick) -> list[tuple[Status, Array]]:
        """Whether a vehicle rotates too fast to be integrated, and whether one has re-entered."""
        failures = []
        if (attitudes := self.inertial_attitudes(state)) is not None:
            fastest = jnp.stack([each.rate @ each.rate for each in attitudes]).max()
            failures.append((Status.DIVERGED, ~(fastest * tick.dt**2 <= _MOST_ROTATION**2)))
        lowest = self.truth.lowest_radius_squared(state.truth)
        if lowest is not None and self.reentry_radius is not None:
            failures.append((Status.REENTRY, lowest < self.reentry_radius**2))
        return failures

    def metrics(self, state: WorldState, end: Array) -> dict[str, Array]:
        """Its own per-run metrics, for a run that ends at this time (s)."""
        metrics = {"delta_v": state.delta_v} | self.actuator.metrics(state.actuator, state.delta_v)
        for fault in faults.faults_of(self):
            metrics |= fault.metrics(state, end)
        return metrics

    def _scene(self, state: WorldState, motion: Motion, believed: AttitudeStates | None) -> Scene:
        bodies = (motion.body, state.body)
        return self.body.scene(motion.scene, bodies, self.attitudes(state), believed)
