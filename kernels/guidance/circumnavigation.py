"""Natural-motion circumnavigation: a closed relative orbit, which needs no thrust to fly."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.guidance.cycle import Cycle
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.numerics.angles import arctan2
from mcdisp.kernels.timeline import Tick


class Ellipse(Module):
    """A solution of the HCW equations without drift, in the terms of Walker eqs. 9 to 14."""

    mean_motion: Array  # rad/s
    semi_major_axis: Array  # m, along-track; the radial one is half as long
    centre: Array  # m, along-track
    normal_amplitude: Array  # m
    normal_phase: Array  # rad

    def angle_of(self, position_rtn: Array) -> Array:
        """The angle beta, rad, at which the ellipse lies in a position's direction."""
        return arctan2(position_rtn[1] - self.centre, -2 * position_rtn[0])

    def state_rtn(self, angle: Array) -> Array:
        """The state (6,) at an angle beta, which grows at the mean motion."""
        a, normal, tilted = self.semi_major_axis, self.normal_amplitude, angle + self.normal_phase
        sine, cosine = jnp.sin(angle), jnp.cos(angle)
        position = jnp.array([-a / 2 * cosine, a * sine + self.centre, normal * jnp.sin(tilted)])
        tangent = jnp.array([a / 2 * sine, a * cosine, normal * jnp.cos(tilted)])
        return jnp.concatenate([position, self.mean_motion * tangent])


class Circumnavigation(Guidance):
    """The reference runs round an ellipse; thrust only joins it and corrects errors."""

    ellipse: Ellipse
    start_angle: Array  # rad
    start: Array  # s
    cycle: Cycle | None  # None corrects all the time

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        n = self.ellipse.mean_motion
        state_rtn = self.ellipse.state_rtn(self.start_angle + n * (tick.time - self.start))
        acceleration_rtn = -(n**2) * state_rtn[:3].at[1].add(-self.ellipse.centre)
        observing = None if self.cycle is None else self.cycle.observing(tick)
        return state, Reference(state_rtn, acceleration_rtn, observing=observing)


class CircumnavigationFromHere(Guidance):
    """The ellipse is joined in the direction of the estimate with which a run enters the phase."""

    planned: Circumnavigation

    def init(self) -> Array:
        return self.planned.start_angle

    def step(self, state: Array, tick: Tick, estimate_rtn: Array) -> tuple[Array, Reference]:
        angle = jnp.where(tick.entering, self.planned.ellipse.angle_of(estimate_rtn[:3]), state)
        return angle, self.planned.replace(start_angle=angle).step((), tick, estimate_rtn)[1]
