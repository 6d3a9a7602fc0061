"""Each run's own way through the phases, on the grid that all runs share.

A run changes phase between two steps. Its burns fire in steps of zero length, as ever; since
their dates are its own, the grid offers such a step wherever one may be due, and a run that has
none due skips it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Firing
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.navigation.base import Belief
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.operations.signals import Condition, Knowledge, all_hold
from mcdisp.kernels.pilot import Decision
from mcdisp.kernels.rotation.state import AttitudeStates
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import SNAP, Tick, dates_after

NEVER = 1e30  # s; unlike infinity, it makes no NaN of a derivative


class Schedule(NamedTuple):
    """The plan. Each array runs over the phases, and then over the coast that follows them."""

    start: Array  # s, as planned
    length: Array  # s, at the most
    burns: Array  # (phases, n) s from the start; each row ends with NEVER
    variable_start: Array  # whether runs start it at dates of their own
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


class SequenceState(NamedTuple):
    progress: Progress
    heard: tuple[Array, ...]
    spent: Array


class Transition(NamedTuple):
    """How a step ended."""

    leaving: Array  # whether the run leaves its phase
    timed_out: Array  # whether that is for want of its conditions
    to: Array  # the phase that it then enters


class Sequencer(Module):
    """Flight software: it judges conditions on what it knows, never on the truth."""

    schedule: Schedule
    until: tuple[tuple[Condition, ...], ...]  # for each phase
    aborts: tuple[Abort, ...]
    spacing: float = static()  # s, of the regular grid
    sensors: int = static()
    earliest_end: Array | int = 0  # the index of the step with which a stated duration ends

    def init(self) -> SequenceState:
        """The state at t = 0."""
        zero = jnp.zeros(())
        return SequenceState(self._enter(jnp.int32(0), zero), (zero,) * self.sensors, zero)

    def begin(self, state: SequenceState, tick: Tick) -> tuple[Tick, Array]:
        """A step of the grid as this run has it, and whether the run has any use for it."""
        progress, offered = state.progress, tick.burn >= 0
        firing = offered & self._reached(tick.time, progress.due)
        own = tick.replace(
            phase=progress.phase,
            burn=jnp.where(firing, progress.fired, -1),
            entering=progress.entering & (tick.index > 0),
            delay=progress.delay,
        )
        return own, firing | ~offered

    def finished(self, state: SequenceState) -> Array:
        """Whether a run has left its last phase."""
        return state.progress.phase == self._coast

    def deadline(self, state: SequenceState) -> Array:
        """s: when a run's phase ends at the latest, a burn aside."""
        return state.progress.deadline

    def overdue(self, state: SequenceState, tick: Tick) -> Array:
        """Whether, as a step begins, no phase has any time left."""
        return self.finished(state) | self._overruns(state.progress, tick)

    def step(
        self,
        state: SequenceState,
        tick: Tick,
        decision: Decision,
        firing: Firing,
        belief: Belief,
        accepted: tuple[Array, ...],
        poses: AttitudeStates | None = None,
    ) -> tuple[SequenceState, Transition]:
        """Judge the end of a step. `accepted` says of each sensor whether a reading was used."""
        now, believed = tick.time + tick.dt, firing.believed
        heard = tuple(
            jnp.where(a, now, last) for a, last in zip(accepted, state.heard, strict=True)
        )
        spent = state.spent + tick.dt * safe.norm(believed.acceleration_rtn)
        if believed.impulse_rtn is not None:
            spent += jnp.where(tick.dt > 0, 0.0, safe.norm(believed.impulse_rtn))
        if firing.believed_delta_v is not None:
            spent = state.spent + firing.believed_delta_v
        assert decision.ahead_rtn is not None
        reference_rtn = jnp.where(decision.tracking, decision.ahead_rtn[:3], jnp.nan)
        known = Knowledge(tick, state.progress.start, *belief, reference_rtn, heard, spent, poses)

        changed = tick.entering | (tick.burn >= 0)
        progress = when(
            changed, lambda: self._advance(state.progress, tick, decision), state.progress
        )
        transition = self._judge(progress, known, firing)
        progress = when(transition.leaving, lambda: self._enter(transition.to, now), progress)
        return SequenceState(progress, heard, spent), transition

    def _judge(self, progress: Progress, known: Knowledge, firing: Firing) -> Transition:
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
        if firing.left is not None:  # a condition waits for a burn, and so does the end of a run
            is_last = self._is_last(phase) & (tick.index >= self.earliest_end)
            leaving = jnp.where(firing.outlasts(tick, self._tolerance), expired & ~is_last, leaving)
            watched &= ~self._overruns(progress, tick)
        timed_out = waiting & expired & ~met
        following, after_timeout = self.schedule.following, self.schedule.after_timeout
        to = when(
            leaving, lambda: jnp.where(timed_out, after_timeout[phase], following[phase]), phase
        )
        # Between two burns of one instant no step would be left for an abort's own burn.
        for abort in reversed([abort for abort in self.aborts if abort.conditions]):
            armed = jnp.stack([phase == k for k in abort.during]).any() & watched
            fires = armed & all_hold(abort.conditions, known)
            leaving, timed_out = leaving | fires, timed_out & ~fires
            to = jnp.where(fires, abort.phase, to)
        return Transition(leaving, timed_out, to)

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
        due, deadline = self._dates(phase, time, offsets)
        delay = time - plan.start[phase]
        return Progress(phase, jnp.array(True), jnp.int32(0), time, delay, due, deadline)

    def _advance(self, progress: Progress, tick: Tick, decision: Decision) -> Progress:
        """Count a burn, and take in the dates that guidance has chosen for this run."""
        assert decision.dates is not None
        phase, fired = progress.phase, progress.fired + (tick.burn >= 0)
        (wait, duration), longest = decision.dates, self.schedule.length[phase]
        length = jnp.where(duration < 0, longest, jnp.minimum(duration, longest))
        offset = self.schedule.burns[phase, fired]
        offset = jnp.where(offset > 0, jnp.maximum(offset + (length - longest), 0.0), 0.0)
        offset = jnp.where((wait >= 0) & (fired == 0), wait, offset)
        due, deadline = self._dates(phase, progress.start, jnp.stack([offset, length]))
        return progress._replace(entering=jnp.array(False), fired=fired, due=due, deadline=deadline)

    def _dates(self, phase: Array, start: Array, offsets: Array) -> Array:
        on_grid = dates_after(start, offsets, self.spacing)
        return jnp.where(self.schedule.variable_start[phase], on_grid, start + offsets)

    def _reached(self, time: Array, date: Array) -> Array:
        return time >= date - self._tolerance
