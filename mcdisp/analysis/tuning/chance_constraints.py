"""A requirement as a chance constraint, P(margin < 0) <= rate: a limit on a quantile of -margin.

A hundred runs cannot show a probability of 99.73 %, so the quantile is extrapolated from two tail
means (CVaR), and a larger sample calibrates that. What has no gradient (a failed run, a missing
value, a count) is counted instead.
"""

import bisect
import math
from statistics import NormalDist

import numpy as np
from scipy.special import betaincinv

from mcdisp.analysis.tuning.measures import Estimate, Measure
from mcdisp.results import binomial
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.requirements import Requirement

_RISK = 0.01  # that a design which just keeps its margin is not verified by a fresh campaign
_ONE_SIGMA = 0.84  # as a one-sided confidence
_TAIL_RUNS = 10  # the fewest that a tail's mean is taken over
_TUNING_TAILS = (0.1, 0.5)  # shares of the runs
_SPARE = 1.2  # times the runs that a verdict needs, which `given` should leave
_FACTORS = (-3.0, 12.0)  # limits of the extrapolation's factor; a Gaussian needs about 3


def safe_rate(requirement: Requirement, runs: int) -> float:
    """The failure probability p at which a campaign verifies the requirement, but for `_RISK`.

    With n runs, of which verification lets k fail, p solves P(Binomial(n, p) > k) = `_RISK`. n is
    `runs`, or the fewest that can verify the requirement if that is more.
    """
    probability, confidence = requirement.probability, requirement.confidence
    runs = max(runs, binomial.runs_needed(probability, confidence) or 0)
    too_many = bisect.bisect_left(
        range(runs), True, key=lambda k: binomial.lower_bound(runs, k, confidence) < probability
    )
    allowed = max(too_many - 1, 0)
    return float(betaincinv(allowed + 1, runs - allowed, _RISK))


def rare_quantile(values: np.ndarray, rate: float) -> float:
    """The (1 - rate) quantile of the values, plus about one standard error.

    It is an order statistic if the sample reaches it, and else extrapolated as for a Gaussian.
    """
    bound = binomial.percentile_bounds(np.sort(values), 1 - rate, _ONE_SIGMA)[1]
    if not math.isnan(bound):
        return bound
    outer = min(_TAIL_RUNS / len(values), _TUNING_TAILS[0])
    shares = (outer, min(10 * outer, _TUNING_TAILS[1]))
    end, gap = _tails(values, shares)
    level = end.plus(gap, _gaussian_factor(rate, shares))
    return max(level.value + np.nan_to_num(level.error), values.max())


class ChanceConstraint:
    """One requirement. Margins (runs,) are those of `results.requirements.margins`."""

    def __init__(
        self, requirement: Requirement, settings: Settings, runs: int, start: np.ndarray
    ) -> None:
        """`runs` will verify the result. `start` has the margins of a large sample at the start."""
        self.rate = safe_rate(requirement, runs)
        needed = binomial.runs_needed(requirement.probability, requirement.confidence) or runs
        self._judged = min((start < np.inf).mean(), _SPARE * needed / runs)  # a share, to be kept
        low, high = requirement.limits(settings)
        limits, known = [end for end in (low, high) if math.isfinite(end)], _overshoots(start)
        # The margins of a whole number are whole numbers from one limit or the other.
        whole = [np.abs(known - end * sign) % 1 < 1e-12 for end in limits for sign in (1, -1)]
        pure = settings.all_metrics()[requirement.metric].units == "1"
        self.counts = bool(pure and len(known) and np.any(whole, axis=0).all())
        self._factor, self._shift = _gaussian_factor(self.rate, _TUNING_TAILS), 0.0
        # An excess is relative to the limit, or to the start's distance from it if that is less.
        size = min(max(map(abs, limits)), (high - low) / 2)
        distance = max(abs(self._quantile(start)), known.std()) if len(known) else size
        self._scale = (np.clip(distance, size / 100, size) if size else distance) or 1.0
        self.at_start = max(self.measured(start), 0.0) if len(known) else math.inf
        failing = (start < 0).sum() / max((start < np.inf).sum(), 1)
        self.is_met_at_start = bool(failing <= 1 - requirement.probability)  # with no margin
        self.relaxation = 0.0  # the excess that is accepted, once the constraint seems infeasible

    def misses(self, margins: np.ndarray) -> int:
        """The count of non-smooth failures beyond `rate`, plus the runs that `given` lacks."""
        missing = int((margins < 0 if self.counts else margins == -np.inf).sum())
        judged = int((margins < np.inf).sum())
        lacking = int(self._judged * len(margins)) - judged
        return max(missing - int(self.rate * judged), 0) + max(lacking, 0)

    def measured(self, margins: np.ndarray) -> float:
        """The relative excess of the rare quantile over the limit, from a large sample."""
        return self._quantile(margins) / self._scale if self._is_continuous(margins) else -1.0

    def predicted(self, margins: np.ndarray) -> float:
        """The same from the tuning runs, smoothly: (c1 + factor (c1 - c2) + shift) / scale."""
        if not self._is_continuous(margins):
            return -1.0
        end, gap = (each.value for each in _tails(_overshoots(margins), _TUNING_TAILS))
        return (end + self._factor * gap + self._shift) / self._scale

    def sensitivities(self, margins: np.ndarray) -> np.ndarray:
        """The derivative of `predicted` by each run's margin."""
        found = np.zeros(len(margins))
        if self._is_continuous(margins):
            end, gap = _tails(_overshoots(margins), _TUNING_TAILS)
            found[np.isfinite(margins)] = -end.plus(gap, self._factor).gradients["x"] / self._scale
        return found

    def calibrate(self, tuning: np.ndarray, large: np.ndarray) -> None:
        """Make `predicted` agree with `measured`, at a point where both samples were flown."""
        if self._is_continuous(tuning) and self._is_continuous(large):
            end, gap = (each.value for each in _tails(_overshoots(tuning), _TUNING_TAILS))
            beyond = self._quantile(large) - end
            if len(_overshoots(tuning)) < 2 * _TAIL_RUNS < len(tuning):  # `given` leaves no tail
                self._factor = 0.0
            elif gap > 1e-9 * self._scale:
                self._factor = float(np.clip(beyond / gap, *_FACTORS))
            self._shift = beyond - self._factor * gap

    def _is_continuous(self, margins: np.ndarray) -> bool:
        return not self.counts and bool(np.isfinite(margins).any())

    def _quantile(self, margins: np.ndarray) -> float:
        lost = (margins == -np.inf).sum() / (margins < np.inf).sum()  # they use up the safe share
        return rare_quantile(_overshoots(margins), max(self.rate - lost, self.rate / 10))


def _overshoots(margins: np.ndarray) -> np.ndarray:
    return -margins[np.isfinite(margins)]


def _tails(values: np.ndarray, shares: tuple[float, float]) -> tuple[Estimate, Estimate]:
    """c1 and c1 - c2, with c1 and c2 the means of the narrower and the wider upper tail."""
    narrow, wide = (Measure("x", 1 - share).of({"x": values}) for share in shares)
    return narrow, narrow.plus(wide, -1.0)


def _gaussian_factor(rate: float, shares: tuple[float, float]) -> float:
    """(q - c1) / (c1 - c2) of a Gaussian, with q its (1 - rate) quantile."""
    normal = NormalDist()
    narrow, wide = (normal.pdf(normal.inv_cdf(share)) / share for share in shares)
    return (-normal.inv_cdf(rate) - narrow) / (narrow - wide)
