import numpy as np
import pytest

import mcdisp
from mcdisp.errors import ScenarioError
from support import drift

LAW = {"kind": "lyapunov", "natural_frequency": 0.005, "damping": 1}
FAR = {
    "environment": {"j2": True},
    "target.orbit": {"a": "9000 km", "e": 0.25, "i": "51.6 deg", "argp": "40 deg"},
    "time": {"step": 1, "record_every": 100},
    "chaser.position": [-20100, -50200, 9900],
    "control": LAW,
    "phases": [{"name": "far", "kind": "hold", "to": [-20e3, -50e3, 10e3], "duration": 3000}],
}


def test_the_error_is_a_damped_oscillator_far_away_on_an_eccentric_orbit():
    result = mcdisp.run(drift(FAR), runs=1)
    angle = 0.005 * result.time.values[:, None]
    expected = np.array([-100, -200, -100]) * (1 + angle) * np.exp(-angle)
    error = result.position[0].values - [-20e3, -50e3, 10e3]
    # A held command lags by half a step. Without the cancellation the error is kilometres.
    np.testing.assert_allclose(error, expected, atol=200 * 0.005 * 0.5)
    assert result.miss_distance[0] < 0.01


def test_a_second_feed_forward_is_refused():
    with pytest.raises(ScenarioError, match=r"control.feed_forward: this law already cancels"):
        drift(FAR | {"control": LAW | {"feed_forward": "hcw"}})
