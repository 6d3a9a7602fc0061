"""Execution errors of an impulsive burn (Gates 1963, JPL Technical Report 32-504)."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module
from mcdisp.kernels.numerics import safe


class Gates(Module):
    """The sigmas of four independent errors. A burn of zero has none."""

    fixed_magnitude: Array  # m/s
    proportional_magnitude: Array
    fixed_pointing: Array  # m/s, on each transverse axis
    proportional_pointing: Array  # rad, about each transverse axis

    def root(self, impulse: Array) -> Array:
        """The covariance's root (3, 3), m/s: s_m u u' + s_p (I - u u'), for an impulse dv along u.

        Each of s_m (magnitude) and s_p (pointing) is sqrt(fixed^2 + proportional^2 |dv|^2).
        """
        square, direction = impulse @ impulse, safe.unit(impulse)
        along = safe.sqrt(self.fixed_magnitude**2 + self.proportional_magnitude**2 * square)
        across = safe.sqrt(self.fixed_pointing**2 + self.proportional_pointing**2 * square)
        root = across * jnp.eye(3) + (along - across) * jnp.outer(direction, direction)
        return jnp.where(square > 0, root, 0.0)

    def covariance(self, impulse: Array) -> Array:
        """(3, 3), m^2/s^2, in the axes of the impulse."""
        root = self.root(impulse)
        return root @ root
