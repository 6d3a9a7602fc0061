"""Thrust whose timing within a step is known only by its moments."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.timeline import Tick

UNRESOLVED_TIMING = "audit/unresolved_timing"


class UnresolvedTiming(Monitor):
    """1 if a step's thrust was uneven in a way that sub-steps cannot fly; else 0."""

    def init(self, state_rtn: Array) -> Array:
        return jnp.array(False)

    def step(self, state: Array, tick: Tick, view: StepView) -> Array:
        if (timing_rtn := view.firing.timing_rtn) is None:
            return state
        return state | ((timing_rtn != 0).any() & ~view.firing.shows_timing)

    def metrics(self, state: Array) -> dict[str, Array]:
        return {UNRESOLVED_TIMING: state.astype(float)}
