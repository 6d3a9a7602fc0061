import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.angles import arctan2, wrap
from mcdisp.kernels.numerics.linalg import Ldl, rotation

seeds = st.integers(0, 2**32 - 1)


def test_arctan2_is_numpys_all_round_the_circle(x64):
    angles = np.append(np.linspace(-3.14159, 3.14159, 100_001), np.arange(-7, 9) * np.pi / 8)
    for radius in (1e-30, 1.0, 1e30):
        y, x = radius * np.sin(angles), radius * np.cos(angles)
        np.testing.assert_allclose(jax.jit(arctan2)(y, x), np.arctan2(y, x), rtol=0, atol=4e-15)
    np.testing.assert_allclose(jax.grad(arctan2, (0, 1))(3.0, -4.0), (-4 / 25, -3 / 25))


def test_gradients_at_zero_are_finite(x64):
    assert jax.grad(arctan2, (0, 1))(0.0, 0.0) == (0, 0)
    np.testing.assert_array_equal(jax.grad(safe.norm)(np.zeros(3)), 0)
    np.testing.assert_allclose(jax.jacfwd(rotation)(np.zeros(3))[1, 0], [0, 0, 1])


def test_wrap(x64):
    np.testing.assert_allclose(np.rad2deg(wrap(np.deg2rad([358, -181, 90, 725]))), [-2, 179, 90, 5])


@given(seeds)
def test_rotation_is_scipys(seed):
    vector = np.random.default_rng(seed).normal(size=3)
    with jax.enable_x64(True):
        ours = jax.jit(rotation)(vector)
    np.testing.assert_allclose(ours, Rotation.from_rotvec(vector).as_matrix(), atol=1e-14)


@jax.jit
def factored(matrix, vector):
    ldl = Ldl.of(matrix)
    return ldl.solve(vector), ldl.mahalanobis_squared(vector), ldl.log_determinant(), ldl.root()


@given(seeds)
def test_ldl_is_lapacks_in_any_units(seed):
    rng = np.random.default_rng(seed)
    root, scale = rng.normal(size=(4, 8)), 10 ** rng.uniform(-8, 8, 4)
    matrix, vector = root @ root.T, rng.normal(size=4)
    with jax.enable_x64(True):
        ours = factored(matrix * scale * scale[:, None], vector * scale)
    solution = np.linalg.solve(matrix, vector)
    expected = (
        solution / scale,
        vector @ solution,
        np.linalg.slogdet(matrix)[1] + 2 * np.log(scale).sum(),
        scale[:, None] * np.linalg.cholesky(matrix),
    )
    for value, answer in zip(ours, expected, strict=True):
        np.testing.assert_allclose(value, answer, rtol=1e-8)
