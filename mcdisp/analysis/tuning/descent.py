"""Projected L-BFGS within bounds: optax gives the directions, and a line search their lengths.

A value costs a small part of a gradient here, so each line is searched with values alone.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
import optax

from mcdisp.scenario.tables.tuning import Tunable

_FIRST_STEP = 0.5  # the largest change of a coordinate, while no curvature is known
_LONGEST_STEP = 2.5  # so a positive parameter changes at most twelvefold at once
_SHORTEST_STEP = 1e-5
_SUFFICIENT = 1e-4  # Armijo's condition: the share of the first-order decrease that is needed
_SCAN_STEP, _SCAN_STEPS = 1.25, 12  # a factor of 3.5 at a time, and three million in all
_MOST_FACTOR = 1e12  # how far a positive parameter may go from its start, as a factor
_LBFGS = optax.scale_by_lbfgs(memory_size=30)
_precondition = jax.jit(_LBFGS.update)


class Box:
    """Scaled coordinates: log(x / x0) for a positive parameter, and else (x - x0) / scale."""

    def __init__(
        self, numbers: Sequence[Tunable], intervals: Sequence[tuple[float, float]]
    ) -> None:
        """`intervals` are the user's bounds, SI; the schema's own apply too."""
        self.start = np.array([number.value for number in numbers])
        stated = np.array(intervals).T
        allowed = np.array([_allowed(number) for number in numbers]).T
        self.logarithmic = (allowed[0] >= 0) & (self.start > 0)
        sizes = np.array([abs(number.nominal).max() or 1.0 for number in numbers])
        self._scale = np.where(np.isfinite(width := stated[1] - stated[0]), width / 2, sizes)
        self.least, self.most = np.maximum(stated[0], allowed[0]), np.minimum(stated[1], allowed[1])
        self.low, self.high = self._coordinates(self.least), self._coordinates(self.most)

    def _coordinates(self, values: np.ndarray) -> np.ndarray:
        ratio = np.clip(
            values / np.where(self.logarithmic, self.start, 1.0), 1 / _MOST_FACTOR, _MOST_FACTOR
        )
        return np.where(self.logarithmic, np.log(ratio), (values - self.start) / self._scale)

    def values(self, place: np.ndarray) -> np.ndarray:
        """The parameters, SI, at some coordinates. The origin is the start."""
        factor = np.exp(np.where(self.logarithmic, place, 0.0))
        values = np.where(self.logarithmic, self.start * factor, self.start + self._scale * place)
        return np.clip(values, self.least, self.most)

    def derivatives(self, place: np.ndarray) -> np.ndarray:
        """The derivative of each value by its coordinate."""
        return np.where(self.logarithmic, self.values(place), self._scale)


def _allowed(number: Tunable) -> tuple[float, float]:
    quantity = number.quantity
    low = -np.inf if quantity.at_least is None else quantity.at_least
    high = np.inf if quantity.at_most is None else quantity.at_most
    return (
        low if quantity.above is None else np.nextafter(quantity.above, np.inf),
        high if quantity.below is None else np.nextafter(quantity.below, -np.inf),
    )


class Point(NamedTuple):
    """A place and its value, which is infinite where the search must not go."""

    place: np.ndarray
    value: float


def descend(
    value: Callable[[np.ndarray], float],
    gradient: Callable[[np.ndarray], np.ndarray],
    place: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> Iterator[Point]:
    """Yield the point reached after each gradient, until no step leads lower."""
    here, grad, state = Point(place, value(place)), gradient(place), None
    was_free, before = np.zeros(len(place), bool), (place, grad)
    while True:
        free = ~(((here.place <= low) & (grad > 0)) | ((here.place >= high) & (grad < 0)))
        if not (projected := grad * free).any():
            return
        # Curvature is remembered while it is positive and the same bounds hold the search.
        curved = (here.place - before[0]) @ (projected - before[1]) > 0
        informed = curved and np.array_equal(free, was_free)
        with jax.enable_x64(True):
            state = state if informed else _LBFGS.init(here.place)
            scaled, state = _precondition(projected, state, here.place)
        steepest = -projected * (_FIRST_STEP / abs(projected).max())
        found = (
            _line_search(value, here, grad, -np.asarray(scaled), low, high) if informed else None
        )
        if found is None and informed:
            with jax.enable_x64(True):
                _, state = _precondition(projected, _LBFGS.init(here.place), here.place)
        found = found or _line_search(value, here, grad, steepest, low, high)
        if found is None:
            return
        was_free, before, here = free, (here.place, projected), found
        yield here
        grad = gradient(here.place)


def coordinate_search(
    value: Callable[[np.ndarray], float],
    here: Point,
    signs: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    least_gain: float,
) -> Point:
    """Long steps along each coordinate, in the sense of `signs`; `here` if none gains enough.

    A noise or a weight that is far too small has almost no gradient by its logarithm, so a descent
    stops on a plateau although much is to be gained further on.
    """

    def moved(point: Point, change: np.ndarray) -> Point:
        place = np.clip(point.place + change, low, high)
        return Point(place, value(place))

    for direction in np.diag(signs)[signs != 0]:
        best = here
        for _ in range(_SCAN_STEPS):
            if not (further := moved(best, _SCAN_STEP * direction)).value < best.value:
                break
            best = further
        if here.value - best.value > least_gain:
            for change in (_SCAN_STEP * direction / parts for parts in (2, 4, 8)):
                best = min(best, moved(best, change), moved(best, -change), key=lambda p: p.value)
            here = best
    return here


def _line_search(
    value: Callable[[np.ndarray], float],
    here: Point,
    grad: np.ndarray,
    direction: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> Point | None:
    """Armijo backtracking along the projected path; a full step is doubled while that pays."""
    size = abs(direction).max()
    if not 0 < size < math.inf:
        return None

    def at(length: float) -> Point:
        place = np.clip(here.place + length * direction, low, high)
        return Point(place, value(place))

    def predicted(point: Point) -> float:
        return float(grad @ (here.place - point.place))

    length = first = min(1.0, _LONGEST_STEP / size)
    while not here.value - (found := at(length)).value > max(_SUFFICIENT * predicted(found), 0):
        length /= 3
        if length * size < _SHORTEST_STEP:
            return None
    # On a parabola, a longer step pays while two thirds of the predicted decrease come true.
    while (
        length >= first
        and (length := 2 * length) * size <= _LONGEST_STEP
        and here.value - found.value > 2 / 3 * predicted(found)
        and (further := at(length)).value < found.value
    ):
        found = further
    return found
