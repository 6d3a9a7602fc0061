"""The chaser's attitude, as thrusters and cameras need it. Cameras look along body +Z."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.numerics import safe


class Attitude(NamedTuple):
    """Matrices (3, 3) that take RTN components to body components, held over a step."""

    dcm_body_rtn: Array  # true
    believed_body_rtn: Array


class Slew(NamedTuple):
    """An actuator's request: rotate the body so that one direction (3,) comes to lie on another."""

    reachable_body: Array
    wanted_body: Array
    needed: Array  # whether there is anything to fire


class DeltaQuaternion(NamedTuple):
    """A rotation of the body, as a quaternion of any length but zero, in body axes.

    One is applied in every step, and in this form no run needs a trigonometric function.
    """

    w: Array
    x: Array
    y: Array
    z: Array

    @classmethod
    def between(cls, start: Array, end: Array) -> "DeltaQuaternion":
        """The shortest-arc rotation from one direction (3,) to another; none if either is zero."""
        (a, b, c), (d, e, f) = start, end
        x, y, z = b * f - c * e, c * d - a * f, a * e - b * d
        along, aside = a * d + b * e + c * f, x * x + y * y + z * z
        reach = abs(along) + safe.sqrt(along * along + aside)
        # Beyond a right angle, the usual |start| |end| + start . end would cancel.
        w = jnp.where(along < 0, aside * safe.reciprocal(reach), jnp.where(reach > 0, reach, 1.0))
        opposite, polar = (along < 0) & (aside == 0), (a == 0) & (b == 0)
        x = jnp.where(opposite, jnp.where(polar, 1.0, -b), x)
        y = jnp.where(opposite, a, y)
        # XLA does not repeat a division, so this also keeps it from redoing the above for each use.
        length = jnp.sqrt(w * w + x * x + y * y + z * z)
        return cls(w / length, x / length, y / length, z / length)

    @classmethod
    def small(cls, rotation_vector: Array) -> "DeltaQuaternion":
        """By a rotation vector (3,), rad. Its angle is short by a twelfth of its cube."""
        x, y, z = rotation_vector
        return cls(jnp.asarray(2.0), x, y, z)

    def limited(self, angle: Array) -> tuple["DeltaQuaternion", Array]:
        """At most `angle` rad of this rotation, and whether that falls short of it."""
        w, x, y, z = self
        half = jnp.minimum(angle, jnp.pi) / 2
        sine, least = jnp.sin(half), safe.sqrt(x * x + y * y + z * z) * jnp.cos(half)
        short = (w * sine < least) & (angle < jnp.pi)
        scale = jnp.where(short, sine, 1.0)
        return DeltaQuaternion(jnp.where(short, least, w), scale * x, scale * y, scale * z), short

    def of(self, dcm_body: Array) -> Array:
        """R(q)' C: an attitude matrix C (3, 3) after this rotation q."""
        w, x, y, z = self
        scale = 2 / (w * w + x * x + y * y + z * z)
        a, b, c = dcm_body
        p, q, r = scale * (y * c - z * b), scale * (z * a - x * c), scale * (x * b - y * a)
        return dcm_body + jnp.stack(
            [y * r - z * q - w * p, z * p - x * r - w * q, x * q - y * p - w * r]
        )


def facing(direction_rtn: Array) -> Array:
    """The attitude matrix (3, 3) with +Z along a direction and +X in the orbit's plane."""
    boresight = jnp.where(
        direction_rtn @ direction_rtn > 0, safe.unit(direction_rtn), jnp.array([0.0, 1.0, 0.0])
    )
    flat = jnp.array([-boresight[1], boresight[0], 0.0])
    side = jnp.where(flat @ flat > 0, safe.unit(flat), jnp.array([1.0, 0.0, 0.0]))
    return jnp.stack([side, jnp.cross(boresight, side), boresight])


Turn = DeltaQuaternion  # its released name
