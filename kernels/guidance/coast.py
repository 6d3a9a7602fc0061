"""Free drift."""

from jax import Array

from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.module import Tree
from mcdisp.kernels.timeline import Tick


class Coast(Guidance):
    """Asks for nothing, so the thrusters stay off."""

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        return state, Reference()


class Fire(Guidance):
    """Each thruster is held at a duty, open loop."""

    duties: Array  # (thrusters,)

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        return state, Reference(duties=self.duties)
