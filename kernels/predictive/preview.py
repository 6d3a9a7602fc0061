"""The reference over a horizon: guidance is run ahead, as if the chaser kept to the reference."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.control.base import Outlook
from mcdisp.kernels.guidance.frames import Frames, Partner
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.per_phase import PerPhase, Row
from mcdisp.kernels.rotation.state import AttitudeState
from mcdisp.kernels.timeline import SNAP, Tick


class _Sight(NamedTuple):
    """The mission as it is expected to stand at one time."""

    tick: Tick  # on the clock of the plan
    guidance: tuple[Tree, ...]
    state_rtn: Array  # (6,)
    end: Array  # s, of the phase, on that clock


class Preview(Module):
    """It sees into the next phase, if that has a law and begins at a time that is known.

    Past the last phase in view the reference leaves that phase's goal at the goal's velocity, or
    goes on as it was if there is no goal. The target is expected to keep its rate in RTN,
    and to coast.
    """

    starts: Array  # (phases,) s, as planned
    ends: Array
    following: Array  # (phases,): the phase that is seen after each, or -1
    step: float = static()  # s, of the grid

    def outlook(
        self,
        phases: PerPhase,
        frames: Frames,
        guidance: tuple[Tree, ...],
        tick: Tick,
        estimate_rtn: Array,
        target: AttitudeState | None,
        leads: Array,
    ) -> Outlook:
        """From the start of a step, with the states of guidance then. `leads` rise from 0 s."""
        delay = jnp.zeros(()) if tick.delay is None else tick.delay
        now = tick.replace(time=tick.time - delay, delay=delay, burn=-jnp.ones_like(tick.burn))

        def look(carried: Tree, lead: Array) -> tuple[Tree, Outlook]:
            last, partner = carried
            sight = self._moved(last, tick.time + lead, lead > 0)
            index = tick.index + jnp.round(lead / self.step).astype(tick.index.dtype)
            sight = sight._replace(tick=sight.tick.replace(index=index))
            attitude = None if target is None else target.after(lead)
            if partner.time is not None:
                partner = frames.coasted(partner, tick.time + lead - partner.time)
            guided = functools.partial(self._guided, frames)
            sight = phases.switch(
                sight.tick.phase, guided, sight, partner._replace(attitude=attitude)
            )
            return (sight, partner), Outlook(sight.state_rtn, sight.tick.phase, attitude)

        first = _Sight(now, guidance, estimate_rtn, self.ends[tick.phase])
        partner = Partner(None, None, None)
        if frames.forces is not None:
            partner = Partner(tick.time, tick.frame, None)
        return jax.lax.scan(look, (first, partner), leads)[1]

    def _moved(self, last: _Sight, time: Array, is_later: Array) -> _Sight:
        """To a later `time` (s), and so perhaps into the next phase."""
        tick, following = last.tick, self.following[last.tick.phase].astype(last.tick.phase.dtype)
        assert tick.delay is not None
        planned = time - tick.delay
        leaves = is_later & (following >= 0) & (planned >= last.end - SNAP * self.step)
        phase = jnp.where(leaves, following, tick.phase)
        delay = tick.delay + jnp.where(leaves, last.end - self.starts[phase], 0.0)
        elapsed = jnp.where(leaves, last.end, planned) - tick.time
        entering = leaves | tick.entering & ~is_later
        return _Sight(
            tick.replace(time=time - delay, phase=phase, entering=entering, delay=delay),
            last.guidance,
            last.state_rtn + jnp.pad(elapsed * last.state_rtn[3:], (0, 3)),
            jnp.where(leaves, self.ends[phase], last.end),
        )

    def _guided(
        self, frames: Frames, phase: Any, row: Row, sight: _Sight, partner: Partner
    ) -> _Sight:
        if phase.control is None:
            return sight
        tick, state, end = sight.tick, sight.state_rtn, self.ends[sight.tick.phase]
        axes = None if phase.frame is None else frames.axes(phase.frame, partner)
        state = state if axes is None else axes.from_rtn(state)
        own, reference = phase.guidance.step(row.read(sight.guidance), tick, state)
        if reference.state_rtn is not None:
            state = reference.state_rtn
        if reference.duration is not None:
            end = jnp.minimum(end, self.starts[tick.phase] + reference.duration)
        if (goal := phase.goal_rtn) is not None:
            onward = goal + jnp.pad((tick.time - end) * goal[3:], (0, 3))
            state = jnp.where(tick.time >= end - SNAP * self.step, onward, state)
        state = state if axes is None else axes.to_rtn(state)
        return _Sight(tick, row.write(sight.guidance, own), state, end)
