"""Axes that the sky fixes, centred on the partner: inertial, towards the Sun, or synodic."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics.series import Series
from mcdisp.kernels.orbits.frames import RtnFrame


class RotatingAxes(NamedTuple):
    """Axes at one instant, as seen from RTN. A state in them has the velocity seen there."""

    dcm_rtn_axes: Array  # (3, 3)
    rate_rtn: Array  # (3,) rad/s
    acceleration_rtn: Array | None = None  # (3,) rad/s^2; None if it was not asked for

    def to_rtn(self, state_axes: Array) -> Array:
        """A relative state (6,), by the transport theorem."""
        position, velocity = state_axes.reshape(2, 3) @ self.dcm_rtn_axes.T
        return jnp.concatenate([position, velocity + jnp.cross(self.rate_rtn, position)])

    def from_rtn(self, state_rtn: Array) -> Array:
        """The inverse of `to_rtn`."""
        position, velocity = state_rtn[:3], state_rtn[3:] - jnp.cross(self.rate_rtn, state_rtn[:3])
        return jnp.concatenate([position @ self.dcm_rtn_axes, velocity @ self.dcm_rtn_axes])

    def vector_rtn(self, vector_axes: Array) -> Array:
        """A vector's components (3,) in RTN."""
        return self.dcm_rtn_axes @ vector_axes

    def carrying_rtn(self, state_rtn: Array) -> Array:
        """The Coriolis, centripetal and Euler terms (3,), m/s^2: w x (2 v - w x r) + w' x r."""
        assert self.acceleration_rtn is not None
        position, rate = state_rtn[:3], self.rate_rtn
        euler = jnp.cross(self.acceleration_rtn, position)
        return jnp.cross(rate, 2 * state_rtn[3:] - jnp.cross(rate, position)) + euler


class CelestialFrame(Module):
    """x is along a tabulated line, and z as near as it can be to a tabulated pole."""

    # (6,), inertial: the line's end (m from the central body), and the pole. None is inertial axes.
    table: Series | None = None
    from_partner: bool = static(default=False)  # whether the line starts there, not at the body

    def at(self, frame: RtnFrame, time: ArrayLike) -> RotatingAxes:
        """The axes at `time` (s), when the partner has this frame."""
        dcm_axes_eci, rate_eci = self._motion(frame, time, jnp.zeros(3), jnp.zeros(()))
        dcm = frame.dcm_rtn_eci
        return RotatingAxes(dcm @ dcm_axes_eci.T, dcm @ rate_eci - frame.rate_rtn)

    def accelerating(
        self, frame: RtnFrame, time: ArrayLike, acceleration_eci: Array, jerk_eci: Array
    ) -> RotatingAxes:
        """The same with their angular acceleration, from the partner's acceleration and jerk."""
        (dcm_axes_eci, rate_eci), (_, change_eci) = jax.jvp(
            lambda lead: self._motion(frame, time, acceleration_eci, lead), (0.0,), (1.0,)
        )
        dcm, own_rtn = frame.dcm_rtn_eci, frame.dcm_rtn_eci @ rate_eci
        change_rtn = dcm @ change_eci - jnp.cross(frame.rate_rtn, own_rtn)
        change_rtn -= frame.angular_acceleration(acceleration_eci, jerk_eci)
        return RotatingAxes(dcm @ dcm_axes_eci.T, own_rtn - frame.rate_rtn, change_rtn)

    def _motion(
        self, frame: RtnFrame, time: ArrayLike, acceleration_eci: Array, lead: Array
    ) -> tuple[Array, Array]:
        """The matrix from inertial axes to these, and their inertial rate, `lead` s on."""
        if (table := self.table) is None:
            return jnp.eye(3), jnp.zeros(3)
        position, velocity = frame.target_eci[:3], frame.target_eci[3:]

        def rows(lead: Array) -> Array:
            line, pole = table.at(time + lead).reshape(2, 3)
            if self.from_partner:
                line -= position + lead * (velocity + lead / 2 * acceleration_eci)
            x, y = (v * jax.lax.rsqrt(v @ v) for v in (line, jnp.cross(pole, line)))
            return jnp.stack([x, y, jnp.cross(x, y)])

        dcm, change = jax.jvp(rows, (lead,), (jnp.ones_like(lead),))
        return dcm, jnp.cross(dcm, change).sum(axis=0) / 2
