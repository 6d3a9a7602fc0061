"""The linear-quadratic regulator of the Cartesian relative state."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.control.base import Control
from mcdisp.kernels.dynamics.linear.hcw import hcw_flow, hcw_system
from mcdisp.kernels.guidance.base import Reference
from mcdisp.kernels.module import Tree
from mcdisp.kernels.numerics.riccati import continuous_gain, discrete_gain
from mcdisp.kernels.timeline import Tick


class Lqr(Control):
    """u = K (reference - estimate), with a constant gain K."""

    gain: Array  # (3, 6), SI

    @classmethod
    def about_hcw(cls, mean_motion: Array, q: Array, r: Array, step: float | None = None) -> "Lqr":
        """The optimal gain in HCW motion for weights q (6, 6) and r (3, 3), in SI.

        With a `step` (s), for an acceleration that is held that long; else for a continuous one.
        """
        if step is None:
            return cls(continuous_gain(hcw_system(mean_motion), jnp.eye(6, 3, -3), q, r))
        flow = hcw_flow(mean_motion, jnp.asarray(step))
        return cls(discrete_gain(flow.transition, flow.thrust, q, r))

    def step(
        self, state: Tree, tick: Tick, estimate_rtn: Array, reference: Reference
    ) -> tuple[Tree, Array]:
        assert reference.state_rtn is not None
        return state, self.gain @ (reference.state_rtn - estimate_rtn)
