import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mcdisp.results import binomial


@pytest.mark.parametrize(
    ("probability", "confidence", "counts"),
    [
        (0.95, 0.95, [59, 93, 124]),
        (0.99, 0.9, [230, 388, 531]),
        (0.9973, 0.9, [852, 1440, 1970]),
        (0.99865, 0.9, [1705, 2880, 3941]),
    ],
)
def test_fewest_runs_with_no_one_and_two_failures(probability, confidence, counts):
    assert [binomial.runs_needed(probability, confidence, k) for k in range(3)] == counts


@given(st.integers(1, 5000), st.floats(0, 1), st.floats(0.55, 0.999))
def test_bounds_are_scipys_exact_intervals(runs, share, confidence):
    failures = round(share * runs)
    lower, upper = (
        stats.binomtest(runs - failures, runs, alternative=side).proportion_ci(confidence)
        for side in ("greater", "less")
    )
    assert binomial.lower_bound(runs, failures, confidence) == pytest.approx(lower.low, abs=1e-9)
    assert binomial.upper_bound(runs, failures, confidence) == pytest.approx(upper.high, abs=1e-9)


def test_runs_needed_at_a_rate_of_failure():
    assert binomial.runs_needed_at_rate(0.95, 0.95, 0.0) == 59
    assert binomial.runs_needed_at_rate(0.95, 0.95, 1 / 93) == 93
    assert binomial.runs_needed_at_rate(0.99, 0.9, 10 / 1000) is None


@pytest.mark.parametrize(("runs", "bound"), [(58, math.nan), (59, 59), (92, 92), (93, 92)])
def test_order_statistic_that_bounds_95_percent_at_95_percent(runs, bound):
    ranks = np.arange(1.0, runs + 1)
    np.testing.assert_equal(binomial.percentile_bounds(ranks, 0.95, 0.95)[1], bound)
    np.testing.assert_equal(binomial.percentile_bounds(ranks, 0.05, 0.95)[0], runs + 1 - bound)


@given(st.integers(1, 3000), st.floats(0.001, 0.999))
def test_percentile_bounds_are_scipys(runs, share):
    ranks = np.arange(float(runs))
    expected = stats.quantile_test(ranks, p=share).confidence_interval(0.9)
    np.testing.assert_equal(binomial.percentile_bounds(ranks, share, 0.95), tuple(expected))
