"""Curvilinear relative coordinates, in which the along-track axis follows the orbit's curve.

They are the difference in distance from the body's centre, and the arcs along and across the
target's orbit plane at the target's distance; then the rates of those three. They equal the RTN
state to first order. `radius` and `climb` are the target's distance (m) and its rate (m/s).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.numerics.angles import arctan2


@jax.jit
def curvilinear_from_rtn(state_rtn: Array, radius: Array, climb: Array) -> Array:
    """The curvilinear state (6,) of a rectilinear one."""

    def convert(position: Array, radius: Array) -> Array:
        x, y, z = position
        level_squared = (radius + x) ** 2 + y * y
        # The difference of two radii, without their cancellation.
        height = (x * (2 * radius + x) + y * y + z * z) / (jnp.sqrt(level_squared + z * z) + radius)
        along, across = arctan2(y, radius + x), arctan2(z, jnp.sqrt(level_squared))
        return jnp.array([height, radius * along, radius * across])

    return _with_rate(convert, state_rtn, radius, climb)


@jax.jit
def rtn_from_curvilinear(curvilinear: Array, radius: Array, climb: Array) -> Array:
    """The rectilinear state (6,) of a curvilinear one."""

    def convert(arcs: Array, radius: Array) -> Array:
        half = arcs[1:] / (2 * radius)
        half_sine = jnp.sin(half)
        sine, versine = 2 * half_sine * jnp.cos(half), 2 * half_sine**2
        distance, level = radius + arcs[0], 1 - versine[1]
        sag = distance * (versine[1] + level * versine[0])
        return jnp.array([arcs[0] - sag, distance * level * sine[0], distance * sine[1]])

    return _with_rate(convert, curvilinear, radius, climb)


def _with_rate(
    convert: Callable[[Array, Array], Array], state: Array, radius: Array, climb: Array
) -> Array:
    state, radius, climb = (jnp.asarray(each, float) for each in (state, radius, climb))
    return jnp.concatenate(jax.jvp(convert, (state[:3], radius), (state[3:], climb)))
