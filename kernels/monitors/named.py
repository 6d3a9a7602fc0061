"""A monitor's one metric, under the name that a scenario gives it."""

from jax import Array

from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.timeline import Tick


class Named(Monitor):
    """Passes everything on to `inner`."""

    inner: Monitor
    name: str = static()

    def init(self, state_rtn: Array) -> Tree:
        return self.inner.init(state_rtn)

    def step(self, state: Tree, tick: Tick, view: StepView) -> Tree:
        return self.inner.step(state, tick, view)

    def metrics(self, state: Tree) -> dict[str, Array]:
        (value,) = self.inner.metrics(state).values()
        return {self.name: value.astype(float)}
