"""The parts' searches, put together as one requirement's probability of failure."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcdisp.analysis.rare.budget import flights_needed
from mcdisp.analysis.rare.events import FAR_BELOW, Division, Part
from mcdisp.analysis.rare.levels import Search
from mcdisp.analysis.rare.tallies import Tally

CURVE_POINTS = 80
SOUND = ("reached", "bounded")  # the outcomes that can verify
_SURE = 0.99  # that plain flights contradict the searches
_CLOSE = 2.0  # times the estimate: a bound from plain flights that bears it out
_TAIL = 0.95  # so the interval is of 90 %
_MINOR = 0.25  # of the estimate: what parts that are only bounded may add to it


class Estimate(NamedTuple):
    """A probability of failure. It is NaN if only a bound was reached."""

    value: float
    low: float
    high: float
    least: float  # one-sided, at the requirement's confidence
    most: float  # likewise, and with the unresolved flights as failures
    unresolved: float  # the probability of those
    ancestors: float
    outcome: str  # one of `SOUND`, or the trouble: see docs/rare-events.md
    cause: str = ""  # the switches that the trouble is with
    needed: float = math.nan  # flights that should mend the outcome "faults"; infinite if none can


def searches(division: Division) -> list[tuple[float, Search]]:
    """Each part's weight and search."""
    return [(part.weight, part.search) for part in division.parts if part.search is not None]


def judged_share(division: Division) -> Tally:
    """The probability that a flight meets `given` and is put to the test, or that it fails."""
    parts = (part for part in division.parts if part.event.switch is None)
    once = (part for part in parts if part.event.takes_failed and not part.event.tail)
    tallies = (part.search.judged.times(part.weight) for part in once if part.search is not None)
    return Tally.sum(tallies)


def estimate(
    division: Division,
    impossible: float,
    judged: Tally,
    allowed: float,
    confidence: float,
    unsearched: Sequence[str] = (),
) -> Estimate:
    """`impossible` is the share of draws that cannot be flown, which no search includes.

    `unsearched` names the switches that have no signal. Only plain flights can then give a bound.
    """
    found = _checked(division, impossible, judged, allowed, confidence, unsearched)
    if found.outcome != "faults":
        return found
    return found._replace(needed=flights_needed(division, found.most, allowed))


def _checked(
    division: Division,
    impossible: float,
    judged: Tally,
    allowed: float,
    confidence: float,
    unsearched: Sequence[str],
) -> Estimate:
    """By the searches, held against the plain flights."""
    if not judged.value:
        return Estimate(math.nan, 0.0, 1.0, 0.0, 1.0, 0.0, 0.0, "plateau")
    found = _searched(division, impossible, judged, allowed, confidence)

    def below(confidence: float, doubted: bool = False) -> float:
        most = sum(weight * count.most(confidence, doubted) for weight, count in division.plain)
        return min((impossible + most) / judged.quantile(1 - confidence), 1.0)

    def above(confidence: float) -> float:
        least = sum(weight * count.least(confidence) for weight, count in division.plain)
        return min((impossible + least) / judged.quantile(confidence), 1.0)

    plain = found._replace(high=below(_TAIL), most=below(confidence, doubted=True))
    # By Markov's inequality, the axes' estimate is seldom a hundred times too great.
    shown = max(above(_SURE), (1 - _SURE) * division.on_axes / judged.value)
    if shown > found.high or above(confidence) > allowed >= found.most:
        low, least = max(above(_TAIL), found.low), max(above(confidence), found.least)
        plain = plain._replace(value=math.nan, low=low, least=least)
        plain = plain._replace(outcome="contradicted", cause="")
    elif unsearched:
        if found.outcome == "reached" and plain.high <= _CLOSE * found.value:
            return found._replace(
                high=max(found.high, plain.high), most=max(found.most, plain.most)
            )
        plain = plain._replace(outcome="unsearched", cause=", ".join(unsearched))
    elif found.outcome in SOUND or not any(map(_is_extra, division.parts)):
        return found
    elif plain.most > allowed:
        return found._replace(high=min(found.high, plain.high), most=min(found.most, plain.most))
    return plain._replace(outcome="bounded", cause="") if plain.most <= allowed else plain


def _is_extra(part: Part) -> bool:
    """Whether it is of a switch, or of the faults that are sampled together."""
    return part.event.switch is not None or part.event.rest is not None


def _searched(
    division: Division, impossible: float, judged: Tally, allowed: float, confidence: float
) -> Estimate:
    """By the searches alone."""
    sound = [(weight, each) for weight, each in searches(division) if not each.trouble]
    troubled = [(p, p.search) for p in division.parts if p.search is not None and p.search.trouble]

    def total(doubted: bool) -> Tally:
        return Tally.sum([Tally(impossible), *(s.sound(doubted).times(w) for w, s in sound)])

    def bounds(confidence: float, doubted: bool) -> list[float]:
        own = (part.weight * search.bound(confidence, doubted) for part, search in troubled)
        return [division.unexplored, *own]

    def below(confidence: float, doubted: bool = False) -> float:
        most = total(doubted).quantile(confidence) + sum(bounds(confidence, doubted))
        return min(most / judged.quantile(1 - confidence), 1.0)

    def above(confidence: float) -> float:
        return min(total(False).quantile(1 - confidence) / judged.quantile(confidence), 1.0)

    found, unknown = total(False), bounds(_TAIL, False)
    value = found.value + sum(part.weight * each.found.value for part, each in troubled)
    causes = [("budget", ""), *(_trouble(*each) for each in troubled)]
    # A switch's bound, and that of plain flights, count as they are if they leave it verified.
    spared = [False, *(_is_extra(part) for part, _ in troubled)]
    if below(confidence) > allowed:
        spared = [False] * len(unknown)
    strict = np.where(spared, 0.0, unknown)
    if found.value and sum(unknown) <= _MINOR * found.value:
        outcome, cause = "reached", ""
    elif strict.sum() <= FAR_BELOW * allowed * judged.value:
        outcome, cause = "bounded", ""
    else:
        outcome, cause = causes[strict.argmax()]
    unresolved = sum(w * (s.sound(True).value - s.found.value) for w, s in searches(division))
    ancestors = (each.found.times(weight) for weight, each in searches(division))
    largest = max(ancestors, key=lambda tally: tally.value)
    return Estimate(
        min(value / judged.value, 1.0) if value else math.nan,
        above(_TAIL),
        below(_TAIL),
        above(confidence),
        below(confidence, doubted=True),
        max(unresolved, 0.0) / judged.value,
        largest.ancestors,
        outcome,
        cause,
    )


def _trouble(part: Part, search: Search) -> tuple[str, str]:
    switch = part.event.switch
    return str(search.trouble), "" if switch is None else part.event.switches[switch].name


def curve(division: Division, side: str, judged: Tally) -> np.ndarray:
    """(4, points): scores, and the probability of a greater one with its interval; NaN after."""
    rows = np.full((4, CURVE_POINTS), np.nan)
    curves = []
    for part in division.parts:
        if (
            part.event.side == "both" and part.weight > _MINOR
        ):  # it has no curve, and would be missed
            return rows
        if part.event.side == side and part.search is not None and part.curve_share:
            weight = part.weight * part.curve_share
            known = (point for point in part.search.curve if math.isfinite(point[0]))
            if points := [(x, *tally.times(weight)) for x, tally in known if tally.value]:
                curves.append(np.transpose(points))
    if not curves or not judged.value:
        return rows
    scores = np.unique(np.concatenate([each[0] for each in curves]))
    scores = scores[scores >= max(curves, key=lambda each: each[1, 0])[0, 0]]
    scores = scores[np.unique(np.linspace(0, len(scores) - 1, CURVE_POINTS).round().astype(int))]
    for k, score in enumerate(scores):
        tally = Tally.sum(
            Tally(*(math.exp(np.interp(score, each[0], np.log(row))) for row in each[1:]))
            for each in curves
            if score <= each[0, -1]
        ).times(1 / judged.value)
        figures = tally.value, tally.quantile(1 - _TAIL), tally.quantile(_TAIL)
        rows[:, k] = score, *np.minimum(figures, 1)
    return rows
