"""A two-body orbit, in the vehicle's radial and transverse axes. Regular on every orbit."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.constants import MU
from mcdisp.kernels.orbits.kepler import equation_of_centre, true_longitude


class Conic(NamedTuple):
    """The size and shape of an orbit, and the vehicle's radial and along-track directions."""

    p: Array  # m, the semi-latus rectum
    e_cos: Array  # e cos f, with f the true anomaly
    e_sin: Array  # e sin f
    radial_eci: Array  # (3,)
    transverse_eci: Array  # (3,)

    @classmethod
    def of(cls, state_eci: Array, mu: ArrayLike = MU) -> "Conic":
        """The osculating conic of an inertial state (6,)."""
        position, velocity = state_eci[:3], state_eci[3:]
        radius = jnp.sqrt(position @ position)
        radial = position / radius
        climb = radial @ velocity
        level = velocity - climb * radial
        speed = jnp.sqrt(level @ level)
        p = (radius * speed) ** 2 / mu
        return cls(p, p / radius - 1, climb * radius * speed / mu, radial, level / speed)

    @property
    def eta_squared(self) -> Array:
        """1 - e^2."""
        return 1 - self.e_cos**2 - self.e_sin**2

    @property
    def a(self) -> Array:
        """The semi-major axis, m."""
        return self.p / self.eta_squared

    @property
    def cos_i(self) -> Array:
        """The cosine of the inclination."""
        radial, transverse = self.radial_eci, self.transverse_eci
        return radial[0] * transverse[1] - radial[1] * transverse[0]

    def state_eci(self, mu: ArrayLike = MU) -> Array:
        """The inertial state (6,)."""
        k = 1 + self.e_cos
        velocity = jnp.sqrt(mu / self.p) * (self.e_sin * self.radial_eci + k * self.transverse_eci)
        return jnp.concatenate([self.p / k * self.radial_eci, velocity])

    def advance(self, mean_anomaly: Array, perigee: Array | float = 0.0) -> "Conic":
        """The conic once the mean anomaly and the argument of perigee have grown by these (rad)."""
        swept = self.swept(mean_anomaly)
        axes = rotate_2d(self.radial_eci, self.transverse_eci, -swept - perigee)
        return Conic(self.p, *rotate_2d(self.e_cos, self.e_sin, swept), *axes)

    def swept(self, mean_anomaly: Array) -> Array:
        """The growth of the true anomaly, for this growth of the mean anomaly (rad)."""
        start = -equation_of_centre(self.e_cos, self.e_sin)
        return true_longitude(start + mean_anomaly, self.e_cos, -self.e_sin)


def rotate_2d(x: Array, y: Array, angle: Array) -> tuple[Array, Array]:
    """The vector (x, y) rotated anticlockwise by an angle in rad."""
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


turn = rotate_2d  # its released name
