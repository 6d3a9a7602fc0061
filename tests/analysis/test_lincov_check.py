"""`lincov` against flights of the nonlinear loop."""

import numpy as np
import pytest

import mcdisp
from mcdisp.errors import ResultWarning
from mcdisp.kernels.constants import MU
from mcdisp.results import notices
from support import drift

N = np.sqrt(MU / 7e6**3)
RUNS = 256


def turned(sigma):
    """A cross-track swing of 100 m for 1,000 s, on an orbit whose size is dispersed."""
    spread = {"target.orbit.a": {"kind": "lognormal", "sigma": sigma}}
    start = {"chaser.position": [0, 0, 100], "environment.allow_subsurface": True}
    return drift(start | {"runs": 1, "sampling": "lhs", "dispersions": spread})


def exact(sigma):
    """The mean and the sigma of 100 cos(n t), by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    values, weights = 100 * np.cos(1000 * N * np.exp(-1.5 * sigma * nodes)), weights / weights.sum()
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2)


@pytest.mark.validate
def test_a_narrow_dispersion_is_borne_out_far_within_sampling_error():
    result = mcdisp.lincov(turned(1e-3))
    assert result.check_passed and not notices.of(result)
    # Second order is about 1.5e-3 of the first; a plain sample would be out by 6 %.
    assert result["linearity_error"].max() < 5e-3
    assert result["flown_position_std"][-1, 2] == pytest.approx(exact(1e-3)[1], rel=5e-3)


def test_curvature_across_a_wide_one_is_warned_of_with_the_right_figures():
    with pytest.warns(ResultWarning, match="real runs give .*; use `mcdisp run`"):
        result = mcdisp.lincov(turned(0.5))
    (mean, sigma), final = exact(0.5), result.isel(time=-1).sel(axis="n")
    assert abs(final["position_std"] / sigma - 1) > 0.3
    assert abs(final["flown_position_mean"] - mean) < 4 * sigma / np.sqrt(RUNS)
    assert abs(final["flown_position_std"] / sigma - 1) < 4 / np.sqrt(2 * RUNS)
    assert not result.check_passed and result["linearity_error"][-1] > 0.2


@pytest.mark.validate
def test_a_dispersion_over_a_whole_orbit():
    orbit = {"a": "7500 km", "e": 0.05, "i": "51.6 deg"}
    anywhere = {"target.orbit.true_anomaly": {"kind": "uniform", "low": 0, "high": "360 deg"}}
    changes = {"environment.truth": "cowell", "target.orbit": orbit, "time.duration": 3000}
    scenario = drift(changes | {"chaser.position": [0, -1000, 0], "dispersions": anywhere})
    with pytest.warns(ResultWarning, match="not linear: position_"):
        linear = mcdisp.lincov(scenario).isel(time=-1, axis=[0, 1])
    real = mcdisp.run(scenario, runs=4000).isel(time=-1, axis=[0, 1])
    for name in ("position_mean", "position_std"):
        assert (abs(linear[f"flown_{name}"] - real[name]) < 4 * real.position_std / RUNS**0.5).all()


@pytest.mark.validate
def test_saturation_is_warned_of_only_where_runs_meet_it():
    changes = {
        "time": {"step": 5},
        "chaser.mass": 100,
        "chaser.process_noise": 1e-4,
        "control": {"kind": "pd", "natural_frequency": 0.02, "damping": 0.9},
        "phases": [{"name": "stay", "kind": "hold", "to": [0, -100, 0], "duration": 300}],
        "dispersions": {"chaser.position": {"kind": "normal", "sigma": 10}},
    }
    for thrust, saturates in ((100, False), (0.05, True)):  # one sigma asks for 0.4 N
        result = mcdisp.lincov(
            drift(changes | {"actuator": {"kind": "ideal", "max_thrust": thrust}})
        )
        assert ("not linear: position_std" in result.warnings) == saturates


@pytest.mark.validate
def test_it_ends_with_the_nominal_run_and_sees_that_runs_end_at_a_range():
    until = [{"signal": "range", "max": 80}]
    changes = {
        "time": {"step": 1, "record_every": 10},
        "chaser.velocity": [0, 0.5, 0],
        "phases": [{"name": "near", "kind": "coast", "duration": 300, "until": until}],
        "dispersions": {"chaser.position": {"kind": "normal", "sigma": [0, 4, 0]}},
    }
    result = mcdisp.lincov(drift(changes))
    final = result.isel(time=-1).sel(axis="t")
    assert final.time == pytest.approx(20 / 0.5, abs=1) and final.position_std > 3.9
    # Every run stops within one step of that range.
    assert final.flown_position_std < 0.5 and "not linear: position_std" in result.warnings
