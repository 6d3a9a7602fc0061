"""The image generator: a uniformly bright cuboid, as in the thermal infrared, and the Earth."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Earth(NamedTuple):
    """The Earth's disc, in camera axes."""

    nadir: Array  # (3,) unit vector
    limb_cosine: Array  # of the angle from the nadir to the limb
    brightness: Array


class View(NamedTuple):
    """What is in front of the camera, in its axes."""

    centre: Array  # (3,) m, of the cuboid
    axes: Array  # (3, 3): each row is the direction of one of its edges
    size: Array  # (3,) m, the lengths of those edges
    earth: Earth | None = None


def render(view: View, focal: Array, x: Array, y: Array) -> Array:
    """The intensity (rows, columns) along the rays through places `x` and `y` (pixels).

    The cuboid has intensity 1 and the sky 0. `focal` is the focal length in pixels.
    """

    def along(vector: Array) -> Array:
        return vector[0] * x[None, :] + (vector[1] * y[:, None] + vector[2] * focal)

    # A line meets a box unless its cross product with one of the edges separates the two.
    reach = [abs(along(view.axes[k])) for k in range(3)]
    hit = along(view.centre) > 0
    for k, i, j in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        moment = abs(along(jnp.cross(view.centre, view.axes[k])))
        hit &= 2 * moment <= view.size[i] * reach[j] + view.size[j] * reach[i]
    if view.earth is None:
        return jnp.where(hit, 1.0, 0.0)
    length = jnp.sqrt(x[None, :] ** 2 + (y[:, None] ** 2 + focal**2))
    ground = along(view.earth.nadir) > view.earth.limb_cosine * length
    return jnp.where(hit, 1.0, jnp.where(ground, view.earth.brightness, 0.0))
