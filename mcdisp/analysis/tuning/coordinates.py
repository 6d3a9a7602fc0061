"""The coordinates in which a search moves: a step of 1 is a large change of any parameter."""

from collections.abc import Callable, Sequence

import numpy as np

from mcdisp.scenario.tables.tunables import Tunable

_MOST_FACTOR = 1e12  # how far a positive parameter may go from its start, as a factor
_ROUNDING = 1e-9  # of a spacing


class Box:
    """Scaled coordinates: log(x / x0) for a positive parameter, and else (x - x0) / scale.

    The scale is half the width of the stated bounds, or else the largest element of the whole.
    """

    def __init__(
        self, numbers: Sequence[Tunable], intervals: Sequence[tuple[float, float]]
    ) -> None:
        """`intervals` are the user's bounds, SI; the schema's own apply too."""
        self.start = np.array([number.value for number in numbers])
        self.spacing = np.array([number.spacing for number in numbers])
        self.is_choice = np.array([bool(number.choices) for number in numbers])
        stated = np.array(intervals).T
        allowed = np.array([_allowed(number) for number in numbers]).T
        self.logarithmic = (allowed[0] >= 0) & (self.start > 0)
        nominals = {number.whole: number.nominal for number in numbers}
        sizes = {whole: abs(nominal).max() or 1.0 for whole, nominal in nominals.items()}
        self.is_bounded = np.isfinite(width := stated[1] - stated[0])
        self.scale = np.where(self.is_bounded, width / 2, [sizes[each.whole] for each in numbers])
        self.least, self.most = np.maximum(stated[0], allowed[0]), np.minimum(stated[1], allowed[1])
        self._round_bounds()

    def limit(self, chosen: np.ndarray, factor: float) -> None:
        """Keep the chosen numbers within a factor of their starts, or within so many scales."""
        reach = factor * self.scale
        least = np.where(self.logarithmic, self.start / factor, self.start - reach)
        most = np.where(self.logarithmic, self.start * factor, self.start + reach)
        self.least = np.where(chosen, np.maximum(self.least, least), self.least)
        self.most = np.where(chosen, np.minimum(self.most, most), self.most)
        self._round_bounds()

    @property
    def low(self) -> np.ndarray:
        """The least coordinates."""
        return self.place(self.least)

    @property
    def high(self) -> np.ndarray:
        """The greatest."""
        return self.place(self.most)

    def clip(self, place: np.ndarray) -> np.ndarray:
        """The nearest coordinates within the bounds."""
        return np.clip(place, self.low, self.high)

    def place(self, values: np.ndarray) -> np.ndarray:
        """The coordinates of some values."""
        ratio = np.clip(
            values / np.where(self.logarithmic, self.start, 1.0), 1 / _MOST_FACTOR, _MOST_FACTOR
        )
        return np.where(self.logarithmic, np.log(ratio), (values - self.start) / self.scale)

    def values(self, place: np.ndarray) -> np.ndarray:
        """The parameters, SI, at some coordinates. The origin is the start."""
        factor = np.exp(np.where(self.logarithmic, place, 0.0))
        values = np.where(self.logarithmic, self.start * factor, self.start + self.scale * place)
        values = np.clip(self._rounded(np.round, values), self.least, self.most)
        return np.where(place == 0, self.start, values)

    def derivatives(self, place: np.ndarray) -> np.ndarray:
        """The derivative of each value by its coordinate."""
        return np.where(self.logarithmic, self.values(place), self.scale)

    def _rounded(
        self, rounding: Callable[..., np.ndarray], values: np.ndarray, shift: float = 0.0
    ) -> np.ndarray:
        spacing = np.where(self.spacing, self.spacing, 1.0)
        return np.where(self.spacing, spacing * rounding(values / spacing + shift), values)

    def _round_bounds(self) -> None:
        least = np.where(self.logarithmic, np.maximum(self.least, self.spacing), self.least)
        self.least = self._rounded(np.ceil, least, -_ROUNDING)
        self.most = self._rounded(np.floor, self.most, _ROUNDING)


def _allowed(number: Tunable) -> tuple[float, float]:
    quantity = number.quantity
    low = -np.inf if quantity.at_least is None else quantity.at_least
    high = np.inf if quantity.at_most is None else quantity.at_most
    return (
        low if quantity.above is None else np.nextafter(quantity.above, np.inf),
        high if quantity.below is None else np.nextafter(quantity.below, -np.inf),
    )
