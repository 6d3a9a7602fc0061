"""Inclination matching for runs whose phase starts at a time of their own."""

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.reference import Ephemeris
from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.orbits.roe import RoeAxes, roe_from_rtn
from mcdisp.kernels.timeline import Tick

DIX = 4  # its place among the relative elements


class InclinationMatching(Guidance):
    """At the first node of a run's own phase, the cross-track burn that nulls the mean dix."""

    nodes: Array  # (n,) s, rising; the last is after any run's start
    start: Array  # s, as planned
    ephemeris: Ephemeris
    axes: RoeAxes
    j2: float = static()

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        assert tick.delay is not None
        waits, delay = self.nodes - (self.start + tick.delay), tick.delay

        def burn() -> Array:
            frame, normal = self.ephemeris.frame(tick.time + delay), jnp.eye(6)[5]
            dix, sensitivity = jax.jvp(
                lambda x: roe_from_rtn(frame, x, self.j2, self.axes)[DIX],
                (estimate_rtn,),
                (normal,),
            )
            return -normal[3:] * dix / sensitivity

        impulse_rtn = jax.lax.cond(tick.burn >= 0, burn, lambda: jnp.zeros(3))
        wait = jnp.where(waits >= 0, waits, waits[-1]).min()
        return state, Reference(impulse_rtn=impulse_rtn, wait=wait)
