"""The central body's conical shadow, and solar radiation pressure."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.constants import ASTRONOMICAL_UNIT, SOLAR_PRESSURE, SUN_RADIUS
from mcdisp.kernels.dynamics.forces import Force
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.module import static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.angles import arctan2
from mcdisp.kernels.numerics.series import Series
from mcdisp.kernels.orbits.frames import RtnFrame

_CONCENTRIC = 1e-9  # rad; discs nearer than this have one centre


def lit_fraction(position_eci: Array, sun_eci: Array, radius: float) -> Array:
    """The shadow function: the visible fraction of the Sun's disc, past a sphere of `radius` m.

    It is the overlap of two flat discs (Montenbruck and Gill, Satellite Orbits, section 3.4.2).
    Where their rims do not cross, the chord is zero and its angles are 0 or pi.
    """
    to_sun = sun_eci - position_eci
    sine = SUN_RADIUS * jax.lax.rsqrt(to_sun @ to_sun)
    sun = sine + sine**3 * (1 / 6)
    body = arctan2(jnp.asarray(radius), safe.sqrt(position_eci @ position_eci - radius**2))
    apart = arctan2(safe.norm(jnp.cross(position_eci, sun_eci)), -position_eci @ to_sun)
    apart = jnp.maximum(apart, _CONCENTRIC)
    to_chord = (apart * apart + sun * sun - body * body) / (2 * apart)
    half_chord = safe.sqrt(sun * sun - to_chord * to_chord)
    hidden = sun * sun * arctan2(half_chord, to_chord) - apart * half_chord
    hidden += body * body * arctan2(half_chord, apart - to_chord)
    return 1 - hidden / (math.pi * sun * sun)


class SolarPressure(Force):
    """Cannonball model: P (1 au / d)^2 (Cr A / m) times the lit fraction, away from the Sun."""

    weak = True

    sun_eci: Series  # (3,) m, from the central body
    radius: float = static()  # m, of the body that casts the shadow
    exposure: Array  # reflectivity * area / mass, m^2/kg

    @jax.jit
    def acceleration(self, time: Array, position_eci: Array, velocity_eci: Array) -> Array:
        sun_eci = self.sun_eci.at(time)
        to_sun = sun_eci - position_eci
        magnitude = (SOLAR_PRESSURE * ASTRONOMICAL_UNIT**2) * self.exposure
        magnitude *= lit_fraction(position_eci, sun_eci, self.radius)
        return to_sun * (-magnitude * jax.lax.rsqrt(to_sun @ to_sun) ** 3)


class Sunlight(NamedTuple):
    """The target's illumination, with time on the first axis."""

    direction_rtn: Array  # (times, 3): the unit vector towards the Sun
    lit: Array  # (times,): whether it sees over half of the Sun's disc

    @classmethod
    def of(cls, orbit: ReferenceOrbit, sun_eci: Series, times: Array) -> "Sunlight":
        """Tabulate it for times (s) within the orbit's span."""
        ephemeris = orbit.ephemeris()

        def at(time: Array) -> "Sunlight":
            target_eci, sun = ephemeris.at(time), sun_eci.at(time)
            dcm_rtn_eci = RtnFrame.of(target_eci, jnp.zeros(3)).dcm_rtn_eci
            lit = lit_fraction(target_eci[:3], sun, orbit.body.radius) > 0.5
            return cls(dcm_rtn_eci @ safe.unit(sun - target_eci[:3]), lit)

        return jax.vmap(at)(times)
