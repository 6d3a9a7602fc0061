"""Closest approach to the target and to the volumes about it, between samples too."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, choose, static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.monitors.path import Path, before_impulse
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick

_SHORT_STEP = 1.0  # s; a centimetre per second squared then bends the path by about a millimetre


def closest_point(before: Array, after: Array, dt: Array) -> Array:
    """A position (3,) near the origin on the path between two states (6,) `dt` s apart.

    The chord gives the time, and the cubic Hermite interpolant the position. That overstates
    the least distance by up to acceleration * dt^2 / 8, so it serves only short steps.
    """
    chord = after[:3] - before[:3]
    s = jnp.clip(-(before[:3] @ chord) * safe.reciprocal(chord @ chord), 0.0, 1.0)
    bend = (1 - s) * (dt * before[3:] - chord) - s * (dt * after[3:] - chord)
    return before[:3] + s * chord + (s * (1 - s)) * bend


class ClosestApproach(Monitor):
    """`min_range`, m. Every campaign pays for it, so short steps take the cheaper search."""

    longest_step: float = static(default=_SHORT_STEP)  # s

    def init(self, state_rtn: Array) -> Array:
        return state_rtn[:3] @ state_rtn[:3]

    def step(self, state: Array, tick: Tick, view: StepView) -> Array:
        if self.longest_step > _SHORT_STEP:
            return jnp.minimum(state, Path.flown(view, tick.dt).nearest_squared(state))
        nearest = closest_point(view.before_rtn, before_impulse(view), tick.dt)
        return jnp.minimum(state, nearest @ nearest)

    def metrics(self, state: Array) -> dict[str, Array]:
        return {"min_range": safe.sqrt(state)}


class PhaseRanges(Monitor):
    """`min_range`, and `min_range_<phase>`, which has no value for a phase not flown. m."""

    names: tuple[str, ...] = static()  # in the order of `tick.phase`

    def init(self, state_rtn: Array) -> tuple[Array, ...]:
        return state_rtn[:3] @ state_rtn[:3], *(jnp.full((), jnp.inf) for _ in self.names)

    def step(self, state: tuple[Array, ...], tick: Tick, view: StepView) -> tuple[Array, ...]:
        counts = [jnp.array(True), *(tick.phase == k for k in range(len(self.names)))]
        so_far = jnp.where(jnp.stack(counts), jnp.stack(state), 0.0).max()
        square = Path.flown(view, tick.dt).nearest_squared(so_far)
        return tuple(
            jnp.where(counted, jnp.minimum(least, square), least)
            for counted, least in zip(counts, state, strict=True)
        )

    def metrics(self, state: tuple[Array, ...]) -> dict[str, Array]:
        keys = ("min_range", *(f"min_range_{name}" for name in self.names))
        return {key: safe.sqrt(_if_seen(x)) for key, x in zip(keys, state, strict=True)}


def _if_seen(square: Array) -> Array:
    return jnp.where(square < jnp.inf, square, jnp.nan)


class Zones(Module):
    """The keep-out volumes, centred on the target. Either may be None.

    What is tracked is the least squared range and, with an ellipsoid, the least squared range in
    units of its semi-axes.
    """

    radius: Array | None  # m
    semi_axes_rtn: Array | None  # (3,) m

    def at(self, state_rtn: Array) -> tuple[Array, ...]:
        """|r|^2 and, with an ellipsoid, |r / semi-axes|^2, at one state (6,)."""
        positions = [state_rtn[:3]]
        if self.semi_axes_rtn is not None:
            positions.append(state_rtn[:3] / self.semi_axes_rtn)
        return tuple(position @ position for position in positions)

    def after(self, squares: tuple[Array, ...], path: Path) -> tuple[Array, ...]:
        """The running minima of those squares, updated with one more path."""
        paths = [path]
        if self.semi_axes_rtn is not None:
            paths.append(path.scaled(1 / self.semi_axes_rtn))
        pairs = zip(squares, paths, strict=True)
        return tuple(jnp.minimum(least, each.nearest_squared(least)) for least, each in pairs)

    def metrics(self, squares: tuple[Array, ...]) -> dict[str, Array]:
        """`keep_out_margin` (m, negative inside) and `ellipsoid_ratio` (below 1 inside)."""
        metrics = {}
        if self.radius is not None:
            metrics["keep_out_margin"] = safe.sqrt(squares[0]) - self.radius
        if self.semi_axes_rtn is not None:
            metrics["ellipsoid_ratio"] = safe.sqrt(squares[1])
        return metrics


class KeepOut(Monitor):
    """How near the flown path comes to the keep-out volumes."""

    zones: Zones

    def init(self, state_rtn: Array) -> tuple[Array, ...]:
        return self.zones.at(state_rtn)

    def step(self, state: tuple[Array, ...], tick: Tick, view: StepView) -> tuple[Array, ...]:
        return self.zones.after(state, Path.flown(view, tick.dt))

    def metrics(self, state: tuple[Array, ...]) -> dict[str, Array]:
        return self.zones.metrics(state)


Binding = tuple[Array, tuple[Array, ...]]  # whether the volumes apply now, and the least squares


class KeepOutDuring(Monitor):
    """`KeepOut` in some phases only, and in an abort or a final coast that follows one of them.

    A run that flies none of them has no value.
    """

    zones: Zones
    during: tuple[int, ...] = static()  # their numbers
    ordinary: int = static()  # how many phases belong to no abort

    def init(self, state_rtn: Array) -> Binding:
        return jnp.array(False), tuple(jnp.full((), jnp.inf) for _ in self.zones.at(state_rtn))

    def step(self, state: Binding, tick: Tick, view: StepView) -> Binding:
        binds, squares = state
        binds = binds & (tick.phase >= self.ordinary) | tick.is_among(self.during)
        return binds, choose(binds, self.zones.after(squares, Path.flown(view, tick.dt)), squares)

    def metrics(self, state: Binding) -> dict[str, Array]:
        return self.zones.metrics(tuple(map(_if_seen, state[1])))
