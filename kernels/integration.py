"""How the truth is carried through one step of the loop, under that step's thrust."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Firing
from mcdisp.kernels.dynamics.truth import Truth
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.timeline import Tick


class Integrator(Module):
    """One step of the truth under the mean thrust, corrected for its timing within the step."""

    def fly(
        self, truth: Truth, state: Tree, tick: Tick, firing: Firing, disturbance_rtn: Array
    ) -> tuple[Tree, Array]:
        """The truth's new state, and the relative state (6,). The disturbance comes at the end."""
        delivered, kick_rtn = firing.delivered, disturbance_rtn
        if delivered.impulse_rtn is not None:
            kick_rtn += jnp.pad(delivered.impulse_rtn, (3, 0))
        if firing.timing_rtn is not None:
            kick_rtn += firing.timing_rtn
        return truth.step(state, tick, delivered.acceleration_rtn, kick_rtn)
