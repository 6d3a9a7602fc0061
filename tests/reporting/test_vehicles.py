"""Several vehicles in the exports, the report and the terminal. Orekit flew the same four."""

import base64
import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.utils import iers
from oem import OrbitEphemerisMessage

import mcdisp
from mcdisp.analysis import failure_drivers
from mcdisp.kernels.constants import MU
from mcdisp.reporting import figures
from mcdisp.reporting.figures import space
from mcdisp.results.storage import scenario_of
from support import drift

DATA = json.loads((Path(__file__).parents[1] / "data" / "vehicles.json").read_text())
CASE = next(case for case in DATA["cases"] if case["name"] == "four_vehicles")
ODD = 'c<img src=x onerror="a">, $x^$'
NAMES = {"target": "target", "alpha": "chaser", "bravo": "bravo", "charlie": ODD}  # by Orekit's
BURNS = {NAMES[each["name"]]: each["impulses"][0] for each in CASE["vehicles"]}
STATES = {NAMES[name]: np.array(states) for name, states in CASE["states"].items()}
RUNS = 16


@pytest.fixture(scope="module")
def scenario():
    """The chaser flies about bravo. The fourth aborts once it is far, unless its engine fails."""
    tables = {
        NAMES[each["name"]]: {
            "orbit": {"position": each["state"][:3], "velocity": each["state"][3:]},
            "burns": each["impulses"],
        }
        for each in CASE["vehicles"]
    }
    coast = {"kind": "coast", "duration": 480}
    tables[ODD] |= {
        "phases": [coast | {"name": "wait", "duration": 4800}],
        "aborts": [
            {
                "name": "far",
                "during": ["wait"],
                "when": [{"signal": "range", "min": 4000}],
                "phases": [coast | {"name": "away"}],
            }
        ],
        "faults": [{"name": "dead", "part": "actuator", "kind": "off", "probability": 0.4}],
    }
    repeat = {"name": "orbit", "kind": "repeat", "times": 9, "phases": [coast | {"name": "look"}]}
    return mcdisp.Scenario(
        {
            "name": "four",
            "runs": RUNS,
            "time": {"step": 5, "duration": CASE["times"][-1], "record_every": CASE["times"][1]},
            "environment": {"j2": True},
            "target": tables.pop("target"),
            "chaser": tables.pop("chaser") | {"partner": "bravo"},
            "phases": [repeat],
            "vehicles": tables,
            "requirements": [{"metric": "delta_v", "vehicle": ODD, "min": 1, "probability": 0.9}],
        }
    )


@pytest.fixture(scope="module")
def result(scenario):
    return mcdisp.run(scenario, keep=RUNS)


@pytest.fixture(scope="module")
def dead(result):
    """The runs in which the fourth vehicle's engine fails."""
    found = result["vehicle_delta_v"].sel(vehicle=ODD).values == 0
    assert 3 <= found.sum() <= RUNS - 3
    return found


@pytest.fixture(scope="module")
def sound(dead):
    """A run that is Orekit's."""
    return int(np.argmin(dead))


def about_target(name):
    """Orekit's positions (times, 3), in the target's RTN axes."""
    ours = {theirs: own for own, theirs in NAMES.items()}[name]
    return np.zeros((len(CASE["times"]), 3)) if name == "target" else np.array(CASE["rtn"][ours])


def curves(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].get_lines()}


@pytest.mark.parametrize("name", NAMES.values())
def test_each_ephemeris_is_orekits_and_is_parted_at_its_own_burn(result, sound, tmp_path, name):
    path = mcdisp.export(result, tmp_path / "own.oem", run=sound, vehicle=name)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        segments = [list(segment.states) for segment in OrbitEphemerisMessage.open(path)]
    states = 1e3 * np.array([[*x.position, *x.velocity] for own in segments for x in own])
    np.testing.assert_allclose(states[:, :3], STATES[name][:, :3], atol=5e-3, rtol=0)
    np.testing.assert_allclose(states[:, 3:], STATES[name][:, 3:], atol=5e-6, rtol=0)
    before = np.sum(np.array(CASE["times"]) < BURNS[name]["time"])
    assert list(map(len, segments)) == [before, len(states) - before]

    text = mcdisp.export(result, tmp_path / "own.e", run=sound, vehicle=name).read_text()
    rows = np.loadtxt(text.split("EphemerisTimePosVel")[1].splitlines()[:-1])
    np.testing.assert_allclose(rows[:, 1:4], STATES[name][:, :3], atol=5e-3, rtol=0)


def test_no_ephemeris_is_guessed_for_a_target_that_burns(result, tmp_path):
    lacking = result.drop_vars(["target_position_eci", "target_velocity_eci"])
    with pytest.raises(mcdisp.InputError, match="does not hold its inertial path"):
        mcdisp.export(lacking, tmp_path / "a.oem", vehicle="bravo")
    assert not list(tmp_path.iterdir())


def test_the_elements_are_about_the_target_as_it_flew(result, sound):
    def axis(states):
        return 1 / (2 / np.linalg.norm(states[:, :3], axis=1) - (states[:, 3:] ** 2).sum(1) / MU)

    found = mcdisp.elements(result, vehicle="bravo")["da"].sel(kept_run=sound).values
    # The mean elements differ from these osculating ones by J2's share of the distance.
    np.testing.assert_allclose(found, axis(STATES["bravo"]) - axis(STATES["target"]), atol=4)
    assert np.ptp(found[5:]) < 1e-3  # after both burns; a misplaced target would leave J2's swing


def test_a_vehicles_tables_have_its_own_columns(result, dead, sound, cli):
    mcdisp.save(result, "four.nc")
    assert cli("export", "four.nc", "--vehicle", ODD, "-o", "runs.csv")[0] == 0
    runs = pd.read_csv("runs.csv")
    np.testing.assert_allclose(runs["delta_v"], ~dead * np.linalg.norm(BURNS[ODD]["delta_v"]))
    np.testing.assert_array_equal(runs["aborted_far"], ~dead)
    assert not [name for name in runs if name.startswith(("bravo.delta_v", "final_position"))]

    assert cli("export", "four.nc", "--vehicle", "bravo", "--run", str(sound))[0] == 0
    history = pd.read_csv(f"four-bravo-run{sound}.csv")
    found = history[[f"vehicle_position_{axis}" for axis in "rtn"]]
    np.testing.assert_allclose(found, about_target("bravo"), atol=1e-3)
    assert set(history["phase"]) == {"(coast)"} and "position_r" not in history


@pytest.mark.parametrize("command", ["export four.nc", "report four.nc", "plan four.toml"])
def test_an_unknown_vehicle_is_refused(result, scenario, cli, command):
    mcdisp.save(result, "four.nc")
    Path("four.toml").write_text(scenario.to_toml())
    code, _, errors = cli(*command.split(), "--vehicle", "brav")
    assert code == 2 and "no vehicle 'brav'; did you mean 'bravo'" in errors


def test_no_distance_is_drawn_between_records_half_an_orbit_apart(result):
    sparse = result.isel(time=[0, -1])
    assert float(sparse["time"][-1]) > space.longest_gap(result)
    apart = np.linalg.norm((STATES["chaser"] - STATES["bravo"])[[0, -1], :3], axis=1)
    drawn = curves(figures.distances(sparse))["chaser / bravo"]
    np.testing.assert_allclose(drawn[:, 1], apart, atol=1e-3)
    assert len(curves(figures.vehicles(sparse))["bravo"]) == 2


def test_the_figures_draw_orekits_paths_and_distances(result):
    paths = curves(figures.vehicles(result))
    for name in ("chaser", "bravo"):
        np.testing.assert_allclose(1e3 * paths[name][::8], about_target(name)[:, [1, 0]], atol=1e-3)
    own = curves(figures.trajectory(figures.seen_from(result, "bravo")))
    np.testing.assert_allclose(own["nominal"][::8], about_target("bravo")[:, [1, 0]], atol=1e-3)
    assert "target" in own and "bravo" in curves(figures.trajectory(result))  # at the origin

    apart = np.linalg.norm((STATES["chaser"] - STATES["bravo"])[:, :3], axis=1)
    np.testing.assert_allclose(
        curves(figures.distances(result))["chaser / bravo"][::8, 1], apart, atol=1e-3
    )

    matrix = figures.least_distances(result).axes[0]
    shown = {text.get_position(): float(text.get_text()) for text in matrix.texts}
    order = list(NAMES)
    for each in (each for each in CASE["closest"] if "charlie" not in each["pair"]):
        column, row = map(order.index, each["pair"])
        assert shown[column, row - 1] == pytest.approx(each["distance_m"], rel=5e-3)


def test_the_summary_is_by_vehicle_and_folds_repetitions(result, dead, cli):
    mcdisp.save(result, "four.nc")
    data = json.loads(cli("summary", "four.nc", "--json")[1])
    own = data["vehicles"][ODD]
    assert own["faults"] == {"dead": dead.sum()}
    assert own["endings"]["aborted: far"]["runs"] == (~dead).sum()
    assert data["vehicles"]["chaser"]["partner"] == "bravo"
    closest = {"/".join(NAMES[x] for x in each["pair"]): each for each in CASE["closest"]}
    assert data["pairs"]["chaser/bravo"]["min"] == pytest.approx(
        closest["chaser/bravo"]["distance_m"], abs=1e-2
    )
    least = [each["min"] for each in data["pairs"].values()]
    assert len(least) == 6 and least == sorted(least)

    text = cli("summary", "four.nc")[1]
    assert re.search(rf"{re.escape(ODD)} +fault: dead +{dead.sum()} ", text)
    assert re.search(rf"{re.escape(ODD)} +aborted: far +{(~dead).sum()} ", text)
    assert "delta_v_look " in text and "look_1" not in text and "bravo.delta_v" not in text


def test_another_vehicles_fault_is_found_to_break_a_requirement(result, dead):
    events = failure_drivers.events(result, scenario_of(result).settings)
    (fault,) = (had for name, had in events.items() if name.endswith(".fault_dead"))
    np.testing.assert_array_equal(fault, dead)


def test_a_report_draws_all_and_details_the_chosen_one(result, dead, tmp_path):
    page = mcdisp.report(result, tmp_path / "four.html", vehicle=ODD).read_text()
    assert "<img" not in page
    headings = [html.unescape(each) for each in re.findall("<h2>(.*)</h2>", page)]
    assert {"Vehicles", f"Operations: {ODD}", f"Trajectory: {ODD}"} <= set(headings)
    assert f"{ODD}: the run has fault dead</td>" in html.unescape(page)
    assert re.search(rf"<td>aborted: far</td><td[^>]*>{(~dead).sum()}<", page)
    assert "look x 9" in page

    (data,) = map(json.loads, re.findall('type="application/json">(.*?)</script>', page))
    names = [each["name"] for each in data["vehicles"]]
    assert names == [ODD, "chaser", "bravo"]
    paths = np.frombuffer(base64.b64decode(data["paths"]), "<f4").reshape(-1, len(data["times"]), 3)
    np.testing.assert_allclose(paths[2, ::8], about_target("bravo"), atol=1e-2)


def test_check_plan_and_compare_know_the_vehicles(scenario, cli):
    Path("four.toml").write_text(scenario.to_toml())
    text = cli("check", "four.toml")[1]
    assert re.search(r"look x 9 +coast +0 +4320", text) and "look_1" not in text
    assert re.search(rf"{re.escape(ODD)} +target +wait, away", text)

    assert mcdisp.plan(scenario, vehicle="bravo")["scheduled"] == [BURNS["bravo"]]
    size = np.linalg.norm(BURNS[ODD]["delta_v"])
    assert re.search(rf"{re.escape(ODD)} +0 +0 +1 +{size:.4f}", cli("plan", "four.toml")[1])

    # Until the target burns, the chaser's free drift is Orekit's.
    drift = mcdisp.compare(scenario, models="hcw", duration=CASE["times"][1])
    np.testing.assert_allclose(drift["position_truth"][-1], about_target("chaser")[1], atol=1e-3)


@pytest.mark.parametrize(("frame", "is_drawn"), [("rtn", True), ("inertial", False)])
def test_only_zones_that_are_fixed_in_rtn_are_drawn_in_it(frame, is_drawn):
    port = {"position": [0, -2, 0], "axis": [0, -1, 0]}
    safety = {"keep_out_radius": 10, "ellipsoid": [20, 40, 20], "port": port, "frame": frame}
    settings = drift({"safety": safety}).settings
    names = [name for *_, name in space.volumes(settings)]
    assert names == ["ellipsoid"] * is_drawn + ["keep-out sphere"]
    assert (space.fixed_port(settings) is not None) == is_drawn


def test_a_close_approach_is_laid_to_its_pair_and_those_that_they_follow(result, sound):
    settings = scenario_of(result).settings
    for name in ("alpha", "bravo"):
        own = (each for each in CASE["closest"] if name in each["pair"])
        pair = min(own, key=lambda each: each["distance_m"])["pair"]
        metric = f"{NAMES[name]}.min_separation"
        found = failure_drivers.nearest_pair(result, settings, metric, sound)
        assert found == "/".join(NAMES[each] for each in pair)
    assert failure_drivers.bearing_on(settings, ["chaser"]) == {None, "target", "chaser", "bravo"}
