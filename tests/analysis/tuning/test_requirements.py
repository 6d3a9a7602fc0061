"""A tuning keeps its requirements: each result is verified on runs that it has never seen."""

import json

import numpy as np
import pytest
import xarray as xr

import mcdisp
from mcdisp.errors import ResultWarning

# The cheapest law never leaves, and so never reaches the port that lies 3 m before its goal.
TEXT = """
runs = 900
extra_metrics = ["delta_v", "miss_distance", "min_range", "contact", "contact_time"]
time = { step = "10 s", record_every = "300 s" }
environment = { truth = "hcw" }
target = { orbit = { a = "6798 km", e = 0.0, i = "51.6 deg" } }
chaser = { position = [0, -150, 0], process_noise = 1e-3 }
control = { kind = "pd", natural_frequency = "0.02 rad/s", damping = 0.9 }
phases = [{ name = "keep", kind = "hold", to = [0, -100, 0], duration = "10 min" }]
safety = { port = { axis = [0, -1, 0], position = [0, -103, 0], reach = "50 m" } }
requirements = [{ metric = "miss_distance", max = "2 m" }]
tune = { parameters = ["control.natural_frequency"], minimize = { delta_v = 1.0 }, runs = 48 }
"""
FREQUENCY = "control.natural_frequency"
MISS, CONTACT = {"metric": "miss_distance", "max": 2}, {"metric": "contact", "min": 1}
slow = pytest.mark.validate


def scenario(*requirements, **changes):
    return mcdisp.Scenario(TEXT).set({"requirements": list(requirements), **changes})


def fresh(tuned):
    return mcdisp.run(tuned, seed=2026, keep=0, tile=48)


def test_fuel_is_saved_only_as_far_as_the_requirement_allows(cli, tmp_path):
    (tmp_path / "case.toml").write_text(TEXT)
    status, out, _ = cli("tune", "case.toml", "--json", "--backend", "auto")
    data, result = json.loads(out), fresh("case-tuned.toml")
    assert status == 0 and data["improved"] and data["warnings"] == []
    assert data["requirements"][0]["verdict"] == {"start": "verified", "tuned": "verified"}
    assert result.requirement_verified.all()
    assert result.delta_v.mean() < 0.8 * data["figures"][0]["mean"]["start"]
    # The worst of 900 runs is at about 3.2 sigma, and the margin is about 4.5.
    assert result.miss_distance.max() > 2 - 3 * result.miss_distance.std()


@pytest.mark.parametrize(
    "requirement",
    [
        pytest.param({"metric": "delta_v", "min": 0.6, "max": 1.2}, id="two-sided"),
        pytest.param(CONTACT, id="0 or 1", marks=slow),
        pytest.param({"metric": "contact_time", "max": 700}, id="can be NaN", marks=slow),
        pytest.param(MISS | {"probability": 0.9}, id="some may fail", marks=slow),
        pytest.param(MISS | {"max": 30, "given": {"contact": 1}}, id="given", marks=slow),
    ],
)
def test_each_kind_of_requirement_is_kept(requirement):
    tuned, history = mcdisp.tune(scenario(requirement))
    start, end = history.judged_mean.sel(figure="delta_v").values
    assert history.attrs["improved"] and end < 0.9 * start
    assert fresh(tuned).requirement_verified.all()


@pytest.mark.parametrize("requirement", [pytest.param(MISS, marks=slow), CONTACT])
def test_a_requirement_that_the_start_fails_is_met_first(requirement):
    tuned, history = mcdisp.tune(scenario(requirement).set({FREQUENCY: 0.001}))
    assert history.judged_verdict.values.ravel().tolist() == ["failed", "verified"]
    assert history.attrs["improved"] and fresh(tuned).requirement_verified.all()


@slow
def test_a_requirement_out_of_reach_is_named_and_costs_no_other():
    tuned, history = mcdisp.tune(scenario(MISS, {"metric": "min_range", "min": 500}))
    assert not history.attrs["improved"] and "'min_range' is not met" in history.attrs["objection"]
    assert fresh(tuned).requirement_verified.values.tolist() == [True, False]
    assert tuned.get(FREQUENCY) < 0.02


def test_a_lost_requirement_is_never_called_an_improvement(cli, tmp_path):
    (tmp_path / "case.toml").write_text(TEXT)
    changes = ("--set", "tune.keep_requirements=false", "--set", "tune.iterations=3")
    status, out, err = cli("tune", "case.toml", *changes)
    assert status == 0 and "Improved" not in out and "'miss_distance' would be lost" in out
    assert "requirement 'miss_distance' is not verified" in err
    with xr.open_dataset("case-tuned-history.nc") as history:
        assert not history.attrs["improved"]
    assert cli("report", "case-tuned-history.nc", "-o", "page.html")[0] == 0
    page = (tmp_path / "page.html").read_text()
    assert "Improved" not in page and "would be lost" in page


@slow
def test_fuel_is_not_saved_by_aborting():
    near = [{"signal": "tracking_error", "max": 3}]
    away = [{"name": "away", "kind": "coast", "duration": 100}]
    changes = {
        "phases.keep.until": near,
        "phases.keep.on_timeout": "off",
        "aborts": [{"name": "off", "when": [{"signal": "range", "min": 1000}], "phases": away}],
        "tune.iterations": 8,
    }
    tuned, history = mcdisp.tune(scenario(**changes))
    assert "runs have aborted = 1, against 0" in history.attrs["objection"]
    assert tuned.get(FREQUENCY) == 0.02 and "aborts.off" in history.attrs["warnings"]
    tuned, history = mcdisp.tune(scenario({"metric": "aborted", "max": 0}, **changes))
    assert history.attrs["improved"] and fresh(tuned).requirement_verified.all()


@slow
def test_a_search_stops_short_of_where_runs_fail():
    # Rewarding delta-v drives the gain up to where the loop diverges.
    tuned, history = mcdisp.tune(scenario(**{"tune.minimize": {"delta_v": -1}}))
    assert tuned.get(FREQUENCY) > 0.04 and not history.judged_failed.any()
    assert not fresh(tuned).status.any()


@pytest.mark.parametrize("study", ["tune", "sweep", "sensitivity"])
def test_the_studies_pass_their_back_end_on(study, cli, tmp_path):
    (tmp_path / "case.toml").write_text(TEXT)
    axes = [f"{FREQUENCY}=0.02"] * (study == "sweep")
    status, _, err = cli(study, "case.toml", *axes, "--backend", "abacus")
    assert status == 2 and "abacus" in err and "xla" in err


def test_what_worsens_unwatched_is_warned_of():
    with pytest.warns(ResultWarning, match="mean miss_distance goes from .* no requirement"):
        mcdisp.tune(scenario(**{"tune.iterations": 3}))


def test_a_sweep_carries_the_warnings_of_every_point(cli, tmp_path):
    (tmp_path / "case.toml").write_text(TEXT)
    rates = [0.02, 0.1, 0.11, 0.12, 0.13]
    expected = [mcdisp.Scenario(TEXT).set({FREQUENCY: rate}).warnings for rate in rates]
    with pytest.warns(ResultWarning) as raised:
        result = mcdisp.sweep(mcdisp.Scenario(TEXT), {FREQUENCY: rates}, 4)
    lines = result.attrs["warnings"].splitlines()
    assert [str(each.message) for each in raised] == lines and not expected[0]
    for rate, (text,) in zip(rates[1:], expected[1:], strict=True):
        assert f"at {FREQUENCY}={rate}, {text}" in lines
    axis = f"{FREQUENCY}={','.join(map(str, rates))}"
    _, out, err = cli("sweep", "case.toml", axis, "-n", 4, "--json")
    data = json.loads(out)
    assert data["warnings"] == lines and all(line in err for line in lines)
    assert data["points"][0]["values"] == {FREQUENCY: 0.02}
    np.testing.assert_allclose(data["points"][0]["means"]["delta_v"], result.delta_v[0].mean())
