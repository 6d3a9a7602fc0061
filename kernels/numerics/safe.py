"""Functions whose values and gradients stay finite at zero, with no hidden threshold."""

import jax.numpy as jnp
from jax import Array


def sqrt(x: Array) -> Array:
    """Square root; zero, with zero gradient, for x <= 0. NaN stays NaN."""
    empty = x <= 0
    return jnp.where(empty, 0.0, jnp.sqrt(jnp.where(empty, 1.0, x)))


def reciprocal(x: Array) -> Array:
    """1 / x, and zero where x is zero."""
    empty = x == 0
    return jnp.where(empty, 0.0, 1 / jnp.where(empty, 1.0, x))


def norm(vector: Array) -> Array:
    """Euclidean length of a vector, with zero gradient at the origin."""
    return sqrt(vector @ vector)


def unit(vector: Array) -> Array:
    """A vector's direction; the zero vector maps to itself."""
    return vector * reciprocal(norm(vector))


def if_sampled(samples: Array, score: Array) -> Array:
    """A score, or NaN if its count or span of samples is zero. Its gradient is then zero."""
    return jnp.where(samples > 0, score, jnp.nan)
