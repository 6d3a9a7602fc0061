import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mcdisp
from mcdisp.engine.draws import Sampler
from support import drift

UNIT = {"kind": "uniform", "low": 0, "high": 1}
CUBES = drift({"dispersions": {"chaser.position": UNIT, "chaser.velocity": UNIT}}).settings


def points(sampling, total, seed=0, runs=None):
    settings = CUBES.model_copy(update={"sampling": sampling, "runs": total, "seed": seed})
    drawn = Sampler(settings, ()).draw(np.arange(total) if runs is None else runs).drawn
    return np.hstack(list(drawn.values()))


@given(st.integers(1, 3000), st.integers(0, 1000))
def test_latin_hypercube_has_one_point_in_each_stratum(total, seed):
    strata = np.sort((points("lhs", total, seed) * total).astype(int), axis=0)
    assert (strata == np.arange(total)[:, None]).all()


def test_latin_hypercube_dimensions_are_unrelated():
    correlation = np.corrcoef(np.column_stack([points("lhs", 10_000), np.arange(10_000)]).T)
    assert abs(correlation - np.eye(7)).max() < 4 / np.sqrt(10_000)


@pytest.mark.parametrize("rows", [1, 4, 16, 256])
def test_sobol_points_fill_every_elementary_box(rows):
    x, y = points("sobol", 256)[:, :2].T
    assert len(set(zip((x * rows).astype(int), (y * 256 / rows).astype(int), strict=True))) == 256


def test_sobol_is_as_even_as_scipys_across_dispersions():
    theirs = [stats.qmc.discrepancy(stats.qmc.Sobol(6, seed=k).random(512)) for k in range(5)]
    assert stats.qmc.discrepancy(points("sobol", 512)) < 1.3 * np.mean(theirs)
    assert stats.qmc.discrepancy(points("random", 512)) > 5 * np.mean(theirs)


@pytest.mark.parametrize("sampling", ["lhs", "sobol"])
def test_a_point_is_uniform_over_seeds_and_needs_no_others(sampling):
    some = np.array([37, 3, 100])
    np.testing.assert_array_equal(points(sampling, 101, runs=some), points(sampling, 101)[some])
    first = np.ravel([points(sampling, 7, seed, np.array([0])) for seed in range(100)])
    assert stats.kstest(first, "uniform").pvalue > 1e-3


def truncated(**table):
    table = {"kind": "normal", "sigma": "2 deg"} | table
    return drift({"dispersions": {"target.orbit.i": table}})


@pytest.mark.parametrize(("low", "high"), [(-0.5, 2.0), (None, 1.0), (0.0, None)])
def test_truncated_normal_is_scipys(low, high):
    bounds = {k: x is not None and f"{51.6 + 2 * x} deg" for k, x in (("low", low), ("high", high))}
    scenario = truncated(**{key: text for key, text in bounds.items() if text})
    sampler = Sampler(mcdisp.Scenario(scenario.to_toml()).settings, ())
    law = stats.truncnorm(-np.inf if low is None else low, high or np.inf, scale=np.radians(2))
    drawn = sampler.draw(np.arange(20_000)).drawn["target.orbit.i"] - np.radians(51.6)
    assert stats.kstest(drawn, law.cdf).pvalue > 1e-3
    shift, root = sampler.moments()
    assert (shift[0], np.linalg.norm(root)) == pytest.approx((law.mean(), law.std()), rel=1e-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"low": "-3 deg", "high": "3 deg"}, "absolute"),
        ({"low": "50 deg", "sigma": None, "covariance": [["1 deg^2"]]}, "not with covariance"),
    ],
)
def test_bad_truncations_are_refused(table, message):
    with pytest.raises(mcdisp.ScenarioError, match=message):
        truncated(**table)
