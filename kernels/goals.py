"""The true reference and the true goal, from which a run's errors are measured.

Guidance works on the nominal orbit and from the believed port, and never sees these.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.frames import Frames, Partner
from mcdisp.kernels.guidance.onboard import ElementsGoal
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.operations.sequencer import Transition
from mcdisp.kernels.per_phase import PerPhase
from mcdisp.kernels.pilot import Decision, Guided
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick


class PhaseGoal(Module):
    """What one phase is truly meant to do."""

    state: Array | None = None  # (6,): where it should end
    frame: str | None = static(default=None)  # of that and of its reference, if not RTN
    guidance: Guidance | None = None  # its own on the true orbit, if its reference needs one
    moving: ElementsGoal | None = None  # the goal at any time, for runs that end at their own
    is_final: bool = static(default=False)  # whether `state` holds even if guidance has a goal


class Aim(NamedTuple):
    """States (..., 6) that a run is meant to have."""

    state: Array
    frame: Array  # that they are in: its number in `Goals.frames`, or -1 for RTN


class Goals(Module):
    """Its state is the `Aim` of the latest guided phase; before any, the target."""

    phases: PerPhase | tuple[PhaseGoal, ...]  # grouped as the pilot's are
    frames: Frames = Frames()  # true

    def init(self) -> Aim:
        """The state at t = 0."""
        return Aim(jnp.zeros(6), jnp.int32(-1))

    def step(
        self,
        goal: Aim,
        tick: Tick,
        guidance: tuple[Tree, ...],
        decision: Decision,
        transition: Transition,
    ) -> tuple[Aim, Aim]:
        """The goal after a step, and the reference (2, 6) at both of its ends.

        `guidance` has the pilot's states at the start of the step.
        """
        phases = PerPhase.of(self.phases)
        goal, reference = phases.switch(
            tick.phase, lambda phase, row: self._aims(phase, row.read(guidance), goal, decision)
        )
        if transition.deadline is not None and any(x.moving is not None for x in phases.groups):
            time = jnp.minimum(tick.time + tick.dt, transition.deadline)
            goal = when(transition.leaving, lambda: self._left(goal, tick.phase, time), goal)
        return goal, reference

    def in_rtn(self, aim: Aim, true: Partner) -> Array:
        """One state (6,), placed by the true partner if it is in another frame."""
        state_rtn = aim.state
        for k, name in enumerate(self.frames.names):
            placed_rtn = self.frames.axes(name, true).to_rtn(aim.state)
            state_rtn = jnp.where(aim.frame == k, placed_rtn, state_rtn)
        return state_rtn

    def _left(self, goal: Aim, phase: Array, time: Array) -> Aim:
        """The goal of a run that leaves a phase at a `time` (s) of its own."""
        state = PerPhase.of(self.phases).switch(
            phase, lambda own, _: goal.state if own.moving is None else own.moving.at(time)
        )
        return goal._replace(state=state)

    def _aims(self, phase: PhaseGoal, own: Tree, goal: Aim, decision: Decision) -> tuple[Aim, Aim]:
        """The goal is the one that guidance chose, or else the stated one, or the reference."""
        true = guided = decision.guided
        assert true is not None and guided is not None
        if phase.guidance is not None:
            _, reference = phase.guidance.step(own, guided.tick, guided.estimate)
            true = Guided.of(guided.tick, guided.estimate, reference)
            if reference.acceleration_rtn is None:
                true = true._replace(acceleration=guided.acceleration)
        state, is_set = true.ahead, decision.tracking
        if phase.state is not None:
            state, is_set = jnp.asarray(phase.state, float), jnp.array(True)
        if not phase.is_final:
            state, is_set = jnp.where(true.has_goal, true.goal, state), is_set | true.has_goal
        frame = jnp.int32(-1 if phase.frame is None else self.frames.names.index(phase.frame))
        goal = Aim(jnp.where(is_set, state, goal.state), jnp.where(is_set, frame, goal.frame))
        return goal, Aim(jnp.stack([true.state, true.ahead]), frame)
