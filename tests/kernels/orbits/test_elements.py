"""Kepler's equation, and classical elements both ways."""

import jax
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from mcdisp.kernels.orbits import kepler
from mcdisp.kernels.orbits.elements import Elements, elements_from_state, state_from_elements
from orbital import compiled, inertial, true_anomaly

angles = st.floats(-np.pi, np.pi)
to_elements, to_state = compiled(elements_from_state), compiled(state_from_elements)


@compiled
def anomalies(mean, e):
    true = kepler.true_from_mean(mean, e)
    return kepler.eccentric_from_mean(mean, e), true, kepler.mean_from_true(true, e)


@compiled
def longitude_and_gradient(arguments):
    return jax.value_and_grad(lambda x: kepler.true_longitude(*x))(arguments)


@given(st.floats(-100, 100), st.floats(0, 0.999))
@example(1e-4, 0.999)
@example(np.pi, 0.999)
def test_keplers_equation_is_solved_and_keeps_its_turns(mean, e):
    eccentric, true, back = anomalies(mean, e)
    assert eccentric - e * np.sin(eccentric) == pytest.approx(mean, abs=1e-13)
    assert np.exp(1j * true) == pytest.approx(np.exp(1j * true_anomaly(mean, e)), abs=1e-9)
    assert abs(true - mean) < np.pi
    assert back == pytest.approx(mean, abs=1e-11)


@given(angles, st.floats(-0.5, 0.5), st.floats(-0.5, 0.5))
@example(1.0, 0.0, 0.0)
def test_the_true_longitude_has_the_slope_of_its_differences(mean, ex, ey):
    point, steps = np.array([mean, ex, ey]), 1e-6 * np.eye(3)
    ahead, behind = (
        np.array([longitude_and_gradient(point + step)[0] for step in sign * steps])
        for sign in (1, -1)
    )
    np.testing.assert_allclose(longitude_and_gradient(point)[1], (ahead - behind) / 2e-6, atol=1e-7)


@given(st.floats(6.6e6, 5e7), st.floats(0, 0.9), st.floats(0, np.pi), angles, angles, angles)
@example(7e6, 0.0, 0.0, 1.0, 2.0, 3.0)
@example(7e6, 0.1, np.pi, 1.0, 2.0, 3.0)
def test_elements_give_the_perifocal_state_and_come_back(a, e, i, raan, argp, anomaly):
    state = inertial(a, e, i, raan, argp, anomaly)
    np.testing.assert_allclose(to_state(Elements(a, e, i, raan, argp, anomaly)), state, atol=1e-6)
    found = to_elements(state)
    np.testing.assert_allclose([found.a / a, found.e, found.i], [1, e, i], atol=1e-12)
    np.testing.assert_allclose(inertial(*found), state, atol=1e-12 * a)


@pytest.mark.parametrize(
    ("state", "e", "i"),
    [([0, 7e6, 0, -7546.053290, 0, 0], 0, 0), ([6.93e6, 0, 0, 0, -7621.894927, 0], 0.01, np.pi)],
)
def test_circular_and_equatorial_states_have_elements(state, e, i):
    found = to_elements(np.array(state))
    np.testing.assert_allclose([found.a / 7e6, found.e, found.i], [1, e, i], atol=1e-9)
    np.testing.assert_allclose(inertial(*found), state, atol=1e-6)
