"""Watching a run: its records, its metrics, its status and its end. It sees the truth and the
software alike, and affects neither."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels import divergence
from mcdisp.kernels.actuators.base import Firing, Thrust
from mcdisp.kernels.goals import Aim, Goals
from mcdisp.kernels.guidance.frames import Partner
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.operations.overrun import OverrunLog, Overruns, shortened
from mcdisp.kernels.operations.phase_log import Entries, PhaseLog
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.pilot import Decision
from mcdisp.kernels.records import SensorLog
from mcdisp.kernels.rotation.log import AttitudeLog, Score
from mcdisp.kernels.rotation.state import AttitudeStates
from mcdisp.kernels.sensors.base import Reading, when
from mcdisp.kernels.software import Report
from mcdisp.kernels.status import Status
from mcdisp.kernels.timeline import SNAP, Tick, Timeline
from mcdisp.kernels.world import Motion

# Metrics of repeated phases: each one's name, how its parts are joined, and their names.
Totals = tuple[tuple[str, str, tuple[str, ...]], ...]
# A repetition that a run never flies has no value, and does not count.
_TOTALS: dict[str, Callable[..., Array]] = {"sum": jnp.nansum, "max": jnp.nanmax, "min": jnp.nanmin}


class Instant(NamedTuple):
    """A run at one end of a step."""

    state_rtn: Array  # (6,), true
    attitudes: AttitudeStates | None  # true
    delta_v: Array
    estimate_rtn: Array  # (6,)
    guidance: tuple[Tree, ...]  # each phase's state
    frame: RtnFrame | None = None  # the partner's, if any table `reads_orbit`

    def partner(self, time: Array | None) -> Partner:
        """The true one, at this instant's time (s)."""
        return Partner(time, self.frame, self.attitudes and self.attitudes.target)


class Step(NamedTuple):
    """All that happened in one step."""

    tick: Tick
    before: Instant
    after: Instant
    decision: Decision
    motion: Motion
    attitude_readings: tuple[Reading, ...]
    readings: tuple[Reading, ...]
    report: Report
    failures: list[tuple[Status, Array]]  # of the world


class Ledger(NamedTuple):
    """What only the metrics and the sensors' histories read."""

    sensors: tuple[SensorLog, ...]
    heard: tuple[Array, ...]  # whether each attitude sensor has given a reading
    goal: Aim
    phases: Entries
    monitors: tuple[Tree, ...]
    goal_rtn: Array | None = None  # (6,), at the last step's end; kept if it depends on the time
    # Among several vehicles: whether its own flight has ended, and its miss (6,) then.
    arrival: tuple[Array, Array] | None = None


class MonitoringState(NamedTuple):
    status: Array
    command: Thrust  # of the last step
    impulse_rtn: Array | None  # (3,): delivered in the last step
    attitude: Score | None
    scale_squared: Array | None  # m^2, of the control law's task; None without a law
    end: Array | None  # s, of the run, or negative before it; None if all end together
    overruns: Overruns | None
    ledger: Ledger
    time: Array | None = None  # s, at the last step's end; kept only among several vehicles

    def at_end(self, state_rtn: Array) -> Array:
        """A state (6,) of the last step's end, taken back to where a run's last burn ended."""
        return state_rtn if self.overruns is None else state_rtn + self.overruns.shift_rtn


class Monitoring(Module):
    """The logs that every run has, and the scenario's monitors."""

    goals: Goals
    phase_log: PhaseLog
    monitors: tuple[Monitor, ...]
    sensor_channels: tuple[int, ...] = static()
    has_law: bool = static()  # whether one tracks a reference, and so can diverge
    attitude_log: AttitudeLog = AttitudeLog()
    overrun_log: OverrunLog | None = None  # None if no burn takes time
    totals: Totals = static(default=())

    def init(self, timeline: Timeline, start: Instant, attitude_sensors: int) -> MonitoringState:
        """The state at t = 0."""
        ledger = Ledger(
            tuple(SensorLog.empty(channels) for channels in self.sensor_channels),
            (jnp.array(False),) * attitude_sensors,
            self.goals.init(),
            self.phase_log.init(),
            tuple(monitor.init(start.state_rtn) for monitor in self.monitors),
            None if self.goals.frames.forces is None else jnp.zeros(6),
            None if timeline.own_end is None else (jnp.array(False), jnp.zeros(6)),
        )
        return MonitoringState(
            jnp.int32(Status.OK),
            Thrust(jnp.zeros(3), impulse_rtn := jnp.zeros(3) if timeline.has_burns else None),
            impulse_rtn,
            self.attitude_log.init(start.attitudes, start.state_rtn),
            jnp.zeros(()) if self.has_law else None,
            None if timeline.earliest_end is None else -jnp.ones(()),
            None if self.overrun_log is None else self.overrun_log.init(),
            ledger,
            jnp.zeros(()) if timeline.is_shared else None,
        )

    def step(self, state: MonitoringState, timeline: Timeline, step: Step) -> MonitoringState:
        """Take in a step."""
        tick, after, delivered = step.tick, step.after, step.motion.firing.delivered
        attitude = self.attitude_log.step(
            state.attitude, tick.phase, tick.dt, after.attitudes, after.state_rtn
        )
        state, tick, firing = self._end(state, timeline, step)
        return self._judge(state, step)._replace(
            command=Thrust(*step.decision.command[:2]),
            impulse_rtn=delivered.impulse_rtn,
            attitude=attitude,
            ledger=self._log(state, timeline, tick, firing, step),
            time=None if state.time is None else tick.time + tick.dt,
        )

    def metrics(self, state: MonitoringState, final: Instant) -> dict[str, Array]:
        """The per-run metrics. A monitor's own name takes precedence."""
        ledger = state.ledger
        if (goal_rtn := ledger.goal_rtn) is None:
            goal_rtn = self.goals.in_rtn(ledger.goal, final.partner(None))
        miss_rtn = state.at_end(final.state_rtn) - goal_rtn
        if ledger.arrival is not None:
            miss_rtn = jnp.where(*ledger.arrival, miss_rtn)
        metrics = self.attitude_log.metrics(state.attitude)
        metrics |= self.phase_log.metrics(ledger.phases, state.overruns)
        metrics |= {"miss_distance": safe.norm(miss_rtn[:3]), "miss_speed": safe.norm(miss_rtn[3:])}
        for monitor, own in zip(self.monitors, ledger.monitors, strict=True):
            metrics |= monitor.metrics(own)
        for name, how, parts in self.totals:
            metrics[name] = _TOTALS[how](jnp.stack([metrics[part] for part in parts]))
        return metrics

    def _end(
        self, state: MonitoringState, timeline: Timeline, step: Step
    ) -> tuple[MonitoringState, Tick, Firing]:
        """A run ends with its last phase or burn. A burn cuts that step short for the logs."""
        tick, firing, transition = step.tick, step.motion.firing, step.report.transition
        earliest, closes = timeline.earliest_end, jnp.array(False)
        if earliest is not None:
            is_idle = _is_idle(timeline, step)
            closes = (tick.index > earliest) & is_idle & transition.overdue
            closes = jnp.array(False) if timeline.is_shared else closes  # all end with a whole step
        if self.overrun_log is not None and state.overruns is not None:
            overruns, rest = self.overrun_log.step(
                state.overruns, tick, firing, step.after.state_rtn, closes
            )
            state, (tick, firing) = state._replace(overruns=overruns), shortened(tick, firing, rest)
        if earliest is not None and state.end is not None:
            is_over = (tick.index >= earliest) & is_idle & transition.finished
            state = state._replace(end=jnp.where(is_over, tick.time + tick.dt, state.end))
        return state, tick, firing

    def _log(
        self, state: MonitoringState, timeline: Timeline, tick: Tick, firing: Firing, step: Step
    ) -> Ledger:
        ledger, before, (innovations, _, transition) = state.ledger, step.before, step.report
        after = step.after._replace(state_rtn=state.at_end(step.after.state_rtn))
        goal, reference = self.goals.step(
            ledger.goal, tick, before.guidance, step.decision, transition
        )
        first, last = before.partner(tick.time), after.partner(tick.time + step.tick.dt)
        if self.overrun_log is not None:  # back to where a run's last burn ended
            last = self.goals.frames.coasted(last, tick.dt - step.tick.dt)
        errors_rtn = []
        for end, partner, wanted in zip(
            (before, after), (first, last), reference.state, strict=True
        ):
            wanted_rtn = self.goals.in_rtn(reference._replace(state=wanted), partner)
            error_rtn = (end.state_rtn - wanted_rtn)[:3]
            errors_rtn.append(jnp.where(step.decision.tracking, error_rtn, 0.0))
        view = StepView(
            before.state_rtn,
            after.state_rtn,
            state.at_end(after.estimate_rtn),
            errors_rtn[0],
            firing,
            innovations,
            tuple(jnp.asarray(reading.measured) for reading in step.readings),
            step.decision.acting,
            None if before.attitudes is None else (before.attitudes, after.attitudes),  # type: ignore[arg-type]
            errors_rtn[1],
            step.motion.middle,
            before.estimate_rtn,
            step.motion.partner,
            None if before.frame is None else (first.frame, last.frame),  # type: ignore[arg-type]
        )
        goal_rtn = self.goals.in_rtn(goal, last)
        if (arrival := ledger.arrival) is not None and timeline.own_end is not None:
            is_over = (
                (tick.index >= timeline.own_end) & transition.finished & _is_idle(timeline, step)
            )
            now = jnp.array(True), after.state_rtn - goal_rtn
            arrival = when(is_over & ~arrival[0], lambda: now, arrival)
        readings = enumerate(zip(ledger.sensors, step.readings, strict=True))
        monitors = zip(self.monitors, ledger.monitors, strict=True)
        return Ledger(
            tuple(
                log.after(tick, reading, innovations[k] if innovations else None)
                for k, (log, reading) in readings
            ),
            tuple(
                a | b.measured for a, b in zip(ledger.heard, step.attitude_readings, strict=True)
            ),
            goal,
            self.phase_log.step(
                ledger.phases, tick, transition, after.state_rtn, goal_rtn, after.delta_v
            ),
            tuple(monitor.step(own, tick, view) for monitor, own in monitors),
            None if ledger.goal_rtn is None else goal_rtn,
            arrival,
        )

    def _judge(self, state: MonitoringState, step: Step) -> MonitoringState:
        """A run keeps its first failure."""
        tick, before, decision, firing = step.tick, step.before, step.decision, step.motion.firing
        failures = [
            (Status.SOFTWARE_FAILURE, decision.crashed),
            (Status.NO_SOLUTION, decision.failed),
            (Status.IMPOSSIBLE_PROPULSION, firing.impossible),
        ]
        if (square := state.scale_squared) is not None:
            # A law is not blamed for what happened before it had the vehicle, or full use of it.
            anew = tick.entering | (tick.index == 0) | ~jnp.asarray(decision.acting)
            first = divergence.scale_squared(before.state_rtn, before.estimate_rtn)
            square = jnp.where(anew | firing.hampered, first, square)
            far = divergence.diverged(before.state_rtn[:3], decision.tracked_rtn, square)
            failures.append((Status.DIVERGED, far))
        status = state.status
        for failure, happens in (*failures, *step.failures):
            if happens is not False:
                is_first = (status == Status.OK.value) & happens
                status = jnp.where(is_first, jnp.int32(failure), status)
        return state._replace(status=status, scale_squared=square)


def _is_idle(timeline: Timeline, step: Step) -> Array:
    """Whether no burn goes on after the step."""
    return ~step.motion.firing.telemetry(step.tick.dt).outlasts(step.tick, 4 * SNAP * timeline.step)
