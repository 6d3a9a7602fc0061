"""The points that a search has flown, and which of them is the best.

Three sets of runs serve a tuning. The search flies the tuning runs at every point, and the more
numerous trial runs at a few, to see rare failures. The scenario's own runs only judge the result.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcdisp.analysis.tuning.chance_constraints import ChanceConstraint
from mcdisp.analysis.tuning.descent import Box
from mcdisp.analysis.tuning.measures import Metrics
from mcdisp.analysis.tuning.rewriting import restated
from mcdisp.analysis.tuning.sample import Flight, Sample, next_seed, tuning_of
from mcdisp.compile.backends import Choice
from mcdisp.engine.layout import lay_out
from mcdisp.errors import ScenarioError
from mcdisp.scenario.context import Problem
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.tables.tuning import Tunable

SLACK = 1e-3  # the tolerance of a constraint, relative to its limit
_MARGIN = 2.0  # standard errors by which a limit is kept, so that it holds on other seeds
_DELTA = 1e-4  # the step of a finite difference, in a coordinate


class Visit(NamedTuple):
    """A point at which the tuning runs were flown."""

    place: np.ndarray
    values: np.ndarray  # SI
    metrics: Metrics
    margins: np.ndarray  # (requirements, runs)
    cost: float


class Trial(NamedTuple):
    """The trial runs at one point."""

    margins: np.ndarray  # (requirements, runs)
    failed: int


class Evaluations:
    """The objective and the constraints as cached functions of a place in a box."""

    def __init__(
        self,
        scenario: Scenario,
        numbers: Sequence[Tunable],
        box: Box,
        runs: tuple[int, int],
        threads: int | None,
        backend: Choice,
    ) -> None:
        """Fly the start. `runs` are those of a trial, and of the campaign that will verify."""
        self.scenario, self.numbers, self.box = scenario, numbers, box
        self._trial_runs = runs[0]
        settings = scenario.settings
        requirements = settings.requirements if tuning_of(scenario).keep_requirements else ()
        self.sample = Sample(scenario, numbers, threads, requirements, backend)
        self.goal = self.sample.goal
        self._fly = functools.lru_cache(maxsize=3)(self._fly_anew)
        self._visits: dict[tuple[float, ...], Visit] = {}
        self._trials: dict[tuple[float, ...], Trial] = {}
        self._measured: dict[tuple[float, ...], list[float]] = {}
        origin = np.zeros(len(numbers))
        flight = self.flight(origin)
        if flight is None or not flight.ok.any():
            message = "every run fails with the starting values; start from some that fly"
            raise scenario.error(Problem("tune", message))
        self.counted = flight.ok  # these must not fail later, or failing could look like a gain
        self.start = self._record(origin, flight)
        self.requirements = [
            ChanceConstraint(each, settings, runs[1], self.trial(origin).margins[k])
            for k, each in enumerate(requirements)
        ]
        self.calibrate(self.start)

    def restate(self, scenario: Scenario, values: np.ndarray) -> Scenario:
        """A scenario with the tuned parameters at these values."""
        intervals = zip(self.box.least, self.box.most, strict=True)
        return restated(scenario, zip(self.numbers, values, intervals, strict=True))

    def flight(self, place: np.ndarray) -> Flight | None:
        """The tuning runs. None where the values would not make a valid scenario."""
        return self._fly(tuple(place))

    def visit(self, place: np.ndarray) -> Visit | None:
        """The evaluation at a place; None if it is not valid, or another run fails there."""
        if known := self._visits.get(tuple(place)):
            return known
        flight = self.flight(place)
        usable = flight is not None and flight.ok[self.counted].all()
        return self._record(place, flight) if usable and flight else None

    def trial(self, place: np.ndarray) -> Trial:
        """The trial runs, flown from the scenario as it would be written: planned anew."""
        if (key := tuple(place)) not in self._trials:
            point = self.restate(self.scenario, self.box.values(place))
            result = self.sample.run(point, self._trial_runs, next_seed(point.settings.seed))
            failed = ~self.goal.usable(result)
            self._trials[key] = Trial(self.sample.margins(result), int(failed.sum()))
        return self._trials[key]

    def calibrate(self, visit: Visit) -> None:
        """Let the trial runs correct what the tuning runs say of the requirements near a point."""
        if self.requirements:
            rows = list(zip(self.requirements, self.trial(visit.place).margins, strict=True))
            self._measured[tuple(visit.place)] = [
                constraint.measured(row) for constraint, row in rows
            ]
            for (constraint, row), own in zip(rows, visit.margins, strict=True):
                constraint.calibrate(own, row)

    def misses(self, margins: np.ndarray) -> np.ndarray:
        """`ChanceConstraint.misses` of each requirement."""
        return np.array(
            [each.misses(row) for each, row in zip(self.requirements, margins, strict=True)]
        )

    def predicted(self, margins: np.ndarray) -> np.ndarray:
        """The relative excess of each requirement, less its relaxation, by the tuning runs."""
        rows = zip(self.requirements, margins, strict=True)
        return np.array([each.predicted(row) - each.relaxation for each, row in rows])

    def jacobian(self, visit: Visit) -> np.ndarray:
        """The Jacobian (requirements, coordinates) of `predicted`, by one-sided differences.

        So any metric serves, and no other gradient has to be compiled.
        """
        signs, columns = np.where(visit.place + _DELTA > self.box.high, -1, 1), []
        for step in np.diag(signs * _DELTA):
            margins = self.sample.fly(self.box.values(visit.place + step)).margins
            margins = np.where(
                np.isfinite(margins) & np.isfinite(visit.margins), margins, visit.margins
            )
            columns.append((self.predicted(margins) - self.predicted(visit.margins)) / step.sum())
        return np.array(columns).T

    def limit_margins(self, visit: Visit) -> np.ndarray:
        """By how much each limit is to be kept, relative to it."""
        errors = [each.excess(visit.metrics).error for each in self.goal.constraints]
        return _MARGIN * np.nan_to_num(errors)

    def excesses(self, visit: Visit) -> np.ndarray:
        """Of each limit and then each requirement: relative, with the margins."""
        limits = [each.excess(visit.metrics).value for each in self.goal.constraints]
        measured = self._measured.get(tuple(visit.place))
        relaxation = [each.relaxation for each in self.requirements]
        requirements = (
            np.subtract(measured, relaxation) if measured else self.predicted(visit.margins)
        )
        return np.concatenate([self.limit_margins(visit) + limits, requirements])

    def violations(self, visit: Visit) -> tuple[float, ...]:
        """Summed violations, in lexicographic order: first of what the start met, then of all."""
        misses, excesses = self.misses(visit.margins), self.excesses(visit)
        limits, requirements = np.split(excesses, [len(self.goal.constraints)])
        room = [max(each.at_start * (1 + SLACK) - each.relaxation, 0) for each in self.requirements]
        lost = (misses - self.misses(self.start.margins), requirements - room)
        return tuple(
            float(np.maximum(part, 0).sum()) for part in (*lost, misses, requirements, limits)
        )

    def best(self) -> Visit:
        """The point with the least violations, and then the lowest objective."""
        rising = sorted(self._visits.values(), key=lambda visit: visit.cost)
        feasible = (visit for visit in rising if not any(self.violations(visit)))
        return next(feasible, None) or min(rising, key=self.violations)

    def _fly_anew(self, place: tuple[float, ...]) -> Flight | None:
        values = self.box.values(np.array(place))
        try:
            scenario = self.restate(self.scenario, values)
            if any(number.whole.startswith(("phases.", "aborts.")) for number in self.numbers):
                lay_out(scenario)
        except ScenarioError:
            return None
        return self.sample.fly(values)

    def _record(self, place: np.ndarray, flight: Flight) -> Visit:
        metrics = flight.of_runs(self.counted)
        cost = self.goal.cost(metrics).value
        visit = Visit(place, self.box.values(place), metrics, flight.margins, cost)
        return self._visits.setdefault(tuple(place), visit)
