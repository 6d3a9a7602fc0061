"""The points that a search has flown, and which of them is the best.

Three sets of runs serve a tuning. The search flies the tuning runs at every point, and the more
numerous trial runs at a few, to see rare failures. The scenario's own runs only judge the result.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mcdisp.analysis.tuning.chance_constraints import ChanceConstraint
from mcdisp.analysis.tuning.coordinates import Box
from mcdisp.analysis.tuning.flights import Table
from mcdisp.analysis.tuning.measures import Goal, Metrics
from mcdisp.analysis.tuning.rewriting import restated
from mcdisp.analysis.tuning.sample import Flight, Resources, Sample, next_seed, tuning_of
from mcdisp.analysis.tuning.truth import commoner, unwatched_outcomes
from mcdisp.compile.recent import Recent
from mcdisp.engine.layout import lay_out
from mcdisp.errors import ScenarioError
from mcdisp.execution.journal import key_of
from mcdisp.scenario.context import Problem
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.tables.tunables import Tunable

SLACK = 1e-3  # the tolerance of a constraint, relative to its limit
_DELTA = 1e-4  # the step of a finite difference, in a coordinate
_NEGLIGIBLE = np.array([1e-7, 1e-4])  # of the objective


class Visit(NamedTuple):
    """A point at which the tuning runs were flown."""

    place: np.ndarray
    values: np.ndarray  # SI
    metrics: Metrics
    margins: np.ndarray  # (requirements, runs)

    @property
    def key(self) -> bytes:
        """Equal for equal values."""
        return self.values.tobytes()


class Trial(NamedTuple):
    """The trial runs at one point."""

    margins: np.ndarray  # (requirements, runs)
    failed: int


class Evaluations:
    """The objective and the constraints as cached functions of a place in a box.

    If `replans` is set, each point is flown as a scenario of its own, with its own plans.
    """

    def __init__(
        self,
        scenario: Scenario,
        numbers: Sequence[Tunable],
        box: Box,
        runs: tuple[int, int],
        resources: Resources,
        replans: bool,
    ) -> None:
        """Fly the start. `runs` are those of a trial, and of the campaign that will verify."""
        self.scenario, self.numbers, self.box = scenario, numbers, box
        self._trial_runs, self.replans = runs[0], replans
        settings, keeps = scenario.settings, tuning_of(scenario).keep_requirements
        requirements = settings.requirements if keeps else ()
        self.sample = Sample(scenario, numbers, resources, requirements)
        self._outcomes = unwatched_outcomes(settings) if keeps else []
        self._flights = Recent(3)
        self._visits: dict[bytes, Visit | None] = {}
        self._trials: dict[bytes, Trial] = {}
        self._measured: dict[bytes, list[float]] = {}
        self.aim_at(self.sample.goal)
        origin, (first,) = np.zeros(len(numbers)), self.flights([box.start])
        if first is None or not first.ok.any():
            message = "every run fails with the starting values; start from some that fly"
            raise scenario.error(Problem("tune", message))
        self._first = first.table
        self.counted = first.ok  # these must not fail later, or that could look like a gain
        self.start = Visit(origin, box.start, first.of_runs(self.counted), first.margins)
        self._visits[self.start.key] = self.start
        self._limit_room = np.maximum(self.limit_excesses(self.start.metrics), 0)
        self.requirements = [
            ChanceConstraint(each, settings, runs[1], self.trial(origin).margins[k])
            for k, each in enumerate(requirements)
        ]
        self.calibrate(self.start)
        # Where the many trial runs meet a requirement, a miss of the few tuning runs is chance.
        is_met = [each.is_met_at_start for each in self.requirements]
        self._chance_misses = self.misses(self.start.margins) * is_met

    def aim_at(self, goal: Goal) -> None:
        """Rank the points by another goal, of the same metrics."""
        self.goal, self._costs = goal, dict[bytes, float]()

    def cost(self, visit: Visit) -> float:
        """The objective on the tuning runs."""
        if visit.key not in self._costs:
            self._costs[visit.key] = self.goal.cost(visit.metrics).value
        return self._costs[visit.key]

    def negligible(self, visit: Visit) -> float:
        """A gain that is not worth a step: a hundredth of the objective's error, within limits."""
        cost = self.goal.cost(visit.metrics)
        return np.clip(np.nan_to_num(cost.error) / 100, *abs(cost.value) * _NEGLIGIBLE)

    def restate(self, scenario: Scenario, values: np.ndarray) -> Scenario:
        """A scenario with the tuned parameters at these values."""
        intervals = zip(self.box.least, self.box.most, strict=True)
        return restated(scenario, zip(self.numbers, values, intervals, strict=True))

    def flights(self, points: Sequence[np.ndarray]) -> list[Flight | None]:
        """The tuning runs at some values, SI. None where they would not make a valid scenario."""
        scenarios = {k: each for k, point in enumerate(points) if (each := self._valid(point))}
        if self.replans:
            flown = dict(zip(scenarios, self.sample.fly_anew([*scenarios.values()]), strict=True))
        else:
            flown = {k: self.sample.fly(points[k]) for k in scenarios}
        return [flown.get(k) for k in range(len(points))]

    def flight(self, place: np.ndarray) -> Flight | None:
        """The same at one place."""
        values = self.box.values(place)
        if (found := self._flights.find(key := values.tobytes())) is None:
            self._flights.keep(key, found := self.flights([values]))
        return found[0]

    def visits(self, places: Iterable[np.ndarray]) -> list[Visit | None]:
        """The evaluations at some places, which are flown together.

        There is none where the scenario is not valid, or another run fails.
        """
        pairs = [(place, self.box.values(place)) for place in places]
        new = {v.tobytes(): (p, v) for p, v in pairs if v.tobytes() not in self._visits}
        flights = self.flights([values for _, values in new.values()])
        for (key, (place, values)), flight in zip(new.items(), flights, strict=True):
            self._flights.keep(key, [flight])
            self._visits[key] = None
            if flight is not None and self.is_usable(flight):
                place = np.where(self.box.spacing, self.box.place(values), place)
                metrics = flight.of_runs(self.counted)
                self._visits[key] = Visit(place, values, metrics, flight.margins)
        return [self._visits[values.tobytes()] for _, values in pairs]

    def visit(self, place: np.ndarray) -> Visit | None:
        """The same at one place."""
        return self.visits([place])[0]

    def is_usable(self, flight: Flight) -> bool:
        """Whether no other run fails than at the start.

        A search without gradients would find the gain of aborting more runs, so it is kept from it.
        """
        outcomes = self._outcomes if self.replans else []
        is_cut_short = any(commoner(outcomes, self._first, flight.table))
        return bool(flight.ok[self.counted].all()) and not is_cut_short

    def trial(self, place: np.ndarray) -> Trial:
        """The trial runs, flown from the scenario as it would be written: planned anew."""
        values = self.box.values(place)

        def work() -> Table:
            point = self.restate(self.scenario, values)
            result = self.sample.run(point, self._trial_runs, next_seed(point.settings.seed))
            failed = (~self.sample.goal.usable(result)).sum()
            return {"margins": self.sample.margins(result), "failed": np.array(failed)}

        if (key := values.tobytes()) not in self._trials:
            found = self.sample.resources.journal.once(key_of("trial", values), work)
            self._trials[key] = Trial(found["margins"], int(found["failed"]))
        return self._trials[key]

    def calibrate(self, visit: Visit) -> None:
        """Let the trial runs correct what the tuning runs say of the requirements near a point."""
        if self.requirements:
            rows = list(zip(self.requirements, self.trial(visit.place).margins, strict=True))
            self._measured[visit.key] = [constraint.measured(row) for constraint, row in rows]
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

    def limit_excesses(self, metrics: Metrics) -> np.ndarray:
        """Of each limit: relative, with its margin."""
        pairs = ((each.excess(metrics), each.margin) for each in self.goal.constraints)
        return np.array([over.value + margin * np.nan_to_num(over.error) for over, margin in pairs])

    def excesses(self, visit: Visit) -> np.ndarray:
        """Of each limit and then each requirement, as the trial runs have it if they were flown."""
        measured = self._measured.get(visit.key)
        relaxation = [each.relaxation for each in self.requirements]
        requirements = (
            np.subtract(measured, relaxation) if measured else self.predicted(visit.margins)
        )
        return np.concatenate([self.limit_excesses(visit.metrics), requirements])

    def violations(self, visit: Visit) -> tuple[float, ...]:
        """Summed violations, in lexicographic order: first of what the start met, then of all."""
        misses, excesses = self.misses(visit.margins), self.excesses(visit)
        limits, requirements = np.split(excesses, [len(self.goal.constraints)])
        room = [max(each.at_start * (1 + SLACK) - each.relaxation, 0) for each in self.requirements]
        stated = limits[: len(self._limit_room)] - self._limit_room
        lost = (misses - self.misses(self.start.margins), np.append(requirements - room, stated))
        parts = (*lost, misses - self._chance_misses, requirements, limits)
        return tuple(float(np.maximum(part, 0).sum()) for part in parts)

    def rank(self, visit: Visit | None) -> tuple[float, ...]:
        """Lower is better: the violations, and then the objective."""
        return (np.inf,) if visit is None else (*self.violations(visit), self.cost(visit))

    def best(self) -> Visit:
        """The point of the lowest rank."""
        rising = sorted(filter(None, self._visits.values()), key=self.cost)
        feasible = (visit for visit in rising if not any(self.violations(visit)))
        return next(feasible, None) or min(rising, key=self.violations)

    def best_on_trial(self, most: int) -> Visit:
        """The best point, once it or at most so many have been flown on the trial runs."""
        for _ in range(most):
            self.calibrate(best := self.best())
            if self.best() is best:
                return best
        tried = (self._visits[key] for key in self._measured)
        return min(filter(None, tried), key=self.rank)

    def _valid(self, values: np.ndarray) -> Scenario | None:
        # An array's elements have only their bounds to keep, and are slow to write.
        is_written = [self.replans or not number.is_array for number in self.numbers]
        try:
            scenario = self.restate(self.scenario, np.where(is_written, values, self.box.start))
            planned = (each.whole.startswith(("phases.", "aborts.")) for each in self.numbers)
            if not self.replans and any(planned):
                lay_out(scenario)
        except ScenarioError:
            return None
        return scenario
