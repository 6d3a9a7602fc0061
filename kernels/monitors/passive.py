"""Passive safety: how near the chaser would drift if its thrust were lost."""

import abc
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.linear.base import LinearModel
from mcdisp.kernels.dynamics.reference import Ephemeris, ReferenceOrbit
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.monitors.approach import Zones
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.monitors.path import Path
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick


class Drift(Module, abc.ABC):
    """Free motion from any time of the flight. Unlike a Truth, it is tied to no time grid."""

    @abc.abstractmethod
    def init(self, time: Array, state_rtn: Array) -> Tree:
        """Its own state, for a chaser at this relative state (6,) at `time` (s)."""

    @abc.abstractmethod
    def step(self, state: Tree, time: Array, dt: Array) -> tuple[Tree, Array]:
        """Its state, and the relative state (6,), `dt` s after `time`."""


class LinearDrift(Drift):
    """In a linear model."""

    model: LinearModel

    def init(self, time: Array, state_rtn: Array) -> Array:
        return self.model.encode(time, state_rtn)

    def step(self, state: Array, time: Array, dt: Array) -> tuple[Array, Array]:
        flow = self.model.step_flow(time, dt)
        state = flow.transition @ state + flow.drift
        return state, self.model.decode(time + dt, state)


class NonlinearDrift(Drift):
    """Both vehicles by RK4 on the same steps, so that most of its error cancels between them."""

    orbit: ReferenceOrbit
    ephemeris: Ephemeris  # of that orbit

    def init(self, time: Array, state_rtn: Array) -> tuple[Array, Array]:
        target_eci = self.ephemeris.at(time)
        return target_eci, self.orbit.target_forces.frame(target_eci).inertial(state_rtn)

    def step(self, state: tuple[Array, Array], time: Array, dt: Array) -> tuple[Tree, Array]:
        target_eci = self.orbit.target_forces.advance(state[0], dt)
        chaser_eci = self.orbit.chaser_forces.advance(state[1], dt)
        frame = self.orbit.target_forces.frame(target_eci)
        return (target_eci, chaser_eci), frame.relative(chaser_eci)


class PassiveState(NamedTuple):
    squares: tuple[Array, ...]  # as Zones tracks them, over all drifts so far
    loss_time: Array  # s, of the loss of thrust that drifts nearest


class PassiveSafety(Monitor):
    """Flies a free drift from the true state after each of some steps, without process noise."""

    drift: Drift
    zones: Zones
    losses: Array  # (steps,): whether thrust may be lost at the end of each step
    dt: Array  # s, of a drift's steps
    steps: int = static()  # in each drift

    def init(self, state_rtn: Array) -> PassiveState:
        return PassiveState(self.zones.at(state_rtn), jnp.zeros(()))

    def step(self, state: PassiveState, tick: Tick, view: StepView) -> PassiveState:
        start = (state, tick.time + tick.dt, view.after_rtn)
        return jax.lax.cond(tick.row(self.losses), self._lose_thrust, lambda s, *_: s, *start)

    def _lose_thrust(self, state: PassiveState, time: Array, state_rtn: Array) -> PassiveState:
        def advance(k: Array, carried: Tree) -> Tree:
            own, before, squares = carried
            own, after = self.drift.step(own, time + k * self.dt, self.dt)
            return own, after, self.zones.after(squares, Path.between(before, after, self.dt))

        start = (self.drift.init(time, state_rtn), state_rtn, state.squares)
        *_, squares = jax.lax.fori_loop(0, self.steps, advance, start)
        nearer = squares[0] < state.squares[0]
        return PassiveState(squares, jnp.where(nearer, time, state.loss_time))

    def metrics(self, state: PassiveState) -> dict[str, Array]:
        metrics = {"min_range": safe.sqrt(state.squares[0]), "loss_time": state.loss_time}
        metrics |= self.zones.metrics(state.squares)
        return {f"passive_{name}": value for name, value in metrics.items()}
