import jax
import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are

from mcdisp.kernels.constants import J2, MU
from mcdisp.kernels.control.roe_lqr import roe_gains
from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.numerics.periodic import ANGLES, interpolate, periodic_gain
from mcdisp.kernels.orbits import roe

A = 6782423.0
N = np.sqrt(MU / A**3)
TARGET = roe.Nonsingular(A, 0.7, 0.0, 0.0, 0.9, 0.3)
DRIFT = -1.5 * N * np.outer(np.eye(6)[1], np.eye(6)[0])
Q, R = 0.01 * np.eye(6), 100 * np.eye(3)
pytestmark = pytest.mark.usefixtures("x64")


def control(latitude):
    s, c = np.sin(latitude), np.cos(latitude)
    rows = [[0, 2, 0], [-2, 0, 0], [s, 2 * c, 0], [-c, 2 * s, 0], [0, 0, c], [0, 0, s]]
    return np.array(rows) / N


def gain_of(a, b, x, r):
    return np.linalg.solve(r + b.T @ x @ b, b.T @ x @ a)


def test_interpolation_is_exact_for_a_trigonometric_polynomial():
    def wave(angle):
        return 2 + np.sin(3 * angle + 1) - np.cos(32 * angle)

    angles = np.array([-40.0, 0.3, 1e3])
    np.testing.assert_allclose(interpolate(wave(ANGLES), angles), wave(angles), atol=1e-10)


@pytest.mark.parametrize("q", [Q, np.diag([1, 0.01, 0.1, 0.02, 0.05, 0.2]) * 1e-4])
def test_the_periodic_gain_is_the_limit_of_the_backward_recursion(q):
    step = 27.0  # which does not divide the period
    a, x = expm(DRIFT * step), q
    for k in range(3000, -1, -1):
        b = control(0.4 + k * N * step)
        gain = gain_of(a, b, x, R)
        x = q + gain.T @ R @ gain + (a - b @ gain).T @ x @ (a - b @ gain)
    gains = jax.jit(periodic_gain)(a, np.array([control(u) for u in ANGLES]), q, R, N * step)
    found = interpolate(gains, np.array([0.4]))[0]
    np.testing.assert_allclose(found, gain, atol=1e-6 * abs(gain).max())


def test_with_equal_weights_it_is_a_constant_gain_in_turning_axes():
    step = 5.0
    spin = np.kron(np.diag([0, 1, 1]), [[0, 1], [-1, 0]])  # of the e and i vectors
    a, b = expm(DRIFT * step), expm(DRIFT * step / 2) @ control(N * step / 2)
    a, b = (expm(spin * N * step) @ matrix for matrix in (a, b))
    constant = gain_of(a, b, solve_discrete_are(a, b, Q, R), R)
    gains = jax.jit(roe_gains, static_argnums=(1, 4))(TARGET, 0.0, Q, R, step)
    expected = [constant @ expm(spin * u) for u in ANGLES]
    np.testing.assert_allclose(gains, expected, atol=1e-7 * abs(constant).max())


def test_under_j2_every_floquet_multiplier_is_inside_the_unit_circle():
    step = 5.0
    gains = jax.jit(roe_gains, static_argnums=(1, 4))(TARGET, J2, Q, R, step)
    latitudes = np.arange(0, 2 * np.pi, N * step)
    a, monodromy = np.asarray(roe.roe_transition(TARGET, step))[:, :6], np.eye(6)
    for latitude, gain in zip(latitudes, np.asarray(interpolate(gains, latitudes)), strict=True):
        monodromy = (a - control(latitude + N * step / 2) @ gain) @ monodromy
    assert abs(np.linalg.eigvals(monodromy)).max() < 1


def test_the_state_matrix_is_the_derivative_of_the_elements():
    frame = Forces().frame(roe.state_from_nonsingular(TARGET))
    exact = jax.jit(jax.jacfwd(lambda state: roe.roe_from_rtn(frame, state)))(np.zeros(6))
    np.testing.assert_allclose(roe.roe_state_matrix(N, TARGET.mean_latitude), exact, atol=1e-6)
