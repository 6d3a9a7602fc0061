"""Scenarios that must never pass for what they are not, through the commands."""

import json
import math

import numpy as np
import pytest
import xarray as xr

import mcdisp
from mcdisp.kernels.status import Status
from support import ROOT, drift

DATA = ROOT / "tests" / "data" / "verdicts"


@pytest.fixture
def fly(cli):
    """The result of `mcdisp run`, which is left in out.nc."""

    def run(name, *changes, runs=None):
        flags = [word for change in changes for word in ("--set", change)]
        flags += [] if runs is None else ["-n", runs]
        status, _, err = cli("run", DATA / f"{name}.toml", "-o", "out.nc", "--force", "-q", *flags)
        assert status == 0, err
        return xr.load_dataset("out.nc")

    return run


def test_a_burn_beyond_the_engine_is_not_verified(fly, cli):
    assert (fly("burn-beyond-engine").status == Status.IMPOSSIBLE_PROPULSION).all()
    status, _, err = cli("verify", "out.nc")
    size = np.linalg.norm(mcdisp.plan(DATA / "burn-beyond-engine.toml")["burns"][0]["delta_v"])
    assert status == 1
    assert f"would take {500 * size / 1e-4:,.0f} s at actuator.max_thrust" in err
    # Either burn would fit a phase of 10 minutes alone, but not both.
    crowded = fly("burn-beyond-engine", "actuator.max_thrust=10", "phases.hop.duration=600")
    assert (crowded.status == Status.IMPOSSIBLE_PROPULSION).all()
    assert fly("burn-beyond-engine", "actuator.max_thrust=100").attrs["warnings"] == ""
    assert cli("verify", "out.nc")[0] == 0


def test_no_vehicle_burns_more_than_it_has(fly):
    assert fly("more-propellant-than-vehicle").status == Status.IMPOSSIBLE_PROPULSION
    dry = fly("more-propellant-than-vehicle", "chaser.dry_mass=10 kg")
    assert (dry.status, dry.out_of_propellant) == (Status.OK, 1)
    assert float(dry.propellant[0]) == pytest.approx(2)
    assert float(dry.delta_v[0]) == pytest.approx(40 * 9.80665 * math.log(1.2))
    assert "ran out of propellant" in dry.attrs["warnings"]


def test_errors_act_on_the_limited_command(fly):
    assert float(fly("weak-thruster-at-its-limit").delta_v[0]) == pytest.approx(0.7 * 60 / 100)
    # Software that knows of the weakness still cannot ask for more than the limit.
    told = "dispersions.actuator.scale_error={kind='normal', sigma=0, known=true}"
    assert float(fly("weak-thruster-at-its-limit", told).delta_v[0]) == pytest.approx(0.42)


def test_unstable_gains_diverge_and_the_warning_goes_everywhere(fly, cli, tmp_path):
    result = fly("unstable-gains", "requirements=[{metric='delta_v', max=1e9, probability=0.5}]")
    assert (result.status == Status.DIVERGED).all()
    (warning,) = result.attrs["warnings"].splitlines()
    assert "too coarse for these gains" in warning
    for command in ("summary", "verify"):
        assert warning in cli(command, "out.nc")[2]
        assert json.loads(cli(command, "out.nc", "--json")[1])["warnings"] == [warning]
        with pytest.warns(mcdisp.ResultWarning, match="too coarse"):
            getattr(mcdisp, command)("out.nc")
    assert cli("verify", "out.nc")[0] == 1
    assert cli("report", "out.nc", "-o", "out.html")[0] == 0
    assert "too coarse for these gains" in (tmp_path / "out.html").read_text()
    with pytest.warns(mcdisp.ResultWarning, match="too coarse"):
        mcdisp.run(DATA / "unstable-gains.toml")
    assert (fly("unstable-gains", "control.natural_frequency=0.02").status == Status.OK).all()


def test_the_miss_is_from_where_a_fly_around_should_end(fly):
    result = fly("miss-after-fly-around")
    miss = np.linalg.norm(result.final_position[0] - [0, 50, 0])
    assert float(result.miss_distance[0]) == pytest.approx(miss, abs=1e-6)
    assert miss < 0.1


def test_a_known_orbit_is_targeted_for(fly):
    assert fly("known-target-orbit").miss_distance.mean() > 100
    told = fly("known-target-orbit", "dispersions.target.orbit.true_anomaly.known=true")
    assert told.miss_distance.max() < 0.1  # RK4's error in the run's own model is millimetres


def test_settings_act_or_are_warned_of(fly):
    result = fly("settings-without-effect", runs=20)
    warned = [line.partition(":")[0] for line in result.attrs["warnings"].splitlines()]
    assert {"chaser.area", "actuator.gates", "sensors.lidar"} <= set(warned)
    # The guard stops each run at its own limit, give or take the error of a blind filter.
    assert np.corrcoef(result.min_range, result.draw_guard_min_range)[0, 1] > 0.9


def test_a_coast_does_not_dilute_the_tracking_error():
    hold = {"name": "keep", "kind": "hold", "to": [0, -90, 0], "duration": 300}
    law = {"kind": "pd", "natural_frequency": 0.01, "damping": 1}
    alone, coasting = (
        mcdisp.run(drift({"control": law, "phases": [hold], "time.duration": duration}), 1)
        for duration in (None, 3000)
    )
    assert float(alone.tracking_error_rms[0]) > 3
    np.testing.assert_allclose(coasting.tracking_error_rms, alone.tracking_error_rms)


@pytest.mark.parametrize(
    ("right", "wrong", "mend"),
    [
        ("damping = 0.9", "damping = -1", "control.damping=0.9"),
        ("damping = 0.9", "damping = 0.9, dampin = 1", "control.dampin="),
        ("[0, -110, 0]", '[0, "-110 kg", 0]', "chaser.position[1]=-110"),
    ],
)
def test_set_mends_the_one_wrong_value(cli, tmp_path, right, wrong, mend):
    text = (DATA / "unstable-gains.toml").read_text()
    (tmp_path / "wrong.toml").write_text(text.replace(right, wrong))
    assert cli("check", "wrong.toml")[0] == 2
    assert cli("check", "wrong.toml", "--set", mend)[0] == 0


def test_a_stop_that_the_engine_needs_more_room_for_is_not_verified():
    def stop(thrust):
        """500 kg at 1 m/s brakes 40 m short of the target, which takes 250 m at 1 N."""
        changes = {
            "runs": 60,
            "time": {"step": 10},
            "chaser": {"position": [0, 0, -100], "velocity": [0, 0, 1], "mass": 500},
            "actuator": {"kind": "ideal", "max_thrust": thrust},
            "phases": [
                {"name": "in", "kind": "coast", "duration": 60},
                {"name": "stop", "kind": "burn", "delta_v": [0, 0, -1], "duration": 600},
            ],
            "requirements": [{"metric": "min_range", "min": 20, "probability": 0.95}],
        }
        result = mcdisp.run(drift(changes))
        assert (result.status == 0).all() and (result.min_range > 25).all()
        assert result.path_error.values == pytest.approx(250 / thrust - 0.4, abs=0.01)
        return mcdisp.verify(result)["requirements"][0]

    assert stop(50)["verified"]
    # A warning withholds the first verdict, and the audit's count of failures the second.
    remedies = {1: "Give actuator.burn_thrust", 10: "and actuator.burn_thrust = 10"}
    for thrust, remedy in remedies.items():
        verdict = stop(thrust)
        assert not verdict["verified"] and remedy in verdict["doubt"]


def test_a_fault_that_stops_the_thrust_within_a_long_step_verifies_nothing():
    changes = {
        "control": {"kind": "pd", "natural_frequency": 1e-4, "damping": 1},
        "environment.truth": "cowell",
        "phases": [{"name": "b", "kind": "hold", "to": [0, 0, 0], "duration": 3000}],
        "faults": [{"name": "f", "part": "actuator", "kind": "off", "start": 400}],
        "requirements": [{"metric": "delta_v", "max": 9, "probability": 0.9}],
    }
    for step, doubted in ((300, True), (60, False)):
        result = mcdisp.run(drift(changes | {"time": {"step": step}}))
        assert ("time.step is too long to tell" in result.attrs["warnings"]) == doubted
        assert result.requirement_verified.item() != doubted


def test_a_tank_that_runs_dry_meets_no_budget():
    def verdicts(dry_mass):
        changes = {
            "runs": 60,
            "chaser": {"position": [0, -1000, 0], "mass": 500, "dry_mass": dry_mass},
            "actuator": {"kind": "ideal", "specific_impulse": 200},
            "phases": [{"name": "a", "kind": "burn", "delta_v": [0, 0, 1], "duration": 1000}],
            "requirements": [
                {"metric": metric, "max": 2, "probability": 0.95}
                for metric in ("propellant", "delta_v", "delta_v_a")
            ],
        }
        return mcdisp.verify(mcdisp.run(drift(changes)))["requirements"]

    assert all(each["verified"] for each in verdicts(499))  # it needs 0.25 kg
    assert all(not each["verified"] and "ran out" in each["doubt"] for each in verdicts(499.9))


def test_a_dispersed_mass_acts_through_burns():
    burn = {"name": "a", "kind": "burn", "delta_v": [0, 0, 1], "duration": 1000}
    sigma = {"chaser.mass": {"kind": "normal", "sigma": 10}}
    scenario = drift({"chaser.mass": 100, "phases": [burn], "dispersions": sigma})
    result = mcdisp.run(scenario)
    assert not scenario.warnings
    np.testing.assert_allclose(result.delta_v, 100 / result.draw_chaser_mass)
