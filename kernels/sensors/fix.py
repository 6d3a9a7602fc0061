"""Where a reading of range and direction puts the chaser."""

import jax.numpy as jnp
from jax import Array


def line_of_sight(value: Array) -> Array:
    """The unit vector (3,) to the target in RTN, from range, azimuth and elevation."""
    _, azimuth, elevation = value
    flat = jnp.cos(elevation)
    return jnp.stack([flat * jnp.cos(azimuth), flat * jnp.sin(azimuth), jnp.sin(elevation)])


def position_fix(value: Array) -> Array:
    """The chaser's position (3,), m in RTN, from the same."""
    return -value[0] * line_of_sight(value)
