"""The burn that bounds a drifting formation (Covert section 4.5)."""

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.constants import EARTH_RADIUS, J2, MU
from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.timeline import Tick


def _potential(position_eci: Array, j2: float) -> Array:
    inverse = jax.lax.rsqrt(position_eci @ position_eci)
    oblateness = 0.5 * j2 * (EARTH_RADIUS * inverse) ** 2
    return -MU * inverse * (1 - oblateness * (3 * (position_eci[2] * inverse) ** 2 - 1))


def energy_matching_burn(frame: RtnFrame, state_rtn: Array, j2: float = J2) -> Array:
    """The least impulse (3,), m/s in RTN, that gives the chaser the target's orbital energy.

    It lies along the chaser's inertial velocity. The energy includes J2's potential, so that it
    is conserved. The result is NaN where the chaser is too high to have so little energy.
    """
    position, velocity = frame.inertial(state_rtn).reshape(2, 3)
    target_position, target_velocity = frame.target_eci.reshape(2, 3)
    climb = _potential(position, j2) - _potential(target_position, j2)
    speed = jnp.sqrt(target_velocity @ target_velocity - 2 * climb)
    return frame.dcm_rtn_eci @ (speed * safe.unit(velocity) - velocity)


class EnergyMatching(Guidance):
    """One such burn, computed exactly from the estimate."""

    frame: RtnFrame  # at the burn
    j2: float = static()

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        impulse = jax.lax.cond(
            tick.burn >= 0,
            lambda: energy_matching_burn(self.frame, estimate_rtn, self.j2),
            lambda: jnp.zeros(3),
        )
        return state, Reference(impulse_rtn=impulse)
