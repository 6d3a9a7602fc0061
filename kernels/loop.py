"""One run of the closed loop: guide, control, point, actuate, propagate, sense, estimate."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Actuator, Thrust
from mcdisp.kernels.dynamics.truth import ProcessNoise, Truth
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.navigation.base import Innovation, Navigation
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import BEFORE_FLIGHT, Noise
from mcdisp.kernels.pilot import Pilot, PilotState
from mcdisp.kernels.pointing import Pointing, PointingState
from mcdisp.kernels.records import SensorLog, Snapshot
from mcdisp.kernels.sensors.base import Scene, Sensor
from mcdisp.kernels.status import Status
from mcdisp.kernels.timeline import Timeline

Streams = Mapping[str, Noise]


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
    pointing: PointingState | None = None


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
    pointing: Pointing | None = None  # None leaves attitude out

    @property
    def noise_sources(self) -> tuple[str, ...]:
        """The names of the streams that `init` and `step` draw from."""
        sensors = (f"sensors.{name}" for name in self.sensor_names)
        pointing = () if self.pointing is None else ("pointing",)
        return ("process_noise", "navigation", "actuator", *sensors, *pointing)

    def init(self, streams: Streams) -> LoopState:
        """The state at t = 0, before the first measurement."""
        noise = {name: stream.at(BEFORE_FLIGHT) for name, stream in streams.items()}
        start, navigation, pointing = self.start_rtn, None, None
        if self.navigation is not None:
            navigation = self.navigation.init(start, noise["navigation"])
        if self.pointing is not None:
            pointing = self.pointing.init(self._estimate(start, navigation))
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
            pointing=pointing,
        )

    def step(self, state: LoopState, index: Array, streams: Streams) -> LoopState:
        """Fly step number `index` of the timeline."""
        tick = self.timeline.tick(index)
        noise = {name: stream.at(index) for name, stream in streams.items()}

        estimate_rtn = self._estimate(state.state_rtn, state.navigation)
        pilot, decision = self.pilot.step(state.pilot, tick, estimate_rtn)
        predicted_rtn = estimate_rtn[:3] + tick.dt * estimate_rtn[3:]
        command, pointing = decision.command, state.pointing
        if self.pointing is not None and pointing is not None:
            slew = self.actuator.slew(command, pointing.dcm_body_rtn)
            pointing, attitude = self.pointing.step(
                pointing, tick, predicted_rtn, slew, noise["pointing"]
            )
            command = command._replace(attitude=attitude)
        actuator, firing = self.actuator.step(
            state.actuator, tick, command, state.delta_v, noise["actuator"]
        )

        delivered = firing.delivered
        kick_rtn = self.process_noise.sample(tick.dt, noise["process_noise"])
        if delivered.impulse_rtn is not None:
            kick_rtn += jnp.pad(delivered.impulse_rtn, (3, 0))
        if firing.timing_rtn is not None:
            kick_rtn += firing.timing_rtn
        truth, state_rtn = self.truth.step(state.truth, tick, delivered.acceleration_rtn, kick_rtn)

        scene = Scene(state_rtn, predicted_rtn, command.attitude)
        sensed = [
            sensor.step(own, tick, scene, noise[f"sensors.{name}"])
            for name, sensor, own in zip(
                self.sensor_names, self.sensors, state.sensors, strict=True
            )
        ]
        readings = tuple(reading for _, reading in sensed)
        navigation = None
        innovations: tuple[Innovation, ...] = ()
        if self.navigation is not None:
            navigation, innovations = self.navigation.step(
                state.navigation, tick, firing.believed, readings
            )
        estimate_rtn = self._estimate(state_rtn, navigation)
        if self.pointing is not None and pointing is not None:
            pointing = self.pointing.observe(pointing, readings, estimate_rtn)

        view = StepView(
            state.state_rtn,
            state_rtn,
            estimate_rtn,
            jnp.where(decision.tracking, state.state_rtn[:3] - decision.tracked_rtn, 0.0),
            firing,
            innovations,
            tuple(jnp.asarray(reading.measured) for reading in readings),
        )
        return LoopState(
            state_rtn=state_rtn,
            truth=truth,
            sensors=tuple(own for own, _ in sensed),
            navigation=navigation,
            pilot=pilot,
            actuator=actuator,
            monitors=tuple(
                monitor.step(own, tick, view)
                for monitor, own in zip(self.monitors, state.monitors, strict=True)
            ),
            delta_v=state.delta_v + firing.delta_v,
            status=self._status(state.status, truth, decision.failed),
            command=decision.command,
            impulse_rtn=delivered.impulse_rtn,
            logs=tuple(
                log.after(tick, reading, innovations[k] if innovations else None)
                for k, (log, reading) in enumerate(zip(state.logs, readings, strict=True))
            ),
            pointing=pointing,
        )

    def snapshot(self, state: LoopState) -> Snapshot:
        """What is recorded of a state."""
        belief = None if self.navigation is None else self.navigation.belief(state.navigation)
        return Snapshot.of(
            state.state_rtn,
            belief,
            state.command.acceleration_rtn,
            state.impulse_rtn,
            state.delta_v,
            state.status,
            state.logs,
        )

    def metrics(self, final: LoopState, phase_ends: Snapshot) -> dict[str, Array]:
        """The per-run scalars. `phase_ends` has a leading axis of phases."""
        metrics = {"delta_v": final.delta_v, **self.actuator.metrics(final.actuator, final.delta_v)}
        if self.navigation is not None:
            metrics |= self.navigation.metrics(final.navigation)
        if self.pointing is not None and final.pointing is not None:
            metrics |= self.pointing.metrics(final.pointing)
        goal_rtn, spent = jnp.zeros(6), jnp.zeros(())
        for k, phase in enumerate(self.pilot.phases):
            if phase.name:
                metrics[f"delta_v_{phase.name}"] = phase_ends.delta_v[k] - spent
            spent = phase_ends.delta_v[k]
            if phase.goal_rtn is not None:
                goal_rtn = phase.goal_rtn
                miss = phase_ends.state_rtn[k, :3] - goal_rtn[:3]
                metrics[f"miss_distance_{phase.name}"] = safe.norm(miss)
        miss = final.state_rtn - goal_rtn
        metrics |= {"miss_distance": safe.norm(miss[:3]), "miss_speed": safe.norm(miss[3:])}
        for monitor, own in zip(self.monitors, final.monitors, strict=True):
            metrics |= monitor.metrics(own)
        return metrics

    def _estimate(self, state_rtn: Array, navigation: Tree) -> Array:
        return state_rtn if self.navigation is None else self.navigation.belief(navigation).mean

    def _status(self, status: Array, truth: Tree, no_solution: Array) -> Array:
        news = jnp.where(no_solution, jnp.int32(Status.NO_SOLUTION), jnp.int32(Status.OK))
        lowest = self.truth.lowest_radius_squared(truth)
        if lowest is not None and self.reentry_radius is not None:
            news = jnp.where(lowest < self.reentry_radius**2, jnp.int32(Status.REENTRY), news)
        return jnp.where(status == Status.OK.value, news, status)
