"""A scenario given as a dict."""

import copy
import pickle
import tomllib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import mcdisp
from support import drift

SPREAD = {"dispersions": {"chaser.position": {"kind": "normal", "sigma": [1, 2, 0.5]}}}


def tables():
    """Those of `drift(SPREAD)`, in the types of NumPy and JAX."""
    return {
        "runs": np.int64(100),
        "time": {"step": jnp.float32(10), "duration": np.array(1000.0), "record_every": "100 s"},
        "environment": {"truth": np.str_("hcw"), "atmosphere": None},
        "target": {"orbit": {"a": np.float64(7e6), "e": 0.0, "i": "51.6 deg"}},
        "chaser": {"position": jnp.array([0, -100, 0]), "velocity": (0, np.float32(0), "0 m/s")},
        "dispersions": {"chaser.position": {"kind": "normal", "sigma": np.array([1, 2, 0.5])}},
    }


@pytest.mark.parametrize("name", mcdisp.list())
def test_a_campaign_is_the_same_from_its_tables(name):
    read = mcdisp.load(name)
    made = mcdisp.Scenario(tomllib.loads(read.text))
    assert (made.to_toml(), made.warnings) == (read.to_toml(), read.warnings)
    assert tomllib.loads(made.text) == tomllib.loads(read.text)


def test_it_is_flown_stored_and_replayed_like_a_file(cli):
    scenario = pickle.loads(pickle.dumps(mcdisp.Scenario(tables())))
    mcdisp.run(scenario, seed=3, output="made.nc")
    made, read = mcdisp.open("made.nc"), mcdisp.run(drift(SPREAD), seed=3)
    xr.testing.assert_equal(made, read)
    assert made.attrs["scenario"] == read.attrs["scenario"]
    assert cli("replay", "made.nc", 70, "-o", "again.nc")[0] == 0
    np.testing.assert_allclose(mcdisp.open("again.nc").final_position[0], read.final_position[70])


def test_it_shares_nothing_with_the_dict():
    given = tomllib.loads(drift().text)
    before, scenario = copy.deepcopy(given), mcdisp.Scenario(given, changes={"time.step": 5})
    assert given == before
    given["chaser"]["position"][1] = 7
    assert scenario.set({"runs": 1}).get("chaser.position") == (0, -100, 0)
    assert mcdisp.Scenario(scenario.text).settings == drift({"time.step": 5}).settings


def test_a_key_may_be_a_path_wherever_it_stands():
    scenario = mcdisp.Scenario({"chaser.mass": "1 t", "chaser.position[2]": 4} | tables())
    assert (scenario.get("chaser.mass"), scenario.get("chaser.position")) == (1000, (0, -100, 4))


def test_an_array_gives_each_run_its_value():
    values = np.random.default_rng(0).normal(size=(1000, 3))
    given = tables() | {"dispersions.chaser.position": {"kind": "table", "values": values}}
    np.testing.assert_array_equal(
        mcdisp.run(mcdisp.Scenario(given)).draw_chaser_position, values[:100]
    )


def test_its_files_are_found_in_its_folder(tmp_path):
    (tmp_path / "cases.csv").write_text("chaser.position[1] (km)\n-1\n-2\n")
    given = tables() | {"runs": 2, "dispersions": {"file": "cases.csv"}}
    rows = mcdisp.Scenario(given, folder=tmp_path).settings.dispersions["chaser.position"].rows
    assert rows[:, 1].tolist() == [-1000, -2000]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"tiem": {}}, "tiem: unknown key; did you mean 'time'"),
        ({3: 1}, "3: unknown key"),
        ({"time": None}, "time: this key is required"),
        ({"environment": 3}, "environment: expected a table"),
        ({"chaser": {"position": {1, 2, 3}}}, r"chaser: .* hold a set \(at position\); give"),
        ({"chaser": {"position": [0, None, 0]}}, r"hold a NoneType \(at position.1\)"),
        ({"chaser": {"position": np.ones(3) * 1j}}, r"hold a complex \(at position.0\)"),
        ({"chaser": {"position": np.ones(4)}}, "chaser.position: .*3"),
        ({"chaser": {"position": np.full(3, np.nan)}}, "chaser.position: .*finite"),
        ({"chaser": {"position": np.broadcast_to(0.0, 10**12)}}, "may hold 1,000,000 values"),
        ({"target.orbit.i": np.float64(0.9)}, "target.orbit.i: .*unit"),
    ],
)
def test_what_is_wrong_is_named(wrong, message):
    with pytest.raises(mcdisp.ScenarioError, match=f"(?s)^mine.*{message}"):
        mcdisp.Scenario(tables() | wrong, "mine")


def test_a_dict_that_holds_itself_is_refused():
    given = tables()
    given["chaser"]["again"] = given
    with pytest.raises(mcdisp.ScenarioError, match=r"chaser: .* nested deeper"):
        mcdisp.Scenario(given)


@pytest.mark.parametrize("transform", [jax.jit, jax.grad])
def test_a_traced_value_is_refused(transform):
    given = tables()
    with pytest.raises(mcdisp.ScenarioError, match=r"traced value \(at mass\); make it outside"):
        transform(lambda mass: mcdisp.Scenario(given | {"target": {"mass": mass}}))(1.0)


def test_a_path_and_a_dict_are_each_sent_to_the_other_function(tmp_path):
    with pytest.raises(mcdisp.ScenarioError, match="`load` reads a file"):
        mcdisp.Scenario(tmp_path / "mine.toml")
    with pytest.raises(mcdisp.ScenarioError, match=r"mcdisp\.Scenario takes one"):
        mcdisp.run(tables())
