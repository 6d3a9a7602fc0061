"""The pinhole camera (Walker eqs. 1 to 3). It looks along +Z.

A `place` is an image point (x, y), in pixels from the centre. Images are indexed [y, x].
"""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics import safe


class Pinhole(Module):
    """A lens without distortion, and an array of square pixels."""

    focal: Array  # the focal length in pixels
    pixels: tuple[int, int] = static()  # along x and y

    @property
    def half_size(self) -> Array:
        """(2,) pixels from the centre to the edges."""
        return jnp.array(self.pixels) / 2

    def project(self, vector: Array) -> Array:
        """The image point f (X, Y) / Z of a point (3,) in front of the camera."""
        return self.focal * vector[:2] * safe.reciprocal(vector[2])

    def direction(self, place: Array) -> Array:
        """The unit vector (3,) to what is seen at a place."""
        return safe.unit(jnp.append(place, self.focal))

    def pixel_solid_angle(self, place: Array) -> Array:
        """sr, of a pixel there."""
        return self.direction(place)[2] ** 3 / self.focal**2
