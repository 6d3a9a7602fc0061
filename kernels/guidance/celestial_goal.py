"""Impulsive guidance to a goal in celestial axes."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.guidance.frames import coasted
from mcdisp.kernels.guidance.impulsive import Impulsive, PathHolding
from mcdisp.kernels.guidance.onboard import OnBoard
from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.orbits.celestial import CelestialFrame
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick, times_after


class ToCelestialGoal(Guidance):
    """Burns are targeted in RTN, where the goal depends on the partner's place at the arrival.

    That is predicted at each burn from the orbit that is told then, so the goal stays right when
    the partner is off its nominal orbit.
    """

    is_large = True

    targeting: Impulsive | PathHolding | OnBoard
    planned_rtn: Array  # (6,): the goal of the plan
    goal_axes: Array  # (6,)
    frame: CelestialFrame
    forces: Forces  # on the partner
    start: Array  # s, as planned
    end: Array
    spacing: float | None = static()  # s, of the grid, if runs start at their own times
    steps: int = static()  # of the prediction

    def init(self) -> Tree:
        return self.targeting.init()

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        planned_rtn, targeting = jnp.asarray(self.planned_rtn), self.targeting
        goal_rtn = when(tick.burn >= 0, lambda: self._goal_rtn(tick), planned_rtn)
        if isinstance(targeting, OnBoard):
            state = state._replace(goal_rtn=goal_rtn)
        else:
            targeting = targeting.replace(goal_shift_rtn=goal_rtn - planned_rtn)
        state, reference = targeting.step(state, tick, estimate_rtn)
        return state, reference._replace(goal_rtn=None)

    def _goal_rtn(self, tick: Tick) -> Array:
        assert tick.frame is not None
        delay = 0.0 if tick.delay is None else tick.delay
        now, end = tick.time + delay, self.end
        if self.spacing is not None:
            end = times_after(self.start + delay, self.end - self.start, self.spacing)
        arrival = coasted(self.forces, tick.frame, now, end - now, self.steps)
        return self.frame.at(arrival, end).to_rtn(self.goal_axes)
