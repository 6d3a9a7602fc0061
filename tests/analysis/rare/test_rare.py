"""`rare` through the real loop. Nearly all share one structure, and so one compilation."""

import json
import math

import numpy as np
import pytest
import xarray as xr
from rare_problems import RATE, conjunction, saturating, swing
from scipy import stats

import mcdisp
from support import drift, public

pytestmark = pytest.mark.filterwarnings("ignore::mcdisp.ResultWarning")


def scenario(truth=1e-5, **requirement):
    base = swing(truth, 0.1, 1e-3, steps=20)
    return base.set({f"requirements.miss.{key}": value for key, value in requirement.items()})


def agrees(result, truth):
    """Within 3.3 of its own sigmas, which are less than a factor of 1.5."""
    value, low, high = (result[f"failure_probability{x}"].item() for x in ("", "_low", "_high"))
    return abs(math.log(value / truth)) < math.log(high / low) < 3.3 * math.log(1.5)


def verdict(result):
    return mcdisp.verify(result)["requirements"][0]


@pytest.fixture(scope="module")
def result():
    return mcdisp.rare(scenario(failure_probability=1e-4), 12_000)


def test_noise_gives_the_closed_form(result):
    # The budget allows for six levels, of which 1e-5 may need only five.
    assert agrees(result, 1e-5) and 8000 < result["flights"].item() <= 12_000
    curve = result.sel(limit="max").isel(requirement=0).dropna("point")
    limit, mean = verdict(result)["max"], 1000 * math.cos(RATE * 1000)
    sigmas = stats.norm.isf(1e-5) * (1 - curve["curve_margin"] / (limit - mean))
    error = np.log(curve["curve_probability"] / stats.norm.sf(sigmas))
    assert len(error) > 20 and (abs(error) < np.log(curve["curve_high"] / curve["curve_low"])).all()


def test_the_story_names_the_noise_that_does_it(result):
    own = result.isel(requirement=0)
    own = own.isel(source=own["source_rms"].argmax("source"))
    assert own["source"] == "chaser.process_noise: n" and own["source_mean"] > 3
    assert own["source_start"] < 200  # an early push has the longest to act


def test_verdicts_follow_the_probability_allowed(result):
    assert verdict(result)["verdict"] == "verified"
    assert verdict(mcdisp.rare(scenario(probability=0.999999), 12_000))["verdict"] == "failed"
    close = scenario(failure_probability=result["failure_probability"].item())
    assert verdict(mcdisp.rare(close, 12_000))["verdict"] == "inconclusive"


def test_kept_flights_fail_and_replay_exactly(result):
    assert result.sizes["run"] == 48 and (result["miss_distance"] > verdict(result)["max"]).all()
    again = mcdisp.replay(result, 47, record_every=50)
    assert again["miss_distance"].item() == pytest.approx(
        result["miss_distance"].item(47), rel=1e-12
    )
    assert again["position_nominal"].values[-1, 2] == pytest.approx(1000 * math.cos(RATE * 1000))
    assert mcdisp.replay(again, 47)["miss_distance"].item() == again["miss_distance"].item()
    with pytest.raises(mcdisp.InputError, match="kept are 0 to 47"):
        mcdisp.replay(result, 48)


def test_threads_do_not_change_the_result(result):
    for threads in (1, 3):
        xr.testing.assert_identical(
            result, mcdisp.rare(scenario(failure_probability=1e-4), 12_000, threads=threads)
        )


@pytest.mark.validate
def test_workers_do_not_change_the_result(result):
    pytest.importorskip("distributed")
    xr.testing.assert_identical(
        result, mcdisp.rare(scenario(failure_probability=1e-4), 12_000, workers=2)
    )


@pytest.mark.validate
def test_xla_flies_the_same_flights(result):
    again = mcdisp.replay(result, 3, backend="xla")
    assert again["miss_distance"].item() == pytest.approx(result["miss_distance"].item(3), abs=1e-4)


@pytest.mark.parametrize("blocks", [200, 12], ids=["a task in a block", "several in a block"])
def test_resumes_from_a_checkpoint_that_was_cut_short(result, tmp_path, monkeypatch, blocks):
    from mcdisp.engine.standard_normal_space import GivenCampaign

    monkeypatch.setattr("mcdisp.analysis.rare.flights._MOST_BLOCKS", blocks)

    def stop(done, total):
        assert total == 12_000
        if done > 8000:
            raise KeyboardInterrupt

    arguments, output = (scenario(failure_probability=1e-4), 12_000), tmp_path / "r.nc"
    with pytest.raises(KeyboardInterrupt):
        mcdisp.rare(*arguments, output=output, progress=stop)
    last = max(tmp_path.glob("r.nc.checkpoints/*"), key=lambda path: int(path.stem.split("_")[-1]))
    last.write_bytes(last.read_bytes()[:-7])
    flown, fly = [], GivenCampaign.fly_traced

    def counted(campaign, points, *others, **options):
        flown.append(len(points.normals))
        return fly(campaign, points, *others, **options)

    monkeypatch.setattr(GivenCampaign, "fly_traced", counted)
    xr.testing.assert_identical(result, mcdisp.rare(*arguments, output=output))
    saved = int(last.stem.split("_")[-2])  # the flights before the damaged block
    shown = result.sizes["run"] + result.sizes["ordinary_run"]
    assert saved > 5000 and sum(flown) == result["flights"].item() - saved + shown
    assert [path.name for path in tmp_path.iterdir()] == ["r.nc"]


def test_checkpoints_of_another_budget_are_ignored(result, tmp_path, caplog):
    def stop(done, total):
        if done > 2000:
            raise KeyboardInterrupt

    same, output = scenario(failure_probability=1e-4), tmp_path / "r.nc"
    with pytest.raises(KeyboardInterrupt):
        mcdisp.rare(same, 11_000, output=output, progress=stop)
    xr.testing.assert_identical(result, mcdisp.rare(same, 12_000, output=output))
    assert "ignoring checkpoints of another" in caplog.text


def test_commands_take_the_result(cli, tmp_path):
    name = "<b>miss</b>"
    text = scenario(failure_probability=1e-4).set({"requirements.miss.name": name}).to_toml()
    (tmp_path / "s.toml").write_text(text)
    status, out, _ = cli("rare", "s.toml", "-n", 12_000, "--requirement", name, "-o", "r.nc")
    assert status == 0 and "1 of 1 requirement verified" in out
    status, out, _ = cli("rare", "s.toml", "-n", 500, "--json", "--report")
    assert json.loads(out)["method"] == "rare" and (tmp_path / "s-rare.html").exists()
    status, out, _ = cli("verify", "r.nc", "--json")
    (found,) = json.loads(out)["requirements"]
    assert status == 0 and found["failure_probability_high"] < 1e-4
    assert name in cli("summary", "r.nc")[1]
    assert cli("replay", "r.nc", found["worst_runs"][0]["run"])[0] == 0
    assert cli("report", "r.nc")[0] == 0
    page = (tmp_path / "r.html").read_text()
    assert page.count("<figure") == 3 and "process_noise: n at +" in page and name not in page


def test_a_small_budget_gives_a_bound_and_no_verdict(tmp_path):
    with pytest.warns(mcdisp.ResultWarning, match="budget of flights ran out"):
        found = mcdisp.rare(scenario(1e-9), 2000, output=tmp_path / "r.nc")
    assert verdict(found)["verdict"] == "inconclusive" and not found.sizes["run"]
    assert np.isnan(found["failure_probability"]) and found["failure_probability_high"] < 0.02
    assert "No flight failed" in mcdisp.report(tmp_path / "r.nc", tmp_path / "r.html").read_text()


def test_a_constant_metric_is_a_plateau():
    judged = verdict(mcdisp.rare(scenario(metric="delta_v", max=1, probability=0.999999), 2000))
    assert judged["verdict"] == "inconclusive" and "plateau" in judged["doubt"]


def test_plain_runs_point_to_rare(cli):
    mcdisp.run(scenario(failure_probability=1e-9), 100, output="r.nc")
    status, out, _ = cli("verify", "r.nc")
    assert status == 1 and "mcdisp rare" in out and "99.9999999 %" in out


def test_impossible_draws_are_failures_however_rare():
    table = {"kind": "normal", "sigma": [0, 0, 1e-3 / 5]}
    found = mcdisp.rare(
        scenario(max=1e4).set({"dispersions": {"chaser.process_noise": table}}), 30_000
    )
    assert found["failure_probability"].item() == pytest.approx(stats.norm.sf(5), rel=0.01)
    assert "outside a parameter's bounds" in found.attrs["warnings"]


@pytest.mark.validate
def test_noise_that_is_too_large_to_hold_keeps_its_distribution(monkeypatch):
    monkeypatch.setattr("mcdisp.engine.standard_normal_space._LARGEST_DRAW", 2)
    found = mcdisp.rare(swing(1e-3, 0, 1e-3, steps=20).set({"dispersions": None}), 50_000)
    # Chains cannot move such noise, so few lines of descent remain and the interval is wide.
    assert 1e-3 / 3 < found.failure_probability_low < 1e-3 < found.failure_probability_high < 3e-3
    assert not found.sizes["source"]
    assert mcdisp.replay(found, 0)["miss_distance"].item() == found["miss_distance"].item(0)


@pytest.fixture(scope="module")
def faulty():
    """A burn that stops a swing, unless the engine is off."""
    changes = {
        "time": {"step": 50},
        "chaser": {"position": [0, 0, 0], "velocity": [0, 0, 0.1]},
        "phases": [{"name": "stop", "kind": "burn", "delta_v": [0, 0, -0.1], "duration": 100}],
        "faults": [{"name": "off", "part": "actuator", "kind": "off", "probability": 1e-6}],
        "dispersions": {"chaser.position": {"kind": "normal", "sigma": [0, 0, 1]}},
    }

    def search(**requirement):
        table = {"metric": "miss_distance"} | requirement
        return mcdisp.rare(drift(changes | {"requirements": [table]}), 30_000)

    return search, math.cos(100 * RATE), 0.1 * math.sin(100 * RATE) / RATE


def test_an_unlikely_fault_is_not_waited_for(faulty):
    search, sigma, coasted = faulty
    found = search(max=coasted + 2 * sigma)
    assert agrees(found, 1e-6 * stats.norm.sf(2)) and found["fault_off"].all()
    assert mcdisp.replay(found, 0)["fault_off"] == 1


def test_given_a_fault_and_between_two_limits(faulty):
    search, sigma, coasted = faulty
    found = search(min=coasted - 4 * sigma, max=coasted + 4.1 * sigma, given={"fault_off": 1})
    assert agrees(found, stats.norm.sf(4) + stats.norm.sf(4.1))
    assert set(np.sign(found["miss_distance"].values - coasted)) == {-1, 1}


@pytest.mark.validate
def test_flights_that_abort_are_searched_apart_from_those_that_just_do_not():
    """Those that do not abort stay beyond 58 m. Of those that do, one in a million comes nearer."""
    away = {"name": "away", "kind": "burn", "delta_v": [0, 0, 0.17], "duration": 100}
    changes = {
        "time": {"step": 10, "duration": 400},
        "chaser.position": [0, 0, 100],
        "phases": [{"name": "drift", "kind": "coast", "duration": 300}],
        "aborts": [{"name": "near", "when": [{"signal": "range", "max": 70}], "phases": [away]}],
        "dispersions": {"chaser.velocity": {"kind": "normal", "sigma": [0, 0, 0.04]}},
        "requirements": [{"metric": "min_range", "min": 50, "failure_probability": 1e-9}],
    }
    speeds, times = -0.04 * np.linspace(4, 7, 3001)[:, None], np.arange(401)

    def swung(place, speed, time):
        angle = RATE * time
        return place * np.cos(angle) + speed / RATE * np.sin(angle)

    date = 10 * (swung(100, speeds, times[::10]) <= 70).argmax(axis=1, keepdims=True)
    speed = speeds * np.cos(RATE * date) - 100 * RATE * np.sin(RATE * date) + 0.17
    nearest = swung(swung(100, speeds, date), speed, np.maximum(times - date, 0)).min(axis=1)
    truth = 1e-3 * stats.norm.pdf(speeds[nearest < 50] / 0.04).sum()
    found = mcdisp.rare(drift(changes))  # half the default budget collapses for many seeds
    assert not verdict(found)["verified"] and found.sizes["run"] and found["aborted"].all()
    assert found["failure_probability_low"] < truth < found["failure_probability_high"] < 1e-6


@pytest.fixture(scope="module")
def ported():
    """A pass at 1 m/s, in which about half of the runs come within reach of the port."""
    changes = {
        "time": {"step": 10, "duration": 200},
        "chaser.velocity": [-0.1, 1, 0],
        "dispersions": {"chaser.position": {"kind": "normal", "sigma": [0, 0, 10]}},
        "safety": {"keep_out_radius": 5, "port": {"axis": [0, -1, 0], "reach": 7}},
    }
    return lambda **table: drift(changes | {"requirements": [table]})


def test_missing_values_and_given_are_judged_as_in_a_campaign(ported):
    for table in (
        {"metric": "contact_lateral_offset", "max": 6},
        {"metric": "min_range", "max": 25, "given": {"contact": 0}},
    ):
        plain = mcdisp.run(ported(**table), 10_000)
        failures, runs = plain["requirement_failures"].item(), plain["requirement_runs"].item()
        found = mcdisp.rare(ported(**table), 10_000)["failure_probability"].item()
        assert found == pytest.approx(failures / runs, rel=4 * math.sqrt(2 / failures))


def test_doubts_what_a_campaign_doubts(ported):
    assert "no value of" in verdict(mcdisp.rare(ported(metric="min_range", min=0), 2000))["doubt"]
    nominal = mcdisp.run(ported(metric="min_range", min=1).set({"dispersions": None}), 1)
    limit = (nominal["min_range"] - nominal["path_error"] / 2).item()  # no flight comes nearer
    found = mcdisp.rare(ported(metric="min_range", min=limit, failure_probability=1e-6), 30_000)
    judged = verdict(found)
    assert not found.sizes["run"] and found["unresolved_probability"] > 1e-6
    assert not judged["verified"] and "method's own error" in judged["doubt"]


def test_refusals_give_the_reason(ported):
    with pytest.raises(mcdisp.ScenarioError, match=r"is 0 or 1.*contact_lateral_offset"):
        mcdisp.rare(ported(metric="contact", min=1))
    table = {"kind": "table", "values": [[0, 0, 1000]]}
    with pytest.raises(mcdisp.ScenarioError, match="table of cases"):
        mcdisp.rare(scenario().set({"runs": 1, "dispersions": {"chaser.position": table}}))
    with pytest.raises(mcdisp.ScenarioError, match="needs at least one"):
        mcdisp.rare(drift())
    with pytest.raises(mcdisp.InputError, match="mean 'miss'"):
        mcdisp.rare(scenario(), requirement="mis")
    with pytest.raises(mcdisp.InputError, match="from 500"):
        mcdisp.rare(scenario(), 10)
    with pytest.raises(mcdisp.ScenarioError, match="not both"):
        scenario(probability=0.9, failure_probability=0.1)


@pytest.mark.validate
@pytest.mark.parametrize(("position_sigma", "density"), [(10, 1e-5), (0.1, 1e-3)])
def test_one_in_a_billion(position_sigma, density):
    assert agrees(mcdisp.rare(swing(1e-9, position_sigma, density)), 1e-9)


@pytest.mark.validate
def test_a_nonlinear_loop_agrees_with_plain_runs():
    ranges = np.sort(mcdisp.run(saturating(1), 100_000)["min_range"].values)
    found = mcdisp.rare(saturating(ranges[99:101].mean()), 20_000)["failure_probability"]
    assert math.log(found.item() / 1e-3) == pytest.approx(0, abs=3 * math.hypot(0.1, 0.12))


@pytest.mark.validate
def test_the_rarest_of_alfanos_conjunctions():
    case = json.loads(public("alfano.json").read_text())["cases"][6]
    assert agrees(mcdisp.rare(conjunction(case), 10_000), case["published_probability"])
