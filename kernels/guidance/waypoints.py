"""Walker's waypoint logic (figure 7): short moves, each followed by a look."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.guidance.cycle import Cycle
from mcdisp.kernels.module import static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick


class WaypointState(NamedTuple):
    cycle: Array  # the one that the waypoint was chosen for
    waypoint_rtn: Array  # (3,) m


class Waypoints(Guidance):
    """Each waypoint is the goal, moved along-track to within `max_step` of the estimate.

    Only that axis is stepped: a waypoint above or below the goal is no equilibrium, and
    the chaser would drift far from it while observing.
    """

    to_rtn: Array  # (3,) m
    max_step: Array  # m
    cycle: Cycle
    is_straight: bool = static(default=False)  # for axes of which none is along-track

    def init(self) -> WaypointState:
        return WaypointState(-jnp.ones(()), jnp.zeros(3))

    def step(
        self, state: WaypointState, tick: Tick, estimate_rtn: Array
    ) -> tuple[WaypointState, Reference]:
        along, number = estimate_rtn[1], self.cycle.number(tick)
        reached = jnp.clip(self.to_rtn[1], along - self.max_step, along + self.max_step)
        waypoint = jnp.array([self.to_rtn[0], reached, self.to_rtn[2]])
        if self.is_straight:
            line = self.to_rtn - estimate_rtn[:3]
            left = jnp.maximum(safe.norm(line) - self.max_step, 0.0)
            waypoint = self.to_rtn - left * safe.unit(line)
        waypoint = jnp.where(number > state.cycle, waypoint, state.waypoint_rtn)
        # A step of no length precedes the first fix, so it must not settle the waypoint.
        state = WaypointState(jnp.where(tick.dt > 0, number, state.cycle), waypoint)
        return state, Reference(jnp.pad(waypoint, (0, 3)), observing=self.cycle.observing(tick))
