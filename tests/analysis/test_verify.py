import cProfile
import json
import pstats

import numpy as np
import pytest
import xarray as xr

import mcdisp
from support import drift

# At rest on the along-track axis, each run stays at its own draw.
ALONG_TRACK = {"chaser.position": {"kind": "normal", "sigma": [0, 10, 0]}}


def scenario(runs=100, **requirement):
    table = {"metric": "miss_distance", "max": "1 km", "probability": 0.95, "confidence": 0.95}
    return drift({"runs": runs, "dispersions": ALONG_TRACK, "requirements": [table | requirement]})


def verdict(result):
    return mcdisp.verify(result)["requirements"][0]


@pytest.mark.parametrize(
    ("runs", "limit", "status", "words"),
    [
        (59, "1 km", 0, "1 of 1 requirement verified"),
        (58, "1 km", 1, "59 runs would verify it"),
        (58, "100 m", 1, "FAILED"),
    ],
)
def test_the_command_gives_the_verdict(cli, runs, limit, status, words):
    mcdisp.run(scenario(runs, max=limit), output="result.nc")
    code, out, _ = cli("verify", "result.nc")
    assert (code, words in out) == (status, True)
    code, out, _ = cli("verify", "result.nc", "--json")
    assert (code, json.loads(out)["verified"]) == (status, status == 0)
    assert xr.load_dataset("result.nc")["requirement_verified"].item() is (status == 0)


def test_failures_are_the_runs_outside_either_limit():
    result = mcdisp.run(scenario(min="9000 cm", max="0.11 km", probability="50 %"))
    distance = abs(result["draw_chaser_position"].values[:, 1])
    assert result["requirement_failures"].item() == (abs(distance - 100) > 10).sum() > 0
    worst = [run["run"] for run in verdict(result)["worst_runs"]]
    assert worst == np.argsort(-abs(distance - 100))[:5].tolist()


@pytest.mark.parametrize(("name", "value"), [("miss_distance", np.nan), ("status", 1)])
def test_failed_runs_do_not_vanish(name, value):
    result = mcdisp.run(scenario(1000, probability=0.99, confidence=0.9))
    result[name][:10] = value
    judged = verdict(result)
    assert judged["lower_bound"] == pytest.approx(0.98464, abs=5e-6)
    assert (judged["verdict"], judged["runs_needed_at_this_rate"]) == ("inconclusive", None)


def test_percentile_bounds_allow_for_runs_without_a_value():
    result = mcdisp.run(scenario(93))

    def bound():
        return mcdisp.summary(result)["metrics"]["miss_distance"]["percentiles"]["95"]["upper"]

    order = np.argsort(result["miss_distance"].values)
    assert bound() == result["miss_distance"][order[-2]]
    result["miss_distance"][order[0]] = np.nan
    assert bound() == result["miss_distance"][order[-1]]
    result["miss_distance"][order[1]] = np.nan
    assert bound() is None


def test_says_when_runs_are_not_independent():
    assert mcdisp.verify(mcdisp.run(scenario()))["warnings"] == []
    (warning,) = mcdisp.verify(mcdisp.run(scenario().set({"sampling": "lhs"})))["warnings"]
    assert "independent" in warning


def test_markup_in_a_name_stays_text(cli):
    name = "[bold]<b>fuel 1.5</b>[/x]"
    mcdisp.run(scenario(name=name + "\x1b[2J"), output="result.nc")
    for command in ("verify", "summary"):
        _, out, _ = cli(command, "result.nc")
        assert name in out and "\x1b" not in out


def test_nothing_to_verify_is_not_a_pass(cli):
    mcdisp.run(drift({"dispersions": ALONG_TRACK}), output="result.nc")
    status, _, err = cli("verify", "result.nc")
    assert status == 2 and "[[requirements]]" in err


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"metric": "deltav"}, "did you mean 'delta_v'"),
        ({"max": "3 m/s"}, "miss_distance.max: .*wrong dimension"),
        ({"max": [1, 2]}, "expected a number"),
        ({"max": None}, "give min, max or both"),
        ({"min": "2 km"}, "must not exceed max"),
        ({"probability": 99}, "below 1"),
    ],
)
def test_bad_requirements_are_refused(table, message):
    with pytest.raises(mcdisp.ScenarioError, match=message):
        scenario(**table)


def test_names_must_differ():
    with pytest.raises(mcdisp.ScenarioError, match="two requirements"):
        drift({"requirements": [{"metric": "delta_v", "max": k} for k in (1, 2)]})


def test_says_when_runs_are_tabulated():
    table = {"kind": "table", "values": [[0, -100 - k, 0] for k in range(100)]}
    result = mcdisp.run(scenario().set({"dispersions": {"chaser.position": table}}))
    (warning,) = mcdisp.verify(result)["warnings"]
    assert "not a random sample" in warning


def test_a_truth_on_a_long_step_verifies_only_a_margin_beyond_its_error(cli):
    changes = {"environment.truth": "cowell", "time": {"step": 500, "duration": 1000}}
    coarse = scenario().set(changes | {"dispersions": {}})
    wide = mcdisp.run(coarse)
    miss = float(wide["miss_distance"][0])
    error = abs(miss - 100)  # at rest on the along-track axis, it should have stayed there
    assert wide["requirement_verified"] and error > 0.01
    result = mcdisp.run(coarse.set({"requirements[0].max": miss + error / 2}), output="result.nc")
    assert (result["requirement_failures"], result["requirement_verified"]) == (0, False)
    status, out, err = cli("verify", "result.nc")
    assert status == 1 and "cannot tell" in out and "shorten time.step" in err


@pytest.fixture(scope="module")
def ported():
    """A pass at 1 m/s, in which about half of the runs come within reach of the port."""
    changes = {
        "time": {"step": 10, "duration": 200},
        "chaser.velocity": [-0.1, 1, 0],
        "dispersions": {"chaser.position": {"kind": "normal", "sigma": [0, 0, 10]}},
        "safety": {"keep_out_radius": 5, "port": {"axis": [0, -1, 0], "reach": 7}},
    }

    def fly(**requirement):
        table = {"probability": 0.9, "confidence": 0.9} | requirement
        return mcdisp.run(drift(changes | {"requirements": [table]}))

    return fly


def test_given_judges_some_runs_and_every_failed_one(ported, cli):
    result = ported(metric="min_range", min=6, given={"contact": 0})
    missed = int((result["contact"] == 0).sum())
    judged = verdict(result)
    assert 30 < missed < 70 and (result["min_range"] < 6).any()
    assert (judged["runs"], judged["failures"], judged["verified"]) == (missed, 0, True)
    assert judged["lower_bound"] == pytest.approx(0.1 ** (1 / missed))
    result["status"][result["contact"].argmax("run")] = 1
    assert (verdict(result)["runs"], verdict(result)["failures"]) == (missed + 1, 1)
    result.to_netcdf("result.nc")
    out = cli("verify", "result.nc")[1]
    assert "given contact = 0" in out and f"1 of {missed + 1}" in out


def test_no_such_run_is_not_a_pass(ported):
    result = ported(metric="min_range", min=6, given={"contact": 0})
    result["contact"][:] = 1
    judged = verdict(result)
    assert (judged["verdict"], judged["doubt"]) == ("inconclusive", "no run has contact = 0")


def test_a_margin_below_the_error_of_the_method_is_not_a_pass(ported):
    first = ported(metric="min_range", min=1e-3)
    assert first["requirement_verified"]
    worst = first.isel(run=first["min_range"].argmin("run"))
    limit = (worst["min_range"] - worst["path_error"] / 2).item()
    result = ported(metric="min_range", min=limit, probability=0.97)  # this allows no failure
    counts = [result[f"requirement_{key}"] for key in ("failures", "unresolved", "verified")]
    assert counts == [0, 1, False] and "method's own error" in result.attrs["warnings"]
    assert "run it again" in verdict(first.drop_vars("path_error"))["doubt"]


@pytest.mark.parametrize(
    "table",
    [
        {"metric": "min_range", "min": 0},
        {"metric": "keep_out_margin", "min": -5},
        {"metric": "contact", "max": 1},
        {"metric": "contact", "min": 1, "given": {"contact": 1}},
    ],
)
def test_a_safety_limit_that_nothing_can_break_is_not_a_pass(ported, table):
    result = ported(**table)
    assert not result["requirement_verified"] and "no value of" in result.attrs["warnings"]


def test_a_corridor_that_ends_before_the_port_is_not_a_pass():
    port = {"axis": [0, -1, 0], "position": [0, -10, 0]}
    safety = {"keep_out_radius": 8, "port": port, "corridor": {"half_angle": "5 deg"}}
    changes = {"safety": safety, "requirements": [{"metric": "corridor_margin", "min": 0}]}
    assert any("cannot be verified: the corridor" in str(w) for w in drift(changes).warnings)


@pytest.mark.parametrize(
    ("given", "message"),
    [({"contct": 0}, "mean 'contact'"), ({"delta_v": 0}, "not a metric"), ({"contact": 2}, "0 or")],
)
def test_a_bad_given_is_refused(ported, given, message):
    with pytest.raises(mcdisp.ScenarioError, match=message):
        ported(metric="min_range", min=6, given=given)


def test_each_further_requirement_costs_as_many_calls_as_the_last():
    def calls(count):
        each = {"metric": "miss_distance", "probability": 0.5, "max": 1000}
        scenario = drift({"requirements": [each | {"name": f"r{k}"} for k in range(count)]})
        with cProfile.Profile() as profile:
            mcdisp.verify(mcdisp.run(scenario, runs=16))
        return pstats.Stats(profile).total_calls

    _, few, more, most = map(calls, (1, 2, 22, 42))  # the first compiles
    assert most - more == pytest.approx(more - few, rel=0.02)  # a square would give 2.7 times
