"""The approach corridor, and the conditions at contact. The port is fixed in RTN."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, choose, static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.monitors.path import Path, dot, lowest
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick

PORT_RADIUS = 1.0  # m: the rings of crewed vehicles touch at about this offset
_CORNER_STEPS = 4


class Port(Module):
    """Where the chaser's centre of mass is at contact, and the side that it comes from."""

    position_rtn: Array  # (3,) m
    axis_rtn: Array  # (3,), of unit length, pointing away from the target
    reach: Array  # m; crossing the port's plane farther out than this is not a contact
    radius: Array | float = PORT_RADIUS  # m; a crossing this near the port strikes it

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

    def binds(self, position_rtn: Iterable[Array]) -> Array:
        """Whether a position is within `range`."""
        return dot(position_rtn, position_rtn) <= self.range**2

    def margin(self, port: Port, position_rtn: Iterable[Array]) -> Array:
        """m: the greater of the distances inside the cone's surface and beyond `range`."""
        return jnp.maximum(*self._clearances(port, position_rtn))

    def least_margin(
        self, port: Port, path: Path, end: Array, so_far: Array | float = jnp.inf
    ) -> Array:
        """The minimum, m, over a path's s <= `end`, if under `so_far`; else at least that.

        Most steps cannot fall that low, or have a monotonic margin, and need no search.
        """
        inside, beyond = self._clearances(port, [axis.constant for axis in path.axes])
        first, (reach, variation) = jnp.maximum(inside, beyond), path.bounds()
        along, across = port.split([axis.linear for axis in path.axes])
        sine, cosine = jnp.sin(self.half_angle), abs(jnp.cos(self.half_angle))
        one_way = sine * (abs(along) - variation) >= cosine * (across + variation)
        return jax.lax.cond(
            (one_way & (inside - beyond >= 2 * reach)) | (first - reach >= so_far),
            lambda: jnp.minimum(first, self.margin(port, path.at(end))),
            lambda: self._search(port, path, end),
        )

    def _search(self, port: Port, path: Path, end: Array) -> Array:
        """The least margin, m.

        On a straight path it is at an end, at the nearest point, or at a corner where the
        two distances are equal. Samples can miss a corner, so Newton's method seeks one from each
        end. The samples serve a path that bends.
        """

        def margin_at(s: Array) -> Array:
            return self.margin(port, path.at(s))

        def gap(s: Array) -> Array:
            return jnp.subtract(*self._clearances(port, path.at(s)))

        def towards_corner(_: Array, s: Array) -> Array:
            value, derivative = jax.jvp(gap, (s,), (jnp.ones(2),))
            return jnp.clip(s - value * safe.reciprocal(derivative), 0.0, end)

        corners = jax.lax.fori_loop(0, _CORNER_STEPS, towards_corner, jnp.array([0.0, 1.0]) * end)
        sampled = end * lowest(lambda share: margin_at(share * end))
        places = jnp.stack([*corners, sampled, jnp.minimum(path.nearest(), end)])
        return margin_at(places).min()

    def _clearances(self, port: Port, position_rtn: Iterable[Array]) -> tuple[Array, Array]:
        along, across = port.locate(position_rtn)
        sine, cosine = jnp.sin(self.half_angle), jnp.cos(self.half_angle)
        inside = along * sine + (self.radius - across) * cosine
        return inside, safe.sqrt(dot(position_rtn, position_rtn)) - self.range


class DockingState(NamedTuple):
    touched: Array
    time: Array  # s, of contact
    state_rtn: Array  # (6,), at contact
    margin: Array | None  # m, the least up to contact
    least: Array | None = None  # m, the least so far, after contact too
    entered: Array | None = None  # whether the chaser has been where the corridor binds
    aborted: Array | None = None  # whether it has flown an abort; None if there are none


class Docking(Monitor):
    """The contact with the port, and the corridor up to then.

    Of the crossings of the port's plane from the front, within `reach`, the nearest to the port is
    the contact. Nothing stops the chaser there, and it may swing back and cross again more gently,
    so a slower crossing displaces an earlier one only if it is nearer by the port's `radius`, or is
    the first within that.
    """

    port: Port
    corridor: Corridor | None
    abort_phases: tuple[int, ...] = static(default=())  # the values of `tick.phase` in aborts

    def init(self, state_rtn: Array) -> DockingState:
        no = jnp.array(False)
        state = DockingState(no, jnp.zeros(()), jnp.zeros(6), None)
        if self.corridor is None:
            return state
        margin, aborted = jnp.full((), jnp.inf), no if self.abort_phases else None
        return state._replace(margin=margin, least=margin, entered=no, aborted=aborted)

    def step(self, state: DockingState, tick: Tick, view: StepView) -> DockingState:
        return self.watch(state, tick, Path.flown(view, tick.dt))[0]

    def watch(
        self, state: DockingState, tick: Tick, path: Path, rates: tuple[Array, Array] | None = None
    ) -> tuple[DockingState, Array]:
        """The state after a step, and whether the contact so far is in that step.

        For a rotating target, the path is in its body axes, and `rates` are its rates (3,) in
        RTN at the step's ends, in rad/s and in those axes.
        """
        port, corridor = self.port, self.corridor

        def meet() -> tuple[DockingState, Array]:
            crosses, s = self._crossing(path)
            crossing = path.state(s, tick.dt)
            counts = crosses & (~state.touched | self._displaces(crossing, state.state_rtn))
            if rates is not None:
                counts &= self._is_approach(crossing, rates[0] + s * (rates[1] - rates[0]))
            met = state._replace(
                touched=jnp.array(True), time=tick.time + s * tick.dt, state_rtn=crossing
            )
            if corridor is not None and state.least is not None:
                margin = corridor.least_margin(port, path, s, state.least)
                met = met._replace(margin=jnp.minimum(state.least, margin))
            return choose(counts, met, state), counts

        near = abs(port.locate([axis.constant for axis in path.axes])[0]) <= path.bounds()[0]
        new, counts = when(near, meet, (state, jnp.array(False)))
        if corridor is None or state.least is None or state.entered is None:
            return new, counts
        least = corridor.least_margin(port, path, jnp.ones(()), state.least)
        nearest = path.at(path.nearest(jnp.where(state.entered, 0.0, corridor.range**2)))
        new = new._replace(
            least=jnp.minimum(state.least, least), entered=state.entered | corridor.binds(nearest)
        )
        if state.aborted is not None:
            new = new._replace(aborted=state.aborted | tick.is_among(self.abort_phases))
        return new, counts

    def is_released(self, state: DockingState) -> Array:
        """Whether the contact ends the corridor. One beyond its range leaves it in force."""
        if self.corridor is None:
            return state.touched
        return state.touched & self.corridor.binds(state.state_rtn[:3])

    def _displaces(self, later: Array, earlier: Array) -> Array:
        """Whether a crossing (6,) counts in place of an earlier one."""
        (_, first), (_, second) = self.port.locate(earlier[:3]), self.port.locate(later[:3])
        slower = dot(later[3:] - earlier[3:], self.port.axis_rtn) > 0
        is_first_strike = (second <= self.port.radius) & (first > self.port.radius)
        return is_first_strike | (first - second > jnp.where(slower, self.port.radius, 0.0))

    def _is_approach(self, crossing: Array, rate: Array) -> Array:
        """Whether a crossing (6,) in axes rotating at `rate` (3,) is due to the chaser's motion.

        The chaser's own velocity in RTN must make half the closing rate. At the port itself, a
        chaser that follows the rotation may close on it while moving any way in RTN, so there
        its whole speed counts; as does that of a port which swings into it.
        """
        crossing, rate, port = jax.lax.stop_gradient((crossing, rate, self.port))
        own = crossing[3:] + jnp.cross(rate, crossing[:3])
        port_speed = dot(jnp.cross(rate, port.position_rtn), port.axis_rtn)
        strikes = port.locate(crossing[:3])[1] <= port.radius
        speed = jnp.where(
            strikes, jnp.maximum(safe.norm(own), port_speed), -dot(own, port.axis_rtn)
        )
        return 2 * speed >= -dot(crossing[3:], port.axis_rtn)

    def _crossing(self, path: Path) -> tuple[Array, Array]:
        """Whether the path meets the port from the front, even if it backs out, and its `s`."""
        port, height = self.port, path.along(self.port.axis_rtn)
        height = height._replace(constant=height.constant - port.position_rtn @ port.axis_rtn)
        first, second = height.stationary_points()
        above, below = jnp.zeros(()), jnp.ones(())
        crosses = jnp.array(False)
        for start, end in ((second, below), (first, second), (above, first)):  # the earliest wins
            falls = (height.at(start) > 0) & (height.at(end) <= 0)
            above, below = jnp.where(falls, start, above), jnp.where(falls, end, below)
            crosses |= falls
        s = height.bisect(above, below)
        # One Newton step polishes the root and gives it its gradient.
        s -= height.at(s) * safe.reciprocal(jax.lax.stop_gradient(height.slope(s)))
        s = jnp.where(s < 0, 0.0, jnp.where(s > 1, 1.0, s))
        return crosses & (port.locate(path.at(s))[1] <= port.reach), s

    def metrics(self, state: DockingState) -> dict[str, Array]:
        _, offset = self.port.locate(state.state_rtn[:3])
        opening, sideways = self.port.split(state.state_rtn[3:])
        at_contact = {
            "contact_time": state.time,
            "contact_closing_rate": jnp.maximum(-opening, 0.0),
            "contact_lateral_rate": sideways,
            "contact_lateral_offset": offset,
        }
        metrics = {name: jnp.where(state.touched, x, jnp.nan) for name, x in at_contact.items()}
        metrics["contact"] = state.touched.astype(float)
        if state.margin is None or state.least is None or state.entered is None:
            return metrics
        released = self.is_released(state)
        metrics["corridor_margin"] = jnp.where(released, state.margin, state.least)
        metrics["corridor_entered"] = state.entered.astype(float)
        if state.aborted is not None:
            metrics["corridor_completed"] = (released | ~state.aborted).astype(float)
        return metrics
