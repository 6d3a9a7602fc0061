"""The search for a scenario's best parameters, by any method.

It goes in rounds. In each, the method minimises the objective within the limits, and within the
requirements as the tuning runs predict them. The trial runs then correct that prediction.
"""

import math

import numpy as np

from mcdisp.analysis.tuning import feasibility, methods
from mcdisp.analysis.tuning.coordinates import Box
from mcdisp.analysis.tuning.evaluations import SLACK, Evaluations, Visit
from mcdisp.analysis.tuning.evolution import without_idle_changes
from mcdisp.analysis.tuning.iterates import GradientScreen, Iterates, Progress
from mcdisp.analysis.tuning.measures import Goal
from mcdisp.analysis.tuning.probing import fit_scales, unreached, unseen_changes
from mcdisp.analysis.tuning.sample import Resources, tuning_of
from mcdisp.analysis.tuning.truth import FIRST_ERROR
from mcdisp.engine.gradients import IrreversibleError
from mcdisp.errors import ScenarioError
from mcdisp.scenario.context import Problem
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.tables.tunables import Tunable

_ROUNDS = 8
_STALLED = 0.7  # a round that leaves this share of a requirement's excess has made no headway
_CALIBRATED = 10 * SLACK  # the error of a binding requirement's prediction at which rounds end
_REACH = 10.0  # without bounds, the factor by which what may lengthen a flight can change
_IDLE = "nothing was gained by changing it"
_TRUTH = "it is the truth, which tuning holds"


class Search:
    """Holds the best point so far, so it can be stopped at any time."""

    def __init__(
        self, scenario: Scenario, runs: tuple[int, int], resources: Resources, progress: Progress
    ) -> None:
        """Fly the start. Raises ScenarioError if no search can begin there.

        `runs` are as for `Evaluations`.
        """
        self.scenario, self.tuning, settings = scenario, tuning_of(scenario), scenario.settings
        numbers = self.all_numbers = self.tuning.numbers(settings)
        _check_choices(scenario, numbers)
        held = {n.whole: _TRUTH for n in numbers if n.whole.startswith(FIRST_ERROR)}
        free = [number for number in numbers if number.whole not in held]
        self.method, self.reason = methods.chosen_method(scenario, free)
        if self.method.uses_gradients:
            for whole, number in {number.whole: number for number in free}.items():
                if why := methods.unseen_by_gradients(scenario, number):
                    held[whole] = why
        self._held = {number.path: held[number.whole] for number in numbers if number.whole in held}
        self.numbers = [number for number in numbers if number.whole not in held]
        self.is_free = np.array([number.whole not in held for number in numbers])
        self._screen, self._limited = GradientScreen(self.numbers), np.zeros(0, bool)
        self._is_prepared, self._idle, self._moved = False, set[int](), set[int]()
        if not self.numbers:
            raise self._nothing_to_tune()
        self.box = Box(self.numbers, [self._interval(k) for k in range(len(self.numbers))])
        replans = not self.method.uses_gradients
        self.evaluations = Evaluations(scenario, self.numbers, self.box, runs, resources, replans)
        self.goal = self.evaluations.goal
        most = self._iterations * self.tuning.designs_sought
        self.iterates = Iterates(self.evaluations, most, progress)
        self._chosen: Visit | None = None

    @property
    def best(self) -> Visit:
        """The point that the search has ended on, or the best so far."""
        return self._chosen or self.evaluations.best()

    def best_after(self, goal: Goal) -> tuple[Visit, str]:
        """Search on, by a goal of the same metrics: the point that it ends on, and why."""
        evaluations, iterates, self._chosen = self.evaluations, self.iterates, None
        evaluations.aim_at(goal)
        if not self._is_prepared:
            self._prepare()
        first = len(iterates.visits)
        iterates.go_to(evaluations.best() if iterates.count else self._safe)
        evaluations.calibrate(iterates.last)
        stopped = self._rounds(iterates.count + self._iterations)
        found = self._bisect_to_boundary()
        if not self.method.uses_gradients:
            found = self._without_idle_changes(found)
        if evaluations.requirements or iterates.is_blocked:
            found = self._backed_off(found, iterates.visits[first - 1 :])
        iterates.go_to(found)
        self._chosen = found
        self._moved.update(np.flatnonzero(found.place).tolist())
        if stopped is None and any(evaluations.violations(found)):
            return found, "the limits could not all be kept"
        return found, stopped or "converged"

    def notes(self, visit: Visit) -> dict[str, str]:
        """What there is to say about the parameters that a point has not settled, by path."""
        notes, place, box = {}, visit.place, self.box
        sides = np.where(place <= box.low, "lower", np.where(place >= box.high, "upper", ""))
        for k, number in enumerate(self.numbers):
            if number.choices:
                continue
            if sides[k] and self._is_limited(k, str(sides[k])):
                notes[number.path] = "as far as a search goes without tune.bounds"
            elif sides[k]:
                notes[number.path] = f"at its {sides[k]} bound"
            elif abs(place[k]) < 1e-3 and place.any() and not number.is_array:
                notes[number.path] = "hardly moved: little was gained by it"
        return notes | self.untuned()

    def untuned(self) -> dict[str, str]:
        """Why each parameter that the search could not move was left as it is, by path."""
        idle = {self.numbers[k].path: _IDLE for k in sorted(self._idle - self._moved)}
        return idle | self._screen.untuned() | self._held

    @property
    def _iterations(self) -> int:
        assert self.tuning.iterations is not None
        return self.tuning.iterations

    def _interval(self, k: int) -> tuple[float, float]:
        number = self.numbers[k]
        low, high = self.tuning.interval(number, self.scenario.settings)
        if not low <= number.value <= high:
            message = f"{number.path} starts at {number.value:g}, outside its bounds"
            raise self.scenario.error(Problem("tune.bounds", message))
        return low, high

    def _is_limited(self, k: int, side: str) -> bool:
        return bool(len(self._limited) and self._limited[int(side == "upper"), k])

    def _prepare(self) -> None:
        """Settle the method and the coordinates, and find a point with few misses to start from."""
        self.iterates.report()
        fit_scales(self.evaluations)
        if self.method is methods.GRADIENT:
            self._check_gradient()
        if not self.method.uses_gradients:
            self.evaluations.replans, self._screen = True, GradientScreen(self.numbers)
            planned, box = methods.replanned(self.scenario, self.numbers), self.box
            before = np.array([box.least, box.most])
            box.limit(~box.is_bounded & [each.whole in planned for each in self.numbers], _REACH)
            self._limited = before != [box.least, box.most]
        self._safe = self.evaluations.start
        if self.method.uses_gradients or any(self.evaluations.violations(self._safe)):
            self._safe = feasibility.find_feasible(self.evaluations, self._safe)
        self._is_prepared = True

    def _check_gradient(self) -> None:
        """Under `auto`, turn to `search` if a metric has a change that no gradient shows."""
        is_auto = self.tuning.method == "auto"
        try:
            unseen = unreached(self.evaluations, self._screen)
            reason = next(unseen_changes(self.evaluations, unseen), None) if is_auto else None
        except IrreversibleError:
            if not is_auto:
                raise
            reason = "a component uses lax.while_loop"
        if reason:
            self.method, self.reason = methods.SEARCH, reason
        elif not self._screen.reached.any() and not self.evaluations.requirements:
            raise self._nothing_to_tune()

    def _rounds(self, last: int) -> str | None:
        """Descend until the trial runs bear the prediction out; None if they never do.

        `last` is the count of iterations at which to stop.
        """
        evaluations, iterates = self.evaluations, self.iterates
        limits = len(evaluations.goal.constraints)
        for _ in range(_ROUNDS):
            before, point = evaluations.excesses(iterates.last), iterates.last
            # A requirement that is violated may be out of reach, and the rest needs iterations too.
            is_violated = (before[limits:] > SLACK).any()
            iterates.limit = math.ceil((iterates.count + last) / 2) if is_violated else last
            settled = self.method.descend(evaluations, iterates, self._screen)
            predicted = evaluations.excesses(iterates.last)
            evaluations.calibrate(iterates.last)
            excesses = evaluations.excesses(iterates.last)
            has_room = (predicted > -_CALIBRATED) & (excesses < -2 * _CALIBRATED)
            if settled and (excesses <= 0).all() and not has_room.any():
                return "converged"
            if iterates.count >= last:
                return "tune.iterations reached"
            stalled = ((before > SLACK) & (excesses > _STALLED * before))[limits:]
            if not self._relax(stalled) and iterates.last is point:
                break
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
        points = (evaluations.start, self._bisect_to_boundary())
        before, after = (evaluations.trial(visit.place).margins for visit in points)
        for k in lacking:
            constraint = evaluations.requirements[k]
            nearer = 2 * (after[k] < 0).sum() < (before[k] < 0).sum()
            level = constraint.measured(
                after[k] if nearer or np.isinf(constraint.at_start) else before[k]
            )
            constraint.relaxation = max(level, 0.0) + 2 * SLACK * (level > 0)
        self.iterates.go_to(self.best)
        evaluations.calibrate(self.iterates.last)
        return True

    def _bisect_to_boundary(self) -> Visit:
        """The best point, after a bisection between it and the last, if that violates more."""
        evaluations, last = self.evaluations, self.iterates.last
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
                return good
        return evaluations.best_on_trial(0)

    def _without_idle_changes(self, found: Visit) -> Visit:
        evaluations = self.evaluations
        plainer, idle = without_idle_changes(evaluations, found)
        self._idle.update(idle)
        evaluations.calibrate(plainer)
        return min(plainer, found, key=evaluations.violations)

    def _backed_off(self, found: Visit, course: list[Visit]) -> Visit:
        """A point with a margin from where runs fail or miss, on the way back to a safe one."""
        evaluations, safe = self.evaluations, self._safe
        least = evaluations.violations(found)
        first = next((visit for visit in course if evaluations.violations(visit) <= least), safe)
        if first is not safe and feasibility.is_clear(evaluations, first.place, safe):
            safe = first
        return feasibility.back_off(evaluations, safe, found)

    def _nothing_to_tune(self) -> ScenarioError:
        cure = 'use method = "search"' if self.tuning.method != "auto" else "remove it"
        problems = (
            Problem("tune.parameters", f"{path} cannot be tuned: {why}; {cure}")
            for path, why in self.untuned().items()
        )
        return self.scenario.error(*problems)


def _check_choices(scenario: Scenario, numbers: list[Tunable]) -> None:
    for number in numbers:
        for choice in number.choices:
            try:
                scenario.set({number.whole: choice})
            except ScenarioError as error:
                raise ScenarioError(f"{error} (in tune.choices, at {choice!r:.100})") from error
