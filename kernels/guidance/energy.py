"""The burn that bounds a drifting formation (Covert section 4.5)."""

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.constants import J2
from mcdisp.kernels.dynamics.reference import Ephemeris
from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.orbits.body import EARTH, Body
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.timeline import Tick


def _potential(position_eci: Array, j2: float, body: Body) -> Array:
    inverse = jax.lax.rsqrt(position_eci @ position_eci)
    oblateness = 0.5 * j2 * (body.radius * inverse) ** 2
    return -body.mu * inverse * (1 - oblateness * (3 * (position_eci[2] * inverse) ** 2 - 1))


def energy_matching_burn(
    frame: RtnFrame, state_rtn: Array, j2: float = J2, body: Body = EARTH
) -> Array:
    """The least impulse (3,), m/s in RTN, that gives the chaser the target's orbital energy.

    It lies along the chaser's inertial velocity. The energy includes J2's potential, so that it
    is conserved. The result is NaN where the chaser is too high to have so little energy.
    """
    position, velocity = frame.inertial(state_rtn).reshape(2, 3)
    target_position, target_velocity = frame.target_eci.reshape(2, 3)
    climb = _potential(position, j2, body) - _potential(target_position, j2, body)
    speed = jnp.sqrt(target_velocity @ target_velocity - 2 * climb)
    return frame.dcm_rtn_eci @ (speed * safe.unit(velocity) - velocity)


class EnergyMatching(Guidance):
    """One such burn, computed exactly from the estimate. A run that is too high for it fails."""

    frame: RtnFrame | Ephemeris  # at the burn; or at any time, if the start varies by run
    j2: float = static()
    body: Body = EARTH

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        def burn() -> Array:
            frame = self.frame
            if isinstance(frame, Ephemeris):
                frame = frame.frame(tick.time + tick.delay)  # type: ignore[operator]
            return energy_matching_burn(frame, estimate_rtn, self.j2, self.body)

        impulse = jax.lax.cond(tick.burn >= 0, burn, lambda: jnp.zeros(3))
        failed = ~jnp.isfinite(impulse.sum()) & jnp.isfinite(estimate_rtn.sum())
        return state, Reference(impulse_rtn=jnp.where(failed, 0.0, impulse), failed=failed)
