"""The search for a scenario's best parameters, on one sample of runs.

Limits and requirements are kept by the method of multipliers: a few descents, between which the
penalties shift.
"""

import math
from collections.abc import Callable

import numpy as np

from mcdisp.analysis.tuning import feasibility
from mcdisp.analysis.tuning.descent import Box, Point, descend, leap
from mcdisp.analysis.tuning.evaluations import SLACK, Evaluations, Visit
from mcdisp.analysis.tuning.sample import tuning_of
from mcdisp.analysis.tuning.truth import FIRST_ERROR
from mcdisp.compile.backends import Choice
from mcdisp.errors import ScenarioError
from mcdisp.scenario.context import Problem
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.tables.tuning import switch_behind

Progress = Callable[[int, int, float], None]  # iterations done, their limit, the objective

_STIFFNESS = 30.0  # of the penalties, in units of the objective
_ROUNDS = 8
_STALLED = 0.7  # a round that leaves this share of a requirement's excess has made no headway
_URGING = 8.0  # the factor on the penalties after the first such round
_ROUNDING = 1e-13  # of the objective: a smaller slope is no slope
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
        self._slope = np.zeros(len(self.numbers))
        self.trail = [self.evaluations.start]
        self._chosen: Visit | None = None
        self._walled = False  # whether a step was refused

    @property
    def best(self) -> Visit:
        """The point that the search has ended on, or the best so far."""
        return self._chosen or self.evaluations.best()

    def run(self, progress: Progress) -> str:
        """Search, and say why that ended."""
        evaluations = self.evaluations
        progress(0, self.tuning.iterations, evaluations.start.cost)
        self._go_to(safe := feasibility.scout(evaluations, evaluations.start))
        evaluations.calibrate(safe)
        stopped = self._rounds(progress)
        self._close_in()
        found = self.best
        if evaluations.demands or self._walled:
            sound = (v for v in self.trail if evaluations.faults(v) <= evaluations.faults(found))
            first = next(sound, safe)
            safe = (
                first
                if first is safe or feasibility.is_clear(evaluations, first.place, safe)
                else safe
            )
            if (backed := feasibility.retreat(evaluations, safe, found)) is not found:
                self._go_to(found := backed)
        self._chosen = found
        if stopped is None:
            return (
                "the limits could not all be kept"
                if any(evaluations.faults(found))
                else "converged"
            )
        return stopped

    def notes(self) -> dict[str, str]:
        """What there is to say about the parameters that the search did not settle, by path."""
        notes, place = {}, self.best.place
        for k, number in enumerate(self.numbers):
            if place[k] <= self.box.low[k]:
                notes[number.path] = "at its lower bound"
            elif place[k] >= self.box.high[k]:
                notes[number.path] = "at its upper bound"
            elif abs(place[k]) < 1e-3 and place.any():
                notes[number.path] = "hardly moved: the objective has little slope by it"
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
        if visit is not self.trail[-1]:
            self.trail.append(visit)

    def _rounds(self, progress: Progress) -> str | None:
        """Descend until the multipliers settle; None if they never do."""
        evaluations, total, limits = (
            self.evaluations,
            self.tuning.iterations,
            len(self.goal.constraints),
        )
        before = evaluations.excesses(self.trail[-1])
        multipliers, urging = np.zeros(len(before)), 1.0
        for attempt in range(_ROUNDS):
            # The best point's cost counts too, as a descent may end where nothing is spent.
            cost = max(abs(visit.cost) for visit in (self.trail[-1], self.best))
            stiffness = _STIFFNESS * 2**attempt * urging * (cost or 1.0)
            shifts = SLACK + multipliers / stiffness
            shifts[:limits] += evaluations.limit_margins(self.trail[-1])
            settled = self._descend(stiffness, shifts, progress)
            evaluations.calibrate(self.trail[-1])
            excesses = evaluations.excesses(self.trail[-1])
            pressed = np.maximum(multipliers + stiffness * (excesses + SLACK), 0)
            if settled and (abs(pressed - multipliers) <= stiffness * SLACK).all():
                return "converged"
            if self._iterations >= total:
                return "tune.iterations reached"
            stalled = ((before > SLACK) & (excesses > _STALLED * before))[limits:]
            multipliers, before = pressed, excesses
            if stalled.any() and urging > 1 and self._concede(stalled):
                multipliers, urging, before = 0 * pressed, 1.0, evaluations.excesses(self.trail[-1])
            elif stalled.any():
                urging = _URGING
        return None

    def _concede(self, stalled: np.ndarray) -> bool:
        """Ask less of requirements that the start lacks too, and go back; whether any does.

        They are held where the best point has them if it halves their failures, and else where
        the start has them: nothing is spent on one that stays out of reach.
        """
        evaluations = self.evaluations
        lacking = [k for k in np.flatnonzero(stalled) if evaluations.demands[k].at_start > 0]
        if not lacking:
            return False
        self._close_in()
        points = (evaluations.start, self.best)
        before, after = (evaluations.trial(visit.place).margins for visit in points)
        for k in lacking:
            demand = evaluations.demands[k]
            nearer = 2 * (after[k] < 0).sum() < (before[k] < 0).sum()
            level = demand.measured(after[k] if nearer or np.isinf(demand.at_start) else before[k])
            demand.conceded = max(level, 0.0) + 2 * SLACK * (level > 0)
        self._go_to(self.best)
        evaluations.calibrate(self.trail[-1])
        return True

    def _close_in(self) -> None:
        """Fly between the best point and a last one that has more faults, to find their edge."""
        evaluations, last = self.evaluations, self.trail[-1]
        for _ in range(3):
            good = self.best

            def passes(share: float, good: Visit = good) -> bool:
                visit = evaluations.visit(good.place + share * (last.place - good.place))
                return visit is not None and evaluations.faults(visit) <= evaluations.faults(good)

            if evaluations.faults(last) > evaluations.faults(good):
                feasibility.last_share(passes, 8)
            evaluations.calibrate(good := self.best)
            if self.best is good:
                return

    def _descend(self, stiffness: float, shifts: np.ndarray, progress: Progress) -> bool:
        """One descent; whether it came to rest. With a penalty it has half the iterations left."""
        evaluations, box, total = self.evaluations, self.box, self.tuning.iterations
        limit_shifts, demand_shifts = np.split(shifts, [len(self.goal.constraints)])
        allowed = evaluations.misses(self.trail[-1].margins)
        half = math.ceil((self._iterations + total) / 2)

        def overs(visit: Visit) -> np.ndarray:
            return np.maximum(evaluations.predicted(visit.margins) + demand_shifts, 0)

        def value(place: np.ndarray) -> float:
            visit = evaluations.visit(place)
            if visit is None or (evaluations.misses(visit.margins) > allowed).any():
                self._walled = True
                return math.inf
            level = self.goal.penalised(visit.metrics, stiffness, limit_shifts)[0]
            return level + stiffness * (overs(visit) ** 2).sum()

        def gradient(place: np.ndarray) -> np.ndarray:
            visit, flight = evaluations.visit(place), evaluations.flight(place)
            assert visit is not None and flight is not None
            level, slopes = self.goal.penalised(visit.metrics, stiffness, limit_shifts)
            found = evaluations.sample.gradient(flight, evaluations.counted, slopes) * box.stretch(
                place
            )
            if (over := overs(visit)).any():
                found += 2 * stiffness * over @ evaluations.slopes(visit)
            self._slope = self._screen(found, level)
            return self._slope

        def reach(point: Point) -> None:
            visit = evaluations.visit(point.place)
            assert visit is not None
            self.trail.append(visit)
            progress(self._iterations, total, visit.cost)

        def spent() -> bool:
            pressed = len(limit_shifts) or overs(self.trail[-1]).any()
            return self._iterations >= (half if pressed else total)

        here = Point(self.trail[-1].place, value(self.trail[-1].place))
        while True:
            levels = [here.value]
            for point in descend(value, gradient, here.place, box.low, box.high):
                reach(here := point)
                levels.append(here.value)
                if spent() or (len(levels) > 2 and levels[-3] - levels[-1] < self._negligible()):
                    break
            if spent():
                return False
            downhill = -np.sign(self._slope) * box.logarithmic
            beyond = leap(value, here, downhill, box.low, box.high, self._negligible())
            if beyond is here:
                return True
            self._iterations += 1
            reach(here := beyond)
            if spent():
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
        if not self._reached.any() and len(self.trail) == 1:
            raise self._nothing_to_tune()
        return np.where(seen, gradient, 0.0)

    def _nothing_to_tune(self) -> ScenarioError:
        reasons = {number.path: _UNREACHED for number in self.numbers} | self._held
        problems = (
            Problem("tune.parameters", f"{path} cannot be tuned: {why}; try it with mcdisp sweep")
            for path, why in reasons.items()
        )
        return self.scenario.error(*problems)
