import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from mcdisp.analysis.tuning.holdout import Comparison
from mcdisp.analysis.tuning.measures import Constraint, Goal, Measure

MEAN = Measure("x")


def test_a_run_on_the_edge_of_the_tail_counts_in_part():
    metrics = {"x": np.array([3.0, 1.0, 4.0, 2.0])}
    assert Measure("x", 0.625).of(metrics).value == pytest.approx((4 + 3 / 2) / 1.5)
    assert Measure("x", 0.625, -1).of(metrics).value == pytest.approx((1 + 2 / 2) / 1.5)
    assert Measure("x", 0.99).of(metrics).value == pytest.approx(4)


def test_the_tail_of_a_gaussian_has_its_known_mean_and_the_stated_error():
    samples = np.random.default_rng(0).normal(size=(400, 2000))
    estimates = [Measure("x", 0.9).of({"x": sample}) for sample in samples]
    values, error = [e.value for e in estimates], np.mean([e.error for e in estimates])
    assert np.mean(values) == pytest.approx(norm.pdf(norm.ppf(0.9)) / 0.1, abs=4 * error / 400**0.5)
    assert np.std(values) == pytest.approx(error, rel=4 / (2 * 400) ** 0.5)


@given(seed=st.integers(0, 1000), level=st.floats(0.01, 0.99), side=st.sampled_from([1, -1]))
def test_the_slopes_of_a_penalised_cost_are_its_derivatives(seed, level, side):
    x, y, dx, dy = np.random.default_rng(seed).normal(size=(4, 20))
    tail = Measure("y", level, side)
    goal = Goal({MEAN: 2.0, tail: 0.5}, [Constraint(tail, -3.0 * side)])
    ends = [goal.penalised({"x": x + h * dx, "y": y + h * dy}, 7.0)[0] for h in (1e-7, -1e-7)]
    slopes = goal.penalised({"x": x, "y": y}, 7.0)[1]
    assert slopes["x"] @ dx + slopes["y"] @ dy == pytest.approx(-np.diff(ends)[0] / 2e-7, abs=1e-6)


@pytest.mark.parametrize(
    "gain, failed, limit, objection",
    [
        (0.05, (0, 0), 99, None),  # below the runs' own scatter: only pairing them shows it
        (0.0, (0, 0), 99, "did not fall"),
        (-1.0, (0, 0), 99, "did not fall"),
        (1.0, (0, 1), 99, "1 runs failed"),
        (1.0, (0, 0), 9.5, "limits are kept less well"),
        (-1.0, (0, 0), 10.5, None),
    ],
)
def test_a_result_counts_as_better_only_with_evidence(gain, failed, limit, objection):
    shared, own = np.random.default_rng(1).normal(size=(2, 100))
    before = 10 + shared - shared.mean()
    after = before - gain + 0.05 * (own - own.mean())
    least = [Constraint(Measure("x", None, -1), limit)] * (limit < 99)
    found = Comparison(Goal({MEAN: 1.0}, least), ({"x": before}, {"x": after}), failed, ())
    assert found.objection() is None if objection is None else objection in found.objection()
