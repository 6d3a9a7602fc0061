"""Flights to each side of the start, which measure how a search should treat each number."""

from collections.abc import Iterator, Mapping

import numpy as np

from mcdisp.analysis.tuning.evaluations import Evaluations
from mcdisp.analysis.tuning.iterates import GradientScreen
from mcdisp.analysis.tuning.sample import Flight
from mcdisp.scenario.tables.tuning import MANY_NUMBERS

_STEP = 0.5  # in coordinates
_SHRINKINGS = 20  # each threefold
_ROUNDING = 1e-9


def fit_scales(evaluations: Evaluations) -> None:
    """Shrink each unbounded signed number's scale until a step at most doubles the objective.

    The elements of a gain matrix differ by orders of magnitude, and most start at zero.
    """
    box, level = evaluations.box, evaluations.cost(evaluations.start)
    if not level or len(box.start) > MANY_NUMBERS:
        return
    wide = np.flatnonzero(~box.logarithmic & ~box.is_bounded & (box.spacing == 0)).tolist()
    first = box.scale.copy()

    def is_mild(flight: Flight | None) -> bool:
        if flight is None or not flight.ok[evaluations.counted].all():
            return False
        return evaluations.goal.cost(flight.of_runs(evaluations.counted)).value <= level + abs(
            level
        )

    for _ in range(_SHRINKINGS):
        wide = [k for k in wide if not all(map(is_mild, _sides(evaluations, k)))]
        box.scale[wide] /= 3
    box.scale[wide] = first[wide]  # the start is at the edge of what can be flown


def unreached(evaluations: Evaluations, screen: GradientScreen) -> dict[str, np.ndarray]:
    """For each of the goal's metrics, the numbers by which it has no gradient at the start."""
    start, found = evaluations.start, {}
    for name, values in start.metrics.items():
        weights = {other: np.full(len(values), float(other == name)) for other in start.metrics}
        gradient = evaluations.sample.gradient(start.values, evaluations.counted, weights)
        gradient *= evaluations.box.derivatives(start.place)
        found[name] = np.flatnonzero(screen(gradient, abs(values).sum()) == 0)
    return found


def unseen_changes(evaluations: Evaluations, unseen: Mapping[str, np.ndarray]) -> Iterator[str]:
    """Sentences on those of them that change the metric none the less.

    Where both sides change it alike, the gradient is zero by symmetry, and is right.
    """
    for k in sorted({k for numbers in unseen.values() for k in numbers}):
        below, above = _sides(evaluations, k)
        for name in (name for name, numbers in unseen.items() if k in numbers):
            before = evaluations.start.metrics[name]
            one, other = (
                before if each is None else each.table[name][evaluations.counted]
                for each in (below, above)
            )
            if abs(np.nansum(one - other)) > _ROUNDING * abs(before).sum():
                yield f"{evaluations.numbers[k].path} changes {name}, and no gradient shows it"


def _sides(evaluations: Evaluations, k: int) -> list[Flight | None]:
    box = evaluations.box
    steps = np.outer([-_STEP, _STEP], np.arange(len(box.start)) == k)
    return evaluations.flights([box.values(place) for place in box.clip(steps)])
