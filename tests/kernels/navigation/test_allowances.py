"""What a filter can allow for in thrust and in a sensor's axes, and the warning if it does not."""

import numpy as np
import pytest
from scipy.stats import chi2

import mcdisp
from support import drift

FILTER = {"kind": "ekf", "model": "hcw", "position_sigma": 1, "velocity_sigma": 0.01}
PD = {"kind": "pd", "natural_frequency": 0.05, "damping": 0.9, "feed_forward": "hcw"}
APPROACH = {
    "time": {"step": 2, "record_every": 20},
    "control": PD,
    "phases": [{"name": "in", "kind": "glideslope", "to": [0, -10, 0], "duration": 400}],
    "sensors.fix": {"kind": "lidar", "range_sigma": 0.02, "angle_sigma": "0.1 mrad"},
    "navigation": FILTER,
}


def warning(result):
    return next((w for w in result.attrs["warnings"].splitlines() if "too sure" in w), None)


@pytest.mark.parametrize("kind", ["ekf", pytest.param("ukf", marks=pytest.mark.validate)])
def test_a_filter_that_allows_for_a_misalignment_is_consistent_at_every_range(kind):
    changes = {
        "navigation.kind": kind,
        "navigation.position_sigma": 0.1,
        "chaser.process_noise": 1e-4,
        "navigation.process_noise": 1e-4,
        "navigation.sensors.fix.misalignment_sigma": "1 mrad",
        "dispersions": {"sensors.fix.misalignment": {"kind": "normal", "sigma": "1 mrad"}},
    }
    scenario = drift(APPROACH | changes)
    result = mcdisp.run(scenario, runs=1000)
    # Each record is held to a band that all pass together 99 times in 100.
    nees, tail = result["nees_mean"].values, 0.005 / result.sizes["time"]
    low, high = chi2.ppf([tail, 1 - tail], 6000) / 1000
    assert ((low < nees) & (nees < high)).all(), nees
    assert warning(result) is None
    blind = mcdisp.run(
        scenario.set({"navigation.sensors.fix.misalignment_sigma": "0 rad"}), runs=50
    )
    assert warning(blind) is not None


def test_thrust_noise_adds_the_variance_of_a_white_acceleration():
    """With no reading the velocity's variance grows by factor^2 a^2 dt in each step."""
    changes = {
        "environment.mu": 5e6,  # motion is then all but straight
        "time": {"step": 2, "record_every": 2},
        "sensors": {},
        "navigation.thrust_noise": 0.3,
    }
    result = mcdisp.run(drift(APPROACH | changes), runs=1)
    added = 0.3**2 * 2 * np.cumsum((result["command"].values[0] ** 2).sum(axis=1))
    expected = np.sqrt(0.01**2 + added)
    assert expected[-1] > 0.015
    np.testing.assert_allclose(result["filter_velocity_sigma"].T, [expected] * 3, rtol=1e-4)


def test_only_kalman_filters_allow_for_a_misalignment():
    changes = {
        "navigation.kind": "unfiltered",
        "navigation.sensors.fix.misalignment_sigma": "1 mrad",
    }
    with pytest.raises(mcdisp.ScenarioError, match="cannot allow for a misalignment"):
        drift(APPROACH | changes)


def faulted(first_error, assumed_noise, probability, start):
    """The true process noise is 1e-3, and the fault makes the range read 5 % long."""
    fault = {"name": "long", "part": "sensors.fix", "kind": "scale", "factor": 1.05}
    changes = {
        "chaser.process_noise": 1e-3,
        "navigation.process_noise": assumed_noise,
        "navigation.initial_error": {"position_sigma": first_error},
        "faults": [fault | {"probability": probability, "start": start}],
    }
    return mcdisp.run(drift(APPROACH | changes), runs=100)


def test_a_filter_that_is_too_sure_only_at_first_is_warned_of():
    for probability in (0, 0.3, 1):
        result = faulted(6, 1e-3, probability, 200)
        assert result["nees_mean"][0] > 60 and warning(result)
        assert probability or result["nees_mean"][-1] < 10


@pytest.mark.parametrize(("probability", "start"), [(0.05, 0), (0.7, 0), (1, 200)])
def test_a_fault_neither_raises_the_warning_nor_hides_it(probability, start):
    sound = faulted(1, 1e-3, probability, start)
    assert sound["nees_mean"].max() > 60 and warning(sound) is None
    assert "without a fault" in warning(faulted(1, 1e-5, probability, start))


def test_the_warning_names_faults_that_leave_no_sound_run():
    assert "with the faults" in warning(faulted(1, 1e-3, 1, 0))
