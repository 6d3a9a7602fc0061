"""Sharing a budget of flights among the searches of one requirement."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcdisp.analysis.rare.chains import LENGTH
from mcdisp.analysis.rare.events import (
    FAR_BELOW,
    FLOOR,
    NEGLIGIBLE,
    Allotment,
    Division,
    Part,
    Survey,
)
from mcdisp.scenario.settings import MOST_RUNS

# Chains that hold a switch thrown keep few ancestors, so their flights go to wider levels. While
# nothing fails, they aim at this share of what is allowed, or at `_SHALLOWEST` if that is less.
HARMLESS, _SHALLOWEST = 1e-3, 1e-9
PILOT_SHARE = 0.25  # the most of the budget that the pilots, axis searches and tails take
_LEAST_COUNT = 200  # in a level, for each level: that leaves enough ancestors at the last
_NONE_FAILS = 3.0  # over the flights: the bound of plain flights that all pass
# On a forecast: of the whole bound, and of the searches', whose depth is known to a level.
_MARGINS = (1.2, 10.0)
_GROWTH = 1.1  # from one budget that is tried to the next


def share_combinations(
    weights: Sequence[float], unlisted: float, sides: int, survey: Survey, budget: int
) -> Allotment:
    """The one that promises the lowest bound."""
    if len(weights) == 1:
        return Allotment(1, 0, 0.0, 0.0)
    searches, each = sides * (1 + len(survey.switches)), survey.plain.flights
    decades = np.log10(np.maximum(weights, FLOOR * NEGLIGIBLE))
    depths = np.arange(1, 4 * round(-math.log10(FLOOR)) + 1)[:, None] / -4
    levels = np.ceil(np.maximum(decades - depths, 0))
    costs = (searches * _LEAST_COUNT * levels * cost_of(levels) + each).cumsum(axis=1)
    # A bound is about twice the depth that a search reaches.
    bounds = np.where(levels > 0, 2 * searches * 10.0**depths, weights).cumsum(axis=1)
    rests = unlisted + np.append(np.cumsum(weights[::-1])[-2::-1], 0.0)
    best = Allotment(0, budget - each, _NONE_FAILS / (budget - each), 0.0)
    for sampled in (budget * tenths // 10 for tenths in range(10)):
        affordable = costs <= (1 - PILOT_SHARE) * (budget - sampled)
        searched = np.where(affordable, bounds, np.inf).min(axis=0)
        totals = searched + rests * min(_NONE_FAILS / max(sampled, 1), 1)
        if totals[k := int(totals.argmin())] < best.bound and (rests[k] or not sampled):
            best = Allotment(k + 1, sampled, totals[k], searched[k])
    return best


def flights_needed(division: Division, most: float, allowed: float) -> float:
    """The budget that should bring a bound of `most` below what is allowed, if no flight fails.

    It is infinite if none would. A larger budget searches more of the combinations, so the bound
    can fall much faster than a plain campaign's. The forecast is scaled by how it did this time.
    """
    assert division.forecast is not None
    budget, scale = division.flights, most / division.forecast(division.flights).bound
    while (budget := round(float(f"{_GROWTH * budget:.2g}"))) <= MOST_RUNS:
        *_, whole, searched = division.forecast(budget)
        if scale * max(_MARGINS[0] * whole, _MARGINS[1] * searched / FAR_BELOW) <= allowed:
            return budget
    return math.inf


def cost_of(levels: Any) -> Any:
    """Of a search, in levels of independent flights."""
    return 1 + (levels - 1) * (1 - 1 / LENGTH)


def _has_end(part: Part, end: str) -> bool:
    return part.search is not None and part.search.end == end


def negligible(parts: Sequence[Part]) -> float:
    """The probability below which an event no longer matters."""
    return max(NEGLIGIBLE * sum(part.reach for part in parts if _has_end(part, "reached")), FLOOR)


def _levels(part: Part, enough: float) -> int:
    """How many to allow for. A pilot is rough, so there is room for the event to lie deeper."""
    decades = math.log10(part.weight / enough)
    if _has_end(part, "reached"):
        decades = min(decades, 0.1 + 1.08 * math.log10(part.weight / part.reach))
    elif _has_end(part, "plateau"):  # more flights may find a way off it
        decades = min(decades, 2 + math.log10(part.weight / part.reach))
    return max(math.ceil(decades - 1e-9), 1)


def plan_searches(
    parts: Sequence[Part], budget: int, harmless: float
) -> dict[int, tuple[float, int]]:
    """The flights and the levels of each part to search, by its place."""
    enough = negligible(parts)
    if enough == FLOOR and any(part.event.switch is not None for part in parts):
        enough = float(np.clip(harmless, FLOOR, _SHALLOWEST))
    while True:  # if the budget cannot go deep enough, all parts stop at the same probability
        least_weight = min(enough, parts[0].weight)
        levels = {k: _levels(p, enough) for k, p in enumerate(parts) if p.weight >= least_weight}
        least = {k: _LEAST_COUNT * count * cost_of(count) for k, count in levels.items()}
        if sum(least.values()) <= budget:
            break
        if enough > 1:  # so many faults are equally likely that some must be left out
            sides = len({part.event.side for part in parts})
            least = dict.fromkeys(range(budget // (_LEAST_COUNT * sides) * sides), _LEAST_COUNT)
            break
        enough *= 2
    # The best shares go as probability times levels; the root allows for the pilots' errors.
    ended = [k for k in least if _has_end(parts[k], "reached") or _has_end(parts[k], "plateau")]
    claims = {k: parts[k].reach ** 0.5 * levels[k] for k in ended}
    if not any(_has_end(parts[k], "reached") for k in ended):
        claims = {k: cost * (1 + (parts[k].event.switch is not None)) for k, cost in least.items()}
    extra = (budget - sum(least.values())) / sum(claims.values())
    return {k: (least[k] + extra * claims.get(k, 0), levels[k]) for k in least}
