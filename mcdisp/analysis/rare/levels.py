"""Subset simulation (Au and Beck 2001): the search for one event, a level at a time.

The tenth of a level's flights that come nearest to failing head the chains of the next.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mcdisp.analysis.rare import chains
from mcdisp.analysis.rare.chains import LENGTH, Sample, Scatter, Shape, Task, Walk, Walked
from mcdisp.analysis.rare.tallies import Count, Tally
from mcdisp.execution.gather import cut
from mcdisp.results import binomial

UNTHROWN = -1e12  # a score below this is a switch's signal, and not the metric's
MOST_COUNT = 500_000  # flights in a level
FEWEST_ANCESTORS = 5.0  # below this the chains have collapsed
_FEWEST_FOR_BOUND = 3.0  # Student's t then puts the bound about 7 times above the estimate
# On the ancestors' variance. That is just right on linear problems, and a finite sample of
# ancestors lacks the seldom ones that chains in a harder problem depend on.
_CAUTION = 1.3
_FIRST_SCALE = 0.6
_FEWEST_OF_EACH = 2  # in a pilot, whose search has ten times its flights or more
_ROUNDING = 1e-10  # of a metric; flights that differ by less are on a plateau
_STALLED = 0.05  # of the longest climb between levels; a normal's last is 0.28 of its first
_CURVE = (0.7, 0.5, 0.3, 0.2, 0.14, 0.1)  # shares of each level at which the curve has a point


class Space(NamedTuple):
    """What a search needs to know of its flights."""

    fly: Callable[[Iterable[Task]], Iterable[Walked]]  # does tasks, in order
    size: int  # normals that are drawn once
    group: int  # chains in a task
    limit: float  # the metric's value where the score is 0
    is_capped: bool = False  # whether what lies beyond a ceiling has a search of its own


class Rung(NamedTuple):
    """The probability of a score above a threshold."""

    beyond: Tally
    doubted: Tally  # of that, or of a flight that is unresolved


class Hits(NamedTuple):
    """Flights that fail or are unresolved."""

    sort: np.ndarray  # bits: whether it is unresolved, whether it aborts, the switches it throws
    ancestor: np.ndarray
    weight: np.ndarray  # the probability that it stands for

    @classmethod
    def of(cls, sample: Sample, among: np.ndarray, weight: float) -> "Hits":
        """Those of some flights of a level."""
        own = chains.take(sample.scores, among)
        sort = own.thrown << 2 | own.aborted << 1 | (own.score <= 0)
        return cls(sort, sample.ancestor[among], np.full(len(sort), weight))


class Search:
    """Each call of `advance` flies one more level, until `end` says why there are no more."""

    def __init__(self, space: Space, seed: Sequence[int], count: int) -> None:
        """`count` is the flights in a level."""
        self.space, self.seed, self.count = space, tuple(seed), count - count % LENGTH
        self.rungs = list[Rung]()
        self.curve = list[tuple[float, Tally]]()
        self.end: str | None = None  # "reached" or "plateau"
        self.flights, self.accepted = 0, 0
        self.depth = 1.0  # the estimated probability of the last rung
        self.judged = Tally()  # the share of flights that meet the requirement's `given`
        self.failing: Sample | None = None
        self.is_mixed = False  # whether enough flights of the first level abort, and do not
        self.has_own_aborts = False  # whether some abort there with no switch that is searched
        self.plain = Count()  # of the first level
        self._left = list[Hits]()  # the unresolved flights that were left behind
        self._thresholds = list[float]()
        self._heads: Sample | None = None
        self._scale = _FIRST_SCALE
        self._unresolved = np.zeros(self.count)  # by ancestor, in the flights left behind
        self._first = (0, 0)  # flights of the first level that pass its threshold; or are in doubt

    @property
    def cost(self) -> int:
        """The flights of the next level."""
        return self.count - (self.count // LENGTH if self.rungs else 0)

    @property
    def found(self) -> Tally:
        """The probability of the event, less what another search counts. It may be 0."""
        return self._counted.beyond

    @property
    def whole(self) -> Tally:
        """The probability of the event, which is 0 if no flight of the last level failed."""
        return self._found.beyond

    @property
    def sorts(self) -> list[int]:
        """Those of the flights that fail or are unresolved: see `Hits`."""
        return np.unique(self._hits.sort).tolist()

    @property
    def is_fatal(self) -> bool:
        """Whether the flights that throw its switch fail within a level of doing so."""
        return self.end == "reached" and sum(UNTHROWN <= x < 0 for x in self._thresholds) <= 1

    def of_sorts(self, sorts: Collection[int]) -> Rung:
        """The probability of the event, in flights of these sorts."""
        hits, caution = self._hits, _CAUTION if len(self.rungs) > 1 else 1.0
        doubted = np.isin(hits.sort, list(sorts))
        return Rung(
            *(
                Tally.of(np.bincount(hits.ancestor, hits.weight * among, self.count), caution)
                for among in (doubted & (hits.sort % 2 == 0), doubted)
            )
        )

    def restrict(self, sorts: Collection[int]) -> None:
        """Leave all other sorts to other searches."""
        self._counted = self.of_sorts(sorts)

    @property
    def trouble(self) -> str | None:
        """Why `found` cannot be relied on: "collapsed", "plateau" or "budget"."""
        if self.whole.ancestors >= FEWEST_ANCESTORS:
            return None
        if self.end == "plateau" or self._climbing < len(self.rungs):
            return "plateau"
        return "collapsed" if self.rungs[-1].beyond.ancestors < FEWEST_ANCESTORS else "budget"

    @property
    def _climbing(self) -> int:
        """How many rungs lie before any at which the thresholds stall short of the limit.

        Chains then crowd against a ceiling, and are blind to a rarer way to fail beyond it.
        """
        if self.space.is_capped:
            return len(self.rungs)
        longest = 0.0
        for k, (last, this) in enumerate(itertools.pairwise(self._thresholds), 1):
            if math.isfinite(climb := this - last) and last >= UNTHROWN and this < 0:
                if climb < _STALLED * longest:
                    return k
                longest = max(longest, climb)
        return len(self.rungs)

    def sound(self, doubted: bool) -> Tally:
        """`found`, with or without the unresolved flights."""
        return self._counted[doubted]

    def bound(self, confidence: float, doubted: bool) -> float:
        """What the probability is below, by the rungs that climb and have enough ancestors."""
        first = 1 - binomial.lower_bound(self.count, self._first[doubted], confidence)
        rungs = self.rungs[: self._climbing]
        sound = (rung for rung in rungs if rung.beyond.ancestors >= _FEWEST_FOR_BOUND)
        least = min([first, *(rung[doubted].quantile(confidence) for rung in sound)])
        return max(least, self._found[doubted].value)

    def advance(self) -> None:
        """Fly the next level."""
        self.flights += self.cost
        sample = self._scatter() if self._heads is None else self._walk(self._heads)
        score, weight = sample.scores.score, self.depth / self.count

        def shares(among: np.ndarray) -> np.ndarray:
            return weight * np.bincount(sample.ancestor[among], minlength=self.count)

        def tally(shares: np.ndarray) -> Tally:
            return Tally.of(shares, 1.0 if self._heads is None else _CAUTION)

        def rung(threshold: float) -> Rung:
            beyond = shares(score > threshold)
            doubts = self._unresolved + shares(sample.scores.unresolved & (score <= threshold))
            return Rung(tally(beyond), tally(beyond + doubts))

        ranked = np.sort(score)[::-1]
        threshold = float(ranked[self.count // LENGTH])
        if math.isfinite(threshold):
            threshold += _ROUNDING * (abs(threshold) + abs(self.space.limit))
        threshold = min(threshold, 0.0)
        above = score > threshold
        marks = [ranked[int(share * self.count)] for share in _CURVE]
        marks = [mark for mark in marks if mark < threshold] + [threshold]
        self.curve += [(x, tally(shares(score > x))) for x in marks if x >= UNTHROWN]
        if not self.rungs:
            self.judged = Tally.of(shares(sample.scores.judged))
            self._first = int(above.sum()), int((above | sample.scores.unresolved).sum())
            self.plain = Count.of(sample.scores.fails, sample.scores.doubted)
            self.has_own_aborts = bool((sample.scores.thrown[sample.scores.aborted] == 0).any())
            aborts = int(sample.scores.aborted[np.isfinite(score)].sum())
            self.is_mixed = min(aborts, np.isfinite(score).sum() - aborts) >= _FEWEST_OF_EACH
        self.rungs.append(rung(threshold))
        self._thresholds.append(threshold)
        self._found, self.failing = rung(0.0), chains.take(sample, score > 0)
        self._counted, unresolved = self._found, sample.scores.unresolved
        self._hits = chains.join([*self._left, Hits.of(sample, (score > 0) | unresolved, weight)])
        self._left.append(Hits.of(sample, unresolved & ~above, weight))
        self._unresolved += shares(unresolved & ~above)
        self._heads = chains.take(sample, above)
        if above.any():
            self.depth *= float(above.mean())
        if threshold == 0 and above.any():
            self.end = "reached"
        elif not above.any():
            self.end = "plateau"

    def finish(self, kept: int) -> None:
        """Forget all flights but some failing ones, spread over their ancestors."""
        assert self.failing is not None
        order = np.argsort(self.failing.ancestor, kind="stable")
        count = min(kept, len(order))
        places = ((np.arange(count) + 0.5) * len(order) / max(count, 1)).astype(int)
        self.failing, self._heads = chains.take(self.failing, order[places]), None
        self._unresolved, self._left = np.zeros(0), []

    def _scatter(self) -> Sample:
        groups = cut(range(self.count), self.space.group)
        tasks = (Scatter((*self.seed, 0, g.start), g, self.space.size) for g in groups)
        return chains.join([each.sample for each in self.space.fly(tasks)])

    def _walk(self, heads: Sample) -> Sample:
        seed, count = (*self.seed, len(self.rungs)), self.count // LENGTH
        heads = heads._replace(points=chains.compact(heads.points))
        shape, streams = Shape.of(heads.points.normals), (heads.points.steps > 0).sum(axis=1)
        # Ties at the threshold leave too few heads, and then some start two chains.
        order = np.resize(np.random.default_rng((*seed, count)).permutation(len(streams)), count)
        # Neighbours in a tile are flown together, at the cost of the longest recipe among them.
        groups = (
            group[np.argsort(streams[group], kind="stable")]
            for group in np.array_split(order, math.ceil(count / self.space.group))
        )
        threshold, apart = self._thresholds[-1], range(0)
        is_narrow = threshold >= UNTHROWN and shape.widths.size > 0
        if -math.inf < self._thresholds[0] < UNTHROWN:  # it is a switch's
            apart = range(1, LENGTH, 2 if is_narrow else 4)
        walk = (threshold, shape, self._scale, apart, is_narrow)
        tasks = (
            Walk((*seed, k), chains.take(heads, group), *walk) for k, group in enumerate(groups)
        )
        walked = list(self.space.fly(tasks))
        self._scale = float(np.exp(np.mean([np.log(each.scale) for each in walked])))
        self.accepted += sum(each.accepted for each in walked)
        return chains.join([each.sample for each in walked])


class Census(Search):
    """Plain flights alone, for an event that has ways to fail which no signal leads to."""

    def __init__(self, space: Space, seed: Sequence[int], flights: int) -> None:
        self._batches = math.ceil(flights / MOST_COUNT)
        super().__init__(space, seed, flights // self._batches)

    @property
    def trouble(self) -> str | None:
        return None if self.plain.failures >= FEWEST_ANCESTORS else "faults"

    def bound(self, confidence: float, doubted: bool) -> float:
        return self.plain.most(confidence, doubted)

    def advance(self) -> None:
        super().advance()
        for k in range(1, self._batches):
            more = Search(self.space, (*self.seed, k), self.count)
            more.advance()
            self.plain, self.flights = self.plain.plus(more.plain), self.flights + more.flights
            if more.plain.failures == self.plain.failures:
                self.failing = more.failing
        self._counted = self._found = Rung(*map(self.plain.tally, (False, True)))
        self.end = "reached"
