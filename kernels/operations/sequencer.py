"""The phase state machine of each run, on the time grid that all runs share.

A run changes phase between two steps. Its burns fire in steps of zero length, as ever; since
their times are its own, the grid offers such a step wherever one may be due, and a run that has
none due skips it.
"""

import abc
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Telemetry
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.operations.signals import Condition, Knowledge, all_hold
from mcdisp.kernels.pilot import Decision
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import SNAP, Tick, Timeline, times_after

NEVER = 1e30  # s; unlike infinity, it makes no NaN of a derivative


class Schedule(NamedTuple):
    """The plan. Each array runs over the phases, and then over the coast that follows them."""

    start: Array  # s, as planned
    length: Array  # s, at the most
    burns: Array  # (phases, n) s from the start; each row ends with NEVER
    variable_start: Array  # whether runs start it at times of their own
    following: Array  # the phase after it
    after_timeout: Array  # the phase after it, if its conditions were never met


class Abort(Module):
    """Conditions on which a run gives up its phases for others."""

    conditions: tuple[Condition, ...]  # none, if only a time-out starts it
    during: tuple[int, ...] = static()
    phase: int = static()  # its first


class Progress(NamedTuple):
    """Where a run is in the schedule."""

    phase: Array
    entering: Array
    fired: Array  # how many of the phase's burns
    start: Array  # s
    delay: Array  # s, of that start on the planned one
    due: Array  # s, of the next burn
    deadline: Array  # s, of the phase


class Transition(NamedTuple):
    """How a step ended."""

    leaving: Array  # whether the run leaves its phase
    timed_out: Array | bool = False  # whether that is for want of its conditions
    deadline: Array | None = None  # s, of that phase, if the run has one of its own
    finished: Array | bool = True  # whether no phase is left that could keep the run going
    overdue: Array | bool = True  # whether, as the step began, only a burn could


class Sequencing(Module, abc.ABC):
    """The role of deciding which phase a run is in."""

    def init(self) -> Tree:
        """Its state at t = 0."""
        return None

    def begin(self, state: Tree, tick: Tick) -> tuple[Tick, Array | None]:
        """A step of the grid as this run has it, and whether the run needs it; None is always."""
        return tick, None

    def phase_start(self, state: Tree) -> Array:
        """s: when the phase began, for conditions to read. NaN where there are none."""
        return jnp.full((), jnp.nan)

    @abc.abstractmethod
    def step(
        self, state: Tree, known: Knowledge, decision: Decision, telemetry: Telemetry
    ) -> tuple[Tree, Transition]:
        """Judge the end of a step."""


class Timetable(Sequencing):
    """All runs are in the timeline's phase."""

    leaving: Array  # (steps,): whether a phase ends with the step, or the run may

    @classmethod
    def of(cls, timeline: Timeline) -> "Timetable":
        """The one that a timeline has."""
        ticks, earliest = timeline.ticks, timeline.earliest_end
        leaving = timeline.is_last | (jnp.roll(ticks.phase, -1) != ticks.phase)
        return cls(leaving if earliest is None else leaving | (ticks.index >= earliest))

    def step(
        self, state: Tree, known: Knowledge, decision: Decision, telemetry: Telemetry
    ) -> tuple[Tree, Transition]:
        return state, Transition(known.tick.row(self.leaving))


class Sequencer(Sequencing):
    """Each run leaves its phases on conditions, which are judged on what the software knows."""

    schedule: Schedule
    until: tuple[tuple[Condition, ...], ...]  # for each phase
    aborts: tuple[Abort, ...]
    spacing: float = static()  # s, of the regular grid
    earliest_end: Array | int = 0  # the index of the step with which a stated duration ends

    def init(self) -> Progress:
        return self._enter(jnp.int32(0), jnp.zeros(()))

    def begin(self, state: Progress, tick: Tick) -> tuple[Tick, Array]:
        offered = tick.burn >= 0
        firing = offered & self._reached(tick.time, state.due)
        own = tick.replace(
            phase=state.phase,
            burn=jnp.where(firing, state.fired, -1),
            entering=state.entering & (tick.index > 0),
            delay=state.delay,
        )
        return own, firing | ~offered

    def phase_start(self, state: Progress) -> Array:
        return state.start

    def step(
        self, state: Progress, known: Knowledge, decision: Decision, telemetry: Telemetry
    ) -> tuple[Progress, Transition]:
        tick = known.tick
        changed = tick.entering | (tick.burn >= 0)
        advanced = when(changed, lambda: self._advance(state, tick, decision), state)
        leaving, timed_out, to = self._judge(advanced, known, decision, telemetry)
        after = when(leaving, lambda: self._enter(to, known.time), advanced)
        finished = after.phase == self._coast
        overdue = (state.phase == self._coast) | self._overruns(state, tick)
        return after, Transition(leaving, timed_out, state.deadline, finished, overdue)

    def _judge(
        self, progress: Progress, known: Knowledge, decision: Decision, telemetry: Telemetry
    ) -> tuple[Array, Array, Array]:
        """Whether the run leaves its phase, whether that timed out, and the phase that follows."""
        phase, tick, met = progress.phase, known.tick, jnp.array(False)
        waiting = met
        for k, conditions in enumerate(self.until):
            if conditions:
                waiting |= phase == k
                met |= (phase == k) & all_hold(conditions, known)
        met &= tick.dt > 0
        expired = self._reached(known.time, progress.deadline)
        expired &= ~self._reached(known.time, progress.due)
        leaving, watched = expired | met, tick.burn < 0
        if telemetry.left is not None:  # a condition waits for a burn, and so does the end of a run
            is_last = self._is_last(phase) & (tick.index >= self.earliest_end)
            leaving = jnp.where(
                telemetry.outlasts(tick, self._tolerance), expired & ~is_last, leaving
            )
            watched &= ~self._overruns(progress, tick)
        timed_out = waiting & expired & ~met
        following, after_timeout = self.schedule.following, self.schedule.after_timeout
        to = when(
            leaving, lambda: jnp.where(timed_out, after_timeout[phase], following[phase]), phase
        )
        # Between two burns of one instant no step would be left for an abort's own burn.
        for number, abort in reversed([*enumerate(self.aborts, 1)]):
            causes = [all_hold(abort.conditions, known)] if abort.conditions else []
            causes += [] if decision.abort is None else [decision.abort == number]
            for cause in causes:
                fires = tick.is_among(abort.during) & watched & cause
                leaving, timed_out = leaving | fires, timed_out & ~fires
                to = jnp.where(fires, abort.phase, to)
        return leaving, timed_out, to

    @property
    def _coast(self) -> int:
        return len(self.schedule.start) - 1

    @property
    def _tolerance(self) -> float:
        return 4 * SNAP * self.spacing

    def _is_last(self, phase: Array) -> Array:
        return self.schedule.after_timeout[phase] == self._coast

    def _overruns(self, progress: Progress, tick: Tick) -> Array:
        """Whether a run is kept in its last phase only by a burn that has not ended."""
        ended = self._reached(tick.time, progress.deadline) & (tick.dt > 0)
        return ended & self._is_last(progress.phase)

    def _enter(self, phase: Array, time: Array) -> Progress:
        plan = self.schedule
        offsets = jnp.stack([plan.burns[phase, 0], plan.length[phase]])
        due, deadline = self._times(phase, time, offsets)
        delay = time - plan.start[phase]
        return Progress(phase, jnp.array(True), jnp.int32(0), time, delay, due, deadline)

    def _advance(self, progress: Progress, tick: Tick, decision: Decision) -> Progress:
        """Count a burn, and take in the times that guidance has chosen for this run."""
        assert decision.times is not None
        phase, fired = progress.phase, progress.fired + (tick.burn >= 0)
        (wait, duration), longest = decision.times, self.schedule.length[phase]
        length = jnp.where(duration < 0, longest, jnp.minimum(duration, longest))
        offset = self.schedule.burns[phase, fired]
        offset = jnp.where(offset > 0, jnp.maximum(offset + (length - longest), 0.0), 0.0)
        offset = jnp.where((wait >= 0) & (fired == 0), wait, offset)
        due, deadline = self._times(phase, progress.start, jnp.stack([offset, length]))
        return progress._replace(entering=jnp.array(False), fired=fired, due=due, deadline=deadline)

    def _times(self, phase: Array, start: Array, offsets: Array) -> Array:
        on_grid = times_after(start, offsets, self.spacing)
        return jnp.where(self.schedule.variable_start[phase], on_grid, start + offsets)

    def _reached(self, time: Array, due: Array) -> Array:
        return time >= due - self._tolerance
