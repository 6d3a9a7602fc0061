"""Counting each requirement's failures again, with real things in place of their models.

The runs nearest a limit under a simpler model need not be those that really break it.
"""

import math
from collections.abc import Sequence

import numpy as np

from mcdisp.execution.reflights import Reflights, Rows
from mcdisp.results import binomial
from mcdisp.results.criteria import Criterion
from mcdisp.scenario.tables.requirements import Requirement

_FEWEST, _MOST = 256, 4096  # runs
_EXPECTED = 3  # failures at the allowed rate, so that 95 % of such samples hold one


def recount(flights: Reflights, criteria: Sequence[Criterion], runs: Rows) -> list[str]:
    """For each requirement, words for the failures that would cost it its verdict; or none."""
    if not flights.changes:
        return [""] * len(criteria)
    requirements = flights.campaign.settings.requirements
    margins = [each.assess(runs).margin for each in criteria]
    samples = list(map(_sample, requirements, margins))
    if not len(places := np.unique(np.concatenate(samples))):
        return [""] * len(criteria)
    real, doubts = flights.with_all_noise(runs["run"][places]), []
    for each, criterion, margin, own in zip(requirements, criteria, margins, samples, strict=True):
        fails = criterion.assess(real).margin[np.searchsorted(places, own)] < 0
        more = int(fails.sum() - (margin[own] < 0).sum())
        is_lost = more > 0 and not _survives(each, margin, more / len(own))
        words = f"{more:,} more of {len(own):,} runs fail when flown more accurately"
        doubts.append(words if is_lost else "")
    return doubts


def _sample(requirement: Requirement, margin: np.ndarray) -> np.ndarray:
    """The places of the first runs that are judged; none if it has failed already."""
    judged, wanted = np.flatnonzero(margin < np.inf), requirement.probability
    if binomial.upper_bound(len(judged), int((margin < 0).sum()), requirement.confidence) < wanted:
        return judged[:0]
    return judged[: min(max(math.ceil(_EXPECTED / (1 - wanted)), _FEWEST), _MOST)]


def _survives(requirement: Requirement, margin: np.ndarray, share: float) -> bool:
    """Whether it is verified even if this share of the runs fails besides."""
    judged = int((margin < np.inf).sum())
    failures = min(int((margin < 0).sum()) + math.ceil(share * judged), judged)
    return binomial.lower_bound(judged, failures, requirement.confidence) >= requirement.probability
