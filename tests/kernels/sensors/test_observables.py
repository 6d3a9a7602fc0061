import functools

import jax
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from mcdisp.kernels.sensors.bias import Biased
from mcdisp.kernels.sensors.cartesian import Cartesian
from mcdisp.kernels.sensors.lidar import Lidar
from mcdisp.kernels.sensors.ranging import Ranging

pytestmark = pytest.mark.usefixtures("x64")

OBSERVABLES = {
    "position": Cartesian(3),
    "state": Cartesian(6),
    "lidar": Lidar(),
    "range": Ranging(with_rate=False),
    "range and rate": Ranging(),
    "biased lidar": Biased(Lidar(), 7),
}
states = st.lists(st.integers(-(10**6), 10**6), min_size=10, max_size=10).map(
    lambda millimetres: np.array(millimetres) / 1000
)


@functools.cache
def jacobians(name):
    """The Jacobian, the one that filters apply, autodiff's, and central differences."""
    observable = OBSERVABLES[name]

    def all_four(x, step):
        ahead, behind = (
            jax.vmap(observable.predict)(x + way * np.eye(10)) for way in (step, -step)
        )
        differences = jax.vmap(observable.residual)(ahead, behind).T / (2 * step)
        applied, derived = observable.linearised(x)(np.eye(10)), jax.jacfwd(observable.predict)(x)
        return observable.jacobian(x), applied, derived, differences

    return jax.jit(all_four)


@pytest.mark.parametrize("name", OBSERVABLES)
@given(state=states)
def test_the_jacobian_is_the_derivative_of_the_prediction(name, state):
    assume((flat := np.hypot(*state[:2])) > 0)
    step, reads = 1e-5 * flat, OBSERVABLES[name].reads
    jacobian, applied, derived, differences = map(np.asarray, jacobians(name)(state, step))
    np.testing.assert_allclose(jacobian, derived[:, :reads], atol=1e-12 * abs(derived).max())
    assert not derived[:, reads:].any()
    largest = abs(jacobian).max()
    np.testing.assert_allclose(applied[:, :reads], jacobian, atol=1e-12 * largest)
    # Truncation is (step / flat)^2 of the derivative; rounding is that of a reading over the step.
    error = 1e-9 * largest + 1e-14 * max(abs(state).max(), 1.0) / step
    np.testing.assert_allclose(applied, differences, rtol=0, atol=error)
    assert not applied[:, reads:].any()


@pytest.mark.parametrize("name", OBSERVABLES)
@pytest.mark.parametrize("height", [0.0, 5.0])
def test_derivatives_are_finite_at_the_target_and_on_the_normal_axis(name, height):
    state = np.array([0, 0, height, 1, 2, 3, 0, 0, 0, 0])
    assert all(np.isfinite(jacobian).all() for jacobian in jacobians(name)(state, 1e-5))


@pytest.mark.parametrize(
    ("position", "distance", "azimuth", "elevation"),
    [
        ([-10, 0, 0], 10, 0, 0),
        ([0, -10, 0], 10, 90, 0),
        ([0, 10, 0], 10, -90, 0),
        ([10, -10, 0], 200**0.5, 135, 0),
        ([-3, 0, -3], 18**0.5, 0, 45),
    ],
)
def test_lidar_looks_from_the_chaser_to_the_target(position, distance, azimuth, elevation):
    reading = np.array([distance, np.radians(azimuth), np.radians(elevation)])
    predicted = jax.jit(Lidar.predict)(Lidar(), np.array(position, float))
    np.testing.assert_allclose(predicted, reading, atol=1e-14)
    np.testing.assert_allclose(jax.jit(Lidar.invert)(Lidar(), reading), position, atol=1e-14)


def test_range_rate_is_the_velocity_along_the_line_of_sight():
    closing, passing = [0, 3, 4, 0, -0.6, -0.8], [0, 3, 4, 7, 0.8, -0.6]
    readings = jax.jit(jax.vmap(Ranging().predict))(np.array([closing, passing]))
    np.testing.assert_allclose(readings, [[5, -1], [5, 0]], atol=1e-15)
