"""A requirement's failure as events, each with its own search and share of the budget.

Each limit is one event, since chains that climb towards one could miss the other. So is each
combination of the unlikely faults, whose probability is known and need not be waited for. So are
the flights that abort and those that do not, if the first level has both. So is a tail in
which the axes show more failures than those searches did in all. The few that they had found there
count twice, which errs on the safe side.

Each switch that flights seldom throw has a further search, which climbs its signal until it is
thrown and then the metric. `overlaps` sees that no failure is counted twice.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from mcdisp.analysis.rare import overlaps
from mcdisp.analysis.rare.axis_search import most_axis_points, search_axes
from mcdisp.analysis.rare.budget import (
    HARMLESS,
    PILOT_SHARE,
    cost_of,
    negligible,
    plan_searches,
    share_combinations,
)
from mcdisp.analysis.rare.chains import LENGTH
from mcdisp.analysis.rare.events import SURE, Division, Event, Faults, Part, Survey
from mcdisp.analysis.rare.faults import Rest, combinations
from mcdisp.analysis.rare.levels import MOST_COUNT, Census, Search, Space
from mcdisp.analysis.rare.switches import bit
from mcdisp.analysis.rare.tallies import Count

_MOST_COMBINATIONS = 512
_AXIS_SHARE, _TAIL_SHARE = 0.03, 0.02  # of the budget
_MOST_TAILS = 4  # that are searched
_PILOT_COUNTS = (100, 1000)  # flights in a level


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
    allot = functools.partial(
        share_combinations, weights, unlisted, len(sides), surveys[imposed[0]]
    )
    count, sampled, *_ = allot(budget)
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
    division = _search(space_of, parts, seed, budget - sampled - spent, plain, HARMLESS * allowed)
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
        forecast=allot,
    )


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
    wanted = sum(p.event.switch is None for p in parts) * most_axis_points(space_of(parts[0].event))
    axes, tails = min(int(_AXIS_SHARE * budget), wanted), int(_TAIL_SHARE * budget)
    spent = _pilot(parts, lambda k: start(k, 0, count), PILOT_SHARE * budget - axes - tails)
    _bar_fatal_switches(parts)
    plan, spare = plan_searches(parts, budget - spent - axes - tails, harmless), 0.0
    for k in sorted(plan, key=plan.__getitem__):  # the largest is last, and takes what is spare
        allowed, levels = plan[k][0] + spare, plan[k][1]
        search = parts[k].climb(
            start(k, 1, min(int(allowed / cost_of(levels)), MOST_COUNT)), allowed
        )
        spare, spent = allowed - search.flights, spent + search.flights
    for faults, search in started:
        plain[faults] = plain[faults].plus(search.plain)
    skipped = {part.event.faults: part.weight for k, part in enumerate(parts) if k not in plan}
    searched = [parts[k] for k in sorted(plan)]
    for family in _families(searched):
        _count_once(family)
    division = Division(searched, sum(skipped.values()), spent)
    return _with_tails(division, space_of, seed, axes, tails)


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
    """Add what the searches missed. The axes have `left` flights, and the tails `budget`."""
    parts, unexplored, spent = division[:3]
    bound, leads, seen = sum(part.most for part in parts), list[tuple[Part, float]](), 0.0
    wholes = [part for part in parts if part.event.switch is None]
    for k, part in enumerate(wholes):  # the likeliest faults are first
        share, event = left // min(len(wholes) - k, 2), part.event
        found = search_axes(space_of(event), (*seed, k, 2), bound / part.weight, share)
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
        if tail.weight * search.found.quantile(1 - SURE) > known:
            missed.append(tail)
    if missed:
        unexplored += sum(tail.weight for tail, _ in leads[_MOST_TAILS:])
    return Division([*parts, *missed], unexplored, spent, on_axes=seen)


def _pilot(parts: list[Part], start: Callable[[int], Search], allowed: float) -> int:
    """Always advance the part that could add most, or divide it. Returns the flights taken."""
    spent = 0
    while going := [k for k, p in enumerate(parts) if p.search is None or not p.search.end]:
        part = parts[k := max(going, key=lambda k: parts[k].reach)]
        search = part.search or start(k)
        if part.reach < negligible(parts) or spent + search.cost > allowed:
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
