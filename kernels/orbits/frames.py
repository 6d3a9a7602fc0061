"""The target's rotating RTN frame (radial, along-track, orbit normal), and CCSDS LVLH.

A relative state is [position, velocity], (6,), in m and m/s: rectilinear, chaser minus target,
with the velocity as seen in the rotating frame. Equations: Okasha and Newman, Table 2.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import Module
from mcdisp.kernels.numerics.precision import expect_float64

# LVLH has x along-track, y against the orbit normal and z towards the Earth.
DCM_LVLH_RTN = np.array([[0.0, 1.0, 0.0], [0.0, 0.0, -1.0], [-1.0, 0.0, 0.0]])


class RtnFrame(Module):
    """The frame at one instant."""

    target_eci: Array  # (6,)
    dcm_rtn_eci: Array  # (3, 3): takes inertial components to RTN
    rate_rtn: Array  # (3,) rad/s

    @classmethod
    def of(cls, target_eci: Array, acceleration_eci: Array) -> "RtnFrame":
        """The frame of a target whose acceleration (m/s^2) rolls it, if out of plane."""
        position = target_eci[:3]
        momentum = jnp.cross(position, target_eci[3:])
        inverse_radius = jax.lax.rsqrt(position @ position)
        inverse_momentum = jax.lax.rsqrt(momentum @ momentum)
        radial, normal = position * inverse_radius, momentum * inverse_momentum
        roll = (normal @ acceleration_eci) * inverse_momentum / inverse_radius
        rate = jnp.array([roll, 0.0, inverse_radius**2 / inverse_momentum])
        return cls(target_eci, jnp.stack([radial, jnp.cross(normal, radial), normal]), rate)

    def relative(self, chaser_eci: Array) -> Array:
        """The relative state of a chaser with this inertial state."""
        expect_float64(self.target_eci, chaser_eci)
        return self.offset_rtn(chaser_eci - self.target_eci)

    def offset_rtn(self, offset_eci: Array) -> Array:
        """The inverse of `offset_eci`."""
        position = self.dcm_rtn_eci @ offset_eci[:3]
        velocity = self.dcm_rtn_eci @ offset_eci[3:] - jnp.cross(self.rate_rtn, position)
        return jnp.concatenate([position, velocity])

    def offset_eci(self, state_rtn: Array) -> Array:
        """Chaser minus target, in inertial axes with inertial velocity."""
        velocity = state_rtn[3:] + jnp.cross(self.rate_rtn, state_rtn[:3])
        return jnp.concatenate([state_rtn[:3] @ self.dcm_rtn_eci, velocity @ self.dcm_rtn_eci])

    def inertial(self, state_rtn: Array) -> Array:
        """The chaser's inertial state."""
        expect_float64(self.target_eci)
        return self.target_eci + self.offset_eci(state_rtn)

    def angular_acceleration(self, acceleration_eci: Array, jerk_eci: Array) -> Array:
        """The rate of change of `rate_rtn`, (3,) rad/s^2, from the target's acceleration and jerk.

        Table 2, as corrected: the roll term is (r' f_n + r f_n') / h - r f_n h' / h^2.
        """
        radius = self.dcm_rtn_eci[0] @ self.target_eci[:3]
        climb = self.dcm_rtn_eci[0] @ self.target_eci[3:]
        momentum = radius**2 * self.rate_rtn[2]
        force = self.dcm_rtn_eci @ acceleration_eci
        force_rate = self.dcm_rtn_eci @ jerk_eci - jnp.cross(self.rate_rtn, force)
        torque = radius * force[1]
        roll = (climb * force[2] + radius * force_rate[2]) / momentum
        roll -= radius * force[2] * torque / momentum**2
        return jnp.array([roll, 0.0, (torque * radius - 2 * momentum * climb) / radius**3])


def dcm_rtn_eci(state_eci: Array) -> Array:
    """(3, 3): from inertial axes to the RTN axes of a vehicle with this state (6,)."""
    return RtnFrame.of(state_eci, jnp.zeros(3)).dcm_rtn_eci


def lvlh_from_rtn(components_rtn: Array) -> Array:
    """A vector (3,) or a state (6,) in CCSDS LVLH axes."""
    return (components_rtn.reshape(-1, 3) @ DCM_LVLH_RTN.T).ravel()


def rtn_from_lvlh(components_lvlh: Array) -> Array:
    """A vector (3,) or a state (6,) in RTN axes."""
    return (components_lvlh.reshape(-1, 3) @ DCM_LVLH_RTN).ravel()
