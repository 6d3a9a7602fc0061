"""The silhouette, the renderer and the area curves, against convex hulls and random attitudes."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, Delaunay
from scipy.spatial.transform import Rotation

from mcdisp.kernels.imaging.cuboid import AreaCurves, silhouette
from mcdisp.kernels.imaging.render import Earth, View, render

pytestmark = pytest.mark.usefixtures("x64")

CORNERS = np.array(list(itertools.product([-0.5, 0.5], repeat=3)))
X, Y = np.arange(-40.0, 40), np.arange(-30.0, 30)
seeds = st.integers(0, 2**32 - 1)
outline, rendered, curves_of = jax.jit(silhouette), jax.jit(render), jax.jit(AreaCurves.of)
outlines = jax.jit(jax.vmap(silhouette))


@given(seeds)
def test_the_silhouette_has_the_area_and_the_moments_of_the_corners_hull(seed):
    edges = np.random.default_rng(seed).normal(size=(3, 2))
    hull = ConvexHull(CORNERS @ edges)
    a = hull.points[hull.vertices]
    b = np.roll(a, -1, axis=0)
    areas = (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2
    least, most = np.linalg.eigvalsh(sum((v.T * areas) @ v for v in (a, b, a + b)))
    blob = outline(edges)
    assert blob.area == pytest.approx(hull.volume)
    assert blob.axis_ratio == pytest.approx(np.sqrt(least / most))


@pytest.mark.parametrize("edges", [[[2, 0], [0, 6], [0, 0]], [[1, 0], [-1, 0], [0, 6]]])
def test_an_edge_seen_end_on_or_in_line_with_another_leaves_a_rectangle(edges):
    blob = outline(np.array(edges, float))
    assert (blob.area, blob.axis_ratio) == pytest.approx((12, 1 / 3))


@given(seeds)
def test_the_rendered_pixels_are_those_inside_the_projected_corners(seed):
    generator = np.random.default_rng(seed)
    centre = generator.uniform([-0.3, -0.3, 1.5], [0.3, 0.3, 4])  # near, for strong perspective
    view = View(
        centre, Rotation.random(random_state=seed).as_matrix(), generator.uniform(0.2, 1, 3)
    )
    corners = centre + CORNERS * view.size @ view.axes
    places = np.stack(np.meshgrid(X, Y), axis=-1)
    inside = Delaunay(100 * corners[:, :2] / corners[:, 2:]).find_simplex(places) >= 0
    np.testing.assert_array_equal(rendered(view, 100.0, X, Y), inside)
    assert not rendered(view._replace(centre=-centre), 100.0, X, Y).any()


def test_the_limb_lies_at_its_angle_from_the_nadir_and_behind_the_target():
    earth = Earth(np.array([0.0, 1, 0]), np.sin(np.arctan(0.105)), 0.3)
    view = View(np.array([0, 2.0, 10]), np.eye(3), np.full(3, 0.5), earth)
    column = np.asarray(rendered(view, 100.0, X, Y))[:, X == 0].ravel()
    np.testing.assert_array_equal(
        column, np.select([abs(Y - 20) <= 2, Y > 10.5], [1, 0.3]) + (Y == 23) * 0.7
    )


@pytest.mark.parametrize(
    "size", [(0.1, 0.1, 0.3), (1, 1, 1), (2, 0.5, 1), (1, 1.5, 0.05), (0.1, 0.1, 2)]
)
def test_the_curves_of_any_cuboid_bound_the_range_and_estimate_it_without_bias(size):
    size, count = np.array(size, float), 20_000
    curves = curves_of(size)
    blobs = outlines(size[:, None] * Rotation.random(count, random_state=1).as_matrix()[:, :, :2])
    ranges = jax.tree.map(
        np.asarray, jax.jit(AreaCurves.estimate)(curves, blobs.axis_ratio, blobs.area)
    )
    faces = size * np.roll(size, 1)
    # The true range is 1. Views are tabulated 1 / 200 apart, so bounds may be that much too tight.
    np.testing.assert_allclose(curves.area_limits, [faces.min(), np.linalg.norm(faces)], rtol=5e-3)
    assert np.mean((ranges.low < 1.01) & (ranges.high > 0.99)) > 0.999
    assert ranges.unbiased.mean() == pytest.approx(1, abs=4 * ranges.unbiased.std() / count**0.5)
    stated = (curves.midpoint_error, curves.unbiased_error)
    met = [np.sqrt(np.mean((found - 1) ** 2)) for found in (ranges.midpoint, ranges.unbiased)]
    np.testing.assert_allclose(stated, met, rtol=0.04)
