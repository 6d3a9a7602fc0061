"""The search without gradients, and how `auto` comes to it."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import flight_code
import mcdisp
from mcdisp.analysis.tuning.methods import chosen_method
from mcdisp.analysis.tuning.truth import side_effects
from mcdisp.engine.structure import Structure
from mcdisp.errors import ResultWarning, ScenarioError
from support import closed_loop, drift

RATE = (3.986004418e14 / 7000e3**3) ** 0.5
PERIOD, DURATION = 2 * np.pi / RATE, "phases.hop.duration"
START, GOAL = np.array([-200.0, -1000, 50]), np.array([0.0, -100, 0])
slow = pytest.mark.validate


def hop(**table):
    phase = {"name": "hop", "kind": "transfer", "to": GOAL, "duration": "15 min"}
    tune = {"parameters": [DURATION], "minimize": {"delta_v": 1}, "runs": 1} | table
    changes = {"time": {"step": 100}, "chaser.position": START, "phases": [phase]}
    return drift(changes | {"runs": 2, "tune": tune})


def two_impulses(duration):
    """The delta-v from rest to rest, by the Clohessy-Wiltshire solution."""
    t = RATE * duration
    c, s = np.cos(t), np.sin(t)
    rr = np.array([[4 - 3 * c, 0, 0], [6 * (s - t), 1, 0], [0, 0, c]])
    rv = np.array([[s, 2 - 2 * c, 0], [2 * c - 2, 4 * s - 3 * t, 0], [0, 0, s]]) / RATE
    vr = np.array([[3 * s, 0, 0], [6 * (c - 1), 0, 0], [0, 0, -s]]) * RATE
    vv = np.array([[c, 2 * s, 0], [-2 * s, 4 * c - 3, 0], [0, 0, c]])
    first = np.linalg.solve(rv, GOAL - rr @ START)
    return np.linalg.norm(first) + np.linalg.norm(vr @ START + vv @ first)


def least_delta_v(low, high):
    grid = np.linspace(low, high, 2001)
    k = np.argmin([two_impulses(each) for each in grid])
    return minimize_scalar(two_impulses, bounds=grid[[max(k - 1, 0), min(k + 1, 2000)]]).fun


def test_a_hops_duration_is_that_of_the_least_delta_v():
    tuned, history = mcdisp.tune(hop())
    assert history.method == "search" and history.improved and history.stopped == "converged"
    assert ' min"' in tuned.text
    assert two_impulses(tuned.get(DURATION)) < 1.01 * least_delta_v(90, 9000)


@slow
@pytest.mark.parametrize("seed", range(2))
def test_within_bounds_it_finds_the_least_of_several_minima(seed):
    scenario = hop(bounds={DURATION: [300, 2.3 * PERIOD]}).set({DURATION: 2.2 * PERIOD})
    tuned, _ = mcdisp.tune(scenario, seed=seed)
    assert two_impulses(tuned.get(DURATION)) < 1.01 * least_delta_v(300, 2.3 * PERIOD)


def test_a_duration_without_bounds_goes_only_so_far():
    tuned, history = mcdisp.tune(hop(minimize={"end_time": 1}, iterations=8))
    assert tuned.get(DURATION) == pytest.approx(90)
    assert "without tune.bounds" in history.parameter_note.item()


@slow
def test_the_front_of_fuel_against_time_is_the_closed_forms(cli, tmp_path):
    limit = {"metric": "delta_v", "max": 4, "probability": 0.5, "confidence": 0.5}
    scenario = hop(against={"end_time": 1}, designs=5, iterations=12)
    (tmp_path / "hop.toml").write_text(scenario.set({"requirements": [limit]}).text)
    status, out, _ = cli("tune", "hop.toml", "-o", "best.toml")
    history = mcdisp.open("best-history.nc")
    fuel, time = history.design_objective.values, history.design_against.values
    assert status == 0 and len(fuel) == 5 and "end_time (s)" in out
    assert (np.diff(fuel) > 0).all() and (np.diff(time) < 0).all()
    np.testing.assert_allclose(fuel, [two_impulses(each) for each in time], rtol=1e-6)
    assert fuel[0] < 1.01 * least_delta_v(90, 9000) and 0.95 * 4 < fuel[-1] <= 4
    assert [mcdisp.load(f"best-design{k}.toml").get(DURATION) for k in range(5)] == [*time]
    assert time[history.tuned_design] == pytest.approx(900, rel=0.01)
    assert cli("report", "best-history.nc", "-o", "page.html")[0] == 0
    assert "Trade-off" in (tmp_path / "page.html").read_text()


HOLD = {
    "time": {"step": 10},
    "chaser.process_noise": 1e-3,
    "control": {"kind": "pd", "natural_frequency": 0.01, "damping": 0.9},
    "phases": [{"name": "hold", "kind": "hold", "to": [0, -90, 0], "duration": 600}],
}


@pytest.mark.parametrize(
    "method", ["gradient", *(pytest.param(each, marks=slow) for each in ("adam", "search"))]
)
def test_no_point_of_a_sweep_betters_a_design_of_the_front(method):
    aims = {"minimize": {"delta_v": 1}, "against": {"miss_distance": 1}, "designs": 5}
    table = {"parameters": ["control.natural_frequency"], "method": method, **aims}
    bounds = {"bounds": {"control.natural_frequency": [0.002, 0.03]}}
    scenario = drift(
        HOLD | {"tune": table | bounds | {"iterations": 60 if method == "adam" else 15}}
    )
    history = mcdisp.tune(scenario).history
    swept = mcdisp.sweep(scenario, {"control.natural_frequency": np.geomspace(0.002, 0.03, 30)})
    fuel, miss = (swept[name].mean("run").values for name in ("delta_v", "miss_distance"))
    assert history.sizes["design"] == 5
    for own in zip(history.design_objective.values, history.design_against.values, strict=True):
        assert not ((fuel < 0.99 * own[0]) & (miss < 0.99 * own[1])).any()


@slow
@pytest.mark.parametrize("method", ["adam", "search"])
@pytest.mark.parametrize(
    "constraint",
    [
        {"requirements": [{"metric": "miss_distance", "max": 2}]},
        {"tune.limits": {"miss_distance": {"max": 1}}},
    ],
)
def test_each_method_saves_as_much_as_gradients_do_within_a_constraint(method, constraint):
    table = {"parameters": ["control.natural_frequency"], "minimize": {"delta_v": 1}}
    scenario = drift(HOLD | {"runs": 900, "tune": table} | constraint)
    scenario = scenario.set({"control.natural_frequency": 0.03})
    expected = mcdisp.tune(scenario).history.judged_mean.sel(point="tuned", figure="delta_v")
    tuned, history = mcdisp.tune(scenario.set({"tune.method": method}))
    found = history.judged_mean.sel(point="tuned", figure="delta_v")
    assert history.improved and found < 1.03 * expected
    if tuned.settings.requirements:
        assert mcdisp.run(tuned, seed=2027, keep=0).requirement_verified.all()


@slow
def test_a_dead_band_that_nothing_declares_is_found_and_searched(own_kinds):
    @mcdisp.control_law("banded", {"band": "m"})
    def banded(estimate, reference, time, band):
        error = reference - estimate
        return jnp.where(abs(error[:3]) > band, 1e-4 * error[:3] + 0.02 * error[3:], 0.0)

    table = {"parameters": ["control.band"], "minimize": {"delta_v": 1}}
    table["limits"] = {"miss_distance": {"max": 13}}
    scenario = drift(HOLD | {"control": {"kind": "banded", "band": 0.01}, "tune": table})
    history = mcdisp.tune(scenario).history
    assert history.method == "search" and "no gradient shows" in history.method_reason
    swept = mcdisp.sweep(scenario, {"control.band": np.geomspace(0.01, 100, 30)}).mean("run")
    least = swept.delta_v.where(swept.miss_distance < 11).min()  # the search keeps a margin
    assert (
        history.improved and history.judged_mean.sel(point="tuned", figure="delta_v") < 1.02 * least
    )


@slow
def test_external_software_is_tuned_as_its_twin_in_jax_is(cli, tmp_path):
    table = {"minimize": {"delta_v": 1, "miss_distance": 1}, "runs": 16}
    own = {"control": None, "software": flight_code.SOFTWARE, "software.parameters.gain": 0}
    names = [f"software.parameters.{name}" for name in ("rate", "damping", "chance")]
    scenario = drift(HOLD | own | {"tune": table | {"parameters": names}})
    (tmp_path / "case.toml").write_text(scenario.text)
    library = flight_code.library(tmp_path / "pid.so")
    status, out, err = cli("tune", "case.toml", "--software", library)
    assert status == 0 and "Improved" in out and "chance was not tuned" in err
    names = ["control.natural_frequency", "control.damping"]
    twin = mcdisp.tune(drift(HOLD | {"tune": table | {"parameters": names}})).history
    found = mcdisp.open("case-tuned-history.nc")
    assert found.objective.min() == pytest.approx(float(twin.objective.min()), rel=0.01)
    with pytest.raises(ScenarioError, match="no gradients"):
        mcdisp.tune(scenario.set({"tune.method": "adam"}), software=library)


@slow
def test_choices_counts_and_periods_take_only_values_that_they_can_have():
    phase = {"name": "go", "kind": "waypoints", "to": [0, -90, 0], "max_step": 20, "waypoints": 3}
    table = {
        "parameters": ["phases.go.waypoints", "phases.go.observe", "control.feed_forward"],
        "choices": {"control.feed_forward": ["hcw"]},
        "bounds": {"phases.go.observe": [25, 45]},
        "minimize": {"end_time": 1},
        "iterations": 4,
    }
    changes = {"phases": [phase | {"move": 300, "observe": 40}], "tune": table}
    tuned, history = mcdisp.tune(drift(HOLD | changes), runs=4)
    assert history.parameter_value.sel(point="tuned").values.tolist() == [1, 30, 0]
    assert mcdisp.run(tuned, 1).end_time == 330 and "waypoints = 1" in tuned.text


@slow
def test_a_choice_of_filter_keeps_the_true_first_error():
    smug = {"kind": "ekf", "model": "hcw", "position_sigma": 1e-3, "velocity_sigma": 1e-6}
    table = {"parameters": ["navigation"], "minimize": {"nav_position_rms": 1}}
    scenario = closed_loop({"tune": table | {"choices": {"navigation": [smug]}}})
    tuned, history = mcdisp.tune(scenario, runs=16)
    assert not history.improved and tuned.get("navigation.position_sigma") != 1e-3


@slow
def test_a_choice_that_changes_the_truth_is_no_improvement():
    table = {"parameters": ["chaser"], "minimize": {"delta_v": 1}}
    quiet = {"position": [0, -100, 0], "velocity": [0, 0, 0], "process_noise": 0}
    with pytest.warns(ResultWarning, match="chaser.process_noise changes the truth"):
        history = mcdisp.tune(drift(HOLD | {"tune": table | {"choices": {"chaser": [quiet]}}}))[1]
    assert history.parameter_value.sel(point="tuned") == 1 and not history.improved


@pytest.mark.parametrize(
    ("campaign", "path", "method", "reason"),
    [
        ("tune-pd", "control.damping", "gradient", ""),
        ("tune-lqr", "phases.inbound.start_speed", "gradient", ""),
        ("tune-lqr", "navigation.gate", "search", "acts through a switch"),
        ("tune-lqr", "chaser.velocity", "search", "is dispersed"),
        ("walker-approach", "control.effort_weight", "search", "is not differentiable"),
        ("station-berthing", "phases.climb.corrections[1]", "search", "shapes the time grid"),
        ("station-berthing", "phases.acquire.until[0].max", "search", "acts through a switch"),
        pytest.param(
            "station-berthing", "phases.to_30.end_speed", "search", "changes a plan", marks=slow
        ),
    ],
)
def test_auto_takes_gradients_only_where_they_see_everything(campaign, path, method, reason):
    table = {"parameters": [path], "minimize": {"delta_v": 1}}
    gate = {"navigation.gate": 0.999} if "gate" in path else {}
    scenario = mcdisp.load(campaign).set({"tune": table} | gate)
    found, why = chosen_method(scenario, scenario.settings.tune.numbers(scenario.settings))
    assert found.name == method and reason in why


@slow
@pytest.mark.parametrize("method", ["gradient", "adam", "search"])
def test_a_limit_that_the_start_keeps_is_not_given_up_for_a_requirement(method):
    table = {"parameters": ["control.natural_frequency"], "minimize": {"miss_distance": 1}}
    table |= {"limits": {"delta_v": {"max": 0.25}}, "method": method, "iterations": 40}
    out_of_reach = [{"metric": "miss_distance", "max": 0.01}]
    tuned, history = mcdisp.tune(drift(HOLD | {"tune": table, "requirements": out_of_reach}))
    start, end = history.judged_mean.sel(figure="delta_v").values
    assert start < end < 0.25 and tuned.get("control.natural_frequency") > 0.01


def test_a_front_tells_each_designs_warnings_and_removes_no_file(cli, tmp_path):
    table = {"parameters": ["control.natural_frequency"], "minimize": {"delta_v": 1}}
    table |= {"against": {"miss_distance": 1}, "designs": 3, "iterations": 8}
    for name in ("case.toml", "best-design2.toml", "best-design3.toml"):
        (tmp_path / name).write_text(drift(HOLD | {"tune": table}).text)
    status, _, err = cli("tune", "best-design2.toml", "-o", "best.toml", "--force")
    assert status == 2 and "best-design2.toml is an input" in err
    status, _, err = cli("tune", "case.toml", "-o", "best.toml", "--force")
    (coarse,) = mcdisp.load("best-design2.toml").warnings
    assert status == 0 and f"in design 2, {coarse}" in err
    assert "best-design3.toml and any later" in err and (tmp_path / "best-design3.toml").exists()


def test_a_table_of_cases_is_no_hold_out():
    cases = {"chaser.position": {"kind": "table", "values": [[0, -100, 0], [0, -105, 0]]}}
    table = {"parameters": ["control.damping"], "minimize": {"delta_v": 1}, "iterations": 1}
    with pytest.warns(ResultWarning, match="same rows of the table for chaser.position"):
        mcdisp.tune(drift(HOLD | {"runs": 2, "dispersions": cases, "tune": table}))


def test_the_times_of_corrections_share_one_program():
    one, other = (hop().set({"phases.hop.corrections": [time]}).settings for time in (200, 300))
    assert Structure(one, 900.0) == Structure(other, 900.0)


ELEMENTS = {
    "name": "hop",
    "kind": "reconfigure",
    "to_roe": [0, -50, 20, 0, 0, 10],
    "duration": 9000,
}


@slow
@pytest.mark.parametrize(
    ("scenario", "changes", "voids"),
    [
        (lambda: mcdisp.load("station-berthing"), {"phases.climb.duration": 3000}, False),
        (lambda: mcdisp.load("station-berthing"), {"phases.climb.corrections": [80, 900]}, False),
        (lambda: hop().set({"phases": [ELEMENTS]}), {DURATION: 8000}, False),
        (lambda: hop().set({"phases": [ELEMENTS]}), {"phases.hop.to_roe": [0] * 5 + [9]}, True),
        (hop, {"phases.hop.to": [0, -900, 0]}, True),
        (hop, {"time.step": 50}, True),
    ],
)
def test_another_time_is_no_other_goal(scenario, changes, voids):
    table = {"parameters": ["chaser.position"], "minimize": {"miss_distance": 1}}
    start = scenario().set({"tune": table})
    effects = list(side_effects(start, start.set(changes), *changes))
    assert [effect.voids for effect in effects] == [True] * voids
