"""Gauss's variational equations for both vehicles (Okasha and Newman, Table 1).

They are written in modified equinoctial elements [p, f, g, h, k, L] (Walker, Ireland and Owens
1985), which are regular at e = 0 and i = 0. A retrograde orbit is flown in axes rotated by 180
degrees about x, in which it is prograde, so i = 180 degrees is regular too.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.dynamics.cowell import Cowell
from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.numerics.angles import arctan2
from mcdisp.kernels.numerics.integrators import rk4
from mcdisp.kernels.numerics.precision import expect_float64
from mcdisp.kernels.orbits.conic import Conic


def _plane(h: Array, k: Array) -> tuple[Array, Array]:
    """The equinoctial basis vectors f and g of the orbit plane. Longitudes count from f."""
    scale = 1 / (1 + h * h + k * k)
    first = jnp.array([1 + h * h - k * k, 2 * h * k, -2 * k])
    second = jnp.array([2 * h * k, 1 - h * h + k * k, 2 * h])
    return first * scale, second * scale


def _elements(state_eci: Array, flip: Array, mu: ArrayLike) -> Array:
    p, e_cos, e_sin, radial, transverse = Conic.of(state_eci * jnp.tile(flip, 2), mu)
    normal = jnp.cross(radial, transverse)
    h, k = -normal[1] / (1 + normal[2]), normal[0] / (1 + normal[2])
    cos, sin = (radial @ axis for axis in _plane(h, k))
    f, g = e_cos * cos + e_sin * sin, e_cos * sin - e_sin * cos
    return jnp.array([p, f, g, h, k, arctan2(sin, cos)])


def _conic(elements: Array, flip: Array) -> Conic:
    p, f, g, h, k, longitude = elements
    cos, sin = jnp.cos(longitude), jnp.sin(longitude)
    first, second = (axis * flip for axis in _plane(h, k))
    axes = (cos * first + sin * second, cos * second - sin * first)
    return Conic(p, f * cos + g * sin, f * sin - g * cos, *axes)


def _rates(
    time: Array, elements: Array, flip: Array, forces: Forces, thrust_eci: ArrayLike
) -> Array:
    mu = forces.body.mu
    p, f, g, h, k, longitude = elements
    cos, sin = jnp.cos(longitude), jnp.sin(longitude)
    conic = _conic(elements, flip)
    state_eci, radial, transverse = conic.state_eci(mu), conic.radial_eci, conic.transverse_eci
    w = 1 + conic.e_cos
    accel_eci = forces.acceleration(state_eci[:3], state_eci[3:], time) + thrust_eci
    accel_eci += mu * (w / p) ** 2 * radial
    root = jnp.sqrt(p / mu)
    up = root * (accel_eci @ radial)
    along = root / w * (accel_eci @ transverse)
    across = root / w * (accel_eci @ jnp.cross(radial, transverse))
    twist, tilt = (h * sin - k * cos) * across, 0.5 * (1 + h * h + k * k) * across
    return jnp.array(
        [
            2 * p * along,
            up * sin + ((w + 1) * cos + f) * along - g * twist,
            -up * cos + ((w + 1) * sin + g) * along + f * twist,
            tilt * cos,
            tilt * sin,
            w * w / (p * root) + twist,
        ]
    )


class ElementForces(Forces):
    """The same forces, integrated in elements."""

    def advance(  # type: ignore[override]
        self, state_eci: Array, dt: ArrayLike, thrust_eci: ArrayLike = 0.0, time: ArrayLike = 0.0
    ) -> Array:
        """One RK4 step. The elements are recomputed from the state, so impulses need no care."""
        expect_float64(state_eci)
        mu, retrograde = self.body.mu, Conic.of(state_eci).cos_i < 0
        flip = jnp.where(retrograde, jnp.array([1.0, -1.0, -1.0]), 1.0)

        def rates(time: Array, elements: Array) -> Array:
            return _rates(time, elements, flip, self, thrust_eci)

        elements = rk4(rates, jnp.asarray(time, float), _elements(state_eci, flip, mu), dt)
        return _conic(elements, flip).state_eci(mu)


def gauss(orbit: ReferenceOrbit) -> Cowell:
    """The truth that steps both vehicles' elements. All else is as in Cowell's method."""
    target, chaser = (
        ElementForces(**vars(forces)) for forces in (orbit.target_forces, orbit.chaser_forces)
    )
    return Cowell(orbit.replace(target_forces=target, chaser_forces=chaser))
