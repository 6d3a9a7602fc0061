"""A bang-off guard on the minimum range (Covert section 9.2)."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module
from mcdisp.kernels.numerics import safe

_COUNTED = 0.5  # fraction of the thrust relied on; the rest is margin for orbital forces


class RangeGuard(Module):
    """Full outward thrust once the stopping distance v^2 / (2 a) would exceed the room left.

    It only stops the closing, so a chaser that is already too near is not pushed out.
    """

    min_range: Array  # m
    acceleration: Array  # m/s^2

    def override(self, estimate_rtn: Array, command_rtn: Array, dt: Array) -> Array:
        """The acceleration (3,) to hold for `dt` seconds in place of a command (3,), m/s^2."""
        outward, closing, room = self._ahead(estimate_rtn, command_rtn, dt)
        late = (closing > 0) & (closing**2 > 2 * _COUNTED * self.acceleration * room)
        return jnp.where(late, self.acceleration * outward, command_rtn)

    def shortfall(self, estimate_rtn: Array, command_rtn: Array, dt: Array) -> Array:
        """m by which the distance to stop would exceed the room: positive where it overrides."""
        _, closing, room = self._ahead(estimate_rtn, command_rtn, dt)
        stopping = closing * abs(closing) / (2 * _COUNTED * self.acceleration)
        return stopping - jnp.where(closing > 0, room, jnp.maximum(room, 0.0))

    def _ahead(self, estimate_rtn: Array, command_rtn: Array, dt: Array) -> tuple[Array, ...]:
        """The outward direction, and the closing rate and the room after a step of the command."""
        position, velocity = estimate_rtn[:3], estimate_rtn[3:]
        # Distance along the present line of sight never exceeds the range, and unlike the range
        # it does not grow again when one long step passes through the target.
        outward = safe.unit(position)
        closing = -outward @ (velocity + dt * command_rtn)
        room = outward @ (position + dt * (velocity + 0.5 * dt * command_rtn)) - self.min_range
        return outward, closing, room
