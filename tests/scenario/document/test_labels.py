import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcdisp
from mcdisp.analysis.regression import REMAINDER, fitted_shares
from mcdisp.scenario.document.labels import labels, plain_label

UP, DOWN = (f"environment.forces.vent{sign}Y.acceleration" for sign in "+-")
DRAW = "draw_environment_forces_vent_{}Y_acceleration"
SIGNED = f"""
runs = 200
time = {{ step = 10 }}
target = {{ orbit = {{ a = "7000 km", i = 0 }} }}
chaser = {{ position = [0, -300, 0] }}
faults = [
  {{ name = "+X", part = "actuator", kind = "off", start = 150, probability = 1.0 }},
  {{ name = "-X", part = "actuator", kind = "off", start = 150, probability = 0.0 }},
]
phases = [
  {{ name = "+V-bar", kind = "burn", delta_v = [0, 0.1, 0], duration = 100 }},
  {{ name = "-V-bar", kind = "burn", delta_v = [0, -0.3, 0], duration = 100 }},
]
[sensors]
"+Z" = {{ kind = "position", sigma = 1e-3 }}
"-Z" = {{ kind = "position", sigma = 100 }}
[environment.forces]
"vent+Y" = {{ kind = "constant", acts_on = "chaser", acceleration = [0, 1e-4, 0] }}
"vent-Y" = {{ kind = "constant", acts_on = "chaser", acceleration = [0, -1e-4, 0] }}
[dispersions]
"{UP}" = {{ kind = "normal", sigma = [0, 1e-4, 0] }}
"{DOWN}" = {{ kind = "normal", sigma = [0, 1e-8, 0] }}
"""


@pytest.fixture(scope="module")
def signed():
    return mcdisp.run(mcdisp.Scenario(SIGNED))


@given(st.lists(st.text("+-_ .a\xe9e\u0301", min_size=1, max_size=3) | st.just("plus_a")))
def test_labels_differ_and_are_plain_wherever_that_suffices(names):
    found = labels(tuple(names))
    assert len(set(found.values())) == len(set(names))
    plain = [plain_label(name) for name in found]
    for name, own in zip(found, plain, strict=True):
        assert plain.count(own) > 1 or found[name] == own


@pytest.mark.parametrize(
    "expected",
    [
        {"+V-bar": "_V_bar", "far-hop": "far_hop"},
        {"+V-bar": "plus_V_bar", "-V-bar": "minus_V_bar", "far-hop": "far_hop"},
        {"+X": "plus_X_2", "-X": "minus_X", "plus X": "plus_X"},
        {"a b": "a_space_b", "a_b": "a_b"},
    ],
)
def test_only_the_punctuation_that_differs_is_spelt_out(expected):
    assert labels(tuple(expected)) == expected


def test_names_that_differ_in_a_sign_have_their_own_variables(signed, tmp_path):
    wanted = {"delta_v_plus_V_bar": 0.1, "delta_v_minus_V_bar": 0.3}
    wanted |= {"fault_plus_X": 1, "fault_minus_X": 0}
    for name, value in wanted.items():
        np.testing.assert_allclose(signed[name], value)
    assert {"measurement_plus_Z_position_r", "measurement_minus_Z_position_r"} <= set(signed)
    with mcdisp.export(signed, tmp_path / "runs.csv").open() as file:
        rows = list(csv.DictReader(file))
    for sign, sigma in (("plus_", 1e-4), ("minus_", 1e-8)):
        drawn = [float(row[DRAW.format(sign) + "_t"]) for row in rows]
        assert np.std(drawn) == pytest.approx(sigma, rel=4 / np.sqrt(2 * len(rows)))


def test_the_scatter_is_put_down_to_the_vent_that_causes_it(signed):
    shares = fitted_shares(signed, ["min_range"])["min_range"]
    assert shares[UP] > 0.95 and shares[REMAINDER] < 0.05  # there is no noise in the loop


def test_an_earlier_result_is_read_for_the_one_draw_that_it_kept(signed):
    old = signed.drop_vars(DRAW.format("plus_")).rename({DRAW.format("minus_"): DRAW.format("")})
    shares = fitted_shares(old, ["min_range"])["min_range"]
    assert UP not in shares and DOWN in shares


def test_a_sweep_has_an_axis_for_each():
    grid = {f"{UP}[1]": [1e-4, 2e-4], f"{DOWN}[1]": [0.0]}
    swept = mcdisp.sweep(mcdisp.Scenario(SIGNED), grid)
    assert [swept.sizes[name] for name in swept.swept.split()] == [2, 1]
