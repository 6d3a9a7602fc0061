"""The truth of one run: forces, bodies, actuator and sensors. It holds no flight software."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Backlog, Effector, Firing, OwnAxes, Thrust, Vehicle
from mcdisp.kernels.actuators.unplanned import joined, unjoined
from mcdisp.kernels.bodies.base import Body
from mcdisp.kernels.bodies.target import Target, TargetState
from mcdisp.kernels.dynamics.inertial import InertialTruth
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.dynamics.truth import ProcessNoise, Truth
from mcdisp.kernels.integration import Integrator
from mcdisp.kernels.interface import AttitudeObservation, Command, Handover, Observation, Unplanned
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.monitors.base import PartnerStep, Waypoint
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.operations import faults
from mcdisp.kernels.operations.schedule import as_held
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.rotation.state import AttitudeState, AttitudeStates
from mcdisp.kernels.sensors.base import Scene, when
from mcdisp.kernels.sensors.suite import SensorSuite
from mcdisp.kernels.status import Status
from mcdisp.kernels.timeline import UNPLANNED, Streams, Tick

_MOST_ROTATION = 1.5  # rad in a step, beyond which RK4's answer means nothing
_LONGEST_COAST = 10.0  # s; RK4 then errs by centimetres in a low orbit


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
    partner_eci: Array | None = None  # (6,), if its frame is told and the truth does not have it


class Motion(NamedTuple):
    """What truly happened within a step."""

    firing: Firing
    middle: Waypoint | None
    scene: Scene  # at its end, before the body has placed the sensors in it
    body: Tree  # its state at the start
    partner: PartnerStep | None = None  # None if that coasts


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
    # (entries, 3) m/s, in its own axes: each scheduled burn, less what the software takes it for.
    # It is None if the vehicle has no burn without a step of its own.
    burn_errors: Array | None = None
    orbit: ReferenceOrbit | None = None  # true; given if the software is told the partner's frame

    @property
    def noise_sources(self) -> tuple[str, ...]:
        """The names of the streams that it draws from."""
        return (
            *self.sensors.noise_sources,
            *self.body.noise_sources,
            *(fault.noise_source for fault in faults.faults_of(self)),
            *self.attitude_sensors.noise_sources,
            *["burns"] * (self.burn_errors is not None),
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
        if self.orbit is not None and self.truth.target_frame(state.truth, jnp.zeros(())) is None:
            state = state._replace(partner_eci=self.orbit.target_eci)
        orbit = None if state.target is None else state.target.orbit
        attitudes = self.first_attitude_estimate or self.inertial_attitudes(state)
        handover = Handover(self.start_rtn, orbit, attitudes, self.frame(state, jnp.zeros(())))
        return faults.drawn(self, state, noise), handover

    def frame(self, state: WorldState, time: Array) -> RtnFrame | None:
        """The partner's at `time` (s), if any table reads it."""
        if self.orbit is None:
            return None
        if state.partner_eci is None:
            return self.truth.target_frame(state.truth, time)
        return self.orbit.target_forces.frame(state.partner_eci, time)

    def backlog(self, state: WorldState, tick: Tick) -> Backlog | None:
        """Telemetry at the start of a step: what a burn commanded in it must wait for."""
        return self.actuator.backlog(state.actuator, tick)

    def step(
        self, state: WorldState, tick: Tick, command: Command, noise: Streams
    ) -> tuple[WorldState, Motion]:
        """Carry out a command: actuate, rotate and propagate."""
        attitude = self.body.thrust_attitude(state.body, tick, state.target, command, noise)
        thrust = command.thrust._replace(attitude=attitude)
        if (in_own_axes := command.in_own_axes) is not None and thrust.impulse_rtn is not None:
            axes = OwnAxes(self.truth.dcm_rtn_own(state.truth, tick), in_own_axes)
            turned_rtn = axes.dcm_rtn_own @ thrust.impulse_rtn
            impulse_rtn = jnp.where(in_own_axes, turned_rtn, thrust.impulse_rtn)
            thrust = thrust._replace(impulse_rtn=impulse_rtn, own_axes=axes)
        actuator, firing = self._fire(state, tick, thrust, noise["actuator"])
        firing = firing.with_torque(thrust.torque_body)
        body, firing = self.body.step(state.body, tick, state.target, state.state_rtn, firing)
        disturbance_rtn = self.process_noise.sample(tick.dt, noise["process_noise"])
        truth, state_rtn, middle = self.integrator.fly(
            self.truth, state.truth, tick, firing, disturbance_rtn
        )
        target = self.turned_target(state, truth, tick)
        moved = (state_rtn, state.delta_v + firing.delta_v, truth, actuator, body, target)
        after = WorldState(
            *moved, state.attitude_sensors, state.sensors, self._coasted(state, tick)
        )
        if self.burn_errors is not None:
            after, firing = self._unplanned(after, tick, command, thrust, firing, noise["burns"])
        scene = Scene(after.state_rtn, command.predicted_rtn, attitude)
        return after, Motion(firing, middle, scene, state.body)

    def turned_target(self, before: WorldState, truth: Tree, tick: Tick) -> TargetState | None:
        """The partner's attitude and frame after a step that ends in this state of the truth."""
        if self.target is None or before.target is None:
            return None
        frame = self.truth.target_frame(truth, tick.time + tick.dt)
        return self.target.step(before.target, tick, frame)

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
        observation = observation._replace(frame=self.frame(state, tick.time + tick.dt))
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

    def _coasted(self, state: WorldState, tick: Tick) -> Array | None:
        """`partner_eci` after a step."""
        if self.orbit is None or state.partner_eci is None:
            return None
        count = math.ceil(min(self.process_noise.step, self.orbit.span) / _LONGEST_COAST)
        forces, dt = self.orbit.target_forces, tick.dt / count

        def advance(k: Array, state_eci: Array) -> Array:
            return forces.advance(state_eci, dt, time=tick.time + k * dt)

        return jax.lax.fori_loop(0, count, advance, state.partner_eci)

    def _fire(
        self, state: WorldState, tick: Tick, thrust: Thrust, noise: Noise
    ) -> tuple[Tree, Firing]:
        def state_eci() -> Array | None:
            if not isinstance(self.truth, InertialTruth):
                return None
            return self.truth.inertial(state.truth, tick.time)[1]

        drag_rtn = functools.partial(self.truth.unit_drag_rtn, state.truth, tick)
        vehicle = Vehicle(state.delta_v, drag_rtn, state_eci)
        return self.actuator.fire(state.actuator, tick, thrust, vehicle, noise)

    def _unplanned(
        self,
        state: WorldState,
        tick: Tick,
        command: Command,
        thrust: Thrust,
        firing: Firing,
        noise: Noise,
    ) -> tuple[WorldState, Firing]:
        """The actuator fires each in a step of zero length; the truth has it at its own time."""
        burns, end = command.unplanned, tick.time + tick.dt
        assert burns is not None and self.burn_errors is not None
        errors_own = burns.due[:, None] * jnp.pad(self.burn_errors, ((0, 1), (0, 0)))
        now = tick.replace(
            time=end, dt=0 * end, burn=jnp.int32(UNPLANNED), entering=jnp.array(False)
        )

        def fired(
            state: WorldState, firing: Firing, burn: Unplanned, error_own: Array, row: Array
        ) -> tuple[WorldState, Firing]:
            axes = self.truth.dcm_rtn_own(state.truth, now)
            impulse_rtn = burn.impulse_rtn + axes @ (burn.impulse_own + error_own)
            own_axes = thrust.own_axes and OwnAxes(axes, (burn.impulse_rtn == 0).all())
            asked = thrust._replace(impulse_rtn=impulse_rtn, own_axes=own_axes, engine=burn.engine)
            # A fault meets an impulse at its own time. A burn that takes time starts only now.
            then = now if firing.left is not None else now.replace(time=end - burn.early)
            actuator, own = self._fire(state, then, asked, noise.replace(key=noise.key + row))
            delivered_rtn, believed_rtn = own.delivered.impulse_rtn, own.believed.impulse_rtn
            assert delivered_rtn is not None and believed_rtn is not None
            is_lit = own.left is not None or (believed_rtn != 0).any()
            held = as_held(believed_rtn - is_lit * (axes @ error_own), burn.early, tick.dt)
            truth, state_rtn = self.truth.with_impulse(
                state.truth, end, delivered_rtn @ axes, burn.early
            )
            delta_v = state.delta_v + own.delta_v
            state = state._replace(
                state_rtn=state_rtn, delta_v=delta_v, truth=truth, actuator=actuator
            )
            return state, joined(firing, own, held, burn.early, tick.dt)

        def fire_if_due(before: Tree, row: Tree) -> tuple[Tree, None]:
            return when(row[0].due > 0, lambda: fired(*before, *row), before), None

        idle = state, unjoined(firing, tick.dt)
        rows = (burns, errors_own, jnp.arange(len(errors_own), dtype=jnp.uint32))
        return when(burns.due.any(), lambda: jax.lax.scan(fire_if_due, idle, rows)[0], idle)

    def _scene(self, state: WorldState, motion: Motion, believed: AttitudeStates | None) -> Scene:
        bodies = (motion.body, state.body)
        return self.body.scene(motion.scene, bodies, self.attitudes(state), believed)
