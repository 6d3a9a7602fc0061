"""One stated burn."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.timeline import Tick


class StatedBurn(Guidance):
    """Open loop: the estimate does not change it."""

    delta_v_rtn: Array  # (3,) m/s
    in_own_axes: bool = static(default=False)  # else in the partner's

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        impulse_rtn = jnp.where(tick.burn >= 0, self.delta_v_rtn, 0.0)
        return state, Reference(impulse_rtn=impulse_rtn, in_own_axes=self.in_own_axes)
