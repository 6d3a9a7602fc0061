"""The events into which a requirement's failure is divided, and what is known of each."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mcdisp.analysis.rare.axis_search import Tail
from mcdisp.analysis.rare.faults import Rest
from mcdisp.analysis.rare.levels import Search
from mcdisp.analysis.rare.switches import Switch
from mcdisp.analysis.rare.tallies import Count

FLOOR = 1e-15  # no search aims deeper: a dispersion's draws end at 8.2 sigma
FAR_BELOW = 0.01  # of the probability allowed: a bound so low needs no estimate
KEPT = 48  # failing flights
NEGLIGIBLE = 0.01  # of what has been found
SURE = 0.95  # the confidence of a part's bound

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
        return self.weight * (1.0 if self.search is None else self.search.bound(SURE, False))

    def climb(self, search: Search, allowed: float) -> Search:
        """Take this search to its end, or as far as `allowed` flights do."""
        self.search = search
        while not search.end and search.flights + search.cost <= allowed:
            search.advance()
            if self.reach < FLOOR * NEGLIGIBLE:
                break
        search.finish(KEPT)
        return search


class Allotment(NamedTuple):
    """A budget's division between searches and plain flights, and what that promises."""

    combinations: int  # of faults that are searched, the likeliest
    sampled: int  # plain flights, for the rest
    bound: float  # if no flight fails
    searched: float  # the part of that which is the searches'


class Division(NamedTuple):
    """The parts that were searched, and the probability of what none covers."""

    parts: list[Part]
    unexplored: float
    flights: int
    plain: Sequence[tuple[float, Count]] = ()  # of each combination of faults, with its weight
    on_axes: float = 0.0  # see `AxisSearch.probability`
    # What a budget would do, where some combinations are sampled together.
    forecast: Callable[[int], Allotment] | None = None
