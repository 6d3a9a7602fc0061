"""Third-body perturbation by a point mass."""

import jax
from jax import Array

from mcdisp.kernels.dynamics.forces import Force
from mcdisp.kernels.module import static
from mcdisp.kernels.numerics.series import Series


class ThirdBody(Force):
    """mu ((s - r) / |s - r|^3 - s / |s|^3), with the third body at s and the vehicle at r."""

    weak = True

    mu: float = static()  # m^3/s^2
    place_eci: Series  # (3,) m, from the central body

    def acceleration(self, time: Array, position_eci: Array, velocity_eci: Array) -> Array:
        def attraction(towards: Array) -> Array:
            return towards * (self.mu * jax.lax.rsqrt(towards @ towards) ** 3)

        place_eci = self.place_eci.at(time)
        return attraction(place_eci - position_eci) - attraction(place_eci)
