"""The one interface of the linear models, which serves the truth, the filters and targeting."""

import abc
import operator
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.linear.charts import Chart
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.dynamics.truth import Truth
from mcdisp.kernels.module import Module
from mcdisp.kernels.orbits.elements import Elements
from mcdisp.kernels.per_step import PerStep
from mcdisp.kernels.timeline import Tick, Timeline


class Flow(NamedTuple):
    """x(end) = transition @ x(start) + thrust @ acceleration_rtn + drift, in model coordinates."""

    transition: Array  # (6, 6)
    thrust: Array  # (6, 3): the response to an acceleration held over the span
    drift: Array  # (6,): the response to differential drag


class Rates(NamedTuple):
    """dx/dt = system @ x + forcing, without thrust."""

    system: Array  # (6, 6)
    forcing: Array  # (6,)


class LinearModel(Module, abc.ABC):
    """Relative motion that is linear in the model's own coordinates.

    Those coordinates equal the RTN state to first order in the separation, so every model's
    matrices have the same meaning, and a covariance needs no conversion. Times are s from t = 0.
    """

    omits: ClassVar[tuple[str, ...]] = ()  # which of "eccentricity", "J2" and "drag"
    any_force: ClassVar[bool] = False  # whether it has every other force that the orbit has

    @classmethod
    @abc.abstractmethod
    def about(cls, orbit: ReferenceOrbit) -> Self:
        """The model of motion near this orbit."""

    @classmethod
    def refusal(cls, target: Elements) -> str | None:
        """Why `compare` leaves it out for an orbit (given as plain numbers); None if it serves."""
        return None

    @abc.abstractmethod
    def flow(self, start: Array, end: Array) -> Flow:
        """The motion over any span within the reference orbit's."""

    def step_flow(self, start: Array, dt: Array) -> Flow:
        """The motion over one time step, for models with a cheaper form on short spans."""
        return self.flow(start, start + dt)

    def rates(self, time: Array) -> Rates:
        """The differential equation that `flow` solves."""
        _, rate = jax.jvp(lambda dt: self.step_flow(time, dt), (jnp.zeros(()),), (jnp.ones(()),))
        return Rates(rate.transition, rate.drift)

    def chart(self, time: Array) -> Chart:
        """The model's coordinates at an instant."""
        return Chart()

    def encode(self, time: Array, state_rtn: Array) -> Array:
        """Model coordinates (6,) of a relative state."""
        return self.chart(time).encode(state_rtn)

    def decode(self, time: Array, coordinates: Array) -> Array:
        """The inverse of `encode`."""
        return self.chart(time).decode(coordinates)

    def propagate(self, state_rtn: Array, start: Array, end: Array) -> Array:
        """The relative state at `end` of a chaser that coasts from `start`."""
        flow = self.flow(start, end)
        return self.decode(end, flow.transition @ self.encode(start, state_rtn) + flow.drift)

    def advance(self, state_rtn: Array, time: Array, dt: Array, acceleration_rtn: Array) -> Array:
        """The relative state one time step later, under an acceleration (3,) held in RTN."""
        flow = self.step_flow(time, dt)
        coordinates = flow.transition @ self.encode(time, state_rtn)
        return self.decode(time + dt, coordinates + flow.thrust @ acceleration_rtn + flow.drift)

    def coast(self, state_rtn: Array, times: Array) -> Array:
        """The states (len(times), 6) at rising times, from the one at the first of them."""
        return jax.vmap(self.propagate, (None, None, 0))(state_rtn, times[0], times)


class Propagator(Module):
    """A linear model with its flow tabulated for every step, once for all runs."""

    model: LinearModel
    flows: Flow | None  # each array has a leading axis of steps
    charts: Chart | None  # likewise, at the start and the end of each step: (steps, 2, ...)
    untabulated: PerStep | None = None  # in place of both, in a long flight

    @classmethod
    def of(cls, model: LinearModel, timeline: Timeline) -> "Propagator":
        """Tabulate a model on a time grid."""
        steps = PerStep.of(_over_step, model, timeline)
        return cls(model, *steps.rows) if timeline.is_tabulated else cls(model, None, None, steps)

    def transition(self, tick: Tick) -> Array:
        """The (6, 6) state transition matrix of a step."""
        return self._at(tick)[0].transition

    def _at(self, tick: Tick) -> tuple[Flow, Chart]:
        if self.untabulated is not None:
            return self.untabulated.at(tick)
        return tick.row((self.flows, self.charts))

    def advance(self, tick: Tick, state_rtn: Array, acceleration_rtn: Array) -> Array:
        """The relative state at the end of a step."""
        flow, charts = self._at(tick)
        start, end = (jax.tree.map(operator.itemgetter(k), charts) for k in (0, 1))
        coordinates = flow.transition @ start.encode(state_rtn)
        coordinates += flow.thrust @ acceleration_rtn + flow.drift
        return end.decode(coordinates)


def _over_step(model: LinearModel, time: Array, dt: Array) -> tuple[Flow, Chart]:
    return model.step_flow(time, dt), jax.vmap(model.chart)(jnp.stack([time, time + dt]))


class LinearTruth(Truth):
    """A linear model in the role of truth. It has no altitude, so nothing re-enters."""

    propagator: Propagator

    def init(self, state_rtn: Array) -> Array:
        return state_rtn

    def step(
        self, state: Array, tick: Tick, acceleration_rtn: Array, kick_rtn: Array
    ) -> tuple[Array, Array]:
        state = self.propagator.advance(tick, state, acceleration_rtn) + kick_rtn
        return state, state

    def with_impulse(
        self, state: Array, time: Array, impulse_own: Array, early: Array
    ) -> tuple[Array, Array]:
        state += (
            self.propagator.model.step_flow(time - early, early).transition[:, 3:] @ impulse_own
        )
        return state, state

    def absolute(self, state: Array, time: Array, target: Array | None) -> Array:
        return state if target is None else state + target

    def forced(self, before: Array, tick: Tick, after: Array) -> Array:
        return after - self.propagator.advance(tick, before, jnp.zeros(3))

    def about(
        self, state: Array, time: Array, target: Array, forced: Array | None
    ) -> tuple[Array, Array]:
        assert forced is not None
        return state - forced, state - forced
