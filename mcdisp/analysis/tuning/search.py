"""The search for a scenario's best parameters, on one sample of runs.

Limits and requirements g <= 0 are kept by the method of multipliers. Each round minimises the
augmented Lagrangian f + rho sum max(g + lambda / rho, 0)^2, then sets lambda to max(lambda + rho g,
0) and doubles rho.
"""

import math
from collections.abc import Callable

import numpy as np

from mcdisp.analysis.tuning import feasibility
from mcdisp.analysis.tuning.descent import Box, Point, coordinate_search, descend
from mcdisp.analysis.tuning.evaluations import SLACK, Evaluations, Visit
from mcdisp.analysis.tuning.sample import tuning_of
from mcdisp.analysis.tuning.truth import FIRST_ERROR
from mcdisp.compile.backends import Choice
from mcdisp.errors import ScenarioError
from mcdisp.scenario.context import Problem
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.tables.tuning import switch_behind

Progress = Callable[[int, int, float], None]  # iterations done, their limit, the objective

_PENALTY = 30.0  # the first rho, in units of the objective
_ROUNDS = 8
_STALLED = 0.7  # a round that leaves this share of a requirement's excess has made no headway
_BOOST = 8.0  # the factor on the penalties after the first such round
_ROUNDING = 1e-13  # of the objective: a smaller gradient counts as zero
# Of the objective. A descent rests when two steps gain a hundredth of its error, within these.
_NEGLIGIBLE = np.array([1e-7, 1e-4])
_UNREACHED = "no gradient reaches it"
_TRUTH = "it is the truth, which tuning holds"


class Search:
    """Holds the best point so far, so it can be stopped at any time."""

    def __init__(
        self, scenario: Scenario, runs: tuple[int, int], threads: int | None, backend: Choice
    ) -> None:
        """Fly the start. Raises ScenarioError if no search can begin there.

        `runs` are as for `Evaluations`.
        """
        self.scenario, self.tuning = scenario, tuning_of(scenario)
        settings = scenario.settings
        numbers = self.tuning.numbers(settings)
        self._held = {n.path: why for n in numbers if (why := switch_behind(settings, n.whole))}
        self._held |= {n.path: _TRUTH for n in numbers if n.whole.startswith(FIRST_ERROR)}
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
        self.evaluations = Evaluations(scenario, self.numbers, self.box, runs, threads, backend)
        self.goal, self._iterations = self.evaluations.goal, 0
        self._gradient = np.zeros(len(self.numbers))
        self.iterates = [self.evaluations.start]
        self._chosen: Visit | None = None
        self._blocked = False  # whether a step was refused

    @property
    def best(self) -> Visit:
        """The point that the search has ended on, or the best so far."""
        return self._chosen or self.evaluations.best()

    def run(self, progress: Progress) -> str:
        """Search, and say why that ended."""
        evaluations = self.evaluations
        progress(0, self.tuning.iterations, evaluations.start.cost)
        self._go_to(safe := feasibility.find_feasible(evaluations, evaluations.start))
        evaluations.calibrate(safe)
        stopped = self._rounds(progress)
        self._bisect_to_boundary()
        found = self.best
        if evaluations.requirements or self._blocked:
            least = evaluations.violations(found)
            first = next((v for v in self.iterates if evaluations.violations(v) <= least), safe)
            if first is not safe and feasibility.is_clear(evaluations, first.place, safe):
                safe = first
            if (backed := feasibility.back_off(evaluations, safe, found)) is not found:
                self._go_to(found := backed)
        self._chosen = found
        if stopped is None and any(evaluations.violations(found)):
            return "the limits could not all be kept"
        return stopped or "converged"

    def notes(self) -> dict[str, str]:
        """What there is to say about the parameters that the search did not settle, by path."""
        notes, place = {}, self.best.place
        for k, number in enumerate(self.numbers):
            if place[k] <= self.box.low[k]:
                notes[number.path] = "at its lower bound"
            elif place[k] >= self.box.high[k]:
                notes[number.path] = "at its upper bound"
            elif abs(place[k]) < 1e-3 and place.any():
                notes[number.path] = "hardly moved: the objective's gradient by it is small"
        return notes | self.untuned()

    def untuned(self) -> dict[str, str]:
        """Why each parameter that the search could not move was left as it is, by path."""
        unreached = {
            number.path: _UNREACHED + " at zero" * bool(number.value == 0)
            for number, reached in zip(self.numbers, self._reached, strict=True)
            if self._iterations and not reached
        }
        return unreached | self._held

    def _go_to(self, visit: Visit) -> None:
        if visit is not self.iterates[-1]:
            self.iterates.append(visit)

    def _rounds(self, progress: Progress) -> str | None:
        """Descend until the multipliers settle; None if they never do."""
        evaluations, limits = self.evaluations, len(self.goal.constraints)
        before = evaluations.excesses(self.iterates[-1])
        multipliers, boost = np.zeros(len(before)), 1.0
        for attempt in range(_ROUNDS):
            # The best point's cost counts too, as a descent may end where nothing is spent.
            cost = max(abs(visit.cost) for visit in (self.iterates[-1], self.best))
            penalty = _PENALTY * 2**attempt * boost * (cost or 1.0)
            shifts = SLACK + multipliers / penalty
            shifts[:limits] += evaluations.limit_margins(self.iterates[-1])
            settled = self._descend(penalty, shifts, progress)
            evaluations.calibrate(self.iterates[-1])
            excesses = evaluations.excesses(self.iterates[-1])
            updated = np.maximum(multipliers + penalty * (excesses + SLACK), 0)
            if settled and (abs(updated - multipliers) <= penalty * SLACK).all():
                return "converged"
            if self._iterations >= self.tuning.iterations:
                return "tune.iterations reached"
            stalled = ((before > SLACK) & (excesses > _STALLED * before))[limits:]
            multipliers, before = updated, excesses
            if stalled.any() and boost > 1 and self._relax(stalled):
                multipliers, boost, before = (
                    0 * updated,
                    1.0,
                    evaluations.excesses(self.iterates[-1]),
                )
            elif stalled.any():
                boost = _BOOST
        return None

    def _relax(self, stalled: np.ndarray) -> bool:
        """Relax the stalled requirements that the start violates too; whether there are any.

        They are held where the best point has them if it halves their failures, and else where
        the start has them: nothing is spent on one that stays out of reach.
        """
        evaluations = self.evaluations
        lacking = [k for k in np.flatnonzero(stalled) if evaluations.requirements[k].at_start > 0]
        if not lacking:
            return False
        self._bisect_to_boundary()
        points = (evaluations.start, self.best)
        before, after = (evaluations.trial(visit.place).margins for visit in points)
        for k in lacking:
            constraint = evaluations.requirements[k]
            nearer = 2 * (after[k] < 0).sum() < (before[k] < 0).sum()
            level = constraint.measured(
                after[k] if nearer or np.isinf(constraint.at_start) else before[k]
            )
            constraint.relaxation = max(level, 0.0) + 2 * SLACK * (level > 0)
        self._go_to(self.best)
        evaluations.calibrate(self.iterates[-1])
        return True

    def _bisect_to_boundary(self) -> None:
        """Bisect between the best point and the last, if that violates more."""
        evaluations, last = self.evaluations, self.iterates[-1]
        for _ in range(3):
            good = self.best

            def passes(share: float, good: Visit = good) -> bool:
                visit = evaluations.visit(good.place + share * (last.place - good.place))
                return visit is not None and evaluations.violations(
                    visit
                ) <= evaluations.violations(good)

            if evaluations.violations(last) > evaluations.violations(good):
                feasibility.bisect_share(passes, 8)
            evaluations.calibrate(good := self.best)
            if self.best is good:
                return

    def _descend(self, penalty: float, shifts: np.ndarray, progress: Progress) -> bool:
        """One descent; whether it came to rest. With a penalty it has half the iterations left."""
        evaluations, box, total = self.evaluations, self.box, self.tuning.iterations
        limit_shifts, requirement_shifts = np.split(shifts, [len(self.goal.constraints)])
        allowed = evaluations.misses(self.iterates[-1].margins)
        half = math.ceil((self._iterations + total) / 2)

        def overs(visit: Visit) -> np.ndarray:
            return np.maximum(evaluations.predicted(visit.margins) + requirement_shifts, 0)

        def value(place: np.ndarray) -> float:
            visit = evaluations.visit(place)
            if visit is None or (evaluations.misses(visit.margins) > allowed).any():
                self._blocked = True
                return math.inf
            level = self.goal.penalised(visit.metrics, penalty, limit_shifts)[0]
            return level + penalty * (overs(visit) ** 2).sum()

        def gradient(place: np.ndarray) -> np.ndarray:
            visit, flight = evaluations.visit(place), evaluations.flight(place)
            assert visit is not None and flight is not None
            level, by_metric = self.goal.penalised(visit.metrics, penalty, limit_shifts)
            found = evaluations.sample.gradient(flight, evaluations.counted, by_metric)
            found *= box.derivatives(place)
            if (over := overs(visit)).any():
                found += 2 * penalty * over @ evaluations.jacobian(visit)
            self._gradient = self._screen(found, level)
            return self._gradient

        def reach(point: Point) -> None:
            visit = evaluations.visit(point.place)
            assert visit is not None
            self.iterates.append(visit)
            progress(self._iterations, total, visit.cost)

        def spent() -> bool:
            constrained = len(limit_shifts) or overs(self.iterates[-1]).any()
            return self._iterations >= (half if constrained else total)

        here = Point(self.iterates[-1].place, value(self.iterates[-1].place))
        while True:
            levels = [here.value]
            for point in descend(value, gradient, here.place, box.low, box.high):
                reach(here := point)
                levels.append(here.value)
                if spent() or (len(levels) > 2 and levels[-3] - levels[-1] < self._negligible()):
                    break
            if spent():
                return False
            downhill = -np.sign(self._gradient) * box.logarithmic
            beyond = coordinate_search(value, here, downhill, box.low, box.high, self._negligible())
            if beyond is here:
                return True
            self._iterations += 1
            reach(here := beyond)
            if spent():
                return False

    def _negligible(self) -> float:
        cost = self.goal.cost(self.iterates[-1].metrics)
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
        if not self._reached.any() and len(self.iterates) == 1:
            raise self._nothing_to_tune()
        return np.where(seen, gradient, 0.0)

    def _nothing_to_tune(self) -> ScenarioError:
        reasons = {number.path: _UNREACHED for number in self.numbers} | self._held
        problems = (
            Problem("tune.parameters", f"{path} cannot be tuned: {why}; try it with mcdisp sweep")
            for path, why in reasons.items()
        )
        return self.scenario.error(*problems)
