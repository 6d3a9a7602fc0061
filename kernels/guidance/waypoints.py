"""Walker's waypoint logic (figure 7): short moves, each followed by a look."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.guidance.cycle import Cycle
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick


class WaypointState(NamedTuple):
    cycle: Array  # the one that the waypoint was chosen for
    waypoint_rtn: Array  # (3,) m


class Waypoints(Guidance):
    """Each waypoint is on a line, `max_step` nearer the goal than the estimate, or at the goal.

    Being on the line, waypoints between two places on the along-track axis are places of rest.
    """

    from_rtn: Array  # (3,) m
    to_rtn: Array  # (3,) m
    max_step: Array  # m
    cycle: Cycle

    def init(self) -> WaypointState:
        return WaypointState(-jnp.ones(()), jnp.zeros(3))

    def step(
        self, state: WaypointState, tick: Tick, estimate_rtn: Array
    ) -> tuple[WaypointState, Reference]:
        direction, number = safe.unit(self.to_rtn - self.from_rtn), self.cycle.number(tick)
        remaining = (self.to_rtn - estimate_rtn[:3]) @ direction
        left = remaining - jnp.clip(remaining, -self.max_step, self.max_step)
        waypoint = jnp.where(
            number > state.cycle, self.to_rtn - left * direction, state.waypoint_rtn
        )
        # A step of no length precedes the first fix, so it must not settle the waypoint.
        state = WaypointState(jnp.where(tick.dt > 0, number, state.cycle), waypoint)
        return state, Reference(jnp.pad(waypoint, (0, 3)), observing=self.cycle.observing(tick))
