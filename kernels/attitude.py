"""The chaser's attitude, as thrusters and cameras need it. Cameras look along body +Z."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.angles import arctan2


class Attitude(NamedTuple):
    """Matrices (3, 3) that take RTN components to body components, held over a step."""

    dcm_body_rtn: Array  # true
    believed_body_rtn: Array


class Slew(NamedTuple):
    """The turn that an actuator asks for."""

    rotation_body: Array  # (3,) rad: the rotation vector by which the body should turn
    needed: Array  # whether there is anything to fire


def across(direction: Array) -> Array:
    """A unit vector (3,) at right angles to a direction, and to the last axis if it can be."""
    x, y, _ = direction
    flat = jnp.array([-y, x, 0.0])
    return jnp.where(flat @ flat > 0, safe.unit(flat), jnp.array([1.0, 0.0, 0.0]))


def least_turn(start: Array, end: Array) -> Array:
    """The shortest rotation vector (3,), rad, that takes one direction to another."""
    normal = jnp.cross(start, end)
    sine = safe.norm(normal)
    return arctan2(sine, start @ end) * jnp.where(sine > 0, safe.unit(normal), across(start))


def facing(direction_rtn: Array) -> Array:
    """The attitude matrix (3, 3) with +Z along a direction and +X in the orbit's plane."""
    boresight = jnp.where(
        direction_rtn @ direction_rtn > 0, safe.unit(direction_rtn), jnp.array([0.0, 1.0, 0.0])
    )
    side = across(boresight)
    return jnp.stack([side, jnp.cross(boresight, side), boresight])
