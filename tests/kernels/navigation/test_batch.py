"""The batch filter: one fit against SciPy's, and fits across thrust in closed loop."""

import jax
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import least_squares
from scipy.stats import chi2

import mcdisp
from mcdisp.kernels.dynamics.linear.hcw import hcw_system
from mcdisp.kernels.navigation.batch import Arc, LeastSquares
from mcdisp.kernels.sensors.base import MeasurementModel
from mcdisp.kernels.sensors.lidar import Lidar
from support import drift

SIGMA, RUNS = np.array([2.0, 0.01, 0.01]), 500
solve = jax.jit(LeastSquares.solve)


def lidar(states):
    x, y, z = -states[:, :3].T
    return np.column_stack(
        [np.hypot(np.hypot(x, y), z), np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]
    )


def test_a_fit_is_the_least_squares_solution_however_wrong_the_reference(x64):
    flows = np.array([expm(np.array(hcw_system(1.1e-3)) * t) for t in np.linspace(0, -3000, 12)])
    true = np.array([5, -80, 3, 0.002, -0.01, 0.004])
    values = lidar(flows @ true) + SIGMA * np.random.default_rng(0).normal(size=(12, 3))
    valid = np.arange(12) != 4
    values[4] = 0.0
    best = least_squares(
        lambda state: ((values - lidar(flows @ state)) / SIGMA)[valid].ravel(),
        true,
        "3-point",
        x_scale=np.repeat([1, 1e-3], 3),
        ftol=1e-14,
    )
    covariance = np.linalg.inv(best.jac.T @ best.jac)
    sigma = np.sqrt(np.diag(covariance))

    fit = LeastSquares((MeasurementModel(Lidar(), SIGMA),), 1e-9, (True,), 8)
    for reference in (true, np.zeros(6), np.array([900, 5000, -70, 1, 2, -3])):
        arc = Arc(values, valid, flows @ reference, flows)
        found = solve(fit, (arc,))
        assert found.converged
        assert (abs(reference + found.correction - best.x) < 1e-3 * sigma).all()
        assert (abs(found.covariance - covariance) < 1e-3 * np.outer(sigma, sigma)).all()
        assert found.rms == pytest.approx(np.sqrt(np.mean(best.fun**2)))
    for readings in (0, 1):
        assert not solve(fit, (arc._replace(valid=np.arange(12) < readings),)).converged


@pytest.mark.validate
def test_the_gradient_of_a_fit_is_its_slope_even_with_an_empty_slot(x64):
    flows = np.array([expm(np.array(hcw_system(1.1e-3)) * t) for t in (0, -700, -1500, -2000)])
    values = lidar(flows @ [5, -80, 3, 0.002, -0.01, 0.004]) * [[1], [0], [1.01], [1]]
    fit = LeastSquares((MeasurementModel(Lidar(), SIGMA),), 1e-9, (True,), 3)

    def along_track(values):
        arc = Arc(values, values[:, 0] > 1, np.zeros((4, 6)), flows)
        return fit.solve((arc,)).correction[1]

    both = jax.jit(jax.value_and_grad(along_track))
    change = 1e-4 * SIGMA * np.random.default_rng(0).normal(size=(4, 3))
    difference = float(both(values + change)[0] - both(values - change)[0]) / 2
    assert float((both(values)[1] * change).sum()) == pytest.approx(difference, rel=1e-5)


def approach(outage=0):
    """Under thrust all the way. Windows overlap, so readings are carried through corrections."""
    sensor = {"kind": "lidar", "range_sigma": 0.5, "angle_sigma": "1 mrad", "period": 20}
    return drift(
        {
            "runs": RUNS,
            "time.duration": None,
            "sensors.lidar": sensor | {"outages": [{"start": 0, "duration": outage}]},
            "navigation": {"kind": "batch", "window": 400, "period": 300, "model": "hcw"},
            "navigation.position_sigma": 3,
            "navigation.velocity_sigma": 0.01,
            "control": {"kind": "pd", "natural_frequency": 0.004, "damping": 0.9},
            "phases": [{"name": "in", "kind": "hold", "to": [10, -50, 5], "duration": 1000}],
        }
    )


def test_it_is_consistent_across_thrust_and_solves_on_time():
    result = mcdisp.run(approach())
    low, high = chi2.interval(0.9999, 6 * RUNS)
    assert ((low < RUNS * result.nees_mean) & (RUNS * result.nees_mean < high)).all()
    assert (result.failed_solutions == 0).all() and (result.delta_v > 0.1).all()
    sigma = result.filter_position_sigma.sel(axis="t")
    assert sigma.sel(time=200) > 3 > 0.5 > sigma.sel(time=300)


def test_without_readings_it_reckons_on_and_counts_the_failures():
    result = mcdisp.run(approach(outage=650))
    assert (result.failed_solutions == 2).all()
    sigma = result.filter_position_sigma.sel(axis="t")
    assert sigma.sel(time=800) > 3 > 0.5 > sigma.sel(time=900)
    assert abs(result.nees_mean - 6).max() < 4 * np.sqrt(12 / RUNS)
