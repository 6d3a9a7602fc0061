"""Probabilities with their errors, from flights that are related.

Flights that descend from different flights of the first level are taken as independent. So an
estimate is a sum of independent shares, one for each ancestor, and has their variance (Chan and
Lai 2013).
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mcdisp.results import binomial


class Tally(NamedTuple):
    """An estimate of a probability."""

    value: float = 0.0
    variance: float = 0.0
    ancestors: float = math.inf  # the effective number of them

    @classmethod
    def of(cls, shares: np.ndarray, caution: float = 1.0) -> "Tally":
        """From the share of each flight of the first level. `caution` scales the variance."""
        value, squares, count = float(shares.sum()), float((shares**2).sum()), len(shares)
        if not value:
            return cls(ancestors=0.0)
        variance = max(squares - value**2 / count, (value / count) ** 2)
        return cls(value, caution * variance, value**2 / squares)

    @classmethod
    def sum(cls, tallies: Iterable["Tally"]) -> "Tally":
        """Of independent ones, with Satterthwaite's degrees of freedom."""
        tallies = list(tallies)
        variance = sum(each.variance for each in tallies)
        spread = sum((t.variance / variance) ** 2 / t.freedom for t in tallies if t.variance)
        return cls(sum(t.value for t in tallies), variance, 1 + 1 / spread if spread else math.inf)

    @property
    def freedom(self) -> float:
        """Degrees of freedom of the variance."""
        return max(self.ancestors - 1, 1)

    def times(self, weight: float) -> "Tally":
        """That of this event and an independent one of known probability."""
        return Tally(weight * self.value, weight**2 * self.variance, self.ancestors)

    def quantile(self, confidence: float) -> float:
        """What the truth is below with this confidence. The logarithm's error is Student's t."""
        if not self.variance:
            return self.value
        spread = stdtrit(min(self.freedom, 1e9), confidence) * self.variance**0.5 / self.value
        return self.value * math.exp(min(spread, 100))


class Count(NamedTuple):
    """What some plain flights show, which is true whatever a search has missed."""

    flights: int = 0
    failures: int = 0
    doubted: int = 0  # those, and the unresolved

    @classmethod
    def of(cls, fails: np.ndarray, doubted: np.ndarray) -> "Count":
        """From a flag of each for every flight."""
        return cls(len(fails), int(fails.sum()), int(doubted.sum()))

    def plus(self, other: "Count") -> "Count":
        """Of these flights and those."""
        return Count(*(a + b for a, b in zip(self, other, strict=True)))

    def tally(self, doubted: bool) -> Tally:
        """The share that fails."""
        count = self.doubted if doubted else self.failures
        share = count / self.flights
        return Tally(share, share * max(1 - share, 1 / self.flights) / self.flights, count)

    def least(self, confidence: float) -> float:
        """Clopper and Pearson's lower bound on the probability of failure."""
        return 1 - binomial.upper_bound(self.flights, self.failures, confidence)

    def most(self, confidence: float, doubted: bool) -> float:
        """Their upper bound."""
        count = self.doubted if doubted else self.failures
        return 1 - binomial.lower_bound(self.flights, count, confidence)
