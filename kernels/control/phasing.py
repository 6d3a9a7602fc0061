"""Phasing by along-track acceleration alone, as differential drag gives it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.control.base import Control
from mcdisp.kernels.guidance.base import Reference
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.angles import arctan2
from mcdisp.kernels.timeline import Tick

_SMOOTHING = 0.1  # tracker bandwidth / mean motion: attenuates once-per-orbit motion 100 times


class MeanMotion(NamedTuple):
    """The centre of the relative ellipse, less that of the reference."""

    started: Array
    ahead: Array  # m, along the orbit
    drift: Array  # m/s


class Phasing(Control):
    """Drives the mean along-track error to zero along a braking curve, as in time-optimal control.

    Averaged over an orbit, an along-track acceleration a gives that error the acceleration -3 a.
    The mean comes from a critically damped tracker, so the law needs no model of J2 or of drag.
    """

    acceleration: Array  # m/s^2, that it counts on for braking
    time_constant: Array  # s, of the linear law near zero error
    mean_motion: Array  # rad/s
    radius: Array  # m, of the orbit

    def init(self) -> MeanMotion:
        return MeanMotion(jnp.array(False), jnp.zeros(()), jnp.zeros(()))

    def step(
        self, state: MeanMotion, tick: Tick, estimate_rtn: Array, reference: Reference
    ) -> tuple[MeanMotion, Array]:
        assert reference.state_rtn is not None
        measured = self._centre(estimate_rtn) - self._centre(reference.state_rtn)
        ahead = jnp.where(state.started & ~tick.entering, state.ahead, measured)
        rate, innovation = _SMOOTHING * self.mean_motion, measured - ahead
        drift = state.drift + tick.dt * rate**2 * innovation
        ahead += tick.dt * (drift + 2 * rate * innovation)
        # The speed sqrt(6 a |error|) far out, and |error| / time_constant close in.
        knee = 3 * self.acceleration * self.time_constant
        wanted = -jnp.sign(ahead) * (safe.sqrt(knee**2 + 6 * self.acceleration * abs(ahead)) - knee)
        command = 4 * (drift - wanted) / (3 * self.time_constant)
        return MeanMotion(jnp.array(True), ahead, drift), jnp.array([0.0, command, 0.0])

    def _centre(self, state_rtn: Array) -> Array:
        """m along the orbit: y - 2 dx/dt / n, in arcs and heights (Covert section 5.3)."""
        x, y, _, vx, vy, _ = state_rtn
        climb = safe.unit(jnp.array([self.radius + x, y])) @ jnp.array([vx, vy])
        return self.radius * arctan2(y, self.radius + x) - 2 * climb / self.mean_motion
