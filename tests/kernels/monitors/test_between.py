"""Safety metrics on long steps, by phase, and the error that is claimed for them."""

from types import SimpleNamespace

import numpy as np
import pytest

import mcdisp
from support import drift

# This start hits the target at 750 s, in Hill's equations.
HIT = {
    "runs": 1,
    "target.orbit.a": "6798 km",
    "time": {"step": 1500, "duration": 3000},
    "chaser": {"position": [0, -1000, 0], "velocity": [-0.954114, 1.061401, 0]},
}
PD = {"kind": "pd", "natural_frequency": "0.02 rad/s", "damping": 0.8}


def test_a_hit_within_a_long_step():
    assert mcdisp.run(drift(HIT))["min_range"] < 0.01


@pytest.mark.parametrize(
    "truth", ["hcw", pytest.param("yamanaka-ankersen", marks=pytest.mark.validate)]
)
def test_every_metric_is_right_within_a_long_step_under_thrust(truth):
    """The law's command is at its limit on one axis throughout, so the step does not change it."""
    safety = {
        "keep_out_radius": 300,
        "ellipsoid": [100, 400, 50],
        "port": {"axis": [0, -1, 0], "position": [0, -20, 0], "reach": 500},
        "corridor": {"half_angle": "10 deg", "radius": 5},
        "passive": {"horizon": 3000},
    }
    changes = {
        "environment.truth": truth,
        "chaser.mass": 1000,
        "control": PD,
        "actuator": {"kind": "ideal", "max_thrust": 0.1},
        "phases": [{"name": "push", "kind": "hold", "to": [0, 0, 1e12], "duration": 1200}],
        "safety": safety,
    }
    long, short = (
        mcdisp.run(drift(HIT | changes | {"time": {"step": step}})) for step in (1200, 5)
    )
    assert short["contact"] == 1 and 10 < short["min_range"] < 50
    names = ["min_range", "min_range_push", "keep_out_margin", "corridor_margin"]
    for name in [*names, "ellipsoid_ratio", "contact_time", "contact_lateral_offset"]:
        assert abs(long[name] - short[name]) < long["path_error"] < 0.01, name
    assert abs(long["passive_min_range"] - short["passive_min_range"]) < long["passive_error"]


@pytest.mark.validate
@pytest.mark.parametrize(
    ("truth", "step"), [("cowell", 250), ("gauss", 500), ("nonlinear-rtn", 250), ("ltv", 250)]
)
def test_the_audit_covers_the_error_of_any_integrated_truth_on_long_steps(truth, step):
    """Elements vary slowly, so `gauss` needs a longer step for an error worth measuring."""
    requirements = [{"metric": "miss_distance", "max": 1e5}]
    scenario = drift(HIT | {"environment.truth": truth, "requirements": requirements})
    coarse = mcdisp.run(scenario.set({"time.step": step}))
    fine = mcdisp.run(scenario.set({"time.step": 5, "environment.truth": "cowell"}))
    error = abs(coarse.miss_distance.item() - fine.miss_distance.item())
    # The audit enlarges a change by at most a third. Its sub-steps leave 1e-6 of the separation.
    assert 0.01 < error - 1e-3 <= coarse.requirement_method_error.item() <= 4 / 3 * error


@pytest.mark.validate
@pytest.mark.parametrize(
    ("truth", "a", "e", "step"),
    [("cowell", 6800e3, 0.0, 80), ("nonlinear-rtn", 9700e3, 0.3, 60), ("ltv", 9700e3, 0.3, 60)],
)
def test_the_claimed_error_covers_that_of_integration(truth, a, e, step):
    changes = {
        "environment": {"truth": truth, "j2": True},
        "target.orbit": {"a": a, "e": e, "i": "1 rad"},
        "chaser": {"position": [-50, -2000, 100], "velocity": [0.1, 0.05, 0.1]},
        "extra_metrics": ["path_error"],
    }
    coarse, fine = (
        mcdisp.run(drift(changes | {"time": {"step": dt, "duration": 24000}}), runs=1)
        for dt in (step, 5)
    )
    missed = np.linalg.norm(coarse["final_position"] - fine["final_position"])
    assert missed < coarse["path_error"]


def test_an_impulse_does_not_bend_the_step_before_it(x64):
    from mcdisp.kernels.actuators.base import Firing, Thrust
    from mcdisp.kernels.monitors.base import StepView
    from mcdisp.kernels.monitors.path import Path

    before, kick = np.array([3.0, -5, 0, 0, 1, 0]), np.array([2.0, 0, 0])
    thrust = Thrust(np.zeros(3), kick)
    after = np.array([3.0, 5, 0, 2, 1, 0])
    view = StepView(before, after, after, np.zeros(3), Firing(thrust, thrust, 2.0), (), ())
    assert Path.flown(view, 10.0).nearest_squared() == pytest.approx(9)


@pytest.mark.parametrize("width", [0.1, 1.0, 2.0])
def test_the_error_of_a_pulse_is_how_far_its_corner_is_from_the_cubic(x64, width):
    from mcdisp.kernels.actuators.base import Firing, Thrust
    from mcdisp.kernels.actuators.timing import Jets
    from mcdisp.kernels.monitors.base import StepView
    from mcdisp.kernels.monitors.between import PathError
    from mcdisp.kernels.monitors.path import Path

    # From rest in free space, 3 m/s^2 about the middle of a step of 2 s.
    delta_v, zero = 3 * width, np.zeros(6)
    after, thrust = delta_v * np.array([1.0, 0, 0, 1, 0, 0]), Thrust(np.array([delta_v / 2, 0, 0]))
    jets = Jets(np.array([1 - width / 2]), np.array([1 + width / 2]), np.array([[3.0, 0, 0, 3]]))
    view = StepView(
        zero, after, after, zero[:3], Firing(thrust, thrust, delta_v, jets=jets), (), ()
    )
    monitor = PathError(0.0, 0.0, None, 2.0, pulsed=True, integrated=False)
    state = monitor.step(monitor.init(zero), SimpleNamespace(time=0.0, dt=2.0), view)
    corner = Path.flown(view, 2.0).at(0.5)[0] - 3 * (width / 2) ** 2 / 2
    assert monitor.metrics(state)["path_error"] == pytest.approx(corner, abs=1e-12)


def coasts(**changes):
    """The hit, in the second of three phases."""
    phases = [{"name": name, "kind": "coast", "duration": 500} for name in ("far", "near", "away")]
    return drift(HIT | {"time": {"step": 10, "record_every": 500}, "phases": phases}).set(changes)


def test_ranges_and_volumes_by_phase():
    result = mcdisp.run(coasts(safety={"keep_out_radius": 100, "during": ["far", "away"]}))
    ends = np.linalg.norm(result["position"][0, 1:3], axis=-1)
    found = [result[f"min_range_{name}"].item() for name in ("far", "near", "away")]
    assert found == pytest.approx([ends[0], 0, ends[1]], abs=0.01)
    assert result["keep_out_margin"].item() == pytest.approx(ends.min() - 100)


def test_a_final_coast_binds_as_the_phase_before_it():
    changes = {"phases": [{"name": "far", "kind": "coast", "duration": 500}], "time.duration": 1500}
    result = mcdisp.run(coasts(safety={"keep_out_radius": 100, "during": ["far"]}, **changes))
    assert result["keep_out_margin"].item() == pytest.approx(-100, abs=0.01)


def test_ranges_by_phase_cost_nothing_unless_wanted():
    assert not {"min_range_far", "path_error"} & set(coasts().settings.all_metrics())
    assert "min_range_far" in coasts(extra_metrics=["min_range_far"]).settings.all_metrics()


@pytest.mark.parametrize(("during", "message"), [([], "at least one"), (["fa"], "mean 'far'")])
def test_bad_phases_are_refused(during, message):
    with pytest.raises(mcdisp.ScenarioError, match=message):
        coasts(safety={"keep_out_radius": 1, "during": during})


@pytest.mark.validate
def test_a_burn_that_ends_within_a_long_step():
    changes = {
        "chaser": {"position": [0, -1000, 0], "mass": 500},
        "actuator": {"kind": "ideal", "burn_thrust": 10},
        "phases": [{"name": "go", "kind": "burn", "delta_v": [-0.95, 1.06, 0], "duration": 1200}],
        "safety.passive": {"horizon": 3000},
    }
    long, short = (mcdisp.run(drift(HIT | changes | {"time": {"step": dt}})) for dt in (200, 1))
    assert abs(long["min_range"] - short["min_range"]) < long["path_error"]
    assert abs(long["passive_min_range"] - short["passive_min_range"]) < long["path_error"]
