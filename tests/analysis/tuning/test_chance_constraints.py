"""Requirements as constraints, and the judging of them, without a flight."""

import numpy as np
import pytest
from scipy import stats

from mcdisp.analysis.tuning.chance_constraints import ChanceConstraint, rare_quantile, safe_rate
from mcdisp.analysis.tuning.holdout import Comparison, Compliance
from mcdisp.analysis.tuning.measures import Constraint, Goal, Measure
from mcdisp.results.binomial import lower_bound
from support import drift

PORT = {"safety": {"port": {"axis": [0, -1, 0]}}}
VERIFIED, FAILED = Compliance("verified", 900, 0, True), Compliance("failed", 900, 900, False)


def demanding(**table):
    settings = drift(PORT | {"requirements": [{"metric": "miss_distance"} | table]}).settings
    return settings.requirements[0], settings


@pytest.mark.parametrize("probability, runs", [(0.9973, 900), (0.9973, 10_000), (0.9, 500)])
def test_at_the_safe_rate_99_of_100_campaigns_verify(probability, runs):
    rate = safe_rate(demanding(max=1, probability=probability)[0], runs)
    verifying = [k for k in range(runs) if lower_bound(runs, k, 0.9) >= probability]
    assert stats.binom.pmf(verifying, runs, rate).sum() == pytest.approx(0.99)


@pytest.mark.parametrize("law", [stats.norm, stats.rayleigh, stats.maxwell, stats.uniform])
def test_a_limit_at_the_rare_quantile_is_verified_by_fresh_runs(law):
    rate = safe_rate(demanding(max=1)[0], 900)
    levels = np.array([rare_quantile(x, rate) for x in law.rvs(size=(200, 900), random_state=0)])
    assert (law.cdf(levels) ** 900).mean() > 0.97
    assert np.median(levels) < law.isf(rate) + law.std()


def test_a_calibration_holds_where_the_spread_has_changed():
    small, large = (np.random.default_rng(n).rayleigh(size=n) for n in (96, 900))
    demand = ChanceConstraint(*demanding(max=10), 900, 10 - large)
    demand.calibrate(10 - small, 10 - large)
    assert demand.predicted(7 - 3 * small) == pytest.approx(demand.measured(7 - 3 * large))


def test_flags_missing_values_and_runs_left_out_are_counted():
    flag = ChanceConstraint(*demanding(metric="contact", min=1), 900, np.zeros(900))
    assert flag.counts and flag.misses(np.array([0, -1, -np.inf, 0])) == 2
    smooth = ChanceConstraint(*demanding(max=2, given={"contact": 1}), 900, np.ones(900))
    assert not smooth.counts and smooth.misses(np.array([1, -1, -np.inf, 1])) == 1
    assert smooth.misses(np.array([1, np.inf, np.inf, 1])) == 2


def judged(before, after, gain=1.0):
    metrics = ({"x": np.full(9, 5.0)}, {"x": np.full(9, 5 - gain)})
    return Comparison(Goal({Measure("x"): 1.0}, []), metrics, (0, 0), (), (("r", before, after),))


@pytest.mark.parametrize(
    "before, after, gain, objection, kept",
    [
        (VERIFIED, VERIFIED, 1, None, True),
        (VERIFIED, VERIFIED, 0, "did not fall", False),
        (VERIFIED, Compliance("inconclusive", 900, 1, False), 1, "would be lost", False),
        (VERIFIED, Compliance("inconclusive", 700, 0, True), 1, "would be lost", False),
        (Compliance("inconclusive", 300, 0, True), FAILED, 1, "would be lost", False),
        (Compliance("inconclusive", 300, 0, True), Compliance("", 2, 0, True), 1, "only 2", False),
        (Compliance("failed", 900, 20, False), FAILED, 1, "met less well", False),
        (FAILED, VERIFIED, -1, None, True),
        (FAILED, FAILED, 1, "is not met", True),
        (FAILED, FAILED, -1, "is not met", False),
    ],
)
def test_an_improvement_meets_every_requirement(before, after, gain, objection, kept):
    found = judged(before, after, gain)
    assert found.objection() is None if objection is None else objection in found.objection()
    assert found.worth_keeping(keep_requirements=True) == kept


def test_one_limit_is_not_traded_for_another():
    limits = [Constraint(Measure(name), 1.0) for name in "xy"]
    before, after = ({"x": np.full(9, x), "y": np.full(9, y)} for x, y in ((9, 0.5), (0.5, 2)))
    found = Comparison(Goal({Measure("x"): 1.0}, limits), (before, after), (0, 0), ())
    assert "limits are kept less well" in found.objection()
