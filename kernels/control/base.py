"""The role of a control law, and the feed-forward that any law can carry."""

import abc
from typing import NamedTuple, Protocol

from jax import Array

from mcdisp.kernels.dynamics.linear.base import LinearModel, Rates
from mcdisp.kernels.guidance.base import Reference
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.per_step import PerStep
from mcdisp.kernels.rotation.state import AttitudeState
from mcdisp.kernels.timeline import Tick, Timeline


class Control(Module, abc.ABC):
    """Flight software: it sees the estimate, never the truth."""

    def init(self) -> Tree:
        """Its state at t = 0."""
        return ()

    @abc.abstractmethod
    def step(
        self, state: Tree, tick: Tick, estimate_rtn: Array, reference: Reference
    ) -> tuple[Tree, Array]:
        """The acceleration (3,), m/s^2 in RTN, to hold over a step.

        A law is called only with a reference that has a state to track.
        """


class Outlook(NamedTuple):
    """What guidance is expected to ask for, now and at later times. Arrays are (times, ...)."""

    reference_rtn: Array  # (times, 6)
    phase: Array
    target: AttitudeState | None  # its expected attitude in RTN; None if no vehicle rotates


class LookAhead(Protocol):
    def __call__(self, leads: Array) -> Outlook:
        """At these rising times from now, s, of which the first is zero."""


class PredictiveControl(Control):
    """A law that plans over a horizon. It is compiled once, however many phases it flies."""

    @abc.abstractmethod
    def plan(
        self, state: Tree, tick: Tick, estimate_rtn: Array, is_flying: Array, ahead: LookAhead
    ) -> Tree:
        """Called in every step, before `step`. `is_flying` says whether the phase is this law's."""

    @abc.abstractmethod
    def counts(self, state: Tree) -> dict[str, Array]:
        """Its metrics at the end of a run. Those of several laws are added."""


class FeedForward(Control):
    """A law plus model inversion along the reference: u += a_ref - (A x_ref + forcing)."""

    feedback: Control
    rates: PerStep  # the three rows of acceleration

    @classmethod
    def of(cls, feedback: Control, model: LinearModel, timeline: Timeline) -> "FeedForward":
        """Tabulate the model at the middle of every step."""
        return cls(feedback, PerStep.of(_middle_rates, model, timeline))

    def init(self) -> Tree:
        return self.feedback.init()

    def step(
        self, state: Tree, tick: Tick, estimate_rtn: Array, reference: Reference
    ) -> tuple[Tree, Array]:
        state, acceleration = self.feedback.step(state, tick, estimate_rtn, reference)
        system, forcing = self.rates.at(tick)
        if reference.acceleration_rtn is not None:
            forcing -= reference.acceleration_rtn
        return state, acceleration - (system @ reference.state_rtn + forcing)


def _middle_rates(model: LinearModel, time: Array, dt: Array) -> Rates:
    rates = model.rates(time + dt / 2)
    return Rates(rates.system[3:], rates.forcing[3:])
