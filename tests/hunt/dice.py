"""The random choices that make one scenario."""

import math
import zlib
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
Tables = dict[str, Any]  # a scenario, as TOML gives it


def rounded(value: float, digits: int = 4) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")


class Dice:
    """Choices of structure, which all draws of a structure share, and values, which they do not.

    A choice of structure depends only on its label, so no value can change what is compiled.
    """

    def __init__(self, seed: int, mission: str, turn: int, draw: int) -> None:
        """`turn` counts the structures of this mission, and `draw` the values of that structure."""
        self._key, self._turn = (seed, zlib.crc32(mission.encode())), turn
        self.values = np.random.default_rng([*self._key, turn, draw])

    def pick(self, label: str, options: Sequence[T]) -> T:
        """A choice of structure, without replacement: successive turns use up all the options."""
        cycle, place = divmod(self._turn, len(options))
        rng = np.random.default_rng([*self._key, zlib.crc32(label.encode()), cycle])
        return options[rng.permutation(len(options))[place]]

    def one_in(self, label: str, count: int) -> bool:
        """A choice of structure that is true once in `count` turns."""
        return self.pick(label, range(count)) == 0

    def uniform(self, low: float, high: float) -> float:
        """A value."""
        return rounded(self.values.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        """A value whose logarithm is uniform."""
        return rounded(math.exp(self.values.uniform(math.log(low), math.log(high))))

    def vector(self, sigma: float, size: int = 3) -> list[float]:
        """Gaussian values."""
        return [rounded(x) for x in self.values.normal(0, sigma, size)]

    def angle(self, low: float = 0, high: float = 360) -> str:
        """A value between limits in degrees, with its unit."""
        return f"{self.uniform(low, high)} deg"

    def direction(self) -> np.ndarray:
        """A unit vector (3,), uniform on the sphere."""
        vector = self.values.normal(size=3)
        return vector / np.linalg.norm(vector)
