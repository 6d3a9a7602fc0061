"""Station keeping."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.module import Tree
from mcdisp.kernels.timeline import Tick


class Hold(Guidance):
    """A point fixed in RTN; or, with a goal velocity, one that passes the goal at `end`."""

    goal_rtn: Array  # (6,)
    end: Array  # s

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        velocity = self.goal_rtn[3:]
        position = self.goal_rtn[:3] + velocity * (tick.time - self.end)
        return state, Reference(jnp.concatenate([position, velocity]))
