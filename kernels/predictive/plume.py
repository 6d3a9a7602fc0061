"""The plume, as convex constraints on a plan's thrust."""

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.convex.constraints import HalfSpaces, Part
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.predictive.safe_sets import nearest_on_chord, perpendicular

_STEEPEST = 0.99  # a sine; at one, the angle has no derivative


class OutOfPlume(Module):
    """The thrust may not point within `half_angle` of straight away from the target.

    Each period's thrust is kept behind a plane that is tangent to that cone, on the side to which
    the plan without this constraint leans. To brake, the plan leans to each side in turn.
    """

    half_angle: Array  # rad, with its margin
    range: Array  # m

    def planes(
        self, positions_rtn: Array, thrusts: Array, margin: Array
    ) -> tuple[HalfSpaces, Array]:
        """The planes for a plan, and whether it needs them.

        `thrusts` (periods, 3) are its accelerations times the period squared, m. The cone is
        widened by the angles that the margin and half of the chord subtend.
        """

        def plane(side: Array, given: tuple[Array, Array, Array]) -> tuple[Array, Tree]:
            first, second, thrust = given
            distance, rays = safe.norm(nearest_on_chord(first, second)), map(safe.unit, given[:2])
            away = safe.unit(sum(rays, jnp.zeros(3)))
            sweep = safe.norm(jnp.cross(away, safe.unit(first)))
            spread = jnp.minimum(sweep + margin * safe.reciprocal(distance), _STEEPEST)
            angle = jnp.minimum(self.half_angle + jnp.arcsin(spread), jnp.pi / 2)
            along, sine, cosine = thrust @ away, jnp.sin(angle), jnp.cos(angle)
            across = thrust - along * away
            is_near = distance < self.range + margin + safe.norm(thrust)
            strikes = is_near & (along * sine > safe.norm(across) * cosine)
            other = -(side - (side @ away) * away)
            lean = jnp.where(strikes & (other @ other > 0), other, across)
            lean = jnp.where(lean @ lean > 0, safe.unit(lean), perpendicular(away))
            normal = jnp.where(is_near, cosine * lean - sine * away, 0.0)
            own = HalfSpaces(Part.CONTROL, normal[None], jnp.where(is_near, 0.0, 1.0)[None])
            return jnp.where(strikes, lean, 0.0), (own, strikes)

        given = (positions_rtn[:-1], positions_rtn[1:], thrusts)
        planes, strikes = jax.lax.scan(plane, jnp.zeros(3), given)[1]
        return planes, strikes.any()
