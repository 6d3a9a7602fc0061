"""The error of the position estimate during one phase."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick

Sums = tuple[Array, Array, Array]  # time, the error's integral over it, and its greatest value


class PhaseNavigationError(Monitor):
    """`nav_position_mean_<phase>` and `nav_position_max_<phase>`, m (Walker table 7)."""

    phase: int = static()
    name: str = static()

    def init(self, state_rtn: Array) -> Sums:
        return jnp.zeros(()), jnp.zeros(()), jnp.zeros(())

    def step(self, state: Sums, tick: Tick, view: StepView) -> Sums:
        dt = jnp.where(tick.phase == self.phase, tick.dt, 0.0)
        error = jnp.where(dt > 0, safe.norm((view.estimate_rtn - view.after_rtn)[:3]), 0.0)
        return state[0] + dt, state[1] + dt * error, jnp.maximum(state[2], error)

    def metrics(self, state: Sums) -> dict[str, Array]:
        span, integral, largest = state
        return {
            f"nav_position_mean_{self.name}": safe.if_sampled(
                span, integral * safe.reciprocal(span)
            ),
            f"nav_position_max_{self.name}": safe.if_sampled(span, largest),
        }


class PhaseEndError(Monitor):
    """`nav_error_<phase>`, m, at the end of a phase; NaN for a run that never flies it."""

    phase: int = static()
    name: str = static()

    def init(self, state_rtn: Array) -> Array:
        return -jnp.ones(())

    def step(self, state: Array, tick: Tick, view: StepView) -> Array:
        error = (view.estimate_rtn - view.after_rtn)[:3]
        return jnp.where(tick.phase == self.phase, error @ error, state)

    def metrics(self, state: Array) -> dict[str, Array]:
        return {f"nav_error_{self.name}": jnp.where(state < 0, jnp.nan, safe.sqrt(state))}
