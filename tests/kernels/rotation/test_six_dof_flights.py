import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

import mcdisp
from mcdisp.kernels.status import Status
from support import ROOT, drift

KEYS = ROOT / "tests" / "data" / "keys"
FAR = {"environment.mu": 5e6}  # RTN then turns at 1e-7 rad/s, and motion is all but straight
BODY = {"chaser.inertia": [40, 60, 80], "chaser.mass": 100}
FINE = {"time": {"step": 0.5, "record_every": 5, "duration": 40}}
STARS = ["1 mrad", "1 mrad", "4 mrad"]
MEKF = {
    "attitude_sensors.gyro": {"kind": "gyro", "noise": 2e-4, "bias_sigma": 1e-4, "bias_walk": 2e-5},
    "attitude_sensors.stars": {"kind": "star-tracker", "sigma": STARS, "period": 2},
    "attitude_navigation": {"kind": "mekf", "attitude_sigma": "1 deg"},
}
HELD = {"kind": "quaternion", "natural_frequency": 0.2, "damping": 0.8}
HELD["goal"] = {"kind": "hold", "frame": "rtn"}


def normal(sigma):
    return {"kind": "normal", "sigma": sigma}


def turn(quaternion):
    return Rotation.from_quat(np.roll(np.asarray(quaternion), -1, axis=-1))


def test_the_filter_knows_its_errors_and_the_statistics_are_those_of_the_runs():
    changes = {
        "chaser.rate": [0.05, -0.03, 0.04],
        "dispersions": {"chaser.attitude": normal("1 deg")},
    }
    result = mcdisp.run(drift(BODY | FINE | MEKF | changes), runs=1000, keep="all")
    # Each record is held to a band that all nine pass together 99 times in 100.
    low, high = chi2.ppf([0.005 / 9, 1 - 0.005 / 9], 3000) / 1000
    nees = result["attitude_nees_mean"].values
    assert len(nees) == 9 and ((low < nees) & (nees < high)).all(), nees
    first, last = (turn(result["attitude_rtn"].isel(time=k)) for k in (0, -1))
    np.testing.assert_allclose(first.as_rotvec(), result["draw_chaser_attitude"], atol=1e-12)
    assert (last.mean().inv() * turn(result["attitude_rtn_mean"][-1])).magnitude() < 1e-8
    spread = (last.mean().inv() * last).as_rotvec().std(axis=0, ddof=1)
    np.testing.assert_allclose(result["attitude_rtn_std"][-1], spread, rtol=1e-3)  # angle^2 / 24


def test_faults_of_single_thrusters_give_the_impulse_that_they_should():
    jets = {
        name: {"position": [0, 0, 0], "direction": axis, "thrust": 10}
        for name, axis in zip("abc", np.eye(3).tolist(), strict=True)
    }
    faults = [
        {"part": "a", "kind": "off", "start": 2.2, "duration": 3},
        {"part": "b", "kind": "scale", "factor": 0.5, "start": 4, "detection_delay": 2},
        {"part": "c", "kind": "stuck", "start": 15.1, "detection_delay": 3.9},
    ]
    changes = {
        "actuator": {"kind": "thrusters", "thrusters": jets, "specific_impulse": 200},
        "phases": [{"name": "on", "kind": "fire", "thrusters": ["a", "b"], "duration": 10}],
        "faults": [
            f | {"name": f["part"], "part": f"actuator.thrusters.{f['part']}"} for f in faults
        ],
    }
    run = mcdisp.run(drift(FAR | BODY | FINE | changes), runs=1).isel(run=0)
    impulse = np.array([70, 50, 39])
    propellant = impulse.sum() / (200 * 9.80665)
    assert run["propellant"].item() == pytest.approx(propellant, rel=1e-7)  # faults start early
    np.testing.assert_allclose(run["final_velocity"], impulse / 100, rtol=1e-3)  # the mass burnt


def approach(rate, yaw, speed, roll):
    """A straight line that meets the port's plane at 20.2 s, 0.3 m from its axis."""
    changes = {
        "target.rate": rate,
        "target.attitude": {"frame": "rtn", "rotation": [0, 0, f"{yaw} rad"]},
        "chaser.attitude": {"frame": "rtn", "rotation": [f"{roll} rad", 0, 0]},
        "chaser.position": [3 + 20.2 * speed, 0.3, 0],
        "chaser.velocity": [-speed, 0, 0],
        "chaser.port": {"position": [-1, 0, 0], "axis": [-1, 0, 0]},
        "safety.port": {"position": [2, 0, 0], "axis": [1, 0, 0]},
    }
    return drift(FAR | BODY | FINE | changes)


def layout():
    thrusters = mcdisp.load(KEYS / "rotation.toml").settings.actuator.thrusters
    return {
        name: {"position": jet.position, "direction": jet.direction, "thrust": jet.thrust}
        for name, jet in thrusters.items()
    }


def allowance(metric, scenario, result):
    name, factor, _ = scenario.settings.all_metrics()[metric].error
    return factor * result[name].values


def test_contact_with_a_turning_port_has_its_closed_form():
    rate, speed, roll = 0.01, 0.1, 0.05
    result = mcdisp.run(approach([0, 0, rate], -rate * 20.2, speed, roll), runs=1)
    expected = {
        "time": 20.2,
        "closing_rate": speed - rate * 0.3,
        "lateral_rate": rate * 2,
        "lateral_offset": 0.3,
        "misalignment": roll,
        "angular_rate": rate,
    }
    found = {name: result[f"contact_{name}"].item() for name in expected}
    assert found == pytest.approx(expected, rel=1e-4)
    assert result["port_error"] < 1e-6 and result["misalignment_error"] < 1e-6


@pytest.mark.parametrize("rate", [0.4, 2.5])
def test_the_errors_at_contact_cover_a_port_that_spins_fast(rate):
    scenario = approach([rate, 0, 0], 0, 0.1, 0.05)
    result = mcdisp.run(scenario, runs=1)
    expected = {
        "contact_closing_rate": 0.1,
        "contact_lateral_rate": 0.3 * rate,
        "contact_lateral_offset": 0.3,
        "contact_misalignment": Rotation.from_rotvec([20.2 * rate - 0.05, 0, 0]).magnitude(),
        "contact_angular_rate": rate,
    }
    for name, value in expected.items():
        assert abs(result[name].item() - value) < allowance(name, scenario, result), name
    # A chord errs at the third order in the turn of a step, and the cubic at the fifth.
    error = result["contact_misalignment"].item() - expected["contact_misalignment"]
    assert abs(error) < (0.5 * rate) ** 5 / 1920


@pytest.mark.validate
def test_the_errors_cover_bodies_that_tumble_on_a_coarse_grid():
    changes = {
        "target.inertia": [300, 400, 500],
        "safety.corridor": {"half_angle": "20 deg", "radius": 0.5, "range": 50},
        "dispersions": {"target.rate": normal([0.1, 0.01, 0.01]), "chaser.rate": normal(0.02)},
        "time.step": 5,
    }
    scenario = approach([0, 0, 0], 0, 0.1, 0.05).set(changes)
    coarse, fine = (mcdisp.run(scenario.set({"time.step": step}), runs=200) for step in (5, 0.1))
    flown = (coarse["status"] == 0).values
    figures = ("closing_rate", "lateral_rate", "lateral_offset", "misalignment", "angular_rate")
    for name in ("corridor_margin", *(f"contact_{figure}" for figure in figures)):
        shares = (abs(coarse[name] - fine[name]) / allowance(name, scenario, coarse))[flown]
        assert shares.count() > 100 and shares.max() < 1, name

    # Drawn, so that no check of the scenario sees it. The limit is between the two answers.
    spin = {"kind": "uniform", "low": [0.25, 0, 0], "high": [0.2501, 1e-9, 1e-9]}
    changes = {"dispersions": {"target.rate": spin}, "safety.corridor.half_angle": "0 deg"}
    changes["requirements"] = [{"metric": "contact_lateral_offset", "max": 0.29999}]
    result = mcdisp.run(scenario.set(changes | {"chaser.position": [5.25, 0.3, 0]}), runs=500)
    assert (result["contact_lateral_offset"] < 0.29999).all()  # the truth is 0.3
    assert result["requirement_unresolved"] == 500 and not result["requirement_verified"]


@pytest.mark.validate
def test_a_finished_run_spends_nothing_however_long_it_waits():
    def flown(wait):
        goal = {"kind": "hold", "frame": "rtn", "rotation": [0, 0, "20 deg"]}
        never = {"name": "never", "when": [{"signal": "range", "min": 1e6}]}
        changes = {
            "time": {"step": 0.5},
            "actuator": {"kind": "thrusters", "thrusters": layout(), "min_pulse": 0.02},
            "attitude_control": HELD,
            "phases": [{"name": "slew", "kind": "coast", "duration": 10, "attitude_goal": goal}],
            "aborts": [never | {"phases": [{"name": "wait", "kind": "coast", "duration": wait}]}],
        }
        return mcdisp.run(drift(FAR | BODY | changes), runs=1).isel(run=0)

    short, long = flown(1), flown(400)
    assert long["status"] == 0 and long["delta_v"] == long["delta_v_slew"] > 0
    for name in ("delta_v", "attitude_error_rms", "max_attitude_error"):
        assert long[name].item() == pytest.approx(short[name].item(), rel=1e-12), name


def test_a_stuck_valve_stays_open_when_its_run_has_finished():
    wait = {"kind": "coast", "duration": 20}
    never = {"name": "never", "when": [{"signal": "range", "min": 1e6}]}
    jet = {"position": [0, 0, 0], "direction": [0, 1, 0], "thrust": 2}
    changes = {
        "time": {"step": 2, "duration": 200},
        "actuator": {"kind": "thrusters", "thrusters": {"jet": jet}},
        "phases": [wait | {"name": "wait"}],
        "aborts": [never | {"phases": [wait | {"name": "away"}]}],
        "faults": [{"name": "f", "part": "actuator.thrusters.jet", "kind": "stuck", "start": 10}],
    }
    scenario = drift(FAR | BODY | changes)
    result = mcdisp.run(scenario, runs=1)
    assert result["delta_v"].item() == pytest.approx(2 * 190 / 100)
    assert result["final_position"][0, 1].item() == pytest.approx(-100 + 0.01 * 190**2, abs=0.01)
    assert "fires them" not in result.attrs["warnings"]
    # Off its centre it spins the chaser faster than a step can follow, and that is a failure.
    spun = mcdisp.run(scenario.set({"actuator.thrusters.jet.position": [1, 0, 0]}), runs=1)
    assert spun["status"] == Status.DIVERGED


@pytest.mark.validate
def test_an_attitude_sensor_that_never_reports_is_warned_of():
    scenario = drift(FINE | MEKF | {"chaser.inertia": [40, 60, 80]})
    scenario = scenario.set({"attitude_sensors.stars.max_rate": 1})
    assert not mcdisp.run(scenario, runs=2).attrs.get("warnings")
    with pytest.warns(match="attitude_sensors.stars: it gave no reading"):
        result = mcdisp.run(scenario.set({"attitude_sensors.stars.max_rate": 1e-5}), runs=2)
    assert "gyro" not in result.attrs["warnings"]


@pytest.mark.validate
def test_the_phase_plane_law_slews_at_its_rate_and_stays_in_its_band():
    run = mcdisp.run(KEYS / "phase_plane.toml", runs=1).isel(kept_run=0)
    angle, rate = (np.degrees(run[name].values[:, 2]) for name in ("attitude_error", "rate"))
    kick = np.degrees(0.5 * 0.05 / 80)  # of one step's torque
    assert angle[0] == pytest.approx(-20) and abs(angle[140:]).max() < 1 + 6 * kick
    assert 0.5 <= rate.max() - np.degrees(1.078e-3) < 0.5 + kick


@pytest.mark.validate
def test_lincov_agrees_with_the_campaign_and_a_replay_with_its_run():
    spreads = {"chaser.attitude": normal("1 deg"), "chaser.rate": normal(1e-3)}
    scenario = drift(BODY | FINE | MEKF | {"attitude_control": HELD, "dispersions": spreads})
    flown, linear = mcdisp.run(scenario, runs=2000), mcdisp.lincov(scenario)
    for name in ("attitude_std", "rate_std", "attitude_error_std", "nav_attitude_error_std"):
        np.testing.assert_allclose(linear[name], flown[name], rtol=4.5 / np.sqrt(4000))
    again = mcdisp.replay(flown, 1500)
    np.testing.assert_allclose(again["attitude"][0, -1], flown["final_attitude"][1500], atol=1e-9)


@pytest.mark.validate
def test_a_lever_arm_is_taken_out_and_an_attitude_error_is_not():
    lidar = {"kind": "lidar", "range_sigma": 0, "angle_sigma": 0, "field_of_view": "20 deg"}
    lidar["mount"] = {"position": [1, 2, 0], "boresight": [0, 1, 0], "marker": [1, 0, 0]}
    changes = {
        "chaser.position": [0, -5, 0],
        "sensors.eye": lidar,
        "attitude_sensors.gyro": {"kind": "gyro", "noise": 0},
        "attitude_navigation": {"kind": "mekf", "attitude_sigma": 0},
        "dispersions": {"chaser.attitude": normal(["0 deg", "0 deg", "6 deg"])},
    }
    result = mcdisp.run(drift(FAR | BODY | FINE | changes), runs=30, keep="all").isel(time=0)
    true = Rotation.from_rotvec(result["draw_chaser_attitude"].values)
    sight_body = true.inv().apply([1, 5, 0] - true.apply([1, 2, 0]))
    seen = sight_body[:, 1] > np.cos(np.radians(10)) * np.linalg.norm(sight_body, axis=1)
    x, y, _ = (sight_body + np.array([0, 2, 0])).T
    assert 0 < seen.sum() < 30
    for name, value in (("range", np.hypot(x, y)), ("azimuth", np.arctan2(y, x))):
        found = result[f"measurement_eye_{name}"]
        np.testing.assert_allclose(found, np.where(seen, value, np.nan), atol=1e-9)


@pytest.mark.validate
def test_thrusters_fly_a_burn_while_an_axis_tracks_the_target():
    jets = layout()
    changes = {
        "actuator": {"kind": "thrusters", "thrusters": jets, "burn_thrust": 3, "min_pulse": 0.02},
        "attitude_control": HELD | {"goal": {"kind": "point", "axis": [0, 1, 0]}},
        "phases": [{"name": "go", "kind": "burn", "delta_v": [0.3, 0, 0.2], "duration": 80}],
        "time.duration": 80,
    }
    run = mcdisp.run(drift(FAR | BODY | FINE | changes), runs=1).isel(run=0, kept_run=0, time=-1)
    # At most six shortest pulses are owed, of 1 mm/s each.
    np.testing.assert_allclose(run["final_velocity"], [0.3, 0, 0.2], atol=3e-3)
    sight = -run["position"].values / np.linalg.norm(run["position"])
    np.testing.assert_allclose(turn(run["attitude_rtn"]).apply([0, 1, 0]), sight, atol=5e-3)


@pytest.mark.validate
@pytest.mark.parametrize("name", ["docking-six-dof", "tumbling-capture"])
def test_the_campaigns_verify_their_limits(name):
    result = mcdisp.run(name)
    assert result["requirement_verified"].all() and not result.attrs.get("warnings")
    assert result["miss_distance"].max() < 0.1
    if name == "docking-six-dof":
        assert result["nees_mean"].min() > 4 and result["nees_mean"].max() < 8
