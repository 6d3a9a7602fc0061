"""The blob algorithm: intensity band, connected components, screening by size, moments."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.numerics import safe


class Blob(NamedTuple):
    """What is measured of the target's image."""

    area: Array  # pixels
    centre: Array  # (2,): x and y of the centre of brightness
    axis_ratio: Array  # minor over major axis, from the second moments: 0 to 1

    @classmethod
    def of(cls, area: Array, centre: Array, xx: Array, xy: Array, yy: Array) -> "Blob":
        """From central second moments, in any common scale."""
        mean, spread = (xx + yy) / 2, safe.sqrt((xx - yy) ** 2 / 4 + xy**2)
        return cls(area, centre, safe.sqrt((mean - spread) * safe.reciprocal(mean + spread)))


def label(mask: Array) -> Array:
    """The connected components of a boolean image; pixels that share a corner are connected.

    Each gets the flat index of its first pixel as its label, and the background gets `mask.size`.
    """
    background = jnp.int32(mask.size)

    def merge(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        labels, _ = carry
        padded = jnp.pad(labels, 1, constant_values=background)
        rows = jnp.minimum(jnp.minimum(padded[:-2], padded[1:-1]), padded[2:])
        least = jnp.minimum(jnp.minimum(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:])
        # A label names a pixel of the same blob: taking that one's label doubles the reach.
        merged = jnp.where(mask, least.ravel().at[least].get(mode="clip"), background)
        return merged, (merged != labels).any()

    places = jnp.arange(mask.size, dtype=jnp.int32).reshape(mask.shape)
    start = (jnp.where(mask, places, background), mask.any())
    return jax.lax.while_loop(lambda carry: carry[1], merge, start)[0]


def in_band(image: Array, band: Array) -> Array:
    """Which pixels have an intensity between the two limits."""
    return (image >= band[0]) & (image <= band[1])


def find_blob(image: Array, band: Array, area_limits: Array) -> tuple[Blob, Array]:
    """The target in an image, and whether it was found: exactly one blob passes the screen.

    A blob passes if its area (pixels) is within the limits and it does not touch the image's
    edge, which would leave its size unknown. The centre is in pixels from the image's centre.
    """
    labels = label(in_band(image, band))
    areas = jnp.zeros(image.size + 1, jnp.int32).at[labels].add(1)
    rim = jnp.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
    whole = areas.at[rim].set(0)[:-1]
    passed = (whole > 0) & (whole >= area_limits[0]) & (whole <= area_limits[1])
    member = labels == jnp.argmax(passed)

    y, x = (np.arange(size) - (size - 1) / 2 for size in image.shape)
    powers_x, powers_y = (np.vander(along, 3, increasing=True) for along in (x, y))
    # Entry [i, j] of each is the sum of y^i x^j.
    shape, light = (powers_y.T @ (w @ powers_x) for w in (1.0 * member, image * member))
    mean = shape * safe.reciprocal(shape[0, 0])
    blob = Blob.of(
        shape[0, 0],
        jnp.array([light[0, 1], light[1, 0]]) * safe.reciprocal(light[0, 0]),
        mean[0, 2] - mean[0, 1] ** 2,
        mean[1, 1] - mean[0, 1] * mean[1, 0],
        mean[2, 0] - mean[1, 0] ** 2,
    )
    return blob, passed.sum() == 1
