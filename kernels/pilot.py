"""Guidance and control across the phases of a mission."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Thrust
from mcdisp.kernels.control.base import Control
from mcdisp.kernels.control.guard import RangeGuard
from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.guidance.onboard import ElementsGoal
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.rotation.state import AttitudeState, PortFrame
from mcdisp.kernels.timeline import Tick


class Phase(Module):
    """One leg of the mission. Its goals and its `true_guidance` serve only to score a run."""

    guidance: Guidance
    goal_rtn: Array | None  # (6,): where it should truly end
    control: int | None = static()  # which of the pilot's laws tracks its reference
    name: str = static()  # as it appears in metric names; empty to have no metrics
    guard: RangeGuard | None = None
    port: PortFrame | None = None  # if given, its guidance and its goal are in this frame, not RTN
    true_guidance: Guidance | None = None  # the same on the true orbit, if its reference needs one
    dated_goal: ElementsGoal | None = None  # the true goal, if it moves


class PilotState(NamedTuple):
    guidance: tuple[Tree, ...]
    control: tuple[Tree, ...]
    goal_rtn: Array | None = None  # (6,): of the latest guided phase, where runs may differ in it
    goal_in_port: Array | None = None  # whether that goal is in the port's frame, if any is


class Decision(NamedTuple):
    """The outcome of guidance and control for one step, the same in form for every phase."""

    command: Thrust
    tracked_rtn: Array  # (3,): the reference position
    tracking: Array  # whether there is one
    failed: Array
    acting: Array | bool = True  # whether a law's command is used
    # These two are for a sequencer.
    ahead_rtn: Array | None = None  # (6,): the reference at the end of the step
    dates: Array | None = None  # (2,) s: the reference's `wait` and `duration`; negative for None
    # (2, 6): the true reference at both ends of the step, in RTN unless `in_port` is set.
    scored: Array | None = None
    in_port: Array | None = None  # None if no phase follows the port


class Pilot(Module):
    """Runs the guidance of the current phase, then its control law."""

    phases: tuple[Phase, ...]
    controls: tuple[Control, ...]  # phases that share a law share its state
    has_burns: bool = static()
    sequenced: bool = static(default=False)  # whether each run has its own phase

    def init(self) -> PilotState:
        """The state at t = 0."""
        ported = any(phase.port is not None for phase in self.phases)
        return PilotState(
            tuple(phase.guidance.init() for phase in self.phases),
            tuple(control.init() for control in self.controls),
            jnp.zeros(6) if self.sequenced or ported or self._last_goal() is None else None,
            jnp.array(False) if ported else None,
        )

    def goal_rtn(self, state: PilotState) -> Array:
        """Where the last guided phase should end, (6,); the target, if there is none."""
        return self._last_goal() if state.goal_rtn is None else state.goal_rtn  # type: ignore[return-value]

    def step(
        self,
        state: PilotState,
        tick: Tick,
        estimate_rtn: Array,
        target: AttitudeState | None = None,
    ) -> tuple[PilotState, Decision]:
        """Decide one step. Only the branches of phases that some run is in are computed.

        `target` is the target's believed pose in RTN, for phases in its port's frame.
        """
        branches = [functools.partial(self._fly, index) for index in range(len(self.phases))]
        return jax.lax.switch(tick.phase, branches, state, tick, estimate_rtn, target)

    def left(self, state: PilotState, phase: Array, time: Array) -> PilotState:
        """The state of a run that leaves a phase at a `time` (s) of its own."""
        goal_rtn = self.goal_rtn(state)
        for k, each in enumerate(self.phases):
            if each.dated_goal is not None:
                goal_rtn = jnp.where(phase == k, each.dated_goal.at(time), goal_rtn)
        return state._replace(goal_rtn=goal_rtn)

    def _last_goal(self) -> Array | None:
        """None if only the flight can tell: a law tracks a reference that has no stated goal."""
        guided = (p for p in self.phases[::-1] if p.goal_rtn is not None or p.control is not None)
        return next((phase.goal_rtn for phase in guided), jnp.zeros(6))

    def _fly(
        self,
        index: int,
        state: PilotState,
        tick: Tick,
        estimate_rtn: Array,
        target: AttitudeState | None,
    ) -> tuple[PilotState, Decision]:
        phase, guidance, control = self.phases[index], list(state.guidance), list(state.control)
        planned = tick if tick.delay is None else tick.replace(time=tick.time - tick.delay)
        guided = estimate_rtn
        if phase.port is not None and target is not None:
            guided = phase.port.from_rtn(estimate_rtn, target)
        guidance[index], reference = phase.guidance.step(guidance[index], planned, guided)
        true = reference
        if phase.true_guidance is not None:
            _, true = phase.true_guidance.step(state.guidance[index], planned, guided)
        if true.acceleration_rtn is None:
            true = true._replace(acceleration_rtn=reference.acceleration_rtn)
        if phase.port is not None and target is not None:
            reference = _in_rtn(reference, phase.port, target)
        acceleration = tracked = zero = jnp.zeros(3)
        acting = jnp.array(False)
        if reference.state_rtn is not None and phase.control is not None:
            law, tracked = phase.control, reference.state_rtn[:3]
            control[law], acceleration = self.controls[law].step(
                control[law], tick, estimate_rtn, reference
            )
            acting = jnp.array(True) if reference.observing is None else ~reference.observing
            acceleration = jnp.where(acting, acceleration, 0.0)
        if phase.guard is not None:
            acceleration = phase.guard.override(estimate_rtn, acceleration, tick.dt)
        impulse = zero if reference.impulse_rtn is None else reference.impulse_rtn
        decision = Decision(
            Thrust(acceleration, impulse if self.has_burns else None),
            tracked,
            jnp.array(reference.state_rtn is not None),
            jnp.array(False) if reference.failed is None else reference.failed,
            acting,
        )
        goal_rtn, in_port, ahead = state.goal_rtn, state.goal_in_port, _ahead(true, tick.dt)
        decision = decision._replace(
            scored=jnp.zeros((2, 6))
            if ahead is None
            else jnp.array([true.state_rtn, ahead], float),
            in_port=None if in_port is None else jnp.array(phase.port is not None),
        )
        if goal_rtn is not None:
            own = true.goal_rtn if phase.dated_goal is None or phase.goal_rtn is None else None
            goals = (own, phase.goal_rtn, ahead, goal_rtn)
            goal_rtn = jnp.asarray(next(goal for goal in goals if goal is not None), float)
            if in_port is not None and any(goal is not None for goal in goals[:-1]):
                in_port = jnp.array(phase.port is not None)
        if self.sequenced:
            dates = [
                -1.0 if date is None else date for date in (reference.wait, reference.duration)
            ]
            ahead_rtn = jnp.zeros(6) if ahead is None else _ahead(reference, tick.dt)
            decision = decision._replace(ahead_rtn=ahead_rtn, dates=jnp.array(dates))
        return PilotState(tuple(guidance), tuple(control), goal_rtn, in_port), decision


def _in_rtn(reference: Reference, port: PortFrame, target: AttitudeState) -> Reference:
    """A reference that was worked out in the port's frame."""
    assert reference.state_rtn is not None
    state_rtn = port.to_rtn(reference.state_rtn, target)
    acceleration_rtn, impulse_rtn = port.carrying_rtn(state_rtn, target), None
    if reference.acceleration_rtn is not None:
        acceleration_rtn += port.vector_rtn(reference.acceleration_rtn, target)
    if reference.impulse_rtn is not None:
        impulse_rtn = port.vector_rtn(reference.impulse_rtn, target)
    return reference._replace(
        state_rtn=state_rtn, acceleration_rtn=acceleration_rtn, impulse_rtn=impulse_rtn
    )


def _ahead(reference: Reference, dt: Array) -> Array | None:
    """The reference state `dt` s later, to second order."""
    if reference.state_rtn is None:
        return None
    position, velocity = reference.state_rtn[:3], reference.state_rtn[3:]
    gain = 0.0 if reference.acceleration_rtn is None else dt * reference.acceleration_rtn
    return jnp.concatenate([position + dt * (velocity + gain / 2), velocity + gain])
