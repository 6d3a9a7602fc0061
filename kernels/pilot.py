"""Guidance and control across the phases of a mission."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Thrust
from mcdisp.kernels.control.base import Control
from mcdisp.kernels.control.guard import RangeGuard
from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.timeline import Tick


class Phase(Module):
    """One leg of the mission."""

    guidance: Guidance
    goal_rtn: Array | None  # (6,): where it should end
    control: int | None = static()  # which of the pilot's laws tracks its reference
    name: str = static()  # as it appears in metric names; empty to have no metrics
    guard: RangeGuard | None = None


class PilotState(NamedTuple):
    guidance: tuple[Tree, ...]
    control: tuple[Tree, ...]


class Decision(NamedTuple):
    """The outcome of guidance and control for one step, the same in form for every phase."""

    command: Thrust
    tracked_rtn: Array  # (3,): the reference position
    tracking: Array  # whether there is one
    failed: Array


class Pilot(Module):
    """Runs the guidance of the current phase, then its control law."""

    phases: tuple[Phase, ...]
    controls: tuple[Control, ...]  # phases that share a law share its state
    has_burns: bool = static()

    def init(self) -> PilotState:
        """The state at t = 0."""
        return PilotState(
            tuple(phase.guidance.init() for phase in self.phases),
            tuple(control.init() for control in self.controls),
        )

    def step(
        self, state: PilotState, tick: Tick, estimate_rtn: Array
    ) -> tuple[PilotState, Decision]:
        """Decide one step. All runs are in the same phase, so only its branch is computed."""
        branches = [functools.partial(self._fly, index) for index in range(len(self.phases))]
        return jax.lax.switch(tick.phase, branches, state, tick, estimate_rtn)

    def _fly(
        self, index: int, state: PilotState, tick: Tick, estimate_rtn: Array
    ) -> tuple[PilotState, Decision]:
        phase, guidance, control = self.phases[index], list(state.guidance), list(state.control)
        guidance[index], reference = phase.guidance.step(guidance[index], tick, estimate_rtn)
        acceleration = tracked = zero = jnp.zeros(3)
        if reference.state_rtn is not None and phase.control is not None:
            law, tracked = phase.control, reference.state_rtn[:3]
            control[law], acceleration = self.controls[law].step(
                control[law], tick, estimate_rtn, reference
            )
            if reference.observing is not None:
                acceleration = jnp.where(reference.observing, 0.0, acceleration)
        if phase.guard is not None:
            acceleration = phase.guard.override(estimate_rtn, acceleration, tick.dt)
        impulse = zero if reference.impulse_rtn is None else reference.impulse_rtn
        decision = Decision(
            Thrust(acceleration, impulse if self.has_burns else None),
            tracked,
            jnp.array(reference.state_rtn is not None),
            jnp.array(False) if reference.failed is None else reference.failed,
        )
        return PilotState(tuple(guidance), tuple(control)), decision
