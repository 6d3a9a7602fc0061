import numpy as np
import pytest
import xarray as xr

import mcdisp
from mcdisp.engine.draws import Sampler
from mcdisp.errors import ScenarioError
from mcdisp.reporting.document.scenario import describe_scenario
from support import ROOT, drift

BODY = {"chaser.inertia": [40, 60, 80], "chaser.mass": 100}
JET = {"position": [-1, 0, 0.5], "direction": [1, 0, 0], "thrust": "25 N"}
JETS = BODY | {"actuator": {"kind": "thrusters", "thrusters": {"aft": JET}}}
SPREAD = {"kind": "normal", "sigma": 0.01}
LAW = {"kind": "quaternion", "natural_frequency": 0.01, "damping": 1, "goal": {"kind": "port"}}


def phases(**keys):
    return {"phases": [{"name": "one", "duration": 100, **keys}]}


def fault(**keys):
    return {"faults": [{"name": "bad", "kind": "off", "part": "actuator", **keys}]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"chaser.inertia": [1, 1, 3]}, "chaser.inertia: no body has this inertia"),
        ({"target.inertia": [1, 1, 0]}, "target.inertia: no body has this inertia"),
        ({"chaser.inertia": [[2, 1.5, 0], [1.5, 2, 0], [0, 0, 2]]}, "moments are 0.5, 2, 3.5"),
        ({"chaser.inertia": [[2, 0.1, 0], [0, 2, 0], [0, 0, 2]]}, "not symmetric"),
        ({"chaser.inertia": [[2, 0], [0, 2]]}, "3 by 3"),
        ({"chaser.inertia": 5}, "3 by 3"),
        ({"chaser.rate": [0, 0, 0.01]}, "chaser.inertia: .* need this"),
        ({"target.attitude": {"quaternion": [1, 1, 0, 0], "frame": "rtn"}}, "this has 1.414"),
        ({"target.attitude": {"quaternion": 0.5, "frame": "rtn"}}, "four numbers"),
        (
            BODY | {"dispersions": {"chaser.attitude.quaternion": SPREAD}},
            'the rotation "chaser.attitude"',
        ),
        (JETS | {"actuator.thrusters.aft.direction": [0, 0, 0]}, "direction cannot be zero"),
        ({"actuator": JETS["actuator"], "chaser.mass": 1}, "need chaser.inertia"),
        (JETS | phases(kind="fire", thrusters=["afy"]), "no thruster is named 'afy'"),
        (phases(kind="fire", thrusters=["aft"]), "needs an actuator"),
        (JETS | phases(kind="burn", delta_v=[0, 1, 0]), "burn_thrust: phase 'one' .burn."),
        (JETS | fault(part="actuator.thrusters.fore"), "no part is named"),
        (JETS | fault(detection_delay=1), "single thruster"),
        (BODY | {"attitude_control": LAW}, r"needs \[safety.port\]"),
        (BODY | {"pointing": {}}, "attitude is dynamic"),
        (BODY | {"attitude_navigation": {"kind": "mekf", "attitude_sigma": 0}}, "one gyro"),
        ({"safety.port": {"axis": [0, 1, 0], "up": [0, -2, 0]}}, "away from the axis"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(ScenarioError, match=message):
        drift(changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (JETS, "cannot give a pure force along +X, -X, +Y, -Y, +Z, -Z, or a pure torque about +X"),
        (JETS | {"chaser.centre_of_mass": [0, 0, 0.5]}, "pure force along -X, +Y"),
        ({"environment.gravity_gradient": True}, "no effect without a vehicle's inertia"),
        ({"target.rate": [0, 0, "5 deg/s"]}, "time.step is too coarse"),
    ],
)
def test_doubtful_input_is_warned_of(changes, message):
    assert message in "\n".join(drift(changes).warnings)


def test_a_drawn_inertia_that_no_body_has_is_impossible():
    spread = {"chaser.inertia": {"kind": "normal", "sigma": 10}}
    draws = Sampler(drift(BODY | {"dispersions": spread}).settings, ()).draw(np.arange(200))
    moments = draws.drawn["chaser.inertia"]
    assert 0 < draws.possible.sum() < 200
    assert (draws.possible == (2 * moments.max(axis=1) <= moments.sum(axis=1))).all()


@pytest.mark.parametrize("until", [[], [{"signal": "time", "min": 50}]])
def test_control_outlasts_the_phases_with_or_without_conditions(until, x64):
    law = LAW | {"goal": {"kind": "hold", "frame": "rtn"}}
    settings = drift(BODY | {"attitude_control": law} | phases(kind="coast", until=until)).settings
    controller = settings.attitude_control.build(settings)
    assert [controller.goals[k] is None for k in controller.choices] == [False, False]


def test_the_report_says_how_the_vehicles_turn():
    def parts(scenario):
        return dict(
            next(describe_scenario(xr.Dataset(attrs={"scenario": scenario.to_toml()}))).rows
        )

    assert list(parts(mcdisp.load("tumbling-capture")).items())[-4:] == [
        ("Attitude sensors", "gyro, stars (star-tracker)"),
        ("Attitude navigation", "mekf"),
        ("Attitude control", "quaternion; goal: port"),
        ("Target's rotation", "free, from 1°/s relative to RTN"),
    ]
    assert list(parts(drift()))[-1] == "Actuator"


def test_a_scenario_reads_back_from_its_own_text():
    for source in (ROOT / "tests" / "data" / "keys" / "rotation.toml", "docking-six-dof"):
        scenario = mcdisp.load(source)
        assert mcdisp.Scenario(scenario.to_toml()).settings == scenario.settings
