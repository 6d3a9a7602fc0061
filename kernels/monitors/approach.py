"""Closest approach to the target and to the volumes about it, between samples too."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.monitors.path import Path
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick

_SHORT_STEP = 1.0  # s; a centimetre per second squared then bends the path by about a millimetre


def closest_point(before: Array, after: Array, dt: Array) -> Array:
    """A position (3,) near the origin on the path between two states (6,) `dt` s apart.

    The chord gives the moment and the cubic through both states gives the place. That overstates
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
            path = Path.between(view.before_rtn, view.after_rtn, tick.dt)
            return jnp.minimum(state, path.nearest_squared())
        nearest = closest_point(view.before_rtn, view.after_rtn, tick.dt)
        return jnp.minimum(state, nearest @ nearest)

    def metrics(self, state: Array) -> dict[str, Array]:
        return {"min_range": safe.sqrt(state)}


class Zones(Module):
    """The keep-out volumes, centred on the target. Either may be None.

    What is tracked is the least squared range and, with an ellipsoid, the least squared range in
    units of its semi-axes.
    """

    radius: Array | None  # m
    semi_axes_rtn: Array | None  # (3,) m

    def at(self, state_rtn: Array) -> tuple[Array, ...]:
        """The squares at one state (6,)."""
        positions = [state_rtn[:3]]
        if self.semi_axes_rtn is not None:
            positions.append(state_rtn[:3] / self.semi_axes_rtn)
        return tuple(position @ position for position in positions)

    def after(self, squares: tuple[Array, ...], path: Path) -> tuple[Array, ...]:
        """The least squares, once a path has been flown too."""
        paths = [path]
        if self.semi_axes_rtn is not None:
            paths.append(path.scaled(1 / self.semi_axes_rtn))
        pairs = zip(squares, paths, strict=True)
        return tuple(jnp.minimum(square, each.nearest_squared()) for square, each in pairs)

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
        return self.zones.after(state, Path.between(view.before_rtn, view.after_rtn, tick.dt))

    def metrics(self, state: tuple[Array, ...]) -> dict[str, Array]:
        return self.zones.metrics(state)
