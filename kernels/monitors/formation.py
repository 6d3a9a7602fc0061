"""How well a formation was kept, and how far apart it stayed across the flight direction."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.guidance.keeping import MeanOrbit
from mcdisp.kernels.module import static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.monitors.path import Path
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick

# The elements that each metric is the largest error of.
ELEMENT_ERRORS = {
    "max_roe_error": slice(0, 6),
    "max_da_error": slice(0, 1),
    "max_dlambda_error": slice(1, 2),
    "max_de_error": slice(2, 4),
    "max_di_error": slice(4, 6),
}


class RadialNormalSeparation(Monitor):
    """`min_rn_separation`, m: the least of sqrt(R^2 + N^2), between samples too."""

    def init(self, state_rtn: Array) -> Array:
        return state_rtn[0] ** 2 + state_rtn[2] ** 2

    def step(self, state: Array, tick: Tick, view: StepView) -> Array:
        path = Path.flown(view, tick.dt).scaled(jnp.array([1.0, 0.0, 1.0]))
        return jnp.minimum(state, path.nearest_squared(state))

    def metrics(self, state: Array) -> dict[str, Array]:
        return {"min_rn_separation": safe.sqrt(state)}


class ElementErrors(Monitor):
    """The largest true errors of the mean relative elements, m; no value without a sample.

    Between burns the elements change slowly, so they are sampled as guidance samples them, and at
    each impulse of either vehicle, at the start of a phase and at the end of the flight.
    """

    goals: Array  # (phases, 6) m
    orbit: MeanOrbit  # true
    end: Array  # s, of the grid
    phases: tuple[int, ...] = static()  # the number of each

    def init(self, state_rtn: Array) -> Array:
        return -jnp.ones(6)

    def step(self, state: Array, tick: Tick, view: StepView) -> Array:
        def sampled() -> Array:
            assert view.frames is not None
            goal = (tick.phase == np.array(self.phases)).astype(float) @ self.goals
            error = self.orbit.elements(view.frames[1], view.after_rtn)[0] - goal
            return jnp.maximum(state, abs(error))

        is_due = self.orbit.is_sampled(tick.time, tick.dt) | (view.firing.delta_v > 0)
        is_due |= tick.entering | (tick.index == 0) | (tick.time + tick.dt >= self.end)
        if view.partner is not None:
            is_due |= (view.partner.jump_rtn != 0).any()
        return when(is_due & tick.is_among(self.phases), sampled, state)

    def metrics(self, state: Array) -> dict[str, Array]:
        largest = {name: state[part].max() for name, part in ELEMENT_ERRORS.items()}
        return {name: jnp.where(x < 0, jnp.nan, x) for name, x in largest.items()}
