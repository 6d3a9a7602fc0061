"""The search for a scenario's best parameters, on one sample of runs.

Limits are kept by the method of multipliers: a few descents, between which the penalties shift.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcdisp.analysis.descent import Box, Point, descend, leap
from mcdisp.analysis.measures import Metrics
from mcdisp.analysis.sample import Flight, Sample, tuning_of
from mcdisp.engine.layout import lay_out
from mcdisp.errors import ScenarioError
from mcdisp.scenario.rewriting import restated
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.section import Problem
from mcdisp.scenario.tuning import switch_behind

Progress = Callable[[int, int, float], None]  # iterations done, their limit, the objective

_STIFFNESS = 30.0  # of the penalties, in units of the objective
_MARGIN = 2.0  # standard errors by which a limit is kept, so that it holds on other seeds
_SLACK = 1e-3  # of a limit: how near to its margin is near enough
_ROUNDS = 6
_ROUNDING = 1e-13  # of the objective: a smaller slope is no slope
# Of the objective. A descent rests when two steps gain a hundredth of its error, within these.
_NEGLIGIBLE = np.array([1e-7, 1e-4])
_UNREACHED = "no gradient reaches it"


class Visit(NamedTuple):
    """A point that was flown. Of two, the one with the lower `rank` is the better."""

    place: np.ndarray
    values: np.ndarray  # SI
    metrics: Metrics
    rank: tuple[float, float]  # how far it passes the limits, then the objective


class Search:
    """Holds the best point so far, so it can be stopped at any time."""

    def __init__(self, scenario: Scenario, threads: int | None = None) -> None:
        """Fly the start. Raises ScenarioError if no search can begin there."""
        self.scenario, self.tuning = scenario, tuning_of(scenario)
        settings = scenario.settings
        numbers = self.tuning.numbers(settings)
        self._held = {n.path: why for n in numbers if (why := switch_behind(settings, n.whole))}
        self.numbers = [number for number in numbers if number.path not in self._held]
        self._reached = np.zeros(len(self.numbers), bool)
        if not self.numbers:
            raise self._nothing_to_tune()
        intervals = [self.tuning.interval(number, settings) for number in self.numbers]
        for number, (low, high) in zip(self.numbers, intervals, strict=True):
            if not low <= number.value <= high:
                message = f"{number.path} starts at {number.value:g}, outside its bounds"
                raise scenario.error(Problem("tune.bounds", message))
        self.box = Box(self.numbers, intervals)
        self.sample = Sample(scenario, self.numbers, threads)
        self.goal, self._iterations = self.sample.goal, 0
        self._fly = functools.lru_cache(maxsize=3)(self._fly_anew)
        origin = self._slope = np.zeros(len(self.numbers))
        start = self._fly(tuple(origin))
        if start is None or not start.ok.any():
            message = "every run fails with the starting values; start from some that fly"
            raise scenario.error(Problem("tune", message))
        self.counted = start.ok  # these must not fail later, or failing could look like a gain
        self.best = self._visit(origin, start)
        self.trail = [self.best]

    def run(self, progress: Progress) -> str:
        """Search, and say why that ended."""
        total, multipliers = self.tuning.iterations, np.zeros(len(self.goal.constraints))
        progress(0, total, self.best.rank[1])
        for attempt in range(_ROUNDS):
            cost = self.goal.cost(self.trail[-1].metrics).value
            stiffness = _STIFFNESS * 2**attempt * (abs(cost) or 1.0)
            shifts = self._margins(self.trail[-1].metrics) + _SLACK + multipliers / stiffness
            left = total - self._iterations
            allowed = math.ceil(left / 2) if len(multipliers) else left
            settled = self._descend(stiffness, shifts, allowed, progress)
            excesses = self._excesses(self.trail[-1].metrics) + _SLACK
            pressed = np.maximum(multipliers + stiffness * excesses, 0)
            if settled and (abs(pressed - multipliers) <= stiffness * _SLACK).all():
                return "converged"
            if self._iterations >= total:
                return "tune.iterations reached"
            multipliers = pressed
        return "the limits could not all be kept" if self.best.rank[0] else "converged"

    def notes(self) -> dict[str, str]:
        """What there is to say about the parameters that the search did not settle, by path."""
        notes = {}
        for k, number in enumerate(self.numbers):
            if not self._reached[k] and self._iterations:
                notes[number.path] = _UNREACHED + " at zero" * bool(number.value == 0)
            elif self.best.place[k] <= self.box.low[k]:
                notes[number.path] = "at its lower bound"
            elif self.best.place[k] >= self.box.high[k]:
                notes[number.path] = "at its upper bound"
            elif abs(self.best.place[k]) < 1e-3 and self.best.place.any():
                notes[number.path] = "hardly moved: the objective has little slope by it"
        return notes | self._held

    def restate(self, scenario: Scenario, values: np.ndarray) -> Scenario:
        """A scenario with the tuned parameters at these values."""
        intervals = zip(self.box.least, self.box.most, strict=True)
        return restated(scenario, zip(self.numbers, values, intervals, strict=True))

    def _descend(self, stiffness: float, shifts: np.ndarray, most: int, progress: Progress) -> bool:
        """One descent of at most `most` iterations; whether it came to rest."""

        def value(place: np.ndarray) -> float:
            flight = self._fly(tuple(place))
            if flight is None or not flight.ok[self.counted].all():
                return math.inf
            visit = self._visit(place, flight)
            self.best = min(self.best, visit, key=lambda each: each.rank)
            return self.goal.penalised(visit.metrics, stiffness, shifts)[0]

        def gradient(place: np.ndarray) -> np.ndarray:
            flight = self._fly(tuple(place))
            assert flight is not None
            level, slopes = self.goal.penalised(flight.of_runs(self.counted), stiffness, shifts)
            found = self.sample.gradient(flight, self.counted, slopes) * self.box.stretch(place)
            self._slope = self._screen(found, level)
            return self._slope

        def reach(point: Point) -> None:
            flight = self._fly(tuple(point.place))
            assert flight is not None
            self.trail.append(self._visit(point.place, flight))
            progress(self._iterations, self.tuning.iterations, self.trail[-1].rank[1])

        box, last = self.box, self._iterations + most
        here = Point(self.trail[-1].place, value(self.trail[-1].place))
        while True:
            levels = [here.value]
            for point in descend(value, gradient, here.place, box.low, box.high):
                reach(here := point)
                levels.append(here.value)
                rests = len(levels) > 2 and levels[-3] - levels[-1] < self._negligible()
                if rests or self._iterations >= last:
                    break
            if self._iterations >= last:
                return False
            downhill = -np.sign(self._slope) * box.logarithmic
            beyond = leap(value, here, downhill, box.low, box.high, self._negligible())
            if beyond is here:
                return True
            self._iterations += 1
            reach(here := beyond)
            if self._iterations >= last:
                return False

    def _negligible(self) -> float:
        cost = self.goal.cost(self.trail[-1].metrics)
        return np.clip(np.nan_to_num(cost.error) / 100, *abs(cost.value) * _NEGLIGIBLE)

    def _screen(self, gradient: np.ndarray, level: float) -> np.ndarray:
        """Note which parameters a gradient reaches, and hold those for which it is not finite."""
        self._iterations += 1
        for k in np.flatnonzero(~np.isfinite(gradient)):
            when = " near the best point" * bool(self._reached[k])
            self._held[self.numbers[k].path] = f"its gradient is not finite{when}"
        seen = np.isfinite(gradient) & (abs(gradient) > _ROUNDING * abs(level))
        for k in np.flatnonzero(seen):
            self._held.pop(self.numbers[k].path, None)
        self._reached |= seen
        if not self._reached.any():
            raise self._nothing_to_tune()
        return np.where(seen, gradient, 0.0)

    def _nothing_to_tune(self) -> ScenarioError:
        reasons = {number.path: _UNREACHED for number in self.numbers} | self._held
        problems = (
            Problem("tune.parameters", f"{path} cannot be tuned: {why}; try it with mcdisp sweep")
            for path, why in reasons.items()
        )
        return self.scenario.error(*problems)

    def _fly_anew(self, place: tuple[float, ...]) -> Flight | None:
        """None where the values would not make a valid scenario."""
        values = self.box.values(np.array(place))
        try:
            scenario = self.restate(self.scenario, values)
            if any(number.whole.startswith("phases.") for number in self.numbers):
                lay_out(scenario)
        except ScenarioError:
            return None
        return self.sample.fly(values)

    def _visit(self, place: np.ndarray, flight: Flight) -> Visit:
        metrics = flight.of_runs(self.counted)
        rank = np.maximum(self._excesses(metrics), 0).sum(), self.goal.cost(metrics).value
        return Visit(place, self.box.values(place), metrics, rank)

    def _margins(self, metrics: Metrics) -> np.ndarray:
        return _MARGIN * np.nan_to_num(
            [each.excess(metrics).error for each in self.goal.constraints]
        )

    def _excesses(self, metrics: Metrics) -> np.ndarray:
        """Relative, with the margins."""
        return self._margins(metrics) + [
            each.excess(metrics).value for each in self.goal.constraints
        ]
