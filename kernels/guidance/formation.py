"""Formation keeping: a reference whose mean relative elements stay as they are."""

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.guidance.onboard import ElementsGoal
from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.orbits.roe import rtn_from_roe
from mcdisp.kernels.timeline import Tick, Timeline

_DELTA = 0.05  # s; the forward difference errs by 1e-4 of the acceleration in low orbit


class Formation(Guidance):
    """The state that has these elements, at the start of every step."""

    states_rtn: Array  # (steps, 6)
    accelerations_rtn: Array  # (steps, 3)

    @classmethod
    def of(cls, roe: Array, j2: float, orbit: ReferenceOrbit, timeline: Timeline) -> "Formation":
        """Tabulate the elements `roe` (6,), m."""
        ephemeris, times = orbit.ephemeris(), timeline.ticks.time

        def state(time: Array) -> Array:
            return rtn_from_roe(ephemeris.frame(time), roe, j2, orbit.roe_axes())

        now, soon = jnp.split(jax.vmap(state)(jnp.concatenate([times, times + _DELTA])), 2)
        return cls(now, (soon - now)[:, 3:] / _DELTA)

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        return state, Reference(*tick.row((self.states_rtn, self.accelerations_rtn)))


class FormationState(Guidance):
    """The formation's state, computed in each step, so that it needs no table."""

    goal: ElementsGoal
    accelerates: bool = static(default=False)  # whether the acceleration is wanted too

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        time = tick.time if tick.delay is None else tick.time + tick.delay
        if not self.accelerates:
            return state, Reference(self.goal.at(time))
        now, soon = jax.lax.map(self.goal.at, jnp.stack([time, time + _DELTA]))
        return state, Reference(now, (soon - now)[3:] / _DELTA)
