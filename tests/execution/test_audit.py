"""The audit measures the method's error. Right values come from SciPy, or from a real flight."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

import mcdisp
import orbital
from mcdisp.engine.campaign import Campaign
from mcdisp.execution.reflights import Reflights
from support import ROOT, drift

DATA = ROOT / "tests" / "data" / "verdicts"
EXTRAPOLATED = 4 / 3  # the most by which a change is enlarged
HOP = {
    "runs": 60,
    "time": {"step": 10},
    "target.orbit": {"a": "8000 km", "e": 0.1, "i": "51.6 deg"},
    "chaser.position": [0, -2000, 0],
    "phases": [{"name": "hop", "kind": "transfer", "to": [0, -200, 0], "duration": 3000}],
    "phases.hop.model": "hcw",
    "requirements": [{"metric": "miss_distance", "max": 10, "probability": 0.95}],
}


def judged(scenario, **options):
    result = mcdisp.run(scenario, **options)
    return result, mcdisp.verify(result)["requirements"][0]


def test_a_hit_by_a_chaser_that_has_passed_its_perigee_is_not_verified():
    result, verdict = judged(DATA / "chaser-through-perigee.toml")

    def rates(_, state):
        positions, velocities = state.reshape(2, 2, 3).swapaxes(0, 1)
        pulls = -orbital.MU * positions / np.linalg.norm(positions, axis=1, keepdims=True) ** 3
        return np.stack([velocities, pulls], axis=1).ravel()

    target = orbital.inertial(42164e3, 0, 0, 0, 0, np.radians(100.76))
    start = np.append(target, orbital.inertial(24400e3, 0.728033, 0, 0, 0, 0))
    path = solve_ivp(rates, (0, 21600), start, "DOP853", dense_output=True, rtol=1e-12).sol
    nearest = minimize_scalar(
        lambda t: np.linalg.norm(path(t)[:3] - path(t)[6:9]), bounds=(18000, 20000)
    )
    assert nearest.fun < 100 < 20e3 < result.min_range[0]
    error = float(result.min_range[0]) - nearest.fun
    assert error <= verdict["method_error"] <= EXTRAPOLATED * error
    assert not verdict["verified"] and "shorten time.step" in verdict["doubt"]


@pytest.mark.validate
def test_a_close_pass_of_a_third_body_is_measured():
    scenario = mcdisp.load(DATA / "step-through-perilune.toml")
    (coarse, verdict), (fine, right) = map(judged, (scenario, scenario.set({"time.step": 60})))
    error = float(coarse.min_range[0] - fine.min_range[0])
    assert error <= verdict["method_error"] <= EXTRAPOLATED * error
    assert (verdict["verdict"], right["verdict"]) == ("inconclusive", "failed")


@pytest.mark.validate
@pytest.mark.parametrize("step", [900, 1800])
def test_so_is_the_interpolation_between_its_steps(step):
    """The nearest point is within a step, where the cubic errs twice as much as the truth."""
    orbit = {
        "position": [353111305.46, 133060400.09, 84254636.39],
        "velocity": [-318.925026, 586.313177, 198.680826],
        "frame": "icrf",
    }
    changes = {
        "runs": 1,
        "time": {"step": step, "duration": 86400, "epoch": "2026-03-20T12:00:00"},
        "environment": {"truth": "cowell", "third_bodies": ["moon", "sun"]},
        "target.orbit": orbit,
        "chaser.position": [-2242, 1760, 1066],
        "requirements": [{"metric": "min_range", "min": 1, "probability": 0.01}],
    }
    (coarse, verdict), (fine, _) = (judged(drift(changes | x)) for x in ({}, {"time.step": 30}))
    error = abs(float(coarse.min_range[0] - fine.min_range[0]))
    assert 0.01 < error <= verdict["method_error"] < 1.5 * error


def test_a_linear_truth_is_measured_against_the_real_one():
    result, verdict = judged(drift(HOP))
    real = mcdisp.run(drift(HOP | {"environment.truth": "cowell"}))
    assert result.miss_distance.max() < 1e-6 and real.miss_distance.min() > 600
    expected = float(real.miss_distance[0])
    assert result.requirement_method_error.item() == pytest.approx(expected, abs=1e-3)
    assert not verdict["verified"] and 'set environment.truth = "cowell"' in verdict["doubt"]


def test_a_dispersion_that_a_linear_truth_ignores_is_measured_and_a_sound_one_verifies():
    near = HOP | {"target.orbit.e": 0.0}
    assert judged(drift(near))[1]["verified"]
    spread = {"dispersions": {"target.orbit.e": {"kind": "uniform", "low": 0, "high": 0.02}}}
    result, verdict = judged(drift(near | spread))
    assert result.miss_distance.max() < 1e-6 and not verdict["verified"]
    real = mcdisp.run(drift(near | spread | {"environment.truth": "cowell"}))
    assert verdict["method_error"] == pytest.approx(float(real.miss_distance.max()), abs=1e-3)


def test_shards_are_audited_as_they_merge_and_a_stored_result_keeps_the_finding(tmp_path):
    whole = mcdisp.run(drift(HOP), output=tmp_path / "whole.nc")
    merged = mcdisp.merge([mcdisp.run(drift(HOP), shard=(k, 2)) for k in range(2)])
    names = [name for name in whole if name.startswith("requirement_")]
    xr.testing.assert_identical(merged[names].drop_attrs(), whole[names].drop_attrs())
    assert mcdisp.verify(tmp_path / "whole.nc") == mcdisp.verify(whole)
    assert mcdisp.replay(whole, 3).requirement_method_error == whole.requirement_method_error


def test_impulses_are_measured_against_burns_at_the_engines_thrust():
    """0.3 m/s takes 30 s, so half an orbit on the chaser is 15 s late at the target's plane."""
    burn = {"name": "b", "kind": "burn", "delta_v": [0, 0, 0.3], "duration": "0.5 orbits"}
    changes = {
        "time": {"step": 10},
        "chaser": {"position": [0, 0, 0], "mass": 500},
        "actuator": {"kind": "ideal", "max_thrust": 5},
        "phases": [burn],
        "requirements": [{"metric": "miss_distance", "max": 2, "probability": 0.95}],
    }
    result, verdict = judged(drift(changes))
    assert result.miss_distance.max() < 1e-6 and "doubts" not in result.attrs
    curvature = 3 * np.pi * (0.3 / orbital.mean_motion(7000e3)) ** 2 / 7000e3
    assert verdict["method_error"] == pytest.approx(0.3 * 15, abs=curvature)
    assert not verdict["verified"] and "actuator.burn_thrust = 5" in verdict["doubt"]


def test_a_burn_that_ends_within_a_long_step_is_flown_at_its_real_thrust():
    """0.4 m/s at 1 mm/s^2 takes 400 s of a step of 1,500 s. HCW's exponential is exact."""
    changes = {
        "runs": 1,
        "time": {"step": 1500},
        "chaser": {"position": [0, 0, 0], "mass": 500},
        "actuator": {"kind": "ideal", "burn_thrust": 0.5},
        "phases": [{"name": "b", "kind": "burn", "delta_v": [-0.4, 0, 0], "duration": 3000}],
        "requirements": [{"metric": "miss_distance", "max": 1e4}],
    }
    result, verdict = judged(drift(changes))
    n, system = orbital.mean_motion(7000e3), np.zeros((7, 7))
    system[:3, 3:6], system[3, [0, 4]], system[4, 3] = np.eye(3), (3 * n**2, 2 * n), -2 * n
    pushed = system.copy()
    pushed[3, 6] = -1e-3
    exact = np.linalg.norm((expm(system * 2600) @ expm(pushed * 400))[:3, 6])
    error = abs(exact - float(result.miss_distance[0]))
    assert error > 20
    assert verdict["method_error"] == pytest.approx(error, abs=exact**2 / 7000e3 * 3)  # curvature


def test_thrust_that_is_timed_only_by_its_moments_needs_a_short_step(cli):
    def doubt(step):
        flags = ("--plugin", DATA / "pulsed_plugin.py", "--set", f"time.step={step}", "--force")
        assert cli("run", DATA / "own-pulsed-actuator.toml", "-o", "x.nc", *flags)[0] == 0
        return mcdisp.verify("x.nc")["requirements"][0]["doubt"]

    assert "time.step is too long to tell" in doubt(300)
    assert doubt(60) is None


def test_one_sub_step_flies_exactly_as_the_plain_program():
    scenario = drift(HOP | {"environment.truth": "cowell", "chaser.process_noise": 1e-4})
    audited, plain = (mcdisp.run(each) for each in (scenario, scenario.set({"requirements": []})))
    np.testing.assert_allclose(audited.final_position, plain.final_position, 0, 1e-6)


def test_the_audit_keeps_the_noise_and_converges_at_fourth_order():
    changes = HOP | {"environment.truth": "cowell", "chaser.process_noise": 1e-4}
    gaps = []
    for step in (40, 20):
        flights, runs = Reflights(Campaign(drift(changes | {"time.step": step}))), np.arange(8)
        flown, refined = (fly(runs)["miss_distance"] for fly in (flights.as_flown, flights.refined))
        gaps.append(abs(refined - flown).mean())
        assert gaps[-1] < 1e-3 * flown.std()
    assert np.log2(gaps[0] / gaps[1]) == pytest.approx(4, abs=0.5)


@pytest.mark.validate
def test_the_audit_loses_thrust_at_moments_that_the_search_passes_over():
    scenario = mcdisp.load(DATA / "passive-under-third-body.toml")
    result, verdict = judged(scenario)
    lost = {"faults": [{"name": "off", "part": "actuator", "kind": "off"}], "safety": None}
    real = mcdisp.run(scenario.set(lost | {"requirements": [], "time.duration": "10 day"}), 1)
    assert real.min_range < 900 < result.passive_min_range[0] and not verdict["verified"]
    assert result.passive_min_range[0] - verdict["method_error"] <= real.min_range + 1


def test_a_drift_that_hits_the_ground_is_not_passively_safe():
    scenario = mcdisp.load(DATA / "drift-into-the-moon.toml")
    verdict = judged(scenario)[1]
    assert not verdict["verified"] and "below environment.reentry_altitude" in verdict["doubt"]
    assert judged(scenario.set({"phases.leave.delta_v": [0, -1, 0]}))[1]["verified"]


@pytest.mark.validate
def test_scatter_by_pulses_is_not_taken_for_an_error():
    """The largest change of a run is then several times the runs' spread, and the mean's is not.

    The mean of some 24 changes has a standard error of sqrt(2 / 24) sigmas. The audit adds two of
    those, and extrapolates by 4 / 3; two more are for chance. Rounding draws each campaign anew,
    and one in ten has an outlier, so the median of five is judged.
    """
    errors = []
    for seed in range(5):
        scenario = mcdisp.load("inspection").set({"runs": 96, "seed": seed})
        plain = mcdisp.run(scenario)
        misses, place = plain.miss_distance, [r.metric for r in scenario.settings.requirements]
        place = place.index("miss_distance")
        limit = {f"requirements[{place}].max": float(misses.max() + misses.std())}
        both = (plain, mcdisp.run(scenario.set(limit)))
        errors.append([float(x.requirement_method_error[place] / misses.std()) for x in both])
    largest, of_the_mean = np.median(errors, axis=0)
    assert of_the_mean < 4 / 3 * 4 * np.sqrt(2 / 24) < largest


@pytest.mark.validate
def test_the_burns_of_an_abort_that_only_noise_starts_are_measured_too():
    leave = {"name": "leave", "kind": "transfer", "to": [0, -300, 0], "duration": 400}
    changes = {
        "time": {"step": 5},
        "chaser": {"position": [0, -100, 0], "mass": 500, "process_noise": 1e-3},
        "actuator": {"kind": "ideal", "max_thrust": 6},
        "phases": [{"name": "keep", "kind": "coast", "duration": 300}],
        "aborts": [{"name": "off", "when": [{"signal": "range", "min": 100.1}], "phases": [leave]}],
        "requirements": [{"metric": "delta_v_leave", "max": 9, "given": {"aborted": 1}}],
    }
    impulses, verdict = judged(drift(changes))
    real = mcdisp.run(drift(changes | {"actuator.burn_thrust": 6}))
    costs = [float(each.delta_v_leave.where(each.aborted == 1).mean()) for each in (impulses, real)]
    assert 0.02 < abs(costs[1] - costs[0]) < verdict["method_error"] < 0.3 * costs[0]


@pytest.mark.validate
def test_a_correction_that_noise_makes_long_is_counted_at_the_engines_thrust():
    hop = {"name": "hop", "kind": "transfer", "to": [0, -200, 0], "duration": 600}
    changes = {
        "time": {"step": 5},
        "chaser": {"position": [0, -230, 0], "mass": 500, "process_noise": 2e-3},
        "actuator": {"kind": "ideal", "max_thrust": 1.5},
        "phases": [hop | {"corrections": [500], "brake": False}],
        "requirements": [{"metric": "miss_distance", "max": 4.5, "probability": 0.95}],
    }
    result, verdict = judged(drift(changes))
    real = judged(drift(changes | {"actuator.burn_thrust": 1.5}))[1]
    assert result.miss_distance.max() < 4.5 and real["verdict"] == "failed"
    assert not verdict["verified"] and f"{real['failures']} more of 100 runs" in verdict["doubt"]
    assert judged(drift(changes | {"actuator.max_thrust": 150}))[1]["verified"]


@pytest.mark.validate
def test_a_flag_under_a_linear_truth_is_counted_under_the_real_one():
    stop = {"name": "stop", "kind": "coast", "duration": 60}
    changes = {
        "runs": 900,
        "time": {"step": 10},
        "target.orbit": {"a": "8000 km", "e": 0.05, "i": "51.6 deg"},
        "chaser": {"position": [0, -1000, 0], "process_noise": 5e-4},
        "phases": [{"name": "wait", "kind": "coast", "duration": 2000}],
        "aborts": [{"name": "off", "when": [{"signal": "range", "min": 1150}], "phases": [stop]}],
        "requirements": [{"metric": "aborted", "max": 0}],
    }
    result, verdict = judged(drift(changes))
    real = judged(drift(changes | {"environment.truth": "cowell"}))[1]
    assert not result.aborted.any() and real["verdict"] == "failed"
    assert not verdict["verified"] and f"{real['failures']} more of 900 runs" in verdict["doubt"]
    assert judged(drift(changes | {"requirements[0].probability": 0.95}))[1]["verified"]
