"""A log of each burn as flown, where burns are finite or their times vary by run."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick


class Flown(NamedTuple):
    latest: Array  # the number of the last burn to be lit, among all phases' burns
    start: Array  # (burns,) s; negative until then
    delta_v_rtn: Array  # (burns, 3)


class BurnLog(Monitor):
    """`burn/K/start`, which is NaN for a burn never reached, and `burn/K/AXIS`."""

    counts: tuple[int, ...] = static()  # of each phase's burns

    def init(self, state_rtn: Array) -> Flown:
        return Flown(jnp.int32(0), -jnp.ones(sum(self.counts)), jnp.zeros((sum(self.counts), 3)))

    def step(self, state: Flown, tick: Tick, view: StepView) -> Flown:
        lit, burning, delivered = tick.burn >= 0, view.firing.burning, view.firing.delivered

        def logged() -> Flown:
            firsts = jnp.asarray(np.cumsum([0, *self.counts], dtype=np.int32))
            latest = jnp.where(lit, firsts[tick.phase] + tick.burn, state.latest)
            ignition = tick.time
            if (burn := view.firing.burn) is not None:
                latest = jnp.where(lit, latest, firsts[burn.phase] + burn.number)
                ignition = burn.ignition
            here = np.arange(sum(self.counts)) == latest
            gained = tick.dt * delivered.acceleration_rtn + delivered.impulse_rtn  # type: ignore[operator]
            start = jnp.where(here & lit, ignition, state.start)
            return Flown(latest, start, state.delta_v_rtn + here[:, None] * gained)

        return when(lit if burning is None else lit | burning, logged, state)

    def metrics(self, state: Flown) -> dict[str, Array]:
        start = jnp.where(state.start < 0, jnp.nan, state.start)
        columns = dict(zip(("start", "r", "t", "n"), (start, *state.delta_v_rtn.T), strict=True))
        return {f"burn/{k}/{name}": v[k] for name, v in columns.items() for k in range(len(start))}
