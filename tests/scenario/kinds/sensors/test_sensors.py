"""Sensors as a scenario states them, judged by the measurements in the kept histories."""

import numpy as np
import pytest

import mcdisp
from mcdisp.errors import ScenarioError
from support import drift

RANGE = {"kind": "range", "range_sigma": 0.2}
GPS = {"kind": "gps", "position_sigma": 1}
SENSORS = {
    "one": RANGE,
    "twin": RANGE,
    "wandering": RANGE | {"range_sigma": 0, "range_bias_sigma": 1, "bias_time_constant": 100},
    "gps": GPS | {"velocity_sigma": [0.01, 0.02, 0.03], "velocity_bias": [0.5, 0, 0]},
    "lidar": {
        "kind": "lidar",
        "range_sigma": 0,
        "angle_sigma": "0 deg",
        "range_bias": 0.3,
        "angle_bias": ["0 deg", "2 deg"],
        "misalignment": ["0 deg", "0 deg", "1 deg"],
    },
    "limited": {
        "kind": "position",
        "sigma": 0,
        "period": 20,
        "min_range": 80,
        "max_range": 120,
        "outages": [{"start": 200, "duration": 100}, {"start": "15 min", "duration": "1 h"}],
    },
}
RUNS = 400


@pytest.fixture(scope="module")
def flown():
    """Each chaser stays at rest at its own distance behind the target."""
    scattered = {"chaser.position": {"kind": "normal", "sigma": [0, 20, 0]}}
    scenario = drift({"time.record_every": 10, "sensors": SENSORS, "dispersions": scattered})
    return mcdisp.run(scenario, runs=RUNS, keep=RUNS)


def distance(flown):
    return np.linalg.norm(flown.position, axis=-1)


def range_error(flown, sensor):
    return flown[f"measurement_{sensor}_range"].values - distance(flown)


def test_noise_is_what_its_label_says(flown):
    errors = range_error(flown, "one")
    assert errors.size > 40_000
    assert errors.std() == pytest.approx(0.2, abs=0.003)
    assert errors.mean() == pytest.approx(0, abs=4 * 0.2 / 200)


def test_no_two_samples_share_their_noise(flown):
    one, twin = range_error(flown, "one"), range_error(flown, "twin")
    for first, second in ((one, twin), (one[1:], one[:-1]), (one[:, 1:], one[:, :-1])):
        assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 4 / np.sqrt(first.size)


def test_gps_velocity_has_its_own_noise_and_bias_on_each_axis(flown):
    for axis, sigma, bias in zip("rtn", [0.01, 0.02, 0.03], [0.5, 0, 0], strict=True):
        errors = flown[f"measurement_gps_velocity_{axis}"].values
        assert errors.mean() == pytest.approx(bias, abs=4 * sigma / 200)
        assert errors.std() == pytest.approx(sigma, rel=0.015)


def test_a_random_bias_has_its_sigma_and_time_constant(flown):
    bias = range_error(flown, "wandering")
    error = 4 / np.sqrt(RUNS * 5)  # a run holds about five independent values
    assert bias.std() == pytest.approx(1, abs=error / np.sqrt(2))
    assert (bias[:, 10:] * bias[:, :-10]).mean() / bias.var() == pytest.approx(0.368, abs=error)


def test_lidar_reports_its_bias_and_misalignment(flown):
    np.testing.assert_allclose(range_error(flown, "lidar"), 0.3, atol=1e-9)
    # Axes turned one degree from R towards T see the target, which is along T, at 89 degrees.
    np.testing.assert_allclose(np.degrees(flown.measurement_lidar_azimuth), 89, atol=1e-9)
    np.testing.assert_allclose(np.degrees(flown.measurement_lidar_elevation), 2, atol=1e-9)


def test_a_sensor_reports_only_when_due_within_range_and_not_out(flown):
    time, measured = flown.time.values, flown.measurement_limited_position_t.values
    working = (time % 20 == 0) & ((time < 200) | (time >= 300)) & (time < 900)
    near, far = distance(flown) < 80, distance(flown) > 120
    assert near.any() and far.any()
    expected = np.where(working & ~near & ~far, flown.position.sel(axis="t"), np.nan)
    np.testing.assert_allclose(measured, expected)


@pytest.mark.parametrize(
    ("sensor", "message"),
    [
        (RANGE | {"min_range": 50, "max_range": 20}, "min_range: must be below max_range"),
        (RANGE | {"bias_time_constant": 100}, "bias_time_constant: there is no random bias"),
        (RANGE | {"range_rate_bias": 1}, "range_rate_bias: the range rate is not measured"),
        (GPS | {"velocity_bias_sigma": 1}, "velocity_bias_sigma: the velocity is not measured"),
        (GPS | {"period": 15}, "period: 15 s is not a whole number of steps"),
        (GPS | {"outages": [{"start": 5}]}, "outages.0.duration: this key is required"),
        (GPS | {"outages": [{"start": 5, "duration": -1}]}, "outages.0.duration: must be at least"),
        (GPS | {"outages": {"start": 5, "duration": 1}}, "outages: expected a list"),
    ],
)
def test_a_sensor_that_makes_no_sense_is_refused(sensor, message):
    with pytest.raises(ScenarioError, match=f"sensors.bad.{message}"):
        drift({"sensors.bad": sensor})
