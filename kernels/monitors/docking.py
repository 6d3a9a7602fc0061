"""The approach corridor, and the conditions at contact. The port is fixed in RTN."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, choose
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.monitors.path import Path, dot, lowest
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick


class Port(Module):
    """Where the chaser's centre of mass is at contact, and the side that it comes from."""

    position_rtn: Array  # (3,) m
    axis_rtn: Array  # (3,), of unit length, pointing away from the target
    reach: Array  # m; crossing the port's plane farther out than this is not a contact

    def split(self, vector_rtn: Iterable[Array]) -> tuple[Array, Array]:
        """A vector's component along the axis, and its length across it."""
        along = dot(vector_rtn, self.axis_rtn)
        across = [x - along * a for x, a in zip(vector_rtn, self.axis_rtn, strict=True)]
        return along, safe.sqrt(dot(across, across))

    def locate(self, position_rtn: Iterable[Array]) -> tuple[Array, Array]:
        """m: a position's height in front of the port, and its distance from the axis."""
        return self.split([x - p for x, p in zip(position_rtn, self.position_rtn, strict=True)])


class Corridor(Module):
    """A cone about the port's axis, which binds wherever the chaser is near the target."""

    half_angle: Array  # rad
    radius: Array  # m, in the port's plane
    range: Array  # m, from the target's centre

    def margin(self, port: Port, position_rtn: Iterable[Array]) -> Array:
        """m: the greater of the distances inside the cone's wall and beyond `range`."""
        along, across = port.locate(position_rtn)
        sine, cosine = jnp.sin(self.half_angle), jnp.cos(self.half_angle)
        inside = along * sine + (self.radius - across) * cosine
        return jnp.maximum(inside, safe.sqrt(dot(position_rtn, position_rtn)) - self.range)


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
        at_contact = jnp.stack(path.at(s) + [x * safe.reciprocal(tick.dt) for x in path.slope(s)])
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
        port, height = self.port, path.along(self.port.axis_rtn)
        height = height._replace(constant=height.constant - port.position_rtn @ port.axis_rtn)
        deepest = lowest(height.at)
        s = deepest * lowest(lambda share: jnp.abs(height.at(share * deepest)))
        # One Newton step polishes the root and gives it its gradient.
        s -= height.at(s) * safe.reciprocal(jax.lax.stop_gradient(height.slope(s)))
        s = jnp.where(s < 0, 0.0, jnp.where(s > 1, 1.0, s))
        crosses = (height.constant > 0) & (height.at(deepest) <= 0)
        return crosses & (port.locate(path.at(s))[1] <= port.reach), s

    def metrics(self, state: DockingState) -> dict[str, Array]:
        _, offset = self.port.locate(state.state_rtn[:3])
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
