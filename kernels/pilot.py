"""Guidance and control across the phases of a mission."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Thrust
from mcdisp.kernels.control.base import Control, PredictiveControl
from mcdisp.kernels.control.guard import RangeGuard
from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.guidance.frames import Frames, Partner, reference_in_rtn
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.per_phase import PerPhase, Row
from mcdisp.kernels.predictive.preview import Preview
from mcdisp.kernels.rotation.state import AttitudeState
from mcdisp.kernels.timeline import Tick


class Phase(Module):
    """One leg of the mission."""

    guidance: Guidance
    goal_rtn: Array | None  # (6,), in its guidance's frame, if a `Preview` needs it
    control: int | None = static()  # which of the pilot's laws tracks its reference
    name: str = static()  # released and not used here: `PhaseLog` has the names of metrics
    guard: RangeGuard | None = None
    frame: str | None = static(default=None)  # which of the pilot's its guidance is in, if not RTN


class PilotState(NamedTuple):
    guidance: tuple[Tree, ...]  # for each group of like phases
    control: tuple[Tree, ...]


class Guided(NamedTuple):
    """What guidance was given and what it gave, in its own frame. Zeros stand for nothing."""

    tick: Tick  # on the clock of the plan
    estimate: Array  # (6,)
    state: Array  # (6,), of the reference
    acceleration: Array  # (3,)
    goal: Array  # (6,), which it chose for this run
    has_goal: Array

    @classmethod
    def of(cls, tick: Tick, estimate: Array, reference: Reference) -> "Guided":
        """In the same form for every phase."""
        parts = ((reference.state_rtn, 6), (reference.acceleration_rtn, 3), (reference.goal_rtn, 6))
        filled = (jnp.zeros(n) if x is None else jnp.asarray(x, float) for x, n in parts)
        return cls._make((tick, estimate, *filled, jnp.array(reference.goal_rtn is not None)))

    @property
    def ahead(self) -> Array:
        """(6,): the reference at the end of the step, to second order."""
        dt, position, velocity = self.tick.dt, self.state[:3], self.state[3:]
        gain = dt * self.acceleration
        return jnp.concatenate([position + dt * (velocity + gain / 2), velocity + gain])


class Decision(NamedTuple):
    """The outcome of guidance and control for one step, the same in form for every phase."""

    command: Thrust
    tracked_rtn: Array  # (3,): the reference position
    tracking: Array  # whether there is one
    failed: Array
    acting: Array | bool = True  # whether a law's command is used
    reference_rtn: Array | None = None  # (6,): what a law is to track; else the estimate
    ahead_rtn: Array | None = None  # (6,): the reference at the end of the step
    times: Array | None = None  # (2,) s: the reference's `wait` and `duration`; negative for None
    guided: Guided | None = None
    abort: Array | None = None  # the number, from 1, of an abort that is asked for; else 0
    crashed: Array | bool = False  # whether external software has failed
    unplanned_rtn: Array | None = None  # (3,): see `Reference`; None if no phase has one
    in_own_axes: Array | None = None  # whether the command's impulse is; None if it never is


class Pilot(Module):
    """Runs the guidance of the current phase, then its control law."""

    phases: PerPhase | tuple[Phase, ...]
    controls: tuple[Control, ...]  # phases that share a law share its state
    has_burns: bool = static()
    thrusters: int = static(default=0)  # how many, if any phase commands their duties
    preview: Preview | None = None  # None if no law is predictive
    has_unplanned: bool = static(default=False)  # whether any guidance gives `unplanned_rtn`
    has_own_axes: bool = static(default=False)  # whether any burn is in the vehicle's own axes
    frames: Frames = Frames()

    def init(self) -> PilotState:
        """The state at t = 0."""
        return PilotState(
            PerPhase.of(self.phases).states(lambda phase: phase.guidance.init()),
            tuple(control.init() for control in self.controls),
        )

    def step(
        self,
        state: PilotState,
        tick: Tick,
        estimate_rtn: Array,
        target: AttitudeState | None = None,
        default_rtn: Array | None = None,
    ) -> tuple[PilotState, Decision]:
        """Decide one step. Only the branches of phases that some run is in are computed.

        `target` is the target's believed attitude in RTN, for phases in its port's frame.
        `default_rtn` (3,), m/s^2, is commanded in phases that have no law here.
        """
        state = self._planned(state, tick, estimate_rtn, target)
        operands = (state, tick, estimate_rtn, target, default_rtn)
        return PerPhase.of(self.phases).switch(tick.phase, self._fly, *operands)

    def metrics(self, state: PilotState) -> dict[str, Array]:
        """Those of its predictive laws, at the end of a run."""
        totals = dict[str, Array]()
        for law, own in zip(self.controls, state.control, strict=True):
            if isinstance(law, PredictiveControl):
                totals |= {k: totals.get(k, 0.0) + v for k, v in law.counts(own).items()}
        return totals

    def _planned(
        self, state: PilotState, tick: Tick, estimate_rtn: Array, target: AttitudeState | None
    ) -> PilotState:
        if self.preview is None:
            return state
        phases, control = PerPhase.of(self.phases), list(state.control)
        now = (phases, self.frames, state.guidance, tick, estimate_rtn, target)
        ahead = functools.partial(self.preview.outlook, *now)
        for k, law in enumerate(self.controls):
            if isinstance(law, PredictiveControl):
                own = (n for n in range(len(phases)) if phases.form(n).control == k)
                control[k] = law.plan(control[k], tick, estimate_rtn, tick.is_among(own), ahead)
        return state._replace(control=tuple(control))

    def _fly(
        self,
        phase: Phase,
        row: Row,
        state: PilotState,
        tick: Tick,
        estimate_rtn: Array,
        target: AttitudeState | None,
        default_rtn: Array | None,
    ) -> tuple[PilotState, Decision]:
        control = list(state.control)
        planned = tick if tick.delay is None else tick.replace(time=tick.time - tick.delay)
        estimate, axes = estimate_rtn, None
        if phase.frame is not None:
            partner = Partner(tick.time, tick.frame, target)
            axes = self.frames.axes(phase.frame, partner, accelerating=True)
            estimate = axes.from_rtn(estimate_rtn)
        own, reference = phase.guidance.step(row.read(state.guidance), planned, estimate)
        in_rtn = guided = Guided.of(planned, estimate, reference)
        if axes is not None:
            reference = reference_in_rtn(reference, axes)
            in_rtn = Guided.of(planned, estimate_rtn, reference)
        tracking = reference.state_rtn is not None
        acting = jnp.array(tracking and (phase.control is not None or default_rtn is not None))
        wanted = jnp.array(tracking) if reference.observing is None else ~reference.observing
        acceleration = jnp.zeros(3) if default_rtn is None else default_rtn
        if tracking and (law := phase.control) is not None:
            control[law], acceleration = self.controls[law].step(
                control[law], tick, estimate_rtn, reference
            )
            acceleration = jnp.where(wanted, acceleration, 0.0)
        if phase.guard is not None:
            acceleration = phase.guard.override(estimate_rtn, acceleration, tick.dt)
        unplanned_rtn = jnp.zeros(3) if reference.unplanned_rtn is None else reference.unplanned_rtn
        times = [-1.0 if time is None else time for time in (reference.wait, reference.duration)]
        return PilotState(row.write(state.guidance, own), tuple(control)), Decision(
            self._thrust(acceleration, reference),
            in_rtn.state[:3],
            jnp.array(tracking),
            jnp.array(False) if reference.failed is None else reference.failed,
            acting & wanted,
            jnp.where(tracking & wanted, in_rtn.state, estimate_rtn),
            in_rtn.ahead,
            jnp.array(times),
            guided,
            unplanned_rtn=unplanned_rtn if self.has_unplanned else None,
            in_own_axes=jnp.array(reference.in_own_axes) if self.has_own_axes else None,
        )

    def _thrust(self, acceleration_rtn: Array, reference: Reference) -> Thrust:
        impulse_rtn = jnp.zeros(3) if reference.impulse_rtn is None else reference.impulse_rtn
        thrust = Thrust(acceleration_rtn, impulse_rtn if self.has_burns else None)
        if not self.thrusters:
            return thrust
        duties = -jnp.ones(self.thrusters) if reference.duties is None else reference.duties
        return thrust._replace(duties=duties)
