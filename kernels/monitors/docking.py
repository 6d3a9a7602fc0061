"""The approach corridor, and the conditions at contact. The port is fixed in RTN."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, choose
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.monitors.path import Path, lowest
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick


class Port(Module):
    """Where the chaser's centre of mass is at contact, and the side that it comes from."""

    position_rtn: Array  # (3,) m
    axis_rtn: Array  # (3,), of unit length, pointing away from the target
    reach: Array  # m; crossing the port's plane farther out than this is not a contact

    def split(self, vector_rtn: Array) -> tuple[Array, Array]:
        """A vector's component along the axis, and its length across it."""
        along = vector_rtn @ self.axis_rtn
        return along, safe.norm(vector_rtn - along * self.axis_rtn)


class Corridor(Module):
    """A cone about the port's axis, which binds wherever the chaser is near the target."""

    half_angle: Array  # rad
    radius: Array  # m, in the port's plane
    range: Array  # m, from the target's centre

    def margin(self, port: Port, position_rtn: Array) -> Array:
        """m: the greater of the distances inside the cone's wall and beyond `range`."""
        along, across = port.split(position_rtn - port.position_rtn)
        inside = along * jnp.sin(self.half_angle) + (self.radius - across) * jnp.cos(
            self.half_angle
        )
        return jnp.maximum(inside, safe.norm(position_rtn) - self.range)


class DockingState(NamedTuple):
    touched: Array
    time: Array  # s, of contact
    state_rtn: Array  # (6,), at contact
    margin: Array | None  # m, the least so far


class Docking(Monitor):
    """The first contact with the port, and the corridor up to then.

    Nothing stops the chaser there: what it does afterwards is ignored.
    """

    port: Port
    corridor: Corridor | None

    def init(self, state_rtn: Array) -> DockingState:
        margin = None if self.corridor is None else self.corridor.margin(self.port, state_rtn[:3])
        return DockingState(jnp.array(False), jnp.zeros(()), jnp.zeros(6), margin)

    def step(self, state: DockingState, tick: Tick, view: StepView) -> DockingState:
        path = Path.between(view.before_rtn, view.after_rtn, tick.dt)
        touches, s = self._crossing(path)
        at_contact = jnp.concatenate([path.at(s), path.slope(s) * safe.reciprocal(tick.dt)])
        margin = state.margin
        if (corridor := self.corridor) is not None and margin is not None:
            end = jnp.where(touches, s, 1.0)

            def margin_at(share: Array) -> Array:
                return corridor.margin(self.port, path.at(share * end))

            margin = jnp.minimum(margin, margin_at(lowest(margin_at)))
        new = DockingState(touches, tick.time + s * tick.dt, at_contact, margin)
        return choose(state.touched, state, new)

    def _crossing(self, path: Path) -> tuple[Array, Array]:
        """Whether the path meets the port from the front, if only to back out again, and where."""
        offset = path._replace(constant=path.constant - self.port.position_rtn)
        height = offset.along(self.port.axis_rtn)
        deepest = lowest(height.at)
        s = lowest(lambda s: jnp.abs(height.at(s)), deepest)
        # One Newton step polishes the root and gives it its gradient.
        s -= height.at(s) * safe.reciprocal(jax.lax.stop_gradient(height.slope(s)))
        s = jnp.where(s < 0, 0.0, jnp.where(s > 1, 1.0, s))
        crosses = (height.constant > 0) & (height.at(deepest) <= 0)
        return crosses & (safe.norm(offset.at(s)) <= self.port.reach), s

    def metrics(self, state: DockingState) -> dict[str, Array]:
        _, offset = self.port.split(state.state_rtn[:3] - self.port.position_rtn)
        opening, sideways = self.port.split(state.state_rtn[3:])
        at_contact = {
            "contact_time": state.time,
            "contact_closing_rate": -opening,
            "contact_lateral_rate": sideways,
            "contact_lateral_offset": offset,
        }
        metrics = {name: jnp.where(state.touched, x, jnp.nan) for name, x in at_contact.items()}
        metrics["contact"] = state.touched.astype(float)
        return metrics if state.margin is None else metrics | {"corridor_margin": state.margin}
