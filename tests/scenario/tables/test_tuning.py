"""Reading a `[tune]` table, and writing its results back."""

import math

import pytest

import mcdisp
from mcdisp.analysis.tuning.rewriting import restated, text_for
from mcdisp.errors import ScenarioError
from mcdisp.scenario.tables.tunables import Tunable, switch_behind

FREE = (-math.inf, math.inf)


@pytest.fixture(scope="module")
def scenario():
    return mcdisp.load("tune-lqr")


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"parameters": ["control.position_scal"]}, "did you mean 'control.position_scale'"),
        ({"parameters": ["phases.hold.duration"], "method": "gradient"}, "shapes the time grid"),
        ({"parameters": ["control.position_weight"]}, "no nominal value"),
        ({"parameters": ["control.position_scale[3]"]}, "3 elements"),
        ({"parameters": ["control.position_scale", "control.position_scale[1]"]}, "named twice"),
        ({"parameters": ["chaser.velocity"], "method": "adam"}, "is dispersed"),
        ({"minimize": {"deltav": 1}}, "did you mean 'delta_v'"),
        ({"minimize": {"delta_v": 0}}, "every weight is zero"),
        ({"minimize": {"delta_v": {"cvar": 95}}}, "less than 1"),
        ({"limits": {"delta_v": {"max": "1 m"}}}, "wrong dimension"),
        ({"limits": {"delta_v": {"min": 2, "max": 1}}}, "min below max"),
        ({"bounds": {"control.position_scale": [2, 1]}}, "must be below the second"),
        ({"bounds": {"control.position_scale": [1]}}, r"\[low, high\]"),
        ({"bounds": {"chaser.mass": [1, 2]}}, "is not tuned"),
    ],
)
def test_a_wrong_table_is_refused_by_name(scenario, changes, message):
    with pytest.raises(ScenarioError, match=message):
        scenario.set({"tune.bounds": None}).set({f"tune.{k}": v for k, v in changes.items()})


def test_switches_are_known(scenario):
    assert "switch" in switch_behind(scenario.settings, "navigation.gate")
    assert "switch" in switch_behind(scenario.settings, "sensors.lidar.max_range")
    assert switch_behind(scenario.settings, "sensors.lidar.range_sigma") is None


def rewritten(scenario, path, value, bounds=FREE):
    new = restated(scenario, [(Tunable.find(scenario.settings, path), value, bounds)])
    return new, [line for line in new.text.splitlines() if line not in scenario.text.splitlines()]


@pytest.mark.parametrize(
    "path, value, line",
    [
        (
            "control.velocity_scale[1]",
            0.123456,
            'velocity_scale = ["10 cm/s", "12.346 cm/s", "10 cm/s"]',
        ),
        (
            "control.acceleration_scale[2]",
            2e-3,
            'acceleration_scale = ["1 mm/s^2", "1 mm/s^2", "2 mm/s^2"]',
        ),
        ("sensors.lidar.angle_sigma", math.radians(0.5), 'angle_sigma = "0.5 deg"'),
        ("phases.inbound.start_speed", 0.5, 'start_speed = "0.5 m/s"'),
        (
            "chaser.position[0]",
            7.0,
            "position = [7.0, -580, 0]            # m: radial, along-track, orbit normal",
        ),
    ],
)
def test_only_the_number_changes_in_the_text(scenario, path, value, line):
    assert rewritten(scenario, path, value)[1] == [line]


def test_an_omitted_parameter_is_added_with_its_table(scenario):
    new, _ = rewritten(scenario, "actuator.scale_error", 0.25)
    assert new.get("actuator.scale_error") == 0.25


def test_rounding_never_passes_a_bound(scenario):
    new, _ = rewritten(scenario, "phases.inbound.start_speed", 2 / 3, (0.2, 2 / 3))
    assert 0.66666 < new.get("phases.inbound.start_speed") <= 2 / 3


def test_a_scenario_written_elsewhere_still_finds_its_files(scenario, tmp_path):
    (tmp_path / "cases.csv").write_text("chaser.mass\n90\n110\n")
    text = scenario.set({"runs": 2}).text.replace(
        "[dispersions]", '[dispersions]\nfile = "cases.csv"'
    )
    (tmp_path / "case.toml").write_text(text)
    (folder := tmp_path / "out").mkdir()
    original = mcdisp.load(tmp_path / "case.toml")
    (folder / "tuned.toml").write_text(text_for(original, folder))
    assert mcdisp.load(folder / "tuned.toml").to_toml() == original.to_toml()
