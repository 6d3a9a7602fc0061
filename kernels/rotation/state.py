"""Attitudes with their rates, and the frames of the two docking ports."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import Module
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.rotation import quaternion as qt

_FACING = np.array([0.0, 0.0, 0.0, 1.0])  # mated ports differ by 180 degrees about "up"


class AttitudeState(NamedTuple):
    """A body's attitude and rate relative to some frame."""

    quaternion: Array  # (4,): body to frame
    rate: Array  # (3,) rad/s, in body axes

    @classmethod
    def still(cls, quaternion: Array | np.ndarray = qt.IDENTITY) -> "AttitudeState":
        """At rest in the frame."""
        return cls(jnp.asarray(quaternion), jnp.zeros(3))

    @classmethod
    def of_frame(cls, frame: RtnFrame) -> "AttitudeState":
        """RTN, relative to the inertial frame."""
        return cls(qt.from_matrix(frame.dcm_rtn_eci.T), frame.rate_rtn)

    @property
    def matrix(self) -> Array:
        """(3, 3): takes the body's components to the frame's."""
        return qt.matrix(self.quaternion)

    def after(self, dt: Array) -> "AttitudeState":
        """After `dt` s at this rate."""
        return self._replace(quaternion=qt.rotated(self.quaternion, dt * self.rate))

    def dcm_after(self, dt: Array) -> Array:
        """(3, 3): takes the frame's components to the body's, after `dt` s at this rate."""
        return self.after(dt).matrix.T

    def seen_from(self, other: "AttitudeState") -> "AttitudeState":
        """Relative to another body in the same frame: q_o* ⊗ q, and w - w_o in body axes."""
        quaternion = qt.product(qt.inverse(other.quaternion), self.quaternion)
        return AttitudeState(quaternion, self.rate - other.rate @ qt.matrix(quaternion))

    def carried_by(self, other: "AttitudeState") -> "AttitudeState":
        """The inverse of `seen_from`: q_o ⊗ q, and w + w_o in body axes."""
        quaternion = qt.product(other.quaternion, self.quaternion)
        return AttitudeState(quaternion, self.rate + other.rate @ self.matrix)

    def outward(self, state_body: Array) -> Array:
        """A state (6,) from body axes to the frame, by the transport theorem: A (v + w x r)."""
        position, dcm = state_body[:3], self.matrix
        velocity = state_body[3:] + jnp.cross(self.rate, position)
        return jnp.concatenate([dcm @ position, dcm @ velocity])

    def inward(self, state: Array) -> Array:
        """The inverse of `outward`."""
        position, velocity = state.reshape(2, 3) @ self.matrix
        return jnp.concatenate([position, velocity - jnp.cross(self.rate, position)])

    def point(self, position_body: Array) -> Array:
        """The state (6,) in the frame of a point (3,) that is fixed in the body."""
        return self.outward(jnp.pad(position_body, (0, 3)))


class AttitudeStates(NamedTuple):
    """At one instant, each relative to RTN."""

    chaser: AttitudeState
    target: AttitudeState
    inertial: AttitudeState  # of the inertial axes

    @classmethod
    def in_frame(
        cls, chaser: AttitudeState, target: AttitudeState, rtn: AttitudeState
    ) -> "AttitudeStates":
        """From the three relative to the inertial frame."""
        return cls(*(each.seen_from(rtn) for each in (chaser, target, AttitudeState.still())))


class Bodies(NamedTuple):
    """The attitudes that sensors are given at the end of a step."""

    true: AttitudeStates
    believed: AttitudeStates
    chaser: AttitudeState  # true, relative to the inertial frame
    before: Array  # (4,): its attitude at the start of the step


class DockingGeometry(Module):
    """Both ports. A port's frame has x along its outward axis, and z up."""

    target_port: Array  # (3,) m, from its centre of mass in its body axes
    target_axes: Array  # (4,): its port's frame to its body
    chaser_port: Array  # (3,) m, likewise
    chaser_axes: Array  # (4,)

    @staticmethod
    def axes(axis: Array, up: Array | None) -> Array:
        """(4,): a port's frame. `up` defaults to body +Z, or to +X if the axis is nearer Z."""
        x = safe.unit(jnp.asarray(axis))
        if up is None:
            up = jnp.where(x[2] ** 2 > 0.5, jnp.eye(3)[0], jnp.eye(3)[2])
        y = safe.unit(jnp.cross(jnp.asarray(up), x))
        return qt.from_matrix(jnp.stack([x, y, jnp.cross(x, y)], axis=1))

    @property
    def mated(self) -> Array:
        """(4,): the chaser's body to the target's, when the ports match."""
        facing = qt.product(self.target_axes, jnp.asarray(_FACING))
        return qt.product(facing, qt.inverse(self.chaser_axes))

    def port_state(self, state_rtn: Array, attitudes: AttitudeStates) -> Array:
        """The chaser's port (6,), as seen from the target's centre in its body axes."""
        return attitudes.target.inward(state_rtn + attitudes.chaser.point(self.chaser_port))

    def misalignment(self, attitudes: AttitudeStates) -> AttitudeState:
        """The chaser relative to its mated attitude."""
        return attitudes.chaser.seen_from(attitudes.target).seen_from(
            AttitudeState.still(self.mated)
        )

    def frame(self) -> "PortFrame":
        """The frame in which phases fly."""
        origin = self.target_port - qt.matrix(self.mated) @ self.chaser_port
        return PortFrame(origin, qt.matrix(self.target_axes))


class PortFrame(Module):
    """Axes of the target's port, about where the chaser's centre of mass is when mated."""

    origin_body: Array  # (3,) m, in the target's body axes
    dcm_body_port: Array  # (3, 3)

    def to_rtn(self, state_port: Array, target: AttitudeState) -> Array:
        """A relative state (6,), given the target's attitude in RTN."""
        state_body = (state_port.reshape(2, 3) @ self.dcm_body_port.T).ravel()
        return target.outward(state_body + jnp.pad(self.origin_body, (0, 3)))

    def from_rtn(self, state_rtn: Array, target: AttitudeState) -> Array:
        """The inverse of `to_rtn`."""
        state_body = target.inward(state_rtn) - jnp.pad(self.origin_body, (0, 3))
        return (state_body.reshape(2, 3) @ self.dcm_body_port).ravel()

    def vector_rtn(self, vector_port: Array, target: AttitudeState) -> Array:
        """A vector's components (3,) in RTN."""
        return target.matrix @ (self.dcm_body_port @ vector_port)

    def carrying_rtn(self, state_rtn: Array, target: AttitudeState) -> Array:
        """The Coriolis and centripetal terms (3,), m/s^2: w x (2 v - w x r), all seen in RTN."""
        rate_rtn = target.matrix @ target.rate
        return jnp.cross(rate_rtn, 2 * state_rtn[3:] - jnp.cross(rate_rtn, state_rtn[:3]))
