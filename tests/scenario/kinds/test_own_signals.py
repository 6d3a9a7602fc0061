"""Phases that end on the vehicle's own orbit or attitude, against Kepler's equation and a slew."""

import numpy as np
import pytest

import mcdisp
from mcdisp.errors import ScenarioError
from support import drift

A, E, RADIUS, STEP = 8000e3, 0.1, 6378137.0, 10.0
N = np.sqrt(3.986004418e14 / A**3)
ORBIT = {"a": A, "e": E, "i": "50 deg", "true_anomaly": "100 deg"}


def waiting(condition, changes=None):
    phase = {"name": "wait", "kind": "coast", "duration": "2 orbits", "until": [condition]}
    base = {"runs": 1, "time": {"step": STEP}, "environment.truth": "cowell", "phases": [phase]}
    return drift(base | {"target.orbit": ORBIT} | (changes or {}))


def time_to(anomaly, start=100):
    def mean(degrees):
        eccentric = 2 * np.arctan(np.sqrt((1 - E) / (1 + E)) * np.tan(np.radians(degrees) / 2))
        return eccentric - E * np.sin(eccentric)

    return (mean(anomaly) - mean(start)) % (2 * np.pi) / N


def lateness(scenario, expected):
    return float(mcdisp.run(scenario)["end_time"][0]) - expected


@pytest.mark.parametrize(
    ("limits", "first"),
    [
        ({"min": "200 deg"}, 200),
        ({"max": "30 deg"}, 0),
        ({"min": "40 deg", "max": "50 deg"}, 40),
        ({"min": "350 deg", "max": "10 deg"}, 350),
    ],
)
def test_a_phase_ends_at_a_true_anomaly(limits, first):
    assert 0 <= lateness(waiting({"signal": "true_anomaly"} | limits), time_to(first)) < STEP


def test_a_window_through_zero_holds_after_zero_too():
    window = {"signal": "true_anomaly", "min": "350 deg", "max": "120 deg"}
    assert lateness(waiting(window), 0.0) == STEP


def test_the_anomaly_is_the_vehicles_own():
    own = {"chaser": {"orbit": ORBIT | {"true_anomaly": "110 deg"}}}
    scenario = waiting({"signal": "true_anomaly", "min": "200 deg"}, own)
    assert 0 <= lateness(scenario, time_to(200, start=110)) < STEP


@pytest.mark.parametrize("truth", ["cowell", "yamanaka-ankersen"])
def test_a_phase_ends_at_an_altitude(truth):
    height = A * (1 - E * E) / (1 + E * np.cos(np.radians(300))) - RADIUS
    scenario = waiting({"signal": "altitude", "max": height}, {"environment.truth": truth})
    assert 0 <= lateness(scenario, time_to(300)) < STEP


def test_an_anomaly_that_may_be_missed_is_warned_of():
    window = {"signal": "true_anomaly", "min": "10 deg", "max": "10.1 deg"}
    assert "may pass over this window" in waiting(window).warnings[0]
    circular = waiting(window | {"max": "90 deg"}, {"target.orbit.e": 0})
    assert "perigee may be anywhere" in circular.warnings[0]


def test_a_phase_ends_when_a_slew_has_settled():
    condition = {"signal": "attitude_error", "max": "1 deg"}
    with pytest.raises(ScenarioError, match=r"needs an attitude goal.*\[attitude_control\]"):
        waiting(condition)
    half = np.radians(5)
    goal = {"kind": "hold", "quaternion": [np.cos(half), 0, 0, np.sin(half)], "frame": "rtn"}
    law = {"kind": "quaternion", "natural_frequency": 0.1, "damping": 1, "goal": goal}
    body = {"chaser.inertia": [10, 10, 10], "attitude_control": law, "time.step": 0.1}
    body |= {"chaser.attitude": {"quaternion": [1, 0, 0, 0], "frame": "rtn"}}
    # Critically damped, 10 deg falls as (1 + w t) exp(-w t), which is a tenth at w t = 3.89.
    scenario = waiting(condition, body | {"phases.wait.duration": 100})
    assert lateness(scenario, 38.9) == pytest.approx(0, abs=0.5)
