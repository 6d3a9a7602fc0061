"""Closest approach, between samples too."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick


def closest_point(before: Array, after: Array, dt: Array) -> Array:
    """The position (3,) nearest the origin on the path between two states (6,) `dt` s apart.

    The chord gives the moment and the cubic through both states gives the place, so the error
    in distance is of second order in the path's bend.
    """
    chord = after[:3] - before[:3]
    s = jnp.clip(-(before[:3] @ chord) * safe.reciprocal(chord @ chord), 0.0, 1.0)
    bend = (1 - s) * (dt * before[3:] - chord) - s * (dt * after[3:] - chord)
    return before[:3] + s * chord + (s * (1 - s)) * bend


class ClosestApproach(Monitor):
    """`min_range`, m."""

    def init(self, state_rtn: Array) -> Array:
        return state_rtn[:3] @ state_rtn[:3]

    def step(self, state: Array, tick: Tick, view: StepView) -> Array:
        nearest = closest_point(view.before_rtn, view.after_rtn, tick.dt)
        return jnp.minimum(state, nearest @ nearest)

    def metrics(self, state: Array) -> dict[str, Array]:
        return {"min_range": safe.sqrt(state)}
