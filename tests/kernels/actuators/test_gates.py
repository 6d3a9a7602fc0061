"""Gates errors and the minimum impulse, in the ideal actuator."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcdisp.kernels.actuators.base import Thrust
from mcdisp.kernels.actuators.gates import Gates
from mcdisp.kernels.actuators.ideal import IdealActuator, Propulsion
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.timeline import Tick

pytestmark = pytest.mark.usefixtures("x64")

RUNS = 20_000
KEYS = np.random.default_rng(0).integers(2**32, size=(RUNS, 2), dtype=np.uint32)
GATES = Gates(0.003, 0.004, 0.005, 0.012)
AXES = np.array([[2, 3, 6], [3, -6, 2], [6, 2, -3]]) / 7  # orthonormal


@jax.jit
def fire(impulse, min_impulse):
    engine = Propulsion(min_impulse=min_impulse, gates=GATES)
    burn, command = Tick(0, 0.0, 0.0, 0, 0, False), Thrust(jnp.zeros(3), impulse)

    def run(key):
        noise = Noise(key, 1.0, jnp.uint32(0))
        return IdealActuator(engine, engine).step((), burn, command, 0.0, noise)[1]

    return jax.vmap(run)(KEYS)


@pytest.mark.parametrize(("size", "along", "across"), [(1.0, 0.005, 0.013), (1e-6, 0.003, 0.005)])
def test_errors_along_and_across_the_burn(size, along, across):
    firing, sigmas = fire(size * AXES[0], 0.0), np.array([along, across, across])
    errors = (firing.delivered.impulse_rtn - size * AXES[0]) @ AXES.T / sigmas
    np.testing.assert_allclose(errors.mean(axis=0), 0, atol=4 / np.sqrt(RUNS))
    np.testing.assert_allclose(np.cov(errors.T), np.eye(3), atol=4 * np.sqrt(2 / RUNS))
    believed = AXES @ firing.believed.impulse_covariance[0] @ AXES.T
    np.testing.assert_allclose(believed, np.diag(sigmas**2), atol=1e-12)
    np.testing.assert_allclose(firing.believed.impulse_rtn[0], size * AXES[0])
    np.testing.assert_allclose(firing.delta_v, np.linalg.norm(firing.delivered.impulse_rtn, axis=1))


@pytest.mark.parametrize(("size", "min_impulse"), [(0.0, 0.0), (0.0099, 0.01)])
def test_a_burn_that_is_not_fired_has_no_error_and_no_cost(size, min_impulse):
    firing = fire(size * AXES[0], min_impulse)
    assert not any(leaf.any() for leaf in jax.tree.leaves(firing))


def test_the_minimum_is_on_the_size_of_the_burn_not_its_components():
    np.testing.assert_allclose(
        fire(0.0101 * AXES[0], 0.01).believed.impulse_rtn[0], 0.0101 * AXES[0]
    )


@given(st.tuples(*[st.floats(-100, 100)] * 3).filter(lambda burn: np.linalg.norm(burn) > 1e-6))
def test_the_covariance_has_the_four_terms_in_any_direction(burn):
    size = np.linalg.norm(burn)
    along, across = 0.003**2 + (0.004 * size) ** 2, 0.005**2 + (0.012 * size) ** 2
    covariance = np.asarray(GATES.covariance(np.array(burn)))
    np.testing.assert_allclose(np.linalg.eigvalsh(covariance), [along, across, across])
    assert burn @ covariance @ burn == pytest.approx(along * size**2)


def test_the_gradient_is_finite_at_a_burn_of_zero():
    assert np.isfinite(jax.jit(jax.jacrev(GATES.root))(jnp.zeros(3))).all()
