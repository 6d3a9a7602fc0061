"""Proportional-derivative control (Okasha and Newman eq. 5)."""

from jax import Array

from mcdisp.kernels.control.base import Control
from mcdisp.kernels.guidance.base import Reference
from mcdisp.kernels.module import Tree
from mcdisp.kernels.timeline import Tick


class Pd(Control):
    """u = w^2 e + 2 z w e', with e = reference - estimate. Gains are scalars or (3,)."""

    natural_frequency: Array  # rad/s
    damping: Array

    def step(
        self, state: Tree, tick: Tick, estimate_rtn: Array, reference: Reference
    ) -> tuple[Tree, Array]:
        assert reference.state_rtn is not None
        error, frequency = reference.state_rtn - estimate_rtn, self.natural_frequency
        return state, frequency**2 * error[:3] + 2 * self.damping * frequency * error[3:]
