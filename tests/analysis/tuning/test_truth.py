"""No tuning gains by changing the truth, or what it is measured against."""

import numpy as np
import pytest
import xarray as xr

import mcdisp
from mcdisp.analysis.tuning.truth import cut_short, priors_in, side_effect, with_truth_held
from mcdisp.errors import ResultWarning, ScenarioError
from support import closed_loop

OPTIMAL = mcdisp.Scenario("""
runs = 200
time = { step = "5 s", duration = "5 min" }
environment = { truth = "hcw" }
target = { orbit = { a = "6798 km", e = 0.0, i = "51.6 deg" } }
chaser = { position = [0, -500, 0] }
sensors.gps = { kind = "position", sigma = "10 m" }
navigation = { kind = "kf", model = "hcw", position_sigma = "30 m", velocity_sigma = "1 mm/s" }

[tune]
parameters = ["navigation.position_sigma", "navigation.velocity_sigma"]
minimize = { nav_position_rms = 1.0 }
""")
PRIOR, TRUE = "navigation.position_sigma", "navigation.initial_error.position_sigma"


def test_an_optimal_filter_gains_nothing_from_its_prior():
    tuned, history = mcdisp.tune(OPTIMAL)
    start, end = history.judged_mean.sel(figure="objective").values
    assert not history.attrs["improved"] and end == pytest.approx(start, rel=0.02)
    assert mcdisp.Scenario(tuned.text).get(TRUE) == 30


def test_the_objective_holds_the_true_first_error():
    cost = mcdisp.objective(OPTIMAL)
    # A filter that trusts its first estimate keeps that error: the mean of a Maxwell distribution.
    assert cost({PRIOR: 1e-6}) == pytest.approx(30 * np.sqrt(8 / np.pi), rel=0.25)


@pytest.mark.validate
def test_a_quieter_sensor_is_no_improvement():
    changes = {"tune.parameters": ["sensors.gps.sigma"], "tune.iterations": 2}
    with pytest.warns(ResultWarning, match="sensors.gps.sigma changes the truth"):
        tuned, history = mcdisp.tune(OPTIMAL.set(changes))
    assert tuned.get("sensors.gps.sigma") < 10 and not history.attrs["improved"]


def test_the_true_first_error_cannot_be_tuned():
    with pytest.raises(ScenarioError, match=f"{TRUE} cannot be tuned: it is the truth"):
        mcdisp.tune(OPTIMAL.set({TRUE: 30, "tune.parameters": [TRUE]}))


def test_holding_leaves_what_is_stated_or_dispersed():
    assert with_truth_held(OPTIMAL.set({TRUE: 5}), [PRIOR]).get(TRUE) == 5
    spread = {"dispersions": {PRIOR: {"kind": "lognormal", "sigma": 0.1}}}
    dispersed = OPTIMAL.set(spread | {"tune.parameters": ["navigation.velocity_sigma"]})
    held = with_truth_held(dispersed, ["navigation.velocity_sigma"])
    assert held.get(TRUE) is None and held.get("navigation.initial_error.velocity_sigma") == 1e-3


def test_the_held_error_is_one_more_line_of_the_users_text():
    scenario = mcdisp.load("tune-lqr")
    lines = with_truth_held(scenario, ["navigation.process_noise"]).text.splitlines()
    (added,) = (line for line in lines if line not in scenario.text.splitlines())
    assert added.startswith("initial_error = {") and lines[lines.index(added) - 1].startswith(
        "sens"
    )


def test_a_sweep_of_the_prior_is_warned_of_unless_the_truth_is_stated():
    assert not list(priors_in(OPTIMAL.set({TRUE: 30}), [PRIOR, "navigation.process_noise"]))
    with pytest.warns(ResultWarning, match=f"{PRIOR} sets the true first error"):
        mcdisp.sweep(OPTIMAL, {PRIOR: [1, 30]}, 4)


@pytest.mark.parametrize(
    "path, voids",
    [
        ("control.damping", None),
        ("navigation.process_noise", None),
        ("phases.inbound.start_speed", None),
        ("phases.inbound.to", False),
        ("chaser.position", False),
        ("phases.hold.to", True),
        ("chaser.process_noise", True),
        ("sensors.lidar.range_sigma", True),
        ("actuator.gates.fixed_magnitude", True),
        ("environment.atmosphere.density", True),
        ("safety.keep_out_radius", True),
    ],
)
def test_what_else_a_parameter_changes_is_named(path, voids):
    effect = side_effect(mcdisp.load("tune-pd"), path)
    assert effect is None if voids is None else (effect.voids == voids and path in effect.words)


@pytest.mark.parametrize(
    ("given", "name", "values", "objects"),
    [
        ({}, "out_of_propellant", (0, 1), True),
        ({"fault_f": 1}, "fault_f", (1, 0), True),
        ({"fault_f": 1}, "fault_f", (0, 1), False),
        ({"aborted": 1}, "aborted", (1, 0), False),
    ],
)
def test_runs_may_not_be_driven_out_of_the_judged_ones(given, name, values, objects):
    away = [{"name": "away", "kind": "coast", "duration": 5}]
    changes = {
        "chaser.dry_mass": 90,
        "actuator": {"kind": "ideal", "specific_impulse": 100},
        "aborts": [{"name": "off", "when": [{"signal": "range", "min": 1000}], "phases": away}],
        "faults": [{"name": "f", "part": "actuator", "kind": "off", "probability": 0.5}],
        "requirements": [{"metric": "miss_distance", "max": 1, "given": given}],
        "tune": {"parameters": ["control.damping"], "minimize": {"delta_v": 1}},
    }
    still = dict.fromkeys(("out_of_propellant", "fault_f", "aborted"), 0)
    start, tuned = (xr.Dataset(still | {name: ("run", [value] * 20)}) for value in values)
    assert any(cut_short(closed_loop(changes).settings, start, tuned)) == objects
