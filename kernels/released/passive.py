"""Passive safety from sampled losses of thrust. `monitors.passive_search` has replaced it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.monitors.approach import Zones
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.monitors.drift import Drift
from mcdisp.kernels.monitors.path import Path
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick

_LAG = 2  # passes of a drift's loop before its first path is searched


class PassiveState(NamedTuple):
    squares: tuple[Array, ...]  # as Zones tracks them, over all drifts so far
    loss_time: Array  # s, of the loss of thrust that drifts nearest


class PassiveSafety(Monitor):
    """Flies a free drift after each of some steps. It is blind to a loss between them."""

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
        # Each stage works on what the one before it gave in the last pass. Within one pass XLA
        # would repeat the integration inside the search, which takes four times as long.
        def advance(k: Array, carried: Tree) -> Tree:
            own, before, after, squares = carried
            now, path = time + k * self.dt, Path.between(before, after, self.dt * (k >= _LAG))
            newest, squares = self.drift.relative(own, now), self.zones.after(squares, path)
            return self.drift.step(own, now, self.dt), after, newest, squares

        start = (self.drift.init(time, state_rtn), state_rtn, state_rtn, state.squares)
        *_, squares = jax.lax.fori_loop(0, self.steps + _LAG, advance, start)
        nearer = squares[0] < state.squares[0]
        return PassiveState(squares, jnp.where(nearer, time, state.loss_time))

    def metrics(self, state: PassiveState) -> dict[str, Array]:
        metrics = {"min_range": safe.sqrt(state.squares[0]), "loss_time": state.loss_time}
        metrics |= self.zones.metrics(state.squares)
        return {f"passive_{name}": value for name, value in metrics.items()}
