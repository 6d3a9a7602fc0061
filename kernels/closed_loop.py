"""One run of the closed loop: the software commands, the world steps, the software observes."""

import abc
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Thrust
from mcdisp.kernels.interface import Broadcast, Command
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.monitoring import Instant, Monitoring, MonitoringState, Step
from mcdisp.kernels.numerics.noise import BEFORE_FLIGHT
from mcdisp.kernels.pilot import Decision
from mcdisp.kernels.records import OWN_END, Snapshot
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.software import Software, SoftwareState
from mcdisp.kernels.status import Status
from mcdisp.kernels.timeline import Streams, Tick, Timeline
from mcdisp.kernels.world import Motion, World, WorldState


class LoopState(NamedTuple):
    """Everything that changes during a run."""

    world: WorldState
    software: SoftwareState
    monitoring: MonitoringState

    def with_ledger(self, ledger: Tree) -> "LoopState":
        """The same, with another ledger, which cannot affect the run."""
        return self._replace(monitoring=self.monitoring._replace(ledger=ledger))

    @property
    def ledger(self) -> Tree:
        """What only the metrics read."""
        return self.monitoring.ledger


class Moved(NamedTuple):
    """A vehicle in the middle of a step: it has moved, and has yet to sense."""

    before: LoopState
    tick: Tick
    world: WorldState
    software: SoftwareState
    command: Command
    decision: Decision
    motion: Motion


class Edit(Module):
    """A change to the loop of each vehicle, as the audit and the searches make."""

    @property
    def is_uniform(self) -> bool:
        """Whether like vehicles stay alike, so that one is traced for all."""
        return True

    def applied(self, loop: "Loop", vehicle: Array | int) -> "Loop":
        """The changed loop of the vehicle with this number. The chaser's is 0."""
        raise NotImplementedError

    def applied_to_pairs(self, monitor: Tree) -> Tree:
        """The same for a monitor of two vehicles."""
        return monitor


class ClosedLoop(Module, abc.ABC):
    """All the components of one run. Campaigns, gradients and replays all go through `step`.

    Its vehicles are numbered from the chaser, which is 0.
    """

    timeline: Timeline

    @property
    @abc.abstractmethod
    def noise_sources(self) -> tuple[str, ...]:
        """The names of the streams that `init` and `step` draw from."""

    @abc.abstractmethod
    def init(self, streams: Streams) -> Tree:
        """The state at t = 0, before the first measurement."""

    @abc.abstractmethod
    def step(self, state: Tree, index: Array, streams: Streams) -> Tree:
        """Fly step number `index` of the timeline. A run that has ended stays as it is."""

    @abc.abstractmethod
    def has_ended(self, state: Tree) -> Array | None:
        """Whether the run has; None if all end with the last step."""

    @abc.abstractmethod
    def snapshot(self, state: Tree) -> Snapshot:
        """What is recorded of a state."""

    @abc.abstractmethod
    def metrics(self, final: Tree) -> dict[str, Array]:
        """The per-run scalars."""

    @abc.abstractmethod
    def edited(self, edit: Edit) -> "ClosedLoop":
        """The same run, changed."""

    @abc.abstractmethod
    def vehicle(self, number: int) -> "Loop":
        """One vehicle's loop."""

    @abc.abstractmethod
    def state_of(self, state: Tree, number: int) -> LoopState:
        """That vehicle's part of a state."""

    @abc.abstractmethod
    def with_state(self, state: Tree, number: int, own: LoopState) -> Tree:
        """A state with another such part."""


class Loop(ClosedLoop):
    """That of one vehicle, about a partner that coasts unless a `Fleet` says otherwise."""

    world: World
    software: Software
    monitoring: Monitoring

    @property
    def noise_sources(self) -> tuple[str, ...]:
        return ("process_noise", "navigation", "actuator", *self.world.noise_sources)

    def init(self, streams: Streams) -> LoopState:
        noise = {name: stream.at(BEFORE_FLIGHT) for name, stream in streams.items()}
        world, handover = self.world.init(noise)
        software = self.software.init(handover, len(world.sensors), noise["navigation"])
        start, count = self._instant(world, software), len(world.attitude_sensors)
        return LoopState(world, software, self.monitoring.init(self.timeline, start, count))

    def step(self, state: LoopState, index: Array, streams: Streams) -> LoopState:
        has_ended = self.has_ended(state)
        state = self.call(state, index, has_ended)
        tick, needed = self.begin(state, index)
        if has_ended is not None:
            needed = ~has_ended if needed is None else needed & ~has_ended
        noise = self.noise_at(tick, streams)
        return when(needed, lambda: self.observe(self.move(state, tick, noise), noise), state)

    def has_ended(self, state: LoopState) -> Array | None:
        return None if (end := state.monitoring.end) is None else end >= 0

    def call(self, state: LoopState, index: Array, has_ended: Array | None) -> LoopState:
        """The state after any call of external software that is due before a step."""
        is_flying = (state.monitoring.status == Status.OK.value) & (has_ended is None or ~has_ended)
        tick = self.timeline.tick(index)
        return state._replace(software=self.software.call(state.software, tick, is_flying))

    def begin(self, state: LoopState, index: Array) -> tuple[Tick, Array | None]:
        """A step of the grid as this run has it, and whether the run needs it; None is always."""
        return self.software.begin(state.software, self.timeline.tick(index))

    def noise_at(self, tick: Tick, streams: Streams) -> Streams:
        """Each source's noise in a step."""
        counter = tick.index if self.timeline.counters is None else tick.row(self.timeline.counters)
        return {name: stream.at(counter) for name, stream in streams.items()}

    def move(
        self, state: LoopState, tick: Tick, noise: Streams, partner: Broadcast | None = None
    ) -> Moved:
        """The first half of a step: command, actuate and propagate, about a coasting partner."""
        backlog = self.world.backlog(state.world, tick)
        software, command, decision = self.software.command(state.software, tick, backlog)
        software, command = self.software.add_burns(software, tick, command, decision, partner)
        world, motion = self.world.step(state.world, tick, command, noise)
        return Moved(state, tick, world, software, command, decision, motion)

    def observe(self, moved: Moved, noise: Streams, partner: Thrust | None = None) -> LoopState:
        """The second half: sense, estimate and monitor. `partner` is the thrust that it told of."""
        state, tick, world, software, _, decision, motion = moved
        # Attitude comes first, since relative sensors resolve their readings by its estimate.
        world, inertial = self.world.sense_attitude(world, tick, motion, noise)
        software = self.software.observe_attitude(software, tick, inertial)
        believed = self.software.attitudes(software)
        world, relative = self.world.sense(world, tick, motion, believed, noise)
        relative = relative._replace(partner=partner)
        software, report = self.software.observe(software, tick, decision, relative)

        ends = self._instant(state.world, state.software), self._instant(world, software)
        readings, failures = (
            (inertial.readings, relative.readings),
            self.world.failures(world, tick),
        )
        step = Step(tick, *ends, decision, motion, *readings, report, failures)
        return self._monitor(LoopState(world, software, state.monitoring), step)

    def snapshot(self, state: LoopState) -> Snapshot:
        (world, software, own), series = state, None
        state_rtn = own.at_end(world.state_rtn)
        if (belief := self.software.belief(software)) is not None:
            belief = belief._replace(mean=own.at_end(belief.mean))
        inertial, true = self.world.inertial_attitudes(world), self.world.attitudes(world)
        if inertial is not None and true is not None:
            believed = self.software.attitude_navigation.belief(software.attitudes)
            log = self.monitoring.attitude_log
            series = log.series(own.attitude, inertial, true, believed, state_rtn)
        latest = (own.command.acceleration_rtn, own.impulse_rtn, world.delta_v, own.status)
        snapshot = Snapshot.of(state_rtn, belief, *latest, own.ledger.sensors)
        for monitor, kept in zip(self.monitoring.monitors, own.ledger.monitors, strict=True):
            if (error_rtn := monitor.navigation_error(kept)) is not None:
                snapshot = snapshot._replace(estimate_rtn=state_rtn + error_rtn)
        return snapshot._replace(series=series)

    def metrics(self, final: LoopState) -> dict[str, Array]:
        (world, software, own), end = final, self.timeline.end_times[-1]
        metrics = {}
        if own.end is not None:
            metrics[OWN_END] = end = jnp.where(own.end < 0, end, own.end)
        sensors = (each.removeprefix("sensors.") for each in self.world.sensors.noise_sources)
        names = (*sensors, *self.world.attitude_sensors.noise_sources)
        heard = (*(log.step >= 0 for log in own.ledger.sensors), *own.ledger.heard)
        metrics |= {f"heard/{k}": v.astype(float) for k, v in zip(names, heard, strict=True)}
        metrics |= {"end_time": end} | self.world.metrics(world, end)
        metrics |= self.software.metrics(software)
        return metrics | self.monitoring.metrics(own, self._instant(world, software))

    def edited(self, edit: Edit) -> "Loop":
        return edit.applied(self, 0)

    def vehicle(self, number: int) -> "Loop":
        return self

    def state_of(self, state: LoopState, number: int) -> LoopState:
        return state

    def with_state(self, state: LoopState, number: int, own: LoopState) -> LoopState:
        return own

    def with_monitors(self, *monitors: Module) -> "Loop":
        """The same loop, with these monitors in place of its own."""
        return self.replace(monitoring=self.monitoring.replace(monitors=monitors))

    def _monitor(self, state: LoopState, step: Step) -> LoopState:
        return state._replace(
            monitoring=self.monitoring.step(state.monitoring, self.timeline, step)
        )

    def _instant(self, world: WorldState, software: SoftwareState) -> Instant:
        true = (world.state_rtn, self.world.attitudes(world), world.delta_v)
        return Instant(
            *true, self.software.estimate(software), software.pilot.guidance, software.frame
        )
