import jax
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from mcdisp.kernels.numerics import riccati

pytestmark = pytest.mark.usefixtures("x64")

N = 1.1e-3  # rad/s
HCW = np.block(
    [
        [np.zeros((3, 3)), np.eye(3)],
        [np.diag([3, 0, -1]) * N**2, np.array([[0, 2, 0], [-2, 0, 0], [0, 0, 0]]) * N],
    ]
)
THRUST = np.eye(6, 3, -3)
HELD = scipy.linalg.expm(5.0 * np.block([[HCW, THRUST], [np.zeros((3, 9))]]))
SOLVERS = {
    "continuous": (jax.jit(riccati.solve_continuous), scipy.linalg.solve_continuous_are),
    "discrete": (jax.jit(riccati.solve_discrete), scipy.linalg.solve_discrete_are),
}
SYSTEMS = {"continuous": (HCW, THRUST), "discrete": (HELD[:6, :6], HELD[:6, 6:])}
solve = jax.jit(riccati.solve)


def scaled_error(found, expected):
    scale = np.sqrt(np.diag(expected))
    return abs((found - expected) / np.outer(scale, scale)).max()


def test_solve_pivots_past_zeros_and_badly_scaled_rows():
    matrix = np.array([[0.0, 2.0, 1.0], [10.0, 1e21, 0.0], [1.0, 1.0, 0.0]])
    answer = np.array([1.0, 2.0, 3.0])
    np.testing.assert_allclose(solve(matrix, matrix @ answer), answer, rtol=1e-14)


@pytest.mark.parametrize("kind", SOLVERS)
@given(seed=st.integers(0, 10_000))
def test_random_unstable_systems_match_scipy(kind, seed):
    random = np.random.default_rng(seed)
    a, b, c, d = (random.normal(size=shape) for shape in [(6, 6), (6, 3), (6, 2), (3, 3)])
    problem = (a, b, c @ c.T, d @ d.T + np.eye(3))
    ours, theirs = SOLVERS[kind]
    assert scaled_error(ours(*problem), theirs(*problem)) < 1e-8


@pytest.mark.parametrize("kind", SOLVERS)
@pytest.mark.parametrize(
    "position, velocity, effort",
    [(1, 1, 1), (1, 0, 1e14), (1e-4, 1e6, 1e10), (N**2, 1, 100 / N**2), (1e8, 1e8, 1e17)],
)
def test_badly_scaled_orbital_weights_match_scipy(kind, position, velocity, effort):
    (a, b), (ours, theirs) = SYSTEMS[kind], SOLVERS[kind]
    q, r = np.diag([position] * 3 + [velocity] * 3).astype(float), effort * np.eye(3)
    # SciPy is given the problem in units where it is well scaled.
    rate = (position / effort) ** 0.25
    units = np.array([1, 1, 1, rate, rate, rate])
    outer, time = np.outer(units, units), rate if kind == "continuous" else 1.0
    scaled = (a * units / units[:, None] / time, b * rate**2 / units[:, None] / time)
    expected = theirs(*scaled, q * outer / position, np.eye(3)) / outer * position / time
    assert scaled_error(ours(a, b, q, r), expected) < 1e-8


@pytest.mark.parametrize("kind", SOLVERS)
def test_the_gradient_matches_differences_of_scipy(kind):
    (a, b), (ours, theirs) = SYSTEMS[kind], SOLVERS[kind]

    def trace(solver, x):
        return solver(a * (1 + x / 100), b * (1 - x), np.eye(6) * (1 + x), np.eye(3) * 1e4 * 9**x)

    slope = jax.jit(jax.grad(lambda x: trace(ours, x).trace()))(0.0)
    difference = (trace(theirs, 1e-5) - trace(theirs, -1e-5)).trace() / 2e-5
    assert slope == pytest.approx(difference, rel=1e-6)
