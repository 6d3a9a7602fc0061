"""The zones of `[safety]`, as convex constraints on a plan.

The outside of a volume is not convex. Each period of the last plan gives the tangent plane nearest
to its chord, and both ends of that period must stay behind it; so the planes turn as the plan does,
and no chord passes through the volume. Positions (periods + 1, 3) are in m, in RTN, from now.
"""

import abc
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.control.base import Outlook
from mcdisp.kernels.convex.constraints import Constraint, HalfSpaces, Part, SecondOrderCone
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.rotation.state import PortFrame

_MOST_TURN = 0.1  # rad, by which the last plane leads the plan
_TURN_SHARE = 0.1  # of the acceleration, that a turned plane may ask for
_NUDGE = 1e-3  # decides the way round a volume that lies straight ahead
_ENTRY = 0.1  # of the corridor's range: from this far outside it, a plan may keep to the cone
_MOUTH = 1.02  # of that range: where a plan aims that must pass the corridor's mouth
_TOUCHING = 1e-5  # of that range; a plan that is so near a surface is on it
_STEEPEST = 0.99  # a sine; at one, the angle has no derivative


class Scene(NamedTuple):
    """What the constraints of one solve are made from."""

    guess_rtn: Array  # (periods + 1, 3): the last plan's positions
    outlook: Outlook
    margin: Array  # m
    length: Array  # m, the solver's unit: the acceleration's times the period squared
    after_bound: Array  # whether the last phase outside an abort was one with keep-out volumes


class SafeSet(Module, abc.ABC):
    """Where the chaser may be."""

    @abc.abstractmethod
    def constraints(self, scene: Scene) -> tuple[Constraint, ...]:
        """On the position at the end of each period, in the solver's units."""

    def aims(self, scene: Scene, positions_rtn: Array) -> Array:
        """The positions (periods, 3) to aim at in place of these, if a detour is needed."""
        return positions_rtn


def nearest_on_chord(first: Array, second: Array) -> Array:
    """The point (3,) between two others that is nearest to the origin."""
    chord = second - first
    return first + jnp.clip(-(first @ chord) * safe.reciprocal(chord @ chord), 0.0, 1.0) * chord


def perpendicular(direction: Array) -> Array:
    """A unit vector (3,) across another: the nearest to the radial, or else to the normal."""
    axis = jnp.where(abs(direction[0]) < 0.9, jnp.eye(3)[0], jnp.eye(3)[2])
    return safe.unit(axis - (axis @ direction) * direction)


def per_period(function: Tree, *rows: Tree) -> Tree:
    """A function of each row, in a loop, so that its code does not grow with the horizon."""
    return jax.lax.map(lambda each: function(*each), rows)


def _tangent_plane(
    ends: tuple[Array, Array], wanted: Array, semi_axes: Array, turn: Array
) -> tuple[Array, Array]:
    """The normal (3,) and the distance, m, of the plane between an ellipsoid and a chord.

    If `wanted` is not behind it, it is turned that way by at most `turn` rad, so that a plan which
    rests against the volume goes round it.
    """
    nearest, wanted = nearest_on_chord(ends[0] / semi_axes, ends[1] / semi_axes), wanted / semi_axes
    outward = jnp.where(nearest @ nearest > 0, safe.unit(nearest), jnp.eye(3)[0])
    along = wanted @ outward
    across = wanted - along * outward + _NUDGE * jnp.maximum(-along, 0.0) * perpendicular(outward)
    needed = jnp.where(along > 0, safe.norm(across) * safe.reciprocal(along), turn)
    outward += jnp.where(along < 1, jnp.minimum(turn, needed), 0.0) * safe.unit(across)
    normal = safe.unit(outward / semi_axes)
    return normal, safe.norm(normal * semi_axes)


def _turns(scene: Scene, size: Array) -> Array:
    """rad (periods,). Only the last plane leads, by an angle that costs little to follow."""
    count = len(scene.guess_rtn) - 1
    turn = jnp.minimum(count * jnp.sqrt(_TURN_SHARE * scene.length / size), _MOST_TURN)
    return jnp.where(jnp.arange(count) == count - 1, turn, 0.0)


def _behind(planes: Sequence[Array], length: Array) -> HalfSpaces:
    """Each position is behind the planes of the periods before and after it, where they bind."""
    normals, distances, binds = planes
    count = len(normals)

    def rows(k: Array) -> HalfSpaces:
        both = (k, jnp.minimum(k + 1, count - 1))
        is_on = jnp.stack([binds[k], binds[both[1]] & (k + 1 < count)])
        matrix, distance = (jnp.stack([x[j] for j in both]) for x in (normals, distances))
        matrix = jnp.where(is_on[:, None], matrix, 0.0)
        return HalfSpaces(Part.POSITION, matrix, jnp.where(is_on, -distance / length, 1.0))

    return per_period(rows, jnp.arange(count, dtype=jnp.int32))


class OutsideEllipsoid(SafeSet):
    """A keep-out volume about the target, with its axes on RTN's."""

    semi_axes_rtn: Array  # (3,) m
    during: tuple[int, ...] | None = static()  # the phases in which it binds; None is all
    ordinary: int = static()  # how many phases belong to no abort

    def constraints(self, scene: Scene) -> tuple[Constraint, ...]:
        def plane(ends: Tree, phases: Tree, wanted: Array, turn: Array) -> tuple[Array, ...]:
            normal, distance = _tangent_plane(ends, wanted[:3], self.semi_axes_rtn, turn)
            binds = self.binds(phases[0], scene.after_bound) | self.binds(
                phases[1], scene.after_bound
            )
            return normal, distance + scene.margin, binds

        (references, phases, _), guess = scene.outlook, scene.guess_rtn
        pairs = ((x[:-1], x[1:]) for x in (guess, phases))
        planes = per_period(plane, *pairs, references[1:], _turns(scene, self.semi_axes_rtn.max()))
        return (_behind(planes, scene.length),)

    def binds(self, phase: Array, after_bound: Array) -> Array:
        """As in the monitor: in its phases, and in an abort from one of them."""
        if self.during is None:
            return jnp.array(True)
        listed = jnp.stack([phase == k for k in self.during]).any()
        return listed | after_bound & (phase >= self.ordinary)


class WithinCorridor(SafeSet):
    """Inside the corridor's cone, or else beyond its range. Each period keeps to one of the two.

    The chaser is taken to have its mated attitude. Where both the plan and the reference are past
    the port's plane, the cone goes on as a cylinder, so that it does not slow the contact.
    """

    port: PortFrame
    centre_body: Array  # (3,) m: the chaser's centre when its port is at the target's centre
    half_angle: Array  # rad
    radius: Array  # m
    range: Array  # m

    def constraints(self, scene: Scene) -> tuple[Constraint, ...]:
        references, _, target = scene.outlook
        cones, depths, centres = per_period(
            lambda *node: self._cone(scene, *node), scene.guess_rtn, references, target
        )
        reach, near = self.range + scene.margin, _TOUCHING * self.range

        def choose(ends: Tree, centres: Tree, depths: Tree, wanted: Array, turn: Array) -> Tree:
            ends, wanted = (ends[0] - centres[0], ends[1] - centres[1]), wanted[:3] - centres[1]
            normal, _ = _tangent_plane(ends, wanted, jnp.full(3, reach), turn)
            beyond = safe.norm(nearest_on_chord(*ends)) - reach
            enters = beyond < jnp.where(safe.norm(wanted) < reach, _ENTRY * self.range, -near)
            in_cone = enters & (jnp.minimum(*depths) + near >= jnp.minimum(beyond, 0.0))
            shift = jnp.maximum(normal @ centres[0], normal @ centres[1])
            return normal, reach + shift, ~in_cone

        pairs = ((x[:-1], x[1:]) for x in (scene.guess_rtn, centres, depths))
        planes = per_period(choose, *pairs, references[1:], _turns(scene, reach))
        is_free = planes[2] & jnp.append(planes[2][1:], True)

        def cone(own: SecondOrderCone, is_free: Array) -> SecondOrderCone:
            offset = jnp.where(is_free, jnp.eye(3)[0], own.offset / scene.length)
            return own.replace(matrix=jnp.where(is_free, 0.0, own.matrix), offset=offset)

        later = jax.tree.map(lambda x: x[1:], cones)
        return per_period(cone, later, is_free), _behind(planes, scene.length)

    def aims(self, scene: Scene, positions_rtn: Array) -> Array:
        """The mouth, where the wall lies between the plan and the reference.

        The pull of a reference near the target would hardly move a plan along the range's sphere.
        """

        def aim(guess_rtn: Array, wanted_rtn: Array, target: Tree) -> Array:
            cone, depth, centre_rtn = self._cone(scene, guess_rtn, wanted_rtn, target)
            own, wanted = (safe.norm(x - centre_rtn) / reach for x in (guess_rtn, wanted_rtn))
            enters = (wanted < 1) & (own < _MOUTH) & (own > 1 / _MOUTH) & (depth < -near)
            leaves = (own < 1) & (wanted > 1) & (cone.cone.depth(cone.value(wanted_rtn)) < 0)
            mouth_rtn = mouth_body if target is None else target.matrix @ mouth_body
            return jnp.where(
                enters | leaves & (depth > -near - scene.margin), mouth_rtn, wanted_rtn
            )

        reach, near = self.range + scene.margin, _TOUCHING * self.range
        axis, port = self.port.dcm_body_port[:, 0], self.port.origin_body - self.centre_body
        along = safe.sqrt((_MOUTH * reach) ** 2 - port @ port + (port @ axis) ** 2) - port @ axis
        mouth_body = self.port.origin_body + along * axis
        later = jax.tree.map(lambda x: x[1:], (scene.guess_rtn, scene.outlook.target))
        return per_period(aim, later[0], positions_rtn, later[1])

    def _cone(
        self, scene: Scene, guess_rtn: Array, reference_rtn: Array, target: Tree
    ) -> tuple[SecondOrderCone, Array, Array]:
        """At one time: the cone in m, how far the guess is inside it, and the range's centre."""
        dcm_rtn_body = jnp.eye(3) if target is None else target.matrix
        dcm_port_rtn = (dcm_rtn_body @ self.port.dcm_body_port).T
        origin_rtn = dcm_rtn_body @ self.port.origin_body
        heights = (dcm_port_rtn[0] @ (x[:3] - origin_rtn) for x in (guess_rtn, reference_rtn))
        sine, cosine = jnp.sin(self.half_angle), jnp.cos(self.half_angle)
        slope = jnp.where(jnp.maximum(*heights) < 0, 0.0, sine)
        matrix = jnp.stack([slope, cosine, cosine])[:, None] * dcm_port_rtn
        offset = (-matrix @ origin_rtn).at[0].add(self.radius * cosine - scene.margin)
        cone = SecondOrderCone(Part.POSITION, matrix, offset)
        return cone, cone.cone.depth(cone.value(guess_rtn)), dcm_rtn_body @ self.centre_body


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
