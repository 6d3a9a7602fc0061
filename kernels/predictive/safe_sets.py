"""Keep-out volumes, as convex constraints on a plan.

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
from mcdisp.kernels.convex.constraints import Constraint, HalfSpaces, Part
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.numerics import safe

_MOST_TURN = 0.1  # rad, by which the last plane leads the plan
_TURN_SHARE = 0.1  # of the acceleration, that a turned plane may ask for
_NUDGE = 1e-3  # decides the way round a volume that lies straight ahead
RESTING = 0.02  # of a volume's size: a plan that is so near its surface rests against it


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
    def constrain(self, scene: Scene, aims_rtn: Array) -> tuple[tuple[Constraint, ...], Array]:
        """Constraints on the position at the end of each period, in the solver's units; and the
        positions (periods, 3) to aim at, which are these unless a detour is needed."""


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


def _across(wanted: Array, outward: Array) -> Array:
    """A vector's part across a unit normal; and some part, if it points straight through."""
    along = wanted @ outward
    return wanted - along * outward + _NUDGE * jnp.maximum(-along, 0.0) * perpendicular(outward)


def tangent_plane(
    ends: Sequence[Array], wanted: Array, semi_axes: Array, turn: Array
) -> tuple[Array, Array]:
    """The normal (3,) and the distance, m, of the plane between an ellipsoid and a chord.

    If `wanted` is not behind it, it is turned that way by at most `turn` rad, so that a plan which
    rests against the volume goes round it.
    """
    nearest, wanted = nearest_on_chord(ends[0] / semi_axes, ends[1] / semi_axes), wanted / semi_axes
    outward = jnp.where(nearest @ nearest > 0, safe.unit(nearest), jnp.eye(3)[0])
    along, across = wanted @ outward, _across(wanted, outward)
    needed = jnp.where(along > 0, safe.norm(across) * safe.reciprocal(along), turn)
    outward += jnp.where(along < 1, jnp.minimum(turn, needed), 0.0) * safe.unit(across)
    normal = safe.unit(outward / semi_axes)
    return normal, safe.norm(normal * semi_axes)


def turns(scene: Scene, size: Array) -> Array:
    """rad (periods,). Only the last plane leads, by an angle that costs little to follow."""
    count = len(scene.guess_rtn) - 1
    turn = jnp.minimum(count * jnp.sqrt(_TURN_SHARE * scene.length / size), _MOST_TURN)
    return jnp.where(jnp.arange(count) == count - 1, turn, 0.0)


def behind_planes(planes: Sequence[Array], length: Array) -> HalfSpaces:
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

    semi_axes_rtn: Array  # (3,) m; or one radius
    during: tuple[int, ...] | None = static()  # the phases in which it binds; None is all
    ordinary: int = static()  # how many phases belong to no abort

    def constrain(self, scene: Scene, aims_rtn: Array) -> tuple[tuple[Constraint, ...], Array]:
        semi_axes = jnp.ones(3) * self.semi_axes_rtn

        def period(ends: Tree, phases: Tree, aim_rtn: Array, turn: Array) -> Tree:
            binds = jnp.logical_or(*(self._binds(each, scene.after_bound) for each in phases))
            if self.semi_axes_rtn.ndim:
                detour_rtn = _detour(ends[1], aim_rtn, semi_axes + scene.margin)
                aim_rtn = jnp.where(binds, detour_rtn, aim_rtn)
            normal, distance = tangent_plane(ends, aim_rtn, semi_axes, turn)
            return (normal, distance + scene.margin, binds), aim_rtn

        pairs = ((x[:-1], x[1:]) for x in (scene.guess_rtn, scene.outlook.phase))
        planes, aims_rtn = per_period(period, *pairs, aims_rtn, turns(scene, semi_axes.max()))
        return (behind_planes(planes, scene.length),), aims_rtn

    def _binds(self, phase: Array, after_bound: Array) -> Array:
        """As in the monitor: in its phases, and in an abort from one of them."""
        if self.during is None:
            return jnp.array(True)
        listed = jnp.stack([phase == k for k in self.during]).any()
        return listed | after_bound & (phase >= self.ordinary)


def _detour(position: Array, wanted: Array, semi_axes: Array) -> Array:
    """Where to aim from an ellipsoid's surface: along it, if what is wanted lies on its far side.

    A flat side is a local minimum of the distance to such a point. A sphere has none.
    """
    own, other = position / semi_axes, wanted / semi_axes
    outward = safe.unit(own)
    is_blocked = (safe.norm(own) < 1 + RESTING) & (other @ outward < 1) & (other @ other > 1)
    ahead = own + safe.norm(other - own) * safe.unit(_across(other, outward))
    return jnp.where(is_blocked, ahead * semi_axes, wanted)
