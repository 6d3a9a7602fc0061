"""An empirical atmosphere of the Earth, read from tables of the logarithm of its density.

A fine table holds the first day at the stated solar activity. Later days and other activity are
corrections to it, in a few low-order polynomials of the direction (`patterns`).
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.constants import EARTH_FLATTENING
from mcdisp.kernels.dynamics.atmosphere import Atmosphere
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.angles import arctan2
from mcdisp.kernels.orbits.body import EARTH, Body
from mcdisp.kernels.orbits.conic import rotate_2d

DAY = 86400.0
_FLOOR, _GROWTH = 60e3, 0.035  # levels are evenly spaced in log(height + _FLOOR)
HEIGHTS = _FLOOR * np.expm1(_GROWTH * np.arange(121))  # m, from the ground to 3,900 km
COARSE = 4  # corrections are tabulated at every COARSE-th level
_MEAN_SUN_RATE = 7.2921151467e-5 - math.tau / DAY  # rad/s, in right ascension


def patterns(x: Array, y: Array, z: Array) -> list[Array]:
    """The basis functions of a correction, of a unit vector with x towards midnight and z north."""
    return [1 + 0 * z, z, z * z, z**3, z**4, x, y, x * z, y * z, x * y, x * x - y * y]


def geodetic(position_eci: Array, radius: float) -> tuple[Array, Array]:
    """Height (m) and latitude (rad) on the WGS 84 ellipsoid, within 0.3 m and 2e-5 rad."""
    inverse, f = jax.lax.rsqrt(position_eci @ position_eci), EARTH_FLATTENING
    sin, cos = position_eci[2] * inverse, safe.norm(position_eci[:2]) * inverse
    ratio, both = radius * inverse, sin * cos
    height = 1 / inverse - radius * (1 - f * sin * sin - f * f * (2 * ratio - 0.5) * both * both)
    return height, arctan2(sin, cos) + 2 * f * ratio * both


class Thermosphere(Atmosphere):
    """Linear in each axis of its tables. Above them, density falls as a power of the height."""

    costly = True

    # (universal times, HEIGHTS, latitudes, mean local times), each axis with both of its ends
    first_day: Array
    days: Array  # (days, coarse levels, patterns): what each day of UTC adds
    activity: Array  # (coarse levels, patterns): what this run's solar activity adds
    start: Array  # s of the UTC day at t = 0
    midnight: Array  # rad from x, at t = 0
    scale: Array

    def density(self, altitude: Array) -> Array:
        """Over the x axis at t = 0."""
        return self.density_at(0.0, jnp.array([EARTH.radius + altitude, 0.0, 0.0]), EARTH)

    @jax.jit
    def density_at(self, time: ArrayLike, position_eci: Array, body: Body) -> Array:
        height, latitude = geodetic(position_eci, body.radius)
        level = jnp.log(1 + jnp.maximum(height, 0.0) * (1 / _FLOOR)) * (1 / _GROWTH)
        x, y, z = position_eci * jax.lax.rsqrt(position_eci @ position_eci)
        x, y = rotate_2d(x, y, -(self.midnight + _MEAN_SUN_RATE * time))
        days = (self.start + time) * (1 / DAY)
        day, (times, _, latitudes, hours) = jnp.floor(days), self.first_day.shape
        logarithm = _interpolate(
            self.first_day,
            (days - day) * (times - 1),
            level,
            (latitude * (1 / math.pi) + 0.5) * (latitudes - 1),
            (arctan2(-y, -x) * (1 / math.tau) + 0.5) * (hours - 1),
        )
        coarse = jnp.minimum(level * (1 / COARSE), len(self.activity) - 1)
        levels = len(self.activity)
        today = jnp.clip(day, 0, len(self.days) - 1) * levels
        change = _interpolate(self.activity, coarse)
        change += _interpolate(self.days.reshape(len(self.days) * levels, -1), today + coarse)
        return self.scale * jnp.exp(logarithm + change @ jnp.stack(patterns(x, y, z)))


def _interpolate(table: Array, *places: Array) -> Array:
    """Multilinear interpolation at fractional indices of the first axes. End cells extrapolate."""
    firsts = [jnp.clip(jnp.floor(p), 0, n - 2) for p, n in zip(places, table.shape, strict=False)]
    rest = table.shape[len(places) :]
    starts = [first.astype(jnp.int32) for first in firsts] + [jnp.int32(0)] * len(rest)
    sizes = (2,) * len(places) + rest
    cell = jax.lax.dynamic_slice(table, starts, sizes, allow_negative_indices=False).astype(float)
    for place, first in zip(places, firsts, strict=True):
        cell = cell[0] + (place - first) * (cell[1] - cell[0])
    return cell
