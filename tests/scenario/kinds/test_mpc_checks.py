"""What the `mpc` table refuses or warns of, and users' own components that have its names."""

import jax
import numpy as np
import pytest

import mcdisp
from mcdisp.kernels.actuators.allocation import DIRECTIONS, least_force
from mcdisp.scenario.kinds.actuators.authority import greatest
from support import drift

SPHERE = {"safety.during": None, "control.constraints": ["keep_out"], "control.cone_margin": 0}
INWARD = {
    "name": "x",
    "when": [{"signal": "time", "min": 50}],
    "phases": [{"name": "in", "kind": "hold", "to": [0, -50, 0], "duration": 100}],
}


def docking(changes):
    return mcdisp.load("mpc-docking").set(changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"control.horizon": 10**7}, r"control.horizon: .* 15,360.0 GB of memory .* at most 1,000"),
        ({"control.horizon": None}, "control.horizon: this key is required"),
        ({"control.period": 1e9}, "control.horizon: it looks 2.4e.10 s ahead"),
        ({"control.constraints": "plume"}, "control.constraints: expected a list, in square"),
        ({"phases.final.to": [0, 30, 0]}, "phases.final: .* outside safety.corridor"),
        ({"aborts": [INWARD | {"during": ["approach"]}]}, "aborts.x.phases.in: .* inside safety"),
        ({"control.period": 2.5}, "control.period"),
        ({"control.position_scale": None}, "either position_weight or position_scale"),
        ({"control.constraints": ["coridor"]}, "unknown constraint 'coridor'.*corridor"),
        ({"safety.plume": None, "requirements": []}, "'plume' needs safety.plume"),
        (
            {"safety": None, "requirements": []},
            "'keep_out' needs safety.keep_out_radius or safety.ell",
        ),
        ({"control.cone_margin": "11 deg"}, "more than safety.corridor.half_angle"),
        (SPHERE, "phases.final: mpc cannot reach this goal: it is inside safety.keep_out_radius"),
        ({"phases.approach.to": [0, -200.1, 0]}, "phases.approach: .* with the law's margin"),
        ({"safety.ellipsoid": [10, 210, 10]}, "phases.approach: .* inside safety.ellipsoid"),
        ({"phases.final.to": [30, -110, 0]}, "phases.final: .* 12.7 m outside safety.corridor"),
        ({"control.margin": 0.4}, "0.104 m outside safety.corridor.* lower the margin"),
        ({"control.max_speed": [1, 0.05, 1]}, "phases.final: .* beyond max_speed"),
    ],
)
def test_errors_name_the_cause(changes, words):
    with pytest.raises(mcdisp.ScenarioError, match=words):
        docking(changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"aborts": [INWARD]}, "aborts.x.phases.in: mpc cannot reach this goal"),
        ({"control.constraints": []}, "control.margin: this has no effect"),
        ({"control.constraints": ["plume"]}, "control.cone_margin: this has no effect"),
        ({"control.constraints": ["corridor"]}, "control.plume_margin: this has no effect"),
        (
            {"control.max_acceleration": 0.004},
            "together this is 0.00693 m/s^2, and the actuator may",
        ),
        (
            SPHERE | {"phases.final.until": [{"signal": "range", "max": 201}]},
            "cannot reach this goal",
        ),
    ],
)
def test_warnings_name_the_cause(changes, words):
    assert words in "\n".join(docking(changes).warnings)


def test_a_goal_beyond_the_corridors_range_may_be_anywhere():
    assert not docking({"phases.approach.to": [300, 0, 0]}).warnings


def test_thrusters_set_the_limit_unless_they_cannot_push_every_way():
    law = {"kind": "mpc", "horizon": 5, "position_scale": 1, "acceleration_scale": 0.01}
    scenario = mcdisp.load("docking-six-dof").set({"control": law})
    assert not scenario.warnings
    one = {"only": {"position": [0, 0, 0], "direction": [0, 1, 0], "thrust": 10}}
    with pytest.raises(mcdisp.ScenarioError, match="cannot push in every direction, so state"):
        scenario.set({"actuator.thrusters": one, "dispersions": {}, "faults": []})


@pytest.mark.parametrize("seed", range(3))
def test_the_force_that_thrusters_give_in_every_direction_is_scipys(seed):
    rng = np.random.default_rng(seed)
    forces = rng.normal(size=(24, 3)) * rng.uniform(1, 30, (24, 1))
    wrenches = np.hstack([forces, np.cross(rng.normal(size=(24, 3)), forces)])
    expected = min(greatest(wrenches, np.array(way)) for way in DIRECTIONS)
    with jax.enable_x64(True):
        assert least_force(wrenches) == pytest.approx(expected, rel=1e-6)
        assert least_force(wrenches * (forces[:, :1] > 0)) == 0


def test_a_users_law_of_the_same_name_is_flown_and_its_result_opens_without_it(own_kinds, tmp_path):
    from mcdisp.scenario.section import _KINDS

    built_in = _KINDS["control"]["mpc"]
    for _ in range(2):  # as in a notebook

        @mcdisp.control_law("mpc", {"gain": "1/s^2"})
        def law(estimate, reference, time, gain):
            return gain * (reference - estimate)[:3]

    stay = {"name": "stay", "kind": "hold", "to": [0, -90, 0], "duration": 1000}
    scenario = drift({"control": {"kind": "mpc", "gain": 1e-5}, "phases": [stay], "runs": 2})
    assert scenario.warnings == (
        "control.kind: your 'mpc' replaces the built-in one; rename it to have both",
    )
    result = mcdisp.run(scenario, output=tmp_path / "own.nc")
    assert result.max_acceleration[0] >= 1e-4 and "mpc_solves" not in result
    _KINDS["control"]["mpc"] = built_in
    np.testing.assert_array_equal(mcdisp.open(tmp_path / "own.nc").delta_v, result.delta_v)
    mcdisp.report(tmp_path / "own.nc", output=tmp_path / "own.html")
    with pytest.raises(mcdisp.InputError, match="'pd' is a built-in law"):
        mcdisp.control_law("pd", {})
