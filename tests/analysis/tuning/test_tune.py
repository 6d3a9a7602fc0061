"""`objective`, `tune` and `sweep` on one small scenario, so that they share its compilation."""

import signal

import jax
import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize

import mcdisp
from mcdisp.errors import InputError, ScenarioError

TEXT = """
# Come to rest 10 m ahead.
runs = 400
time = { step = "5 s", record_every = "100 s" }
environment = { truth = "hcw" }
target = { orbit = { a = "7000 km", e = 0.0, i = "51.6 deg" } }
chaser = { position = [0, -100, 0], velocity = [0, 0, 0], process_noise = 1e-3, area = "2 m^2" }
actuator = { kind = "ideal", min_impulse = "1 mm/s", scale_error = 0.0 }
phases = [{ name = "hold", kind = "hold", to = [0, -90, 0], duration = "400 s" }]
dispersions = { "actuator.scale_error" = { kind = "normal", sigma = 0.02 } }

[control]
kind = "pd"
natural_frequency = "4 mrad/s"  # too slow
damping = 0.5

[tune]
parameters = ["control.natural_frequency", "control.damping", "chaser.area"]
minimize = { delta_v = 1.0, miss_distance = 1.0 }
runs = 48
"""
FREQUENCY, DAMPING, IDLE = "control.natural_frequency", "control.damping", "chaser.area"
START = {FREQUENCY: 0.004, DAMPING: 0.5, IDLE: 2.0}
BY_GRADIENT = ("--set", "tune.method=gradient")


@pytest.fixture(scope="module")
def scenario():
    return mcdisp.Scenario(TEXT)


@pytest.fixture(scope="module")
def tuned(scenario):
    return mcdisp.tune(scenario)


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(TEXT)
    return "case.toml"


def of_logarithms(scenario):
    cost = mcdisp.objective(scenario)
    return lambda x: cost(START | dict(zip((FREQUENCY, DAMPING), np.exp(x), strict=True)))


def run(scenario, runs, seed=None):
    return mcdisp.run(scenario, runs, seed, keep=0, tile=48)


def test_the_objective_is_the_weighted_means_of_a_campaign(scenario):
    result = run(scenario.set({DAMPING: 0.9}), 60, 3)
    cost = mcdisp.objective(scenario.set({"tune.minimize.delta_v": 2.0}), runs=60, seed=3)
    expected = 2 * result.delta_v.mean() + result.miss_distance.mean()
    assert cost({DAMPING: 0.9}) == pytest.approx(float(expected), rel=1e-12)


def test_the_objective_works_under_the_callers_transformations_in_float32(scenario):
    cost = mcdisp.objective(scenario)
    value, slopes = jax.jit(jax.value_and_grad(cost))(START)
    ends = [cost(START | {DAMPING: 0.5 + h}) for h in (-1e-5, 1e-5)]
    assert not jax.config.jax_enable_x64
    assert value == pytest.approx(cost(START), rel=1e-6)
    assert slopes[DAMPING] == pytest.approx((ends[1] - ends[0]) / 2e-5, rel=1e-5)
    assert slopes[IDLE] == 0
    both = jax.vmap(lambda damping: cost(START | {DAMPING: damping}))(np.array([0.5, 1.0]))
    np.testing.assert_allclose(both, [value, cost(START | {DAMPING: 1.0})], rtol=1e-6)


@pytest.mark.parametrize(
    "values, message",
    [({"control.dampin": 1}, "did you mean"), ({DAMPING: [1, 2]}, "expected 3 values")],
)
def test_the_objective_refuses_wrong_values(scenario, values, message):
    with pytest.raises(ScenarioError, match=message):
        mcdisp.objective(scenario)(values)


def test_a_run_that_overflows_is_left_out_of_the_cost_and_its_gradient(scenario, x64):
    table = {"kind": "table", "values": [0.0, 0.01, -0.01, 1e20]}
    wild = scenario.set({"runs": 4, "dispersions": {"actuator.scale_error": table}})
    assert run(wild, 4).status.values.astype(bool).tolist() == [False, False, False, True]
    with pytest.warns(RuntimeWarning, match="1 of 4 runs failed"):
        found = jax.value_and_grad(mcdisp.objective(wild, runs=4))(START)
    expected = jax.value_and_grad(mcdisp.objective(wild, runs=3))(START)
    np.testing.assert_allclose(jax.tree.leaves(found), jax.tree.leaves(expected), rtol=1e-12)
    _, history = mcdisp.tune(wild, runs=4)
    assert history.attrs["tuning_failed"] == 1 and history.attrs["improved"]


def test_a_search_without_gradients_cannot_better_the_tuned_point(scenario, tuned):
    options = {"xatol": 1e-2, "fatol": 1e-4}
    point = np.log([tuned.scenario.get(FREQUENCY), tuned.scenario.get(DAMPING)])
    best = minimize(of_logarithms(scenario), point, method="Nelder-Mead", options=options)
    assert tuned.history.attrs["stopped"] == "converged"
    assert float(tuned.history.objective[-1]) == pytest.approx(best.fun, rel=1e-3)


def test_the_result_is_judged_on_runs_that_it_was_not_tuned_on(scenario, tuned):
    history = tuned.history
    assert history.attrs["improved"] and history.attrs["tuning_seed"] != scenario.settings.seed
    for point, each in (("start", scenario), ("tuned", tuned.scenario)):
        result, judged = run(each, 400), history.sel(point=point, figure="objective")
        costs = (result.delta_v + result.miss_distance).values
        assert float(judged.judged_mean) == pytest.approx(costs.mean(), rel=1e-12)
        assert float(judged.judged_error) == pytest.approx(costs.std(ddof=1) / 20, rel=1e-9)


def test_a_bound_holds_the_search(scenario):
    bounded = scenario.set({"tune.bounds": {FREQUENCY: ["1 mrad/s", "10 mrad/s"]}})
    result, history = mcdisp.tune(bounded)
    assert result.get(FREQUENCY) == pytest.approx(0.01) and result.get(FREQUENCY) <= 0.01
    assert history.parameter_history.sel(parameter=FREQUENCY).max() <= 0.01
    assert history.parameter_note.sel(parameter=FREQUENCY) == "at its upper bound"


@pytest.mark.parametrize("cvar", [None, 0.8])
def test_a_limit_is_kept_on_other_runs_and_no_more_tightly_than_its_margin(scenario, cvar):
    limit = {"max": "1 m"} | ({"cvar": cvar} if cvar else {})
    table = {"tune.minimize": {"delta_v": 1.0}, "tune.limits": {"miss_distance": limit}}
    _, history = mcdisp.tune(scenario.set(table))
    assert history.attrs["improved"] and history.attrs["stopped"] == "converged"
    miss = history.isel(figure=-1).sel(point="tuned")
    error = float(miss.judged_error) * (400 / 48) ** 0.5  # of the tuning runs; the margin is two
    assert 1 - 5 * error < float(miss.judged_mean) < 1 + error


def test_limits_that_cannot_be_kept_are_reported(cli, case):
    limits = "tune.limits={ delta_v = { max = 0.01 }, miss_distance = { max = 0.01 } }"
    _, out, err = cli("tune", case, "--set", limits, "--set", "tune.iterations=6")
    assert "is outside its limit" in err and "not kept" in out


def test_the_command_writes_the_users_text_with_new_values(cli, case, tuned, tmp_path):
    paths = f"tune.parameters={[*START, 'actuator.min_impulse']}"
    status, out, err = cli("tune", case, "-o", "best.toml", "--set", paths, *BY_GRADIENT)
    assert status == 0 and "Improved" in out and "+/-" in out and "iteration  1/60" in err
    assert "chaser.area was not tuned: no gradient reaches it" in err
    assert "actuator.min_impulse was not tuned: it acts through a switch" in err
    text = (tmp_path / "best.toml").read_text()
    assert ' mrad/s"  # too slow' in text and "# Come to rest" in text
    assert mcdisp.load("best.toml").get(DAMPING) == tuned.scenario.get(DAMPING) != 0.5
    with xr.open_dataset("best-history.nc") as history:
        np.testing.assert_allclose(history.objective, tuned.history.objective)
    status, _, err = cli("tune", case, "-o", "best.toml")
    assert status == 2 and "--force" in err and "iteration" not in err


def test_tuning_the_best_point_again_says_that_it_found_nothing(cli, tuned, tmp_path):
    (tmp_path / "best.toml").write_text(tuned.scenario.text)
    status, out, _ = cli("tune", "best.toml")
    assert status == 0 and "No improvement found" in out
    assert (tmp_path / "best-tuned.toml").read_text() == tuned.scenario.text


class Finaliser:
    """Python drops the exception of a signal that arrives here."""

    def __del__(self):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("interrupt", "last"),
    [
        (lambda: signal.raise_signal(signal.SIGINT), 2),
        (lambda: signal.raise_signal(signal.SIGTERM), 2),
        (Finaliser, 3),
    ],
    ids=["Ctrl-C", "SIGTERM", "dropped"],
)
def test_an_interrupt_keeps_the_best_point_so_far(cli, case, tuned, monkeypatch, interrupt, last):
    from mcdisp.analysis.tuning.sample import Sample

    calls, gradient = [], Sample.gradient

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 2 + 3:  # after one for each metric, which choose the method
            interrupt()
        return gradient(*arguments)

    monkeypatch.setattr(Sample, "gradient", interrupted)
    status, out, _ = cli("tune", case)
    assert status == 130 and "interrupted" in out
    best = tuned.history.objective.sel(iteration=slice(None, last)).idxmin()
    value = tuned.history.parameter_history.sel(iteration=best, parameter=FREQUENCY)
    assert mcdisp.load("case-tuned.toml").get(FREQUENCY) == pytest.approx(float(value), rel=1e-4)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"tune": None}, "this table is required"),
        (
            {"tune.parameters": ["actuator.min_impulse"], "tune.method": "gradient"},
            "acts through a switch",
        ),
        ({"tune.bounds": {DAMPING: [1, 2]}}, "outside its bounds"),
        ({FREQUENCY: 1e6}, "every run fails"),
    ],
)
def test_a_tuning_that_cannot_begin_is_refused(scenario, changes, message):
    with pytest.raises(ScenarioError, match=message):
        mcdisp.tune(scenario.set(changes))


def test_a_sweep_is_the_campaign_at_each_point_and_compiles_once(scenario, caplog):
    grid = {FREQUENCY: ["10 mrad/s", 0.02], DAMPING: np.array([0.5, 1.0, 2.0])}
    expected = mcdisp.run(scenario.set({FREQUENCY: 0.02, DAMPING: 1.0}), 20, keep=2)
    with jax.log_compiles():
        result = mcdisp.sweep(scenario, grid, 20, keep=2, threads=1)
    assert "Compiling" not in caplog.text
    assert result.delta_v.dims == ("control_natural_frequency", "control_damping", "run")
    point = result.sel(control_natural_frequency=0.02, control_damping=1.0, drop=True)
    xr.testing.assert_equal(point[list(expected)], expected)
    cost = expected.delta_v + expected.miss_distance
    assert float(point.objective) == pytest.approx(float(cost.mean()))
    assert (result.draw_actuator_scale_error == expected.draw_actuator_scale_error).all()


def test_the_sweep_command_takes_units_vectors_and_elements(cli, case):
    axes = ("phases.hold.to=[0,-90,0],[0,-80,0]", "chaser.position[0]=-1 m,200 cm")
    status, out, err = cli("sweep", case, *axes, f"{FREQUENCY}=0.2", "-n", 5, "-o", "grid.nc")
    assert status == 0 and "4 points of 5 runs" in out and "time.step is too coarse" in err
    with xr.open_dataset("grid.nc") as result:
        start = result.position_nominal.sel(axis="r", time=0).squeeze()
        assert (
            start.values.tolist()
            == [[-1, 2], [-1, 2]]
            == [result.chaser_position_0.values.tolist()] * 2
        )


@pytest.mark.parametrize(
    "grid, message",
    [
        ({}, "at least one path"),
        ({DAMPING: []}, "at least one value"),
        ({DAMPING: [1, 1.0]}, "given twice"),
        ({DAMPING: [1, -1]}, r"above 0.*at control.damping=-1"),
        ({"control.dampin": [1]}, "did you mean"),
        ({"runs": [1, 2]}, "cannot be swept"),
    ],
)
def test_a_wrong_grid_is_refused_before_any_flight(scenario, grid, message):
    with pytest.raises(InputError, match=message):
        mcdisp.sweep(scenario, grid)
