"""A requirement's failure as events, each with its own search and share of the budget.

Each limit is one event, since chains that climb towards one could miss the other. So is each
combination of the unlikely faults, whose probability is known and need not be waited for. So are
the flights that abort and those that do not, if the first level has both. So is a tail in
which scouts find more failures than those searches did in all. The few that they had found there
count twice, which errs on the safe side.

Each switch that flights seldom throw has a further search, which climbs its signal until it is
thrown and then the metric. `overlaps` sees that no failure is counted twice.
"""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcdisp.analysis.rare import overlaps
from mcdisp.analysis.rare.axis_search import Tail, most_scouts, scout
from mcdisp.analysis.rare.chains import LENGTH
from mcdisp.analysis.rare.faults import Rest, combinations
from mcdisp.analysis.rare.levels import MOST_COUNT, Census, Search, Space
from mcdisp.analysis.rare.switches import Switch, bit
from mcdisp.analysis.rare.tallies import Count

FLOOR = 1e-15  # no search aims deeper: a dispersion's draws end at 8.2 sigma
KEPT = 48  # failing flights
_NEGLIGIBLE = 0.01  # of what has been found
# Chains that hold a switch thrown keep few ancestors, so their flights go to wider levels. While
# nothing fails, they aim at this share of what is allowed, or at `_SHALLOWEST` if that is less.
_HARMLESS, _SHALLOWEST = 1e-3, 1e-9
_MOST_COMBINATIONS = 512
_PILOT_SHARE = 0.25  # the most of the budget that the pilots, scouts and tails take
_SCOUT_SHARE, _TAIL_SHARE = 0.03, 0.02  # of the budget
_MOST_TAILS = 4  # that are searched
_SURE = 0.95
_PILOT_COUNTS = (100, 1000)  # flights in a level
_LEAST_COUNT = 200  # in a level, for each level: that leaves enough ancestors at the last
_NONE_FAILS = 3.0  # over the flights: the bound of plain flights that all pass

Faults = tuple[tuple[str, bool], ...]  # those that are imposed or withheld


class Event(NamedTuple):
    """One way to fail."""

    side: str  # the limit that is passed: "min", "max" or "both"
    takes_failed: bool  # whether failed runs, which pass neither limit, count here
    faults: Faults
    aborted: bool | None = None  # None takes the flights that abort and those that do not
    tail: Tail | None = None
    switches: tuple[Switch, ...] = ()  # all that are searched under these faults
    switch: int | None = None  # the one that its flights throw
    barred: int = 0  # bits: those that they do not throw
    rest: Rest | None = None  # the combinations from which its other faults are drawn


class Survey(NamedTuple):
    """What some plain flights show, with some faults."""

    switches: tuple[Switch, ...] = ()
    plain: Count = Count()


@dataclasses.dataclass
class Part:
    """An event, and what is known of it."""

    event: Event
    weight: float  # the probability of its faults and its tail
    search: Search | None = None
    curve_share: float = 1.0  # of its curve, that no other part has

    @property
    def reach(self) -> float:
        """About the most that it can add to the probability of failure."""
        return self.weight * (1.0 if self.search is None else self.search.depth)

    @property
    def most(self) -> float:
        """What it is sure to add less than."""
        return self.weight * (1.0 if self.search is None else self.search.bound(_SURE, False))

    def climb(self, search: Search, allowed: float) -> Search:
        """Take this search to its end, or as far as `allowed` flights do."""
        self.search = search
        while not search.end and search.flights + search.cost <= allowed:
            search.advance()
            if self.reach < FLOOR * _NEGLIGIBLE:
                break
        search.finish(KEPT)
        return search


class Division(NamedTuple):
    """The parts that were searched, and the probability of what none covers."""

    parts: list[Part]
    unexplored: float
    flights: int
    plain: Sequence[tuple[float, Count]] = ()  # of each combination of faults, with its weight
    scouted: float = 0.0  # see `Scouted.probability`


def search_parts(
    space_of: Callable[[Event], Space],
    sides: Sequence[str],
    faults: Mapping[str, float],
    given: Mapping[str, bool],
    seed: Sequence[int],
    budget: int,
    survey: Callable[[Faults], Survey] = lambda _: Survey(),
    allowed: float = 0.0,
) -> Division:
    """Search for every event that matters, with at most `budget` flights in all.

    `faults` has the probabilities of those to stratify, and `given` those that are taken as fact.
    `allowed` is the probability of failure that the requirement allows.
    """
    listed = list(itertools.islice(combinations(faults), _MOST_COMBINATIONS))
    imposed = [tuple({**each, **given}.items()) for _, each in listed]
    surveys, weights = {imposed[0]: survey(imposed[0])}, [weight for weight, _ in listed]
    unlisted = Rest.of(faults, [each for _, each in listed]).probability
    count, sampled = _shares(weights, unlisted, len(sides), surveys[imposed[0]], budget)
    surveys |= {each: survey(each) for each in imposed[1:count]}
    spent = sum(each.plain.flights for each in surveys.values())
    parts = [
        Part(Event(side, side == sides[0], each, switches=switches, switch=k), weight)
        for weight, each in zip(weights[:count], imposed, strict=False)
        for switches in [surveys[each].switches]
        for k in (None, *range(len(switches)))
        for side in sides
    ]
    plain = {each: surveys[each].plain for each in imposed[:count]}
    division = _search(space_of, parts, seed, budget - sampled - spent, plain, _HARMLESS * allowed)
    rest = Rest.of(faults, [each for _, each in listed[:count]])
    strata = list(zip(weights, plain.values(), strict=False))
    if not sampled:
        unexplored, strata = (
            division.unexplored + rest.probability,
            [*strata, (rest.probability, Count())],
        )
        flights = division.flights + spent
        return division._replace(unexplored=unexplored, flights=flights, plain=strata)
    event = Event(sides[0] if len(sides) == 1 else "both", True, tuple(given.items()), rest=rest)
    part, flights = Part(event, rest.probability), budget - spent - division.flights
    census = part.climb(Census(space_of(event), (*seed, _MOST_COMBINATIONS, 4), flights), flights)
    return division._replace(
        parts=[*division.parts, part],
        flights=division.flights + spent + census.flights,
        plain=[*strata, (rest.probability, census.plain)],
    )


def _shares(
    weights: Sequence[float], unlisted: float, sides: int, survey: Survey, budget: int
) -> tuple[int, int]:
    """How many combinations to search, and the flights for the rest, for the lowest bound."""
    if len(weights) == 1:
        return 1, 0
    searches, each = sides * (1 + len(survey.switches)), survey.plain.flights
    decades = np.log10(np.maximum(weights, FLOOR * _NEGLIGIBLE))
    depths = np.arange(1, 4 * round(-math.log10(FLOOR)) + 1)[:, None] / -4
    levels = np.ceil(np.maximum(decades - depths, 0))
    costs = (searches * _LEAST_COUNT * levels * _cost(levels) + each).cumsum(axis=1)
    # A bound is about twice the depth that a search reaches.
    bounds = np.where(levels > 0, 2 * searches * 10.0**depths, weights).cumsum(axis=1)
    rests = unlisted + np.append(np.cumsum(weights[::-1])[-2::-1], 0.0)
    best = (_NONE_FAILS / (budget - each), 0, budget - each)
    for sampled in (budget * tenths // 10 for tenths in range(10)):
        affordable = costs <= (1 - _PILOT_SHARE) * (budget - sampled)
        totals = np.where(affordable, bounds, np.inf).min(axis=0)
        totals += rests * min(_NONE_FAILS / max(sampled, 1), 1)
        if totals[k := int(totals.argmin())] < best[0] and (rests[k] or not sampled):
            best = (totals[k], k + 1, sampled)
    return best[1:]


def _search(
    space_of: Callable[[Event], Space],
    parts: list[Part],
    seed: Sequence[int],
    budget: int,
    plain: dict[Faults, Count],
    harmless: float,
) -> Division:
    """Search these parts, and add their first levels to `plain`.

    Small pilot searches find how deep each event lies, and are in no estimate.
    """
    if not parts:
        return Division([], 0.0, 0)
    started = list[tuple[Faults, Search]]()

    def start(k: int, stage: int, count: int) -> Search:
        event = parts[k].event
        started.append((event.faults, search := Search(space_of(event), (*seed, k, stage), count)))
        return search

    count = int(np.clip(budget / 250 / min(len(parts), 2), *_PILOT_COUNTS))
    wanted = sum(p.event.switch is None for p in parts) * most_scouts(space_of(parts[0].event))
    scouts, tails = min(int(_SCOUT_SHARE * budget), wanted), int(_TAIL_SHARE * budget)
    spent = _pilot(parts, lambda k: start(k, 0, count), _PILOT_SHARE * budget - scouts - tails)
    _bar_fatal_switches(parts)
    plan, spare = _plan(parts, budget - spent - scouts - tails, harmless), 0.0
    for k in sorted(plan, key=plan.__getitem__):  # the largest is last, and takes what is spare
        allowed, levels = plan[k][0] + spare, plan[k][1]
        search = parts[k].climb(start(k, 1, min(int(allowed / _cost(levels)), MOST_COUNT)), allowed)
        spare, spent = allowed - search.flights, spent + search.flights
    for faults, search in started:
        plain[faults] = plain[faults].plus(search.plain)
    skipped = {part.event.faults: part.weight for k, part in enumerate(parts) if k not in plan}
    searched = [parts[k] for k in sorted(plan)]
    for family in _families(searched):
        _count_once(family)
    division = Division(searched, sum(skipped.values()), spent)
    return _with_tails(division, space_of, seed, scouts, tails)


def _families(parts: Sequence[Part]) -> Iterable[list[Part]]:
    """The parts that search the same flights for the same limit."""
    families = dict[tuple[Faults, str], list[Part]]()
    for part in parts:
        families.setdefault((part.event.faults, part.event.side), []).append(part)
    return families.values()


def _bar_fatal_switches(parts: Sequence[Part]) -> None:
    """Leave those to their own searches, or a chain that threw one by luck would take over."""
    for family in _families(parts):
        ended = (p.event.switch for p in family if p.search is not None and p.search.is_fatal)
        fatal = {switch for switch in ended if switch is not None}
        barred = functools.reduce(operator.or_, map(bit, fatal), 0)
        for part in (part for part in family if barred and part.event.switch not in fatal):
            part.event = part.event._replace(barred=barred)
            if part.search is not None and any(sort >> 2 & barred for sort in part.search.sorts):
                part.search = None  # its pilot says nothing of the other flights


def _count_once(family: Sequence[Part]) -> None:
    searches = [(part, part.search) for part in family if part.search is not None]
    if not (switched := [(p, search) for p, search in searches if p.event.switch is not None]):
        return
    overlaps.count_once([search for _, search in searches])
    twice = sum(search.whole.value - search.found.value for _, search in searches)
    whole = sum(search.whole.value for _, search in switched)
    for part, _ in switched:
        part.curve_share = max(1 - twice / whole, 0.0) if whole else 0.0


def _with_tails(
    division: Division,
    space_of: Callable[[Event], Space],
    seed: Sequence[int],
    left: int,
    budget: int,
) -> Division:
    """Add what the searches missed. The scouts have `left` flights, and the tails `budget`."""
    parts, unexplored, spent = division[:3]
    bound, leads, seen = sum(part.most for part in parts), list[tuple[Part, float]](), 0.0
    wholes = [part for part in parts if part.event.switch is None]
    for k, part in enumerate(wholes):  # the likeliest faults are first
        share, event = left // min(len(wholes) - k, 2), part.event
        found = scout(space_of(event), (*seed, k, 2), bound / part.weight, share)
        (family,) = (each for each in _families(parts) if any(p is part for p in each))
        kin = (p for p in family if p.event.switch is not None)
        known = part.most + sum(p.weight * p.search.found.value for p in kin if p.search)
        leads += [
            (Part(event._replace(tail=t), part.weight * t.probability), known) for t in found.tails
        ]
        spent, left = spent + found.flights, left - found.flights
        seen += part.weight * found.probability
    leads.sort(key=lambda lead: -lead[0].weight)
    missed, allowed = list[Part](), budget // max(min(len(leads), _MOST_TAILS), 1)
    for k, (tail, known) in enumerate(leads[:_MOST_TAILS] if allowed >= 2 * LENGTH else ()):
        search = tail.climb(Search(space_of(tail.event), (*seed, k, 3), allowed // 2), allowed)
        spent += search.flights
        if tail.weight * search.found.quantile(1 - _SURE) > known:
            missed.append(tail)
    if missed:
        unexplored += sum(tail.weight for tail, _ in leads[_MOST_TAILS:])
    return Division([*parts, *missed], unexplored, spent, scouted=seen)


def _cost(levels: Any) -> Any:
    """Of a search, in levels of independent flights."""
    return 1 + (levels - 1) * (1 - 1 / LENGTH)


def _has_end(part: Part, end: str) -> bool:
    return part.search is not None and part.search.end == end


def _enough(parts: Sequence[Part]) -> float:
    """The probability below which an event no longer matters."""
    return max(_NEGLIGIBLE * sum(part.reach for part in parts if _has_end(part, "reached")), FLOOR)


def _pilot(parts: list[Part], start: Callable[[int], Search], allowed: float) -> int:
    """Always advance the part that could add most, or divide it. Returns the flights taken."""
    spent = 0
    while going := [k for k, p in enumerate(parts) if p.search is None or not p.search.end]:
        part = parts[k := max(going, key=lambda k: parts[k].reach)]
        search = part.search or start(k)
        if part.reach < _enough(parts) or spent + search.cost > allowed:
            break
        spent += search.cost
        search.advance()
        part.search = search
        if search.is_mixed and part.event.switch is None:
            onward = part.event._replace(aborted=False)
            away = part.event._replace(aborted=True, takes_failed=False)
            events = (onward, away) if search.has_own_aborts else (onward,)
            parts[k : k + 1] = (Part(event, part.weight) for event in events)
    return spent


def _levels(part: Part, enough: float) -> int:
    """How many to allow for. A pilot is rough, so there is room for the event to lie deeper."""
    decades = math.log10(part.weight / enough)
    if _has_end(part, "reached"):
        decades = min(decades, 0.1 + 1.08 * math.log10(part.weight / part.reach))
    elif _has_end(part, "plateau"):  # more flights may find a way off it
        decades = min(decades, 2 + math.log10(part.weight / part.reach))
    return max(math.ceil(decades - 1e-9), 1)


def _plan(parts: Sequence[Part], budget: int, harmless: float) -> dict[int, tuple[float, int]]:
    """The flights and the levels of each part to search, by its place."""
    enough = _enough(parts)
    if enough == FLOOR and any(part.event.switch is not None for part in parts):
        enough = float(np.clip(harmless, FLOOR, _SHALLOWEST))
    while True:  # if the budget cannot go deep enough, all parts stop at the same probability
        least_weight = min(enough, parts[0].weight)
        levels = {k: _levels(p, enough) for k, p in enumerate(parts) if p.weight >= least_weight}
        least = {k: _LEAST_COUNT * count * _cost(count) for k, count in levels.items()}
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
