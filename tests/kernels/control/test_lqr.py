import jax
import numpy as np
import pytest

import mcdisp
from mcdisp.errors import ScenarioError
from mcdisp.kernels.control.lqr import Lqr
from support import drift

BRYSON = {"position_scale": "10 m", "velocity_scale": "5 cm/s", "acceleration_scale": "1 mm/s^2"}
HOLD = [{"name": "hold", "kind": "hold", "to": [0, -90, 0], "duration": 1000}]


def held(**control):
    return drift({"control": {"kind": "lqr", **control}, "phases": HOLD})


def test_the_cross_track_gain_is_that_of_an_oscillator(x64):
    n, r = 1e-3, 1e10
    gain = jax.jit(Lqr.about_hcw)(n, np.eye(6), r * np.eye(3)).gain
    stiffness = np.sqrt(n**4 + 1 / r) - n**2
    np.testing.assert_allclose(gain[2, 2::3], [stiffness, np.sqrt(2 * stiffness + 1 / r)], 1e-10)


def test_brysons_rule_flies_as_the_weights_that_it_stands_for():
    weights = {"position_weight": 0.01, "velocity_weight": [400] * 3, "acceleration_weight": 1e6}
    by_rule, direct = (mcdisp.run(held(**control), runs=1) for control in (BRYSON, weights))
    assert by_rule.miss_distance[0] < 0.2  # from 10 m
    np.testing.assert_allclose(by_rule.position, direct.position, atol=1e-9)


def test_a_discrete_design_is_stable_where_the_continuous_one_is_warned_of():
    stiff = {"position_weight": 1, "velocity_weight": 25, "acceleration_weight": 1}
    assert "discrete = true" in held(**stiff).warnings[0]
    assert mcdisp.run(held(**stiff, discrete=True), runs=1).miss_distance[0] < 1e-6


@pytest.mark.parametrize("control", [{"position_weight": 1, **BRYSON}, {"acceleration_weight": 1}])
def test_each_term_is_given_one_way(control):
    with pytest.raises(ScenarioError, match="either position_weight or position_scale"):
        held(**control)
