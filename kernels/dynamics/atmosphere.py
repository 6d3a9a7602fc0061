"""Atmospheric density of the central body. Altitudes in m over its sphere, densities in kg/m^3."""

import abc
import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics.series import table_row
from mcdisp.kernels.orbits.body import Body

# Base altitude (km), density there, scale height (km): Vallado, Fundamentals of Astrodynamics.
LAYERS = (
    (0, 1.225, 7.249), (25, 3.899e-2, 6.349), (30, 1.774e-2, 6.682), (40, 3.972e-3, 7.554),
    (50, 1.057e-3, 8.382), (60, 3.206e-4, 7.714), (70, 8.770e-5, 6.549), (80, 1.905e-5, 5.799),
    (90, 3.396e-6, 5.382), (100, 5.297e-7, 5.877), (110, 9.661e-8, 7.263), (120, 2.438e-8, 9.473),
    (130, 8.484e-9, 12.636), (140, 3.845e-9, 16.149), (150, 2.070e-9, 22.523),
    (180, 5.464e-10, 29.740), (200, 2.789e-10, 37.105), (250, 7.248e-11, 45.546),
    (300, 2.418e-11, 53.628), (350, 9.518e-12, 53.298), (400, 3.725e-12, 58.515),
    (450, 1.585e-12, 60.828), (500, 6.967e-13, 63.822), (600, 1.454e-13, 71.835),
    (700, 3.614e-14, 88.667), (800, 1.170e-14, 124.64), (900, 5.245e-15, 181.05),
    (1000, 3.019e-15, 268.00),
)  # fmt: skip
_CELL = 5000  # m; every layer begins at a multiple of it
# For each cell, (intercept, slope) of ln(density) = intercept - slope * altitude.
_LINES = np.repeat(
    [(math.log(density) + base / height, 1e-3 / height) for base, density, height in LAYERS],
    [*np.diff([1000 * layer[0] // _CELL for layer in LAYERS]), 1],
    axis=0,
)


class Atmosphere(Module, abc.ABC):
    """An atmosphere that is at rest in the inertial frame, or co-rotates with the body."""

    costly: ClassVar[bool] = False  # if so, its drag is sampled as a weak force is

    corotating: bool = static()

    @abc.abstractmethod
    def density(self, altitude: Array) -> Array:
        """The density at an altitude."""

    def density_at(self, time: ArrayLike, position_eci: Array, body: Body) -> Array:
        """The density at a time (s from t = 0) and an inertial position (m)."""
        return self.density(jnp.sqrt(position_eci @ position_eci) - body.radius)


class ExponentialAtmosphere(Atmosphere):
    """rho = base_density exp(-(altitude - base_altitude) / scale_height)."""

    base_density: Array
    base_altitude: Array
    scale_height: Array

    def density(self, altitude: Array) -> Array:
        return self.base_density * jnp.exp(
            (self.base_altitude - altitude) * (1 / self.scale_height)
        )


class TableAtmosphere(Atmosphere):
    """The piecewise exponential of `LAYERS`, times `scale`. The end layers extend without limit."""

    scale: Array

    def density(self, altitude: Array) -> Array:
        cell = jnp.clip(altitude * (1 / _CELL), 0, len(_LINES) - 1).astype(jnp.int32)
        intercept, slope = table_row(_LINES, cell)
        return self.scale * jnp.exp(intercept - altitude * slope)
