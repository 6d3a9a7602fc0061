"""The course of a search: where it has been, and how many iterations it has left."""

from collections.abc import Callable, Sequence

import numpy as np

from mcdisp.analysis.tuning.evaluations import Evaluations, Visit
from mcdisp.scenario.tables.tunables import Tunable

Progress = Callable[[int, int, float], None]  # iterations done, their limit, the objective

_ROUNDING = 1e-13  # of the objective: a smaller gradient counts as zero


class Iterates:
    """What a method adds to as it goes."""

    def __init__(self, evaluations: Evaluations, most: int, progress: Progress) -> None:
        self.visits, self.count, self.most = [evaluations.start], 0, most
        self.limit = most  # of the count, for the present call of a method
        self.is_blocked = False  # whether a step has been refused
        self._goal, self._progress = evaluations.sample.goal, progress

    @property
    def last(self) -> Visit:
        """Where the search is."""
        return self.visits[-1]

    @property
    def left(self) -> int:
        """Iterations."""
        return max(self.limit - self.count, 0)

    def go_to(self, visit: Visit) -> None:
        """Move to a point."""
        if visit is not self.last:
            self.visits.append(visit)

    def report(self) -> None:
        """Tell the caller how it stands, which may end the search."""
        self._progress(self.count, self.most, self._goal.cost(self.last.metrics).value)


class GradientScreen:
    """Which numbers the gradients have reached, and for which they were not finite."""

    def __init__(self, numbers: Sequence[Tunable]) -> None:
        self._numbers, self._is_used = numbers, False
        self.reached, self._broken = np.zeros((2, len(numbers)), bool)

    def __call__(self, gradient: np.ndarray, size: float) -> np.ndarray:
        """A gradient, with zero for what is not finite or is rounding of a value of this size."""
        seen = np.isfinite(gradient) & (abs(gradient) > _ROUNDING * abs(size))
        self._broken = (self._broken | ~np.isfinite(gradient)) & ~seen
        self.reached, self._is_used = self.reached | seen, True
        return np.where(seen, gradient, 0.0)

    def untuned(self) -> dict[str, str]:
        """Why each number that gradients could not move was left as it is, by path."""
        reasons = {}
        for k in np.flatnonzero((self._broken | ~self.reached) & self._is_used).tolist():
            number = self._numbers[k]
            why = "no gradient reaches it" + " at zero" * bool(number.value == 0)
            if self._broken[k]:
                why = "its gradient is not finite" + " near the best point" * bool(self.reached[k])
            reasons[number.path] = why
        return reasons
