"""One run of the closed loop: guide, control, point, actuate, turn, propagate, sense, estimate."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels import divergence, outcomes
from mcdisp.kernels.actuators.base import Actuator, Firing, Thrust
from mcdisp.kernels.actuators.tank import Tank
from mcdisp.kernels.dynamics.truth import ProcessNoise, Truth
from mcdisp.kernels.integration import Integrator
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.monitors.base import Monitor, StepView, Waypoint
from mcdisp.kernels.navigation.base import Belief, Innovation, Navigation
from mcdisp.kernels.numerics.noise import BEFORE_FLIGHT, Noise
from mcdisp.kernels.operations.faults import Fault, FaultState
from mcdisp.kernels.operations.interruptions import interrupted
from mcdisp.kernels.operations.overrun import OverrunLog, Overruns, shortened
from mcdisp.kernels.operations.phase_log import PhaseLog
from mcdisp.kernels.operations.sequencer import Sequencer
from mcdisp.kernels.pilot import Decision, Pilot, PilotState
from mcdisp.kernels.pointing.base import Pointer
from mcdisp.kernels.records import SensorLog, Snapshot
from mcdisp.kernels.rotation.role import Rotation
from mcdisp.kernels.rotation.state import PortFrame
from mcdisp.kernels.sensors.base import Reading, Scene, Sensor, when
from mcdisp.kernels.status import Status
from mcdisp.kernels.timeline import SNAP, Tick, Timeline

Streams = Mapping[str, Noise]
Readings = tuple[Reading, ...]
Innovations = tuple[Innovation, ...]


class LoopState(NamedTuple):
    """Everything that changes during a run. Each component sees only its own entry."""

    state_rtn: Array  # (6,), true
    truth: Tree
    sensors: tuple[Tree, ...]
    navigation: Tree
    pilot: PilotState
    actuator: Tree
    monitors: tuple[Tree, ...]
    delta_v: Array
    status: Array
    command: Thrust  # of the last step
    impulse_rtn: Array | None  # delivered in the last step
    logs: tuple[SensorLog, ...]
    pointing: Tree = None
    faults: tuple[FaultState, ...] = ()
    sequencer: Tree = None
    phase_log: Tree = None
    scale_squared: Array | None = None  # m^2, of the control law's task
    rotation: Tree = None
    end: Array | None = None  # s, of the run, or negative before it; None if all end together
    overruns: Overruns | None = None


class Loop(Module):
    """The components of one run. Campaigns, gradients and replays all go through `step`."""

    timeline: Timeline
    start_rtn: Array  # (6,), true
    truth: Truth
    process_noise: ProcessNoise
    reentry_radius: Array | None  # m
    sensors: tuple[Sensor, ...]
    navigation: Navigation | None  # None is perfect knowledge
    pilot: Pilot
    actuator: Actuator
    monitors: tuple[Monitor, ...]
    sensor_names: tuple[str, ...] = static()
    sensor_channels: tuple[int, ...] = static()
    pointing: Pointer | None = None  # None leaves attitude out
    tank: Tank | None = None  # None counts no propellant
    faults: tuple[Fault, ...] = ()
    # Without these two, all runs are in the timeline's phase.
    sequencer: Sequencer | None = None
    phase_log: PhaseLog | None = None
    rotation: Rotation | None = None  # None if neither vehicle turns
    frame_rate: Array | None = None  # rad/s, of RTN; None if nothing can interrupt the thrust
    integrator: Integrator = Integrator()
    overrun_log: OverrunLog | None = None  # None if no burn takes time

    @property
    def noise_sources(self) -> tuple[str, ...]:
        """The names of the streams that `init` and `step` draw from."""
        sensors = (f"sensors.{name}" for name in self.sensor_names)
        pointing = () if self.pointing is None else ("pointing",)
        faults = (f"faults.{fault.name}" for fault in self.faults)
        turning = () if self.rotation is None else self.rotation.noise_sources
        return ("process_noise", "navigation", "actuator", *sensors, *pointing, *faults, *turning)

    def init(self, streams: Streams) -> LoopState:
        """The state at t = 0, before the first measurement."""
        noise = {name: stream.at(BEFORE_FLIGHT) for name, stream in streams.items()}
        start, navigation = self.start_rtn, None
        if self.navigation is not None:
            navigation = self.navigation.init(start, noise["navigation"])
        impulse = jnp.zeros(3) if self.timeline.has_burns else None
        return LoopState(
            state_rtn=start,
            truth=self.truth.init(start),
            sensors=tuple(
                sensor.init(noise[f"sensors.{name}"])
                for name, sensor in zip(self.sensor_names, self.sensors, strict=True)
            ),
            navigation=navigation,
            pilot=self.pilot.init(),
            actuator=self.actuator.init(noise["actuator"]),
            monitors=tuple(monitor.init(start) for monitor in self.monitors),
            delta_v=jnp.zeros(()),
            status=jnp.int32(Status.OK),
            command=Thrust(jnp.zeros(3), impulse),
            impulse_rtn=impulse,
            logs=tuple(SensorLog.empty(channels) for channels in self.sensor_channels),
            pointing=self._pointer.init(self._estimate(start, navigation)),
            faults=tuple(fault.init(noise[f"faults.{fault.name}"]) for fault in self.faults),
            sequencer=None if self.sequencer is None else self.sequencer.init(),
            phase_log=None if self.phase_log is None else self.phase_log.init(),
            scale_squared=jnp.zeros(()) if self.pilot.controls else None,
            rotation=None if self.rotation is None else self.rotation.init(start, noise),
            end=None if self.timeline.earliest_end is None else -jnp.ones(()),
            overruns=None if self.overrun_log is None else self.overrun_log.init(),
        )

    def step(self, state: LoopState, index: Array, streams: Streams) -> LoopState:
        """Fly step number `index` of the timeline. A run that has ended stays as it is."""
        tick, noise = self.timeline.tick(index), {k: each.at(index) for k, each in streams.items()}
        needed = None if state.end is None else state.end < 0
        if self.sequencer is not None:
            tick, useful = self.sequencer.begin(state.sequencer, tick)
            needed = useful if needed is None else needed & useful
        return when(needed, lambda: self._stages(state, tick, noise), state)

    def _stages(self, state: LoopState, tick: Tick, noise: Streams) -> LoopState:
        before = state
        state, decision = self._decide(state, tick)
        state, scene = self._point(state, tick, noise)
        state, firing = self._actuate(state, tick, scene, noise)
        state, firing = self._turn(state, tick, firing)
        state, middle = self._propagate(state, tick, firing, noise)
        state, scene = self._orient(state, tick, before, scene, firing, noise)
        state, readings = self._sense(state, tick, scene, noise)
        state, innovations = self._navigate(state, tick, firing, readings)
        state = self._log(state, tick, readings, innovations)
        state, tick, firing = self._book_burn(state, tick, firing)
        state = self._watch(state, tick, before, middle, decision, firing, readings, innovations)
        state = self._sequence(state, tick, decision, firing, readings, innovations)
        state = self._end(state, tick, firing)
        return self._judge(state, tick, before, decision, firing)

    def snapshot(self, state: LoopState) -> Snapshot:
        """What is recorded of a state."""
        belief = None if self.navigation is None else self.navigation.belief(state.navigation)
        if belief is not None:
            belief = belief._replace(mean=self._scored_estimate(state))
        snapshot = Snapshot.of(
            state.state_rtn,
            belief,
            state.command.acceleration_rtn,
            state.impulse_rtn,
            state.delta_v,
            state.status,
            state.logs,
        )
        if self.rotation is None:
            return snapshot
        return snapshot._replace(series=self.rotation.series(state.rotation, state.state_rtn))

    def metrics(self, final: LoopState, phase_ends: Snapshot) -> dict[str, Array]:
        """The per-run scalars. `phase_ends` has a leading axis of phases."""
        metrics = {"delta_v": final.delta_v, **self.actuator.metrics(final.actuator, final.delta_v)}
        if self.navigation is not None:
            metrics |= self.navigation.metrics(final.navigation)
        metrics |= self._pointer.metrics(final.pointing)
        for name, log in zip(self.sensor_names, final.logs, strict=True):
            metrics[f"heard/{name}"] = (log.step >= 0).astype(float)
        end = self.timeline.end_times[-1]
        if final.end is not None:
            metrics[outcomes.OWN_END] = end = jnp.where(final.end < 0, end, final.end)
        metrics["end_time"] = end
        for fault, own in zip(self.faults, final.faults, strict=True):
            metrics |= fault.metrics(own, end)
        if self.tank is not None:
            metrics |= self.tank.metrics(final.delta_v)
        if self.rotation is not None:
            metrics |= self.rotation.metrics(final.rotation)
        if self.phase_log is None:
            metrics |= outcomes.of_phases(self.pilot.phases, phase_ends, self._port, final.overruns)
        else:
            metrics |= self.phase_log.metrics(final.phase_log, final.overruns)
        metrics |= outcomes.of_miss(final.state_rtn - self._goal(final))
        for monitor, own in zip(self.monitors, final.monitors, strict=True):
            metrics |= monitor.metrics(own)
        return metrics

    @property
    def _pointer(self) -> Pointer:
        return self.pointing or Pointer()

    @property
    def _port(self) -> PortFrame | None:
        mating = None if self.rotation is None else self.rotation.mating
        return None if mating is None else mating.frame()

    def _goal(self, state: LoopState) -> Array:
        return self._in_rtn(state, self.pilot.goal_rtn(state.pilot), state.pilot.goal_in_port)

    def _tracking_error(self, state: LoopState, decision: Decision, end: int) -> Array:
        """(3,): from the true reference, at the start (0) or the end (1) of the step."""
        assert decision.scored is not None
        reference_rtn = self._in_rtn(state, decision.scored[end], decision.in_port)
        return jnp.where(decision.tracking, (state.state_rtn - reference_rtn)[:3], 0.0)

    def _in_rtn(self, state: LoopState, wanted: Array, in_port: Array | None) -> Array:
        """A state (6,) that may be stated in the port's frame, placed by the true port."""
        if in_port is None or (port := self._port) is None:
            return wanted
        return jnp.where(in_port, port.to_rtn(wanted, state.rotation.true.target), wanted)

    def _estimate(self, state_rtn: Array, navigation: Tree) -> Array:
        return state_rtn if self.navigation is None else self.navigation.belief(navigation).mean

    def _scored_estimate(self, state: LoopState) -> Array:
        """The estimate at the instant of `state_rtn`, which a run's last burn can make earlier."""
        estimate_rtn = self._estimate(state.state_rtn, state.navigation)
        if self.navigation is None or state.overruns is None:
            return estimate_rtn
        return estimate_rtn + state.overruns.shift_rtn

    def _decide(self, state: LoopState, tick: Tick) -> tuple[LoopState, Decision]:
        estimate_rtn = self._estimate(state.state_rtn, state.navigation)
        if (backlog := self.actuator.backlog(state.actuator, tick)) is not None:
            tick, estimate_rtn = tick.replace(wait=backlog.wait), estimate_rtn + backlog.change_rtn
        if self.rotation is None:
            pilot, decision = self.pilot.step(state.pilot, tick, estimate_rtn)
        else:
            target = state.rotation.believed.target
            pilot, decision = self.pilot.step(state.pilot, tick, estimate_rtn, target)
        return state._replace(pilot=pilot, command=decision.command), decision

    def _point(self, state: LoopState, tick: Tick, noise: Streams) -> tuple[LoopState, Scene]:
        estimate_rtn = self._estimate(state.state_rtn, state.navigation)
        predicted_rtn = estimate_rtn[:3] + tick.dt * estimate_rtn[3:]
        aim = self._pointer.aim(state.pointing)
        slew = None if aim is None else self.actuator.slew(state.command, aim)
        pointing, attitude = self._pointer.step(
            state.pointing, tick, predicted_rtn, slew, noise.get("pointing", noise["actuator"])
        )
        return state._replace(pointing=pointing), Scene(state.state_rtn, predicted_rtn, attitude)

    def _actuate(
        self, state: LoopState, tick: Tick, scene: Scene, noise: Streams
    ) -> tuple[LoopState, Firing]:
        command = state.command._replace(attitude=scene.attitude)
        if self.rotation is not None:
            estimate_rtn = self._estimate(state.state_rtn, state.navigation)
            command = self.rotation.steer(state.rotation, tick, command, estimate_rtn)
        for fault, own in zip(self.faults, state.faults, strict=True):
            if fault.thruster:
                command = command._replace(health=fault.on_thrusters(own, tick, command.health))
        actuator, firing = self.actuator.step(
            state.actuator, tick, command, state.delta_v, noise["actuator"]
        )
        firing = firing.with_peak(tick.dt)
        if firing.ballistic is not None:
            drag_rtn = firing.ballistic * self.truth.unit_drag_rtn(state.truth, tick)  # type: ignore[operator]
            firing = firing._replace(delivered=firing.delivered._replace(acceleration_rtn=drag_rtn))
        tank = self.tank
        if self.frame_rate is not None:
            left = tank.left(state.delta_v) if tank is not None and tank.stated else None
            pairs = list(zip(self.faults, state.faults, strict=True))
            faults, firing = interrupted(firing, tick, pairs, left, self.frame_rate)
            state = state._replace(faults=faults)
        if tank is not None:
            firing = tank.feed(firing, state.delta_v)
        firing = firing.with_torque(command.torque_body)
        spent, impulse_rtn = state.delta_v + firing.delta_v, firing.delivered.impulse_rtn
        return state._replace(actuator=actuator, delta_v=spent, impulse_rtn=impulse_rtn), firing

    def _turn(self, state: LoopState, tick: Tick, firing: Firing) -> tuple[LoopState, Firing]:
        if self.rotation is None:
            return state, firing
        rotation, firing = self.rotation.turn(state.rotation, tick, state.state_rtn, firing)
        return state._replace(rotation=rotation), firing

    def _propagate(
        self, state: LoopState, tick: Tick, firing: Firing, noise: Streams
    ) -> tuple[LoopState, Waypoint | None]:
        disturbance_rtn = self.process_noise.sample(tick.dt, noise["process_noise"])
        truth, state_rtn, middle = self.integrator.fly(
            self.truth, state.truth, tick, firing, disturbance_rtn
        )
        return state._replace(truth=truth, state_rtn=state_rtn), middle

    def _orient(
        self,
        state: LoopState,
        tick: Tick,
        before: LoopState,
        scene: Scene,
        firing: Firing,
        noise: Streams,
    ) -> tuple[LoopState, Scene]:
        if (rotation := self.rotation) is None:
            return state, scene
        frame = self.truth.target_frame(state.truth, tick.time + tick.dt)
        own, faults = rotation.follow(state.rotation, tick, frame), list(state.faults)
        scene = scene._replace(state_rtn=state.state_rtn)
        own, readings = rotation.sense(
            own, tick, rotation.shown(scene, own, before.rotation), noise
        )
        for k, fault in enumerate(self.faults):
            if (source := fault.attitude_source) in readings:
                faults[k], readings[source] = fault.on_reading(faults[k], tick, readings[source])
        own = rotation.estimate(own, before.rotation, tick, firing.believed, [*readings.values()])
        own = rotation.scored(own, tick.phase, tick.dt, state.state_rtn)
        state = state._replace(rotation=own, faults=tuple(faults))
        return state, rotation.shown(scene, own, before.rotation)

    def _sense(
        self, state: LoopState, tick: Tick, scene: Scene, noise: Streams
    ) -> tuple[LoopState, Readings]:
        scene = scene._replace(state_rtn=state.state_rtn)
        sensed = [
            sensor.step(own, tick, scene, noise[f"sensors.{name}"])
            for name, sensor, own in zip(
                self.sensor_names, self.sensors, state.sensors, strict=True
            )
        ]
        readings, faults = [reading for _, reading in sensed], list(state.faults)
        for k, fault in enumerate(self.faults):
            if (which := fault.sensor) is not None:
                faults[k], readings[which] = fault.on_reading(faults[k], tick, readings[which])
        state = state._replace(sensors=tuple(own for own, _ in sensed), faults=tuple(faults))
        return state, tuple(readings)

    def _navigate(
        self, state: LoopState, tick: Tick, firing: Firing, readings: Readings
    ) -> tuple[LoopState, Innovations]:
        navigation, innovations = None, Innovations()
        if self.navigation is not None:
            navigation, innovations = self.navigation.step(
                state.navigation, tick, firing.believed, readings
            )
        estimate_rtn = self._estimate(state.state_rtn, navigation)
        pointing = self._pointer.observe(state.pointing, readings, estimate_rtn)
        return state._replace(navigation=navigation, pointing=pointing), innovations

    def _log(
        self, state: LoopState, tick: Tick, readings: Readings, innovations: Innovations
    ) -> LoopState:
        logs = tuple(
            log.after(tick, reading, innovations[k] if innovations else None)
            for k, (log, reading) in enumerate(zip(state.logs, readings, strict=True))
        )
        return state._replace(logs=logs)

    def _book_burn(
        self, state: LoopState, tick: Tick, firing: Firing
    ) -> tuple[LoopState, Tick, Firing]:
        """If the run ends with a burn, the step is cut short there for all that follows."""
        if self.overrun_log is None or state.overruns is None:
            return state, tick, firing
        closes = jnp.array(False)
        if (earliest := self.timeline.earliest_end) is not None:
            closes = (tick.index > earliest) & ~self._is_busy(tick, firing)
            if self.sequencer is not None:
                closes &= self.sequencer.overdue(state.sequencer, tick)
        log, rest = self.overrun_log.step(state.overruns, tick, firing, state.state_rtn, closes)
        state = state._replace(overruns=log, state_rtn=state.state_rtn + log.shift_rtn)
        return state, *shortened(tick, firing, rest)

    def _is_busy(self, tick: Tick, firing: Firing) -> Array:
        return firing.outlasts(tick, 4 * SNAP * self.timeline.step)

    def _end(self, state: LoopState, tick: Tick, firing: Firing) -> LoopState:
        if state.end is None or (earliest := self.timeline.earliest_end) is None:
            return state
        over = (tick.index >= earliest) & ~self._is_busy(tick, firing)
        if self.sequencer is not None:
            over &= self.sequencer.finished(state.sequencer)
        return state._replace(end=jnp.where(over, tick.time + tick.dt, state.end))

    def _watch(
        self,
        state: LoopState,
        tick: Tick,
        before: LoopState,
        middle: Waypoint | None,
        decision: Decision,
        firing: Firing,
        readings: Readings,
        innovations: Innovations,
    ) -> LoopState:
        errors_rtn = [self._tracking_error(x, decision, k) for k, x in enumerate((before, state))]
        view = StepView(
            before.state_rtn,
            state.state_rtn,
            self._scored_estimate(state),
            errors_rtn[0],
            firing,
            innovations,
            tuple(jnp.asarray(reading.measured) for reading in readings),
            decision.acting,
            None if self.rotation is None else (before.rotation.true, state.rotation.true),
            errors_rtn[1],
            middle,
        )
        pairs = zip(self.monitors, state.monitors, strict=True)
        return state._replace(monitors=tuple(each.step(own, tick, view) for each, own in pairs))

    def _sequence(
        self,
        state: LoopState,
        tick: Tick,
        decision: Decision,
        firing: Firing,
        readings: Readings,
        innovations: Innovations,
    ) -> LoopState:
        if self.sequencer is None or self.phase_log is None:
            return state
        belief, accepted = (
            Belief(state.state_rtn, jnp.zeros((6, 6))),
            [r.measured for r in readings],
        )
        if self.navigation is not None:
            belief = self.navigation.belief(state.navigation)
            accepted = [
                heard & ~each.rejected for heard, each in zip(accepted, innovations, strict=True)
            ]
        poses = None if self.rotation is None else state.rotation.believed
        sequencer, transition = self.sequencer.step(
            state.sequencer,
            tick,
            decision,
            firing,
            belief,
            tuple(map(jnp.asarray, accepted)),
            poses,
        )
        if any(phase.dated_goal is not None for phase in self.pilot.phases):
            date = jnp.minimum(tick.time + tick.dt, self.sequencer.deadline(state.sequencer))
            left = functools.partial(self.pilot.left, state.pilot, tick.phase, date)
            state = state._replace(pilot=when(transition.leaving, left, state.pilot))
        phase_log = self.phase_log.step(
            state.phase_log, tick, transition, state.state_rtn, self._goal(state), state.delta_v
        )
        return state._replace(sequencer=sequencer, phase_log=phase_log)

    def _judge(
        self, state: LoopState, tick: Tick, before: LoopState, decision: Decision, firing: Firing
    ) -> LoopState:
        failures = {
            Status.NO_SOLUTION: decision.failed,
            Status.IMPOSSIBLE_PROPULSION: firing.impossible,
        }
        if (square := state.scale_squared) is not None:
            # A law is not blamed for what happened before it had the vehicle, or full use of it.
            anew = (
                tick.entering | (tick.index == 0) | ~jnp.asarray(decision.acting) | firing.hampered
            )
            estimate_rtn = self._estimate(before.state_rtn, before.navigation)
            square = jnp.where(
                anew, divergence.scale_squared(before.state_rtn, estimate_rtn), square
            )
            far = divergence.diverged(before.state_rtn[:3], decision.tracked_rtn, square)
            state, failures[Status.DIVERGED] = state._replace(scale_squared=square), far
        if self.rotation is not None:
            spun = self.rotation.lost(state.rotation, tick)
            failures[Status.DIVERGED] = failures.get(Status.DIVERGED, False) | spun
        lowest = self.truth.lowest_radius_squared(state.truth)
        if lowest is not None and self.reentry_radius is not None:
            failures[Status.REENTRY] = lowest < self.reentry_radius**2
        status = state.status
        for failure, happens in failures.items():
            if happens is not False:
                status = jnp.where(
                    (status == Status.OK.value) & happens, jnp.int32(failure), status
                )
        return state._replace(status=status)
