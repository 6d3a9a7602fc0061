"""Impulsive guidance: the dates stay, and each burn is recomputed (Gogibus et al., section 4.3)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.module import Tree
from mcdisp.kernels.timeline import Tick


class Aims(NamedTuple):
    """A planned trajectory at its burns. Every array has a leading axis of burns."""

    before_rtn: Array  # (6,): the planned state just before the burn
    impulse_rtn: Array  # (3,) m/s; zero for a correction
    transition: Array  # (6, 6): from the burn to the end of the phase, along the plan
    gain: Array  # (3, 6): the change of this burn for an error foreseen at the end


class Impulsive(Guidance):
    """Foresees the error at the end from the estimate, and changes the burn to remove it."""

    aims: Aims
    goal_shift_rtn: Array  # (6,): this run's goal minus the goal that was planned for

    def impulse(self, burn: Array, estimate_rtn: Array) -> Array:
        """The command (3,), m/s, for the burn with this number."""
        aim = jax.tree.map(lambda table: table[burn], self.aims)
        error_rtn = aim.transition @ (estimate_rtn - aim.before_rtn) - self.goal_shift_rtn
        return aim.impulse_rtn - aim.gain @ error_rtn

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        impulse = jax.lax.cond(
            tick.burn >= 0, lambda: self.impulse(tick.burn, estimate_rtn), lambda: jnp.zeros(3)
        )
        return state, Reference(impulse_rtn=impulse)
