"""The method `gradient`: sequential quadratic programming on fixed runs, by SciPy's SLSQP."""

import contextlib
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from mcdisp.analysis.tuning.evaluations import SLACK, Evaluations, Visit
from mcdisp.analysis.tuning.iterates import GradientScreen, Iterates
from mcdisp.analysis.tuning.measures import Estimate

_FIRST_STEP = 0.5  # the largest change of a coordinate, while no curvature is known
_LONGEST_STEP = 2.5  # so a positive parameter changes at most twelvefold at once
_SLACK_BY = 0.5  # a constraint this far inside its limit is not worth a gradient
_SCAN_STEP, _SCAN_STEPS = 1.25, 12  # a factor of 3.5 at a time, and three million in all


class _Stop(Exception):
    """SLSQP is to go no further."""


class _Gradients(NamedTuple):
    cost: np.ndarray  # (coordinates,)
    excesses: np.ndarray  # (constraints, coordinates)


def descend(evaluations: Evaluations, iterates: Iterates, screen: GradientScreen) -> bool:
    """Go on from the last iterate; whether that came to rest before the iterations ran out."""
    problem = _Problem(evaluations, iterates, screen)
    while iterates.left:
        before = iterates.last
        problem.solve()
        if not iterates.left:
            break
        if not _gains(evaluations, before, iterates.last):
            downhill = -np.sign(problem.latest.cost) * evaluations.box.logarithmic
            if (beyond := scan(evaluations, iterates.last, downhill)) is iterates.last:
                return True
            iterates.count += 1
            iterates.go_to(beyond)
            iterates.report()
    return False


def _gains(evaluations: Evaluations, before: Visit, after: Visit) -> bool:
    over = [np.maximum(evaluations.excesses(each), 0).sum() for each in (before, after)]
    fall = evaluations.cost(before) - evaluations.cost(after)
    return fall > evaluations.negligible(before) or over[0] - over[1] > SLACK


def scan(evaluations: Evaluations, here: Visit, signs: np.ndarray) -> Visit:
    """Long steps along each coordinate, in the sense of `signs`; `here` if none gains enough.

    A noise or a weight that is far too small has almost no gradient by its logarithm, so a descent
    stops on a plateau although much is to be gained further on.
    """

    def best_of(visit: Visit, *changes: np.ndarray) -> Visit:
        others = evaluations.visits(evaluations.box.clip(visit.place + each) for each in changes)
        return min([visit, *filter(None, others)], key=evaluations.rank)

    for k in np.flatnonzero(signs):
        best, step = here, _SCAN_STEP * signs * (np.arange(len(signs)) == k)
        for _ in range(_SCAN_STEPS):
            if (further := best_of(best, step)) is best:
                break
            best = further
        if _gains(evaluations, here, best):
            for parts in (2, 4, 8):
                best = best_of(best, step / parts, -step / parts)
            here = best
    return here


class _Problem:
    """The evaluations as SLSQP takes them. It asks for gradients at the points that it accepts."""

    def __init__(self, evaluations: Evaluations, iterates: Iterates, screen: GradientScreen):
        self._evaluations, self._iterates, self._screen = evaluations, iterates, screen
        self._known: dict[bytes, _Gradients] = {}

    @property
    def latest(self) -> _Gradients:
        """The last that were taken."""
        return next(reversed(self._known.values()))

    def solve(self) -> None:
        """One call of SLSQP, which starts with no knowledge of the curvature."""
        evaluations, box, first = self._evaluations, self._evaluations.box, self._iterates.last
        with contextlib.suppress(_Stop), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")  # by rounding
            # Its first step is the gradient itself.
            size = abs(self._accept(first.place).cost).max() / _FIRST_STEP
            size = size or abs(evaluations.cost(first)) or 1.0

            def cost(place: np.ndarray) -> float:
                if (visit := self._visit(place)) is None:  # the line search then steps back
                    return evaluations.cost(self._iterates.last) / size + _FIRST_STEP
                return evaluations.cost(visit) / size

            def room(place: np.ndarray) -> np.ndarray:
                return -SLACK - self._excesses(self._visit(place) or self._iterates.last)

            constraints: dict[str, str | Callable[..., np.ndarray]]
            constraints = {"type": "ineq", "fun": room, "jac": lambda x: -self._accept(x).excesses}
            tolerance = np.clip(evaluations.negligible(first) / size, 1e-12, SLACK / 10)
            found = minimize(
                cost,
                first.place,
                method="SLSQP",
                jac=lambda place: self._accept(place).cost / size,
                bounds=np.transpose([box.low, box.high]),
                constraints=[constraints] * bool(len(self._excesses(first))),
                options={"ftol": tolerance, "maxiter": self._iterates.left + 1},
            )
            self._go_to(found.x)

    def _visit(self, place: np.ndarray) -> Visit | None:
        """None where a step from the last iterate must not go."""
        evaluations, last = self._evaluations, self._iterates.last
        if not abs(place - last.place).max() <= _LONGEST_STEP:
            return None
        visit = evaluations.visit(evaluations.box.clip(place))
        allowed = evaluations.misses(last.margins)
        if visit is None or (evaluations.misses(visit.margins) > allowed).any():
            self._iterates.is_blocked = True
            return None
        return visit

    def _excesses(self, visit: Visit) -> np.ndarray:
        limits = self._evaluations.limit_excesses(visit.metrics)
        return np.concatenate([limits, self._evaluations.predicted(visit.margins)])

    def _go_to(self, place: np.ndarray) -> Visit:
        if (visit := self._visit(place)) is None:
            raise _Stop
        if visit is not self._iterates.last:
            self._iterates.go_to(visit)
            self._iterates.report()
        return visit

    def _accept(self, place: np.ndarray) -> _Gradients:
        visit = self._go_to(place)
        if visit.key not in self._known:
            if not self._iterates.left:
                raise _Stop
            self._known[visit.key] = self._gradients(visit)
            self._iterates.count += 1
        return self._known[visit.key]

    def _gradients(self, visit: Visit) -> _Gradients:
        evaluations, goal = self._evaluations, self._evaluations.goal
        cost, excesses = goal.cost(visit.metrics), self._excesses(visit)

        def gradient(of: Estimate, size: float) -> np.ndarray:
            cotangents = cost.plus(cost, -1.0).plus(of).gradients  # one program serves them all
            found = evaluations.sample.gradient(visit.values, evaluations.counted, cotangents)
            return self._screen(found * evaluations.box.derivatives(visit.place), size)

        rows, limits = np.zeros((len(excesses), len(visit.place))), len(goal.constraints)
        is_near = excesses > -_SLACK_BY
        for k in np.flatnonzero(is_near[:limits]):
            rows[k] = gradient(goal.constraints[k].excess(visit.metrics), 1.0)
        if is_near[limits:].any():
            rows[limits:] = [self._screen(row, 1.0) for row in evaluations.jacobian(visit)]
        return _Gradients(gradient(cost, cost.value), rows)
