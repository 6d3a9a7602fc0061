"""A distant cuboid's silhouette, and its range from that (Walker eqs. 5 to 7)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.attitude import facing
from mcdisp.kernels.imaging.blob import Blob
from mcdisp.kernels.module import Module
from mcdisp.kernels.numerics import safe

_BINS = 40
_DIVISIONS = 200  # of each side of the triangle of views
# Variance of the number of pixel centres inside an outline, per pixel of its length, over all
# placings of it: zeta(3/2) beta(3/2) / pi^3, with Dirichlet's beta (Kendall 1948).
_COUNT_VARIANCE = 0.0728


def silhouette(edges: Array, roughness: Array | None = None) -> Blob:
    """The blob of a cuboid centred on the origin, whose three edges project to `edges` (3, 2).

    With `roughness`, 12 standard normals, and edges in pixels, it has the errors of counting
    pixels: they act as white noise along the outline.
    """
    crosses = jnp.outer(edges[:, 0], edges[:, 1]) - jnp.outer(edges[:, 1], edges[:, 0])
    # The outline is a hexagon in which each edge appears twice; parallel edges go by their order.
    # One triangle is mirrored, since a fused multiply-add does not leave `crosses` antisymmetric.
    sides = jnp.triu(jnp.where(jnp.where(crosses == 0, edges @ edges.T, crosses) < 0, -1.0, 1.0), 1)
    middles = (sides - sides.T) @ edges / 2
    fans = edges[:, 0] * middles[:, 1] - edges[:, 1] * middles[:, 0]  # areas of pairs of triangles
    area, centre = fans.sum(), jnp.zeros(2)
    second = (middles.T * fans) @ middles / 2 + (edges.T * fans) @ edges / 24
    if roughness is not None:
        gauss = jnp.concatenate([middles + edges / 12**0.5, middles - edges / 12**0.5])
        points, lengths = jnp.concatenate([gauss, -gauss]), safe.sqrt((edges**2).sum(axis=1))
        extra = jnp.sqrt(_COUNT_VARIANCE / 2 * jnp.tile(lengths, 4)) * roughness
        area += extra.sum()
        centre = extra @ points * safe.reciprocal(area)
        second += (points.T * extra) @ points - area * jnp.outer(centre, centre)
    return Blob.of(area, centre, second[0, 0], second[0, 1], second[1, 1])


class RangeEstimate(NamedTuple):
    """Ranges, m, that a blob allows."""

    low: Array
    high: Array
    unbiased: Array  # its mean over the attitudes that give this axis ratio is the true range

    @property
    def midpoint(self) -> Array:
        """Walker's estimate. Large areas are likelier than small ones, so it falls short."""
        return (self.low + self.high) / 2


class AreaCurves(Module):
    """A cuboid's projected area against its axis ratio, over uniformly random attitudes."""

    ratios: Array  # (2,): the least and the greatest axis ratio, between which the bins lie
    ranges: RangeEstimate  # (bins,): at a solid angle of 1 sr, so the roots of areas in m^2
    midpoint_error: Array  # RMS, as a fraction of the range
    unbiased_error: Array

    @classmethod
    def of(cls, size: Array) -> "AreaCurves":
        """Integrate over all views of a cuboid with these edge lengths (3,), m."""
        # Views include the face-on ones, which set the least area but which random attitudes never
        # meet. Even spacing in angle would be coarse for a rod seen end-on, and even spacing in
        # each face's share of the silhouette coarse for a plate seen flat: the root is between.
        i, j = np.triu_indices(_DIVISIONS + 1)
        shares = np.stack([i, j - i, _DIVISIONS - j], axis=1)
        views = shares * jnp.sqrt(size)
        weights = 0.5 ** (shares == 0).sum(axis=1) * (views**2).sum(axis=1) ** -1.5
        blobs = jax.vmap(lambda view: silhouette((facing(view)[:2] * size).T))(views)

        ratios = jnp.array([blobs.axis_ratio.min(), blobs.axis_ratio.max()])
        bins, root = _bin(ratios, blobs.axis_ratio), jnp.sqrt(blobs.area)
        total = jax.ops.segment_sum(weights, bins, _BINS)
        ranges = RangeEstimate(
            jax.ops.segment_min(root, bins, _BINS),
            jax.ops.segment_max(root, bins, _BINS),
            total / jax.ops.segment_sum(weights / root, bins, _BINS),
        )
        # A bin that no view falls in takes the values of the last one that has any.
        filled = jax.lax.cummax(jnp.where(total > 0, np.arange(_BINS), 0))
        ranges = jax.tree.map(lambda curve: curve[filled], ranges)
        midpoint, unbiased = (
            jnp.sqrt(weights @ (curve[bins] / root - 1) ** 2 / weights.sum())
            for curve in (ranges.midpoint, ranges.unbiased)
        )
        return cls(ratios, ranges, midpoint, unbiased)

    @property
    def area_limits(self) -> Array:
        """The least and the greatest projected area (2,), m^2."""
        return jnp.array([self.ranges.low.min(), self.ranges.high.max()]) ** 2

    def estimate(self, axis_ratio: Array, solid_angle: Array) -> RangeEstimate:
        """The range of a blob that fills `solid_angle` sr."""
        index, scale = _bin(self.ratios, axis_ratio), safe.reciprocal(safe.sqrt(solid_angle))
        return jax.tree.map(lambda curve: curve[index] * scale, self.ranges)


def _bin(ratios: Array, axis_ratio: Array) -> Array:
    place = (axis_ratio - ratios[0]) / (ratios[1] - ratios[0])
    return jnp.clip(place * _BINS, 0, _BINS - 1).astype(jnp.int32)
