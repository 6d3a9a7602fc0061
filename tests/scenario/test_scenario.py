import pickle
import tomllib

import numpy as np
import pytest

import mcdisp
from mcdisp.scenario.document.editing import parse_value
from mcdisp.scenario.document.paths import parameters, with_values
from mcdisp.scenario.section import kinds_of
from support import closed_loop, drift


@pytest.mark.parametrize("name", mcdisp.list())
def test_the_resolved_text_and_a_pickle_give_the_same_scenario(name):
    scenario = mcdisp.load(name)
    assert mcdisp.Scenario(scenario.to_toml()).settings == scenario.settings
    assert pickle.loads(pickle.dumps(scenario)).settings == scenario.settings


@pytest.mark.parametrize("more", [{}, {"chaser.position": [0, -7, 0]}])
def test_the_resolved_text_follows_runs_and_seed(more):
    words = {"description": "\nruns = 5\nseed = 6\n"}
    changed = drift(words).set({"runs": 3}).set(more).set({"seed": 2**62, "runs": None})
    assert changed.to_toml() == drift(words | more | {"seed": 2**62, "runs": 1000}).to_toml()


def test_only_another_sample_of_built_in_tables_shares_its_plans(own_kinds):
    scenario = drift()
    resampled = scenario.set({"runs": 3}).set({"seed": 1})
    assert resampled.planned_as is scenario
    longer = resampled.set({"seed": 2, "time.duration": 2000})
    assert longer.planned_as is longer

    class Waiting(kinds_of("phase")["coast"]):
        kind = "waiting"

    own = scenario.set({"phases": [{"name": "wait", "kind": "waiting", "duration": 10}]})
    assert own.set({"seed": 1}).planned_as is not own


def test_a_copy_of_settings_has_metrics_of_its_own():
    settings = closed_loop().settings
    assert "nav_position_rms" in settings.all_metrics()
    assert "nav_position_rms" not in settings.model_copy(update={"navigation": None}).all_metrics()


def test_the_resolved_text_is_in_si():
    tables = tomllib.loads(drift({"time.duration": "0.5 orbits"}).to_toml())
    assert tables["target"]["orbit"]["a"] == 7e6
    assert tables["time"]["duration"] == pytest.approx(np.pi * 7e6 / 7546.053290)


def test_every_parameter_is_reached_by_its_own_path_alone():
    settings = closed_loop().settings
    before = parameters(settings)
    assert {"phases.approach.to", "target.orbit.a", "control.damping"} <= before.keys()
    for path in before:
        after = parameters(with_values(settings, {path: "new"}))
        assert [key for key in before if after[key] != before[key]] == [path]


def test_set_leaves_the_original_and_keeps_comments():
    scenario = mcdisp.load("okasha-glideslope")
    resolved = scenario.to_toml()
    changed = scenario.set({"control.damping": np.float64(0.9), "chaser.position[1]": "-1 km"})
    changed = changed.set({"phases.near_hold.duration": "1 min", "environment.atmosphere": None})
    assert (scenario.get("control.damping"), changed.get("control.damping")) == (0.7, 0.9)
    assert changed.get("chaser.position") == (58, -1000, 0)
    assert changed.get("phases.near_hold.duration") == 60
    assert changed.settings.environment.atmosphere is None
    assert scenario.to_toml() == resolved != changed.to_toml()
    assert "# Okasha and Newman" in changed.text
    assert mcdisp.Scenario(changed.text).settings == changed.settings


def test_elements_and_whole_vectors_are_set_in_order():
    changes = {"chaser.position": [1, 2, 3], "chaser.position[0]": 7, "chaser.position[2]": 9}
    assert drift(changes).get("chaser.position") == (7, 2, 9)


def test_a_dispersion_is_set_however_its_key_was_written():
    for key in ('"chaser.position"', "chaser.position"):
        text = f'{drift().text}\n[dispersions]\n{key} = {{ kind = "normal", sigma = 1 }}'
        scenario = mcdisp.Scenario(text).set({"dispersions.chaser.position.sigma": "2 km"})
        assert scenario.settings.dispersions["chaser.position"].sigma == (2000, 2000, 2000)
        assert not scenario.set({"dispersions.chaser.position": None}).settings.dispersions


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.9", 0.9),
        ("10 m", "10 m"),
        ("true", True),
        ("[1 km, 0, 2]", ["1 km", 0, 2]),
        ("{kind='pd'}", {"kind": "pd"}),
        ("1\nruns = 2", "1\nruns = 2"),
    ],
)
def test_values_from_the_command_line(text, value):
    assert parse_value(text) == value


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("control.dampng", 1, "did you mean 'damping'"),
        ("phases.aproach.to", 1, "did you mean 'approach'"),
        ("chaser.position[3]", 1, "it has 3 elements"),
        ("chaser.position.x", 1, "by its index"),
        ("chaser.mass[0]", 1, "not a vector"),
        ("runs.more", 1, "holds a value"),
        ("control..damping", 1, "not a path"),
        ("control.damping", object(), "cannot hold"),
    ],
)
def test_a_wrong_change_is_named(path, value, message):
    with pytest.raises(mcdisp.ScenarioError, match=message):
        closed_loop({path: value})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_how_a_scenario_was_saved_changes_nothing(tmp_path, encoding, line_end):
    text = drift().text.replace(" deg", "°").replace("hcw", " HCW")
    (tmp_path / "scenario.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert mcdisp.load(tmp_path / "scenario.toml").settings == drift().settings
