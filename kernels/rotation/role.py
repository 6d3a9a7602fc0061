"""The role of rotation in the loop: both vehicles' true attitudes, and the software's."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Firing, Thrust
from mcdisp.kernels.attitude import Attitude
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.linalg import Ldl, mirror
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.rotation import quaternion as qt
from mcdisp.kernels.rotation.bodies import Passage, Rigid, Turning
from mcdisp.kernels.rotation.controller import AttitudeController
from mcdisp.kernels.rotation.mekf import Mekf, MekfState
from mcdisp.kernels.rotation.state import AttitudeState, AttitudeStates, Bodies, DockingGeometry
from mcdisp.kernels.sensors.base import Reading, Scene, Sensor
from mcdisp.kernels.timeline import Tick

_MOST_TURN = 1.5  # rad in a step, beyond which RK4's answer means nothing


class Score(NamedTuple):
    """The true error from the attitude goal."""

    error: Array  # (3,) rad, now; zero without a goal
    squares: Array  # rad^2 s, so far
    time: Array  # s with a goal
    worst: Array  # rad^2


class RotationState(NamedTuple):
    """AttitudeStates are relative to the inertial frame."""

    frame: RtnFrame
    rtn: AttitudeState
    chaser: AttitudeState
    target: AttitudeState
    sensors: tuple[Tree, ...]
    estimates: MekfState | None
    score: Score | None
    heard: tuple[Array, ...]  # whether each sensor has given a reading

    @property
    def true(self) -> AttitudeStates:
        """Relative to RTN."""
        return self._in_rtn(self.chaser, self.target)

    @property
    def believed(self) -> AttitudeStates:
        """The same, as the flight software has it. It knows the target's orbit frame exactly."""
        return self.true if self.estimates is None else self._in_rtn(*self.estimates.poses)

    def _in_rtn(self, chaser: AttitudeState, target: AttitudeState) -> AttitudeStates:
        return AttitudeStates(
            *(pose.seen_from(self.rtn) for pose in (chaser, target, AttitudeState.still()))
        )


class Rotation(Module):
    """Turns both vehicles through each step."""

    orbit: ReferenceOrbit  # true
    start: tuple[
        AttitudeState, AttitudeState
    ]  # the chaser's and the target's, relative to the inertial frame
    chaser: Rigid | None  # None keeps its axes on RTN's
    target: Turning | None  # likewise
    controller: AttitudeController | None = None
    sensors: tuple[Sensor, ...] = ()
    navigation: Mekf | None = None  # None is perfect knowledge
    mating: DockingGeometry | None = None  # true
    noise_sources: tuple[str, ...] = static(default=())  # one for each sensor
    true_controller: AttitudeController | None = (
        None  # with the goals as they truly are; None if they are the controller's
    )

    def init(self, state_rtn: Array, noise: Mapping[str, Noise]) -> RotationState:
        """The state at t = 0."""
        frame = self.orbit.target_forces.frame(self.orbit.target_eci)
        pairs = zip(self.sensors, self.noise_sources, strict=True)
        state = RotationState(
            frame,
            AttitudeState.of_frame(frame),
            *self.start,
            tuple(sensor.init(noise[name]) for sensor, name in pairs),
            None if self.navigation is None else self.navigation.start,
            None if self.controller is None else Score(jnp.zeros(3), *jnp.zeros(3)),
            tuple(jnp.array(False) for _ in self.sensors),
        )
        return self.scored(state, jnp.int32(0), jnp.zeros(()), state_rtn)

    def steer(
        self, state: RotationState, tick: Tick, command: Thrust, estimate_rtn: Array
    ) -> Thrust:
        """A command with its torque, and the attitude expected in the middle of the step."""
        if self.chaser is None:
            return command
        poses = (state.true.chaser, state.believed.chaser)
        middle = (qt.matrix(qt.turned(q, 0.5 * tick.dt * rate)).T for q, rate in poses)
        command = command._replace(attitude=Attitude(*middle))
        if self.controller is None:
            return command
        return command._replace(
            torque_body=self.controller.torque(tick.phase, state.believed, estimate_rtn)
        )

    def shown(self, scene: Scene, state: RotationState, before: RotationState) -> Scene:
        """A scene at the end of the step from `before`, with the vehicles' attitudes."""
        if self.chaser is None:
            return scene
        true, believed = state.true, state.believed
        return scene._replace(
            attitude=Attitude(true.chaser.matrix.T, believed.chaser.matrix.T),
            bodies=Bodies(true, believed, state.chaser, before.chaser.quaternion),
        )

    def turn(
        self, state: RotationState, tick: Tick, state_rtn: Array, firing: Firing
    ) -> tuple[RotationState, Firing]:
        """Turn the chaser, and put into RTN the thrust that turned with it."""
        if self.chaser is None:
            return state, firing
        frame, delivered, dt = state.frame, firing.delivered, tick.dt
        state_eci, push_body = frame.inertial(state_rtn), delivered.acceleration_body
        pose, gained, moved = self.chaser.fly(
            state.chaser, dt, state_eci, delivered.torque_body, push_body
        )
        if firing.timing_body is not None:
            further = self.chaser.inverse @ firing.timing_body
            pose = pose._replace(quaternion=qt.turned(pose.quaternion, further))
        if push_body is None:
            return state._replace(chaser=pose), firing
        mean, further = frame.dcm_rtn_eci @ gained, frame.dcm_rtn_eci @ (moved - 0.5 * dt * gained)
        mean = mean * safe.reciprocal(dt) - 0.5 * jnp.cross(frame.rate_rtn, mean)
        timing_rtn = jnp.concatenate([further, -jnp.cross(frame.rate_rtn, further)])
        return state._replace(chaser=pose), firing._replace(
            delivered=delivered._replace(acceleration_rtn=delivered.acceleration_rtn + mean),
            timing_rtn=timing_rtn + (0.0 if firing.timing_rtn is None else firing.timing_rtn),
        )

    def follow(self, state: RotationState, tick: Tick, frame: RtnFrame | None) -> RotationState:
        """Bring RTN and the target to the end of a step. `frame` is the truth's, if it has one."""
        if frame is None:
            forces = self.orbit.target_forces
            target_eci = forces.advance(state.frame.target_eci, tick.dt, time=tick.time)
            frame = forces.frame(target_eci, tick.time + tick.dt)
        rtn = AttitudeState.of_frame(frame)
        passage = Passage(tick.dt, state.frame.target_eci, (state.rtn, rtn))
        return state._replace(
            frame=frame,
            rtn=rtn,
            chaser=rtn if self.chaser is None else state.chaser,
            target=rtn if self.target is None else self.target.coast(state.target, passage),
        )

    def sense(
        self, state: RotationState, tick: Tick, scene: Scene, noise: Mapping[str, Noise]
    ) -> tuple[RotationState, dict[str, Reading]]:
        """The readings of the attitude sensors at the end of a step, by their noise sources."""
        parts = zip(self.sensors, state.sensors, self.noise_sources, strict=True)
        sensed = [sensor.step(own, tick, scene, noise[name]) for sensor, own, name in parts]
        readings = dict(zip(self.noise_sources, (reading for _, reading in sensed), strict=True))
        return state._replace(sensors=tuple(own for own, _ in sensed)), readings

    def estimate(
        self,
        state: RotationState,
        before: RotationState,
        tick: Tick,
        believed: Thrust,
        readings: list[Reading],
    ) -> RotationState:
        """Take those readings in."""
        if self.navigation is None or state.estimates is None:
            return state
        passage = Passage(tick.dt, before.frame.target_eci, (before.rtn, state.rtn))
        torque = jnp.zeros(3) if believed.torque_body is None else believed.torque_body
        estimates = self.navigation.step(state.estimates, passage, torque, tuple(readings))
        heard = tuple(a | b.measured for a, b in zip(state.heard, readings, strict=True))
        return state._replace(estimates=estimates, heard=heard)

    def scored(
        self, state: RotationState, phase: Array, dt: Array, state_rtn: Array
    ) -> RotationState:
        """With the true error from the goal at the end of a step."""
        if self.controller is None or (score := state.score) is None:
            return state
        error, held = (self.true_controller or self.controller).error(phase, state.true, state_rtn)
        angle, span = qt.to_vector(error.quaternion), jnp.where(held, dt, 0.0)
        square = angle @ angle
        totals = (score.squares + span * square, score.time + span)
        return state._replace(score=Score(angle, *totals, jnp.maximum(score.worst, square)))

    def lost(self, state: RotationState, tick: Tick) -> Array:
        """Whether a vehicle turns too far in a step for its motion to be followed."""
        rates = jnp.stack([pose.rate @ pose.rate for pose in (state.chaser, state.target)])
        return ~(rates.max() * tick.dt**2 <= _MOST_TURN**2)

    def series(self, state: RotationState, state_rtn: Array) -> dict[str, Array]:
        """The vectors that are recorded, by their names in the dataset."""
        series, true = {}, state.true
        for prefix, body, pose, in_rtn in (
            ("", self.chaser, state.chaser, true.chaser),
            ("target_", self.target, state.target, true.target),
        ):
            if body is not None:
                series[f"{prefix}attitude"] = qt.shortest(pose.quaternion)
                series[f"{prefix}attitude_rtn"] = qt.shortest(in_rtn.quaternion)
                series[f"{prefix}rate"] = pose.rate
        if state.score is not None:
            series["attitude_error"] = state.score.error
        if (mating := self.mating) is not None:
            offset = mating.port_state(state_rtn, true)[:3] - mating.target_port
            series["port_position"] = offset @ qt.matrix(mating.target_axes)
        if state.estimates is not None:
            quaternion, _, covariance = state.estimates.chaser
            error, spread = qt.turn_between(state.chaser.quaternion, quaternion), covariance[:3, :3]
            series["nav_attitude_error"] = error
            series["filter_attitude_variance"] = jnp.stack([spread[k, k] for k in range(3)])
            series["attitude_nees"] = Ldl.of(mirror(spread)).mahalanobis_squared(error)[None]
        return series

    def metrics(self, state: RotationState) -> dict[str, Array]:
        """Its own per-run figures at the end of a run."""
        pairs = zip(self.noise_sources, state.heard, strict=True)
        metrics = {f"heard/{name}": heard.astype(float) for name, heard in pairs}
        if (score := state.score) is None:
            return metrics
        squares = {
            "attitude_error_rms": score.squares * safe.reciprocal(score.time),
            "max_attitude_error": score.worst,
        }
        return metrics | {k: safe.if_sampled(score.time, safe.sqrt(v)) for k, v in squares.items()}
