"""One run of the closed loop: the software commands, the world steps, the software observes."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.monitoring import Instant, Monitoring, MonitoringState, Step
from mcdisp.kernels.numerics.noise import BEFORE_FLIGHT
from mcdisp.kernels.records import OWN_END, Snapshot
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.software import Software, SoftwareState
from mcdisp.kernels.status import Status
from mcdisp.kernels.timeline import Streams, Tick, Timeline
from mcdisp.kernels.world import World, WorldState


class LoopState(NamedTuple):
    """Everything that changes during a run."""

    world: WorldState
    software: SoftwareState
    monitoring: MonitoringState

    def with_ledger(self, ledger: Tree) -> "LoopState":
        """The same, with another ledger, which cannot affect the run."""
        return self._replace(monitoring=self.monitoring._replace(ledger=ledger))


class Loop(Module):
    """The components of one run. Campaigns, gradients and replays all go through `step`."""

    timeline: Timeline
    world: World
    software: Software
    monitoring: Monitoring

    @property
    def noise_sources(self) -> tuple[str, ...]:
        """The names of the streams that `init` and `step` draw from."""
        return ("process_noise", "navigation", "actuator", *self.world.noise_sources)

    def init(self, streams: Streams) -> LoopState:
        """The state at t = 0, before the first measurement."""
        noise = {name: stream.at(BEFORE_FLIGHT) for name, stream in streams.items()}
        world, handover = self.world.init(noise)
        software = self.software.init(handover, len(world.sensors), noise["navigation"])
        start, count = self._instant(world, software), len(world.attitude_sensors)
        return LoopState(world, software, self.monitoring.init(self.timeline, start, count))

    def step(self, state: LoopState, index: Array, streams: Streams) -> LoopState:
        """Fly step number `index` of the timeline. A run that has ended stays as it is."""
        tick, end = self.timeline.tick(index), state.monitoring.end
        is_flying = (state.monitoring.status == Status.OK.value) & (end is None or end < 0)
        state = state._replace(software=self.software.call(state.software, tick, is_flying))
        tick, needed = self.software.begin(state.software, tick)
        if end is not None:
            needed = end < 0 if needed is None else needed & (end < 0)
        counter = index if self.timeline.counters is None else tick.row(self.timeline.counters)
        noise = {name: stream.at(counter) for name, stream in streams.items()}
        return when(needed, lambda: self._exchange(state, tick, noise), state)

    def _exchange(self, state: LoopState, tick: Tick, noise: Streams) -> LoopState:
        backlog = self.world.backlog(state.world, tick)
        software, command, decision = self.software.command(state.software, tick, backlog)
        world, motion = self.world.step(state.world, tick, command, noise)

        # Attitude comes first, since relative sensors resolve their readings by its estimate.
        world, inertial = self.world.sense_attitude(world, tick, motion, noise)
        software = self.software.observe_attitude(software, tick, inertial)
        believed = self.software.attitudes(software)
        world, relative = self.world.sense(world, tick, motion, believed, noise)
        software, report = self.software.observe(software, tick, decision, relative)

        ends = self._instant(state.world, state.software), self._instant(world, software)
        readings, failures = (
            (inertial.readings, relative.readings),
            self.world.failures(world, tick),
        )
        step = Step(tick, *ends, decision, motion, *readings, report, failures)
        return self._monitor(LoopState(world, software, state.monitoring), step)

    def snapshot(self, state: LoopState) -> Snapshot:
        """What is recorded of a state."""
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
        """The per-run scalars."""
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

    def with_monitors(self, *monitors: Module) -> "Loop":
        """The same loop, with these monitors in place of its own."""
        return self.replace(monitoring=self.monitoring.replace(monitors=monitors))

    def _monitor(self, state: LoopState, step: Step) -> LoopState:
        return state._replace(
            monitoring=self.monitoring.step(state.monitoring, self.timeline, step)
        )

    def _instant(self, world: WorldState, software: SoftwareState) -> Instant:
        true = (world.state_rtn, self.world.attitudes(world), world.delta_v)
        return Instant(*true, self.software.estimate(software), software.pilot.guidance)
