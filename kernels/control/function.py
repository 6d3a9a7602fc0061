"""A control law that is a plain function, as users write one."""

from collections.abc import Callable, Mapping

from jax import Array

from mcdisp.kernels.control.base import Control
from mcdisp.kernels.guidance.base import Reference
from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.timeline import Tick


class FunctionLaw(Control):
    """`function(estimate_rtn, reference_rtn, time, **parameters)` gives the acceleration.

    A law with memory also takes the step's length and its state, and returns its new state too.
    """

    function: Callable[..., Tree] = static()
    parameters: Mapping[str, Array]
    first: Tree = None  # of its state, if it has memory

    def init(self) -> Tree:
        return () if self.first is None else self.first

    def step(
        self, state: Tree, tick: Tick, estimate_rtn: Array, reference: Reference
    ) -> tuple[Tree, Array]:
        seen = (estimate_rtn, reference.state_rtn, tick.time)
        if self.first is None:
            return state, self.function(*seen, **self.parameters)
        acceleration_rtn, state = self.function(*seen, tick.dt, state, **self.parameters)
        return state, acceleration_rtn
