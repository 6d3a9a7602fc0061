"""What counts of independent runs prove (Hanson and Beard, NASA/TP-2010-216447).

Every confidence is one-sided.
"""

import bisect
import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.special import betainc, betaincinv

_MOST_RUNS = 2**40


def lower_bound(runs: int, failures: int, confidence: float) -> float:
    """The Clopper-Pearson lower bound on the probability of success."""
    if failures >= runs:
        return 0.0
    return float(betaincinv(runs - failures, failures + 1, 1 - confidence))


def upper_bound(runs: int, failures: int, confidence: float) -> float:
    """The Clopper-Pearson upper bound on the probability of success."""
    return 1 - lower_bound(runs, runs - failures, confidence)


def runs_needed(probability: float, confidence: float, failures: int = 0) -> int | None:
    """The fewest runs that verify a probability with this many failures; None if beyond reach."""
    return _fewest(lambda runs: lower_bound(runs, failures, confidence) >= probability)


def runs_needed_at_rate(probability: float, confidence: float, rate: float) -> int | None:
    """About how many runs verify a probability if this share of them fails; None if none do."""
    if rate >= 1 - probability or math.isclose(rate, 1 - probability):
        return None
    # The bound is continued to fractional failures, so that it rises steadily with the runs.
    return _fewest(lambda n: betaincinv(n - rate * n, rate * n + 1, 1 - confidence) >= probability)


def percentile_bounds(ordered: np.ndarray, share: float, confidence: float) -> tuple[float, float]:
    """The order statistics that bound a quantile from below and from above, each at `confidence`.

    `ordered` rises. A bound that needs more values than there are is NaN.
    """
    count = len(ordered)
    low = count - 1 - _rank_above(count, 1 - share, confidence)
    high = _rank_above(count, share, confidence)
    return (
        float(ordered[low]) if low >= 0 else math.nan,
        float(ordered[high]) if high < count else math.nan,
    )


@functools.lru_cache(maxsize=64)  # every metric of a result asks for the same
def _rank_above(count: int, share: float, confidence: float) -> int:
    """The least index whose value is above the quantile with that confidence."""
    return bisect.bisect_left(
        range(count), True, key=lambda k: betainc(count - k, k + 1, 1 - share) >= confidence
    )


def _fewest(enough: Callable[[int], bool]) -> int | None:
    runs = bisect.bisect_left(range(_MOST_RUNS), True, lo=1, key=enough)
    return runs if runs < _MOST_RUNS else None
