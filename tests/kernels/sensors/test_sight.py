"""A direction is measured and taken in alike all over the sky."""

import jax
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from mcdisp.kernels.navigation.base import Belief
from mcdisp.kernels.navigation.ekf import ekf_update
from mcdisp.kernels.numerics.angles import sincos
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import MeasurementModel, Scene
from mcdisp.kernels.sensors.sight import LineOfSight, Sighting
from mcdisp.kernels.timeline import Tick

pytestmark = pytest.mark.usefixtures("x64")

SIGMA, TICK = np.array([0.5, 2e-3, 2e-3]), Tick(0, 0.0, 1.0, 0, -1, False)
azimuths, elevations = st.floats(-np.pi, np.pi), st.floats(-np.pi / 2, np.pi / 2)


def towards(azimuth, elevation):
    flat = np.cos(elevation)
    return np.array([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)])


def test_sincos_is_the_librarys():
    angles = np.linspace(-10, 10, 10_001)
    np.testing.assert_allclose(
        jax.jit(sincos)(angles), [np.sin(angles), np.cos(angles)], atol=1e-14
    )


@jax.jit
def centred(measured, side, state):
    local, _ = LineOfSight(ranged=True).about(measured, side)
    return (
        local.jacobian(state),
        jax.jacfwd(local.predict)(state),
        local.invert(local.predict(state)),
    )


@given(azimuths, elevations, st.integers(0, 2**32))
def test_the_centred_coordinates_have_their_slope_and_their_inverse(azimuth, elevation, seed):
    side, offset = np.random.default_rng(seed).normal(size=(2, 3))
    position = -100 * towards(azimuth, elevation) + 10 * offset
    written, derived, back = centred(np.array([100, azimuth, elevation]), side, position)
    np.testing.assert_allclose(written, derived, atol=1e-13)
    np.testing.assert_allclose(back, position, atol=1e-10)


@jax.jit
def updated(belief, measured):
    model, measured = MeasurementModel(LineOfSight(ranged=True), SIGMA).about(measured)
    posterior, innovation = ekf_update(belief, model, measured)
    return posterior, innovation.reported(model.observable)


@given(azimuths, elevations)
@example(0.0, np.pi / 2)
@example(2.0, -np.pi / 2)
def test_a_fix_is_as_good_in_any_direction(azimuth, elevation):
    line = towards(azimuth, elevation)
    prior = Belief(np.pad(-100 * line, (0, 3)), np.eye(6))
    posterior, _ = updated(prior, np.array([100, azimuth, elevation]))
    along, across = 0.5**2 / (1 + 0.5**2), 0.2**2 / (1 + 0.2**2)
    expected = across * np.eye(3) + (along - across) * np.outer(line, line)
    np.testing.assert_allclose(posterior.covariance[:3, :3], expected, atol=1e-12)
    np.testing.assert_allclose(posterior.mean, prior.mean, atol=1e-10)


def test_residuals_are_reported_in_azimuth_and_elevation():
    residual, prior = np.array([0.3, 2e-4, -1e-4]), np.pad(-100 * towards(2.0, 1.0), (0, 3))
    _, innovation = updated(Belief(prior, np.eye(6)), np.array([100, 2.0, 1.0]) + residual)
    np.testing.assert_allclose(innovation.prefit, residual, rtol=1e-3)  # to first order


@jax.jit
def readings(sensor, position, keys):
    def read(key):
        noise = Noise(key, 1.0, np.uint32(0))
        return sensor.step(sensor.init(noise), TICK, Scene(position), noise)[1].value

    return jax.vmap(read)(keys)


@pytest.mark.parametrize("elevation", [0, 0.8, 1.2, np.pi / 2 - 1e-3, np.pi / 2, -np.pi / 2])
def test_noise_and_bias_are_as_large_in_any_direction(elevation):
    runs, line = 4000, towards(0.7, elevation).round(15)
    keys = np.random.default_rng(0).integers(2**32, size=(runs, 2), dtype=np.uint32)
    sensor = Sighting(LineOfSight(ranged=True), SIGMA, None, np.array([0, 3e-3, 4e-3]), headed=True)
    errors = towards(*readings(sensor, np.pad(-100 * line, (0, 3)), keys).T[1:]).T - line
    assert np.linalg.norm(errors.mean(axis=0)) == pytest.approx(5e-3, abs=4 * 2e-3 / runs**0.5)
    across = np.eye(3) - np.outer(line, line)
    np.testing.assert_allclose(np.cov(errors.T) / 2e-3**2, across, atol=4 * (2 / runs) ** 0.5)


@jax.jit
def axes_both_ways(position_rtn):
    sight, noise = LineOfSight(ranged=True), Noise(np.zeros(2, np.uint32), 0.0, np.uint32(0))
    sensor = Sighting(sight, SIGMA, None)
    _, reading = sensor.step(sensor.init(noise), TICK, Scene(position_rtn), noise)
    assert reading._replace(valid=True).sight_rtn is not None
    assert reading._replace(value=2 * reading.value).sight_rtn is None  # as a fault might
    by_vector, _ = sight.about_sight(reading.value, None, reading.sight_rtn)
    return by_vector.axes_rtn, sight.about(reading.value, None)[0].axes_rtn


@given(azimuths, elevations, st.sampled_from([0.0, 1e-3, 1e6]))
@example(0.0, np.pi / 2, 1.0)
def test_a_readings_vector_gives_the_axes_that_its_angles_do(azimuth, elevation, distance):
    np.testing.assert_allclose(*axes_both_ways(distance * towards(azimuth, elevation)), atol=1e-13)
