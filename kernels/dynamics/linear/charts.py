"""The coordinates in which a model is linear. All equal the RTN state to first order."""

from jax import Array

from mcdisp.kernels.module import Module
from mcdisp.kernels.orbits.curvilinear import curvilinear_from_rtn, rtn_from_curvilinear


class Chart(Module):
    """A model's coordinates at one instant. These are the RTN state itself."""

    def encode(self, state_rtn: Array) -> Array:
        """The coordinates (6,) of a relative state."""
        return state_rtn

    def decode(self, coordinates: Array) -> Array:
        """The inverse of `encode`."""
        return coordinates


class CurvilinearChart(Chart):
    """Radial separation, and arc lengths along and across the target's orbit."""

    radius: Array  # m, of the target
    climb: Array  # m/s, its rate

    def encode(self, state_rtn: Array) -> Array:
        return curvilinear_from_rtn(state_rtn, self.radius, self.climb)

    def decode(self, coordinates: Array) -> Array:
        return rtn_from_curvilinear(coordinates, self.radius, self.climb)
