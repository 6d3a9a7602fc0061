"""The approach corridor, as convex constraints on a plan."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.convex.constraints import Constraint, Part, SecondOrderCone
from mcdisp.kernels.module import Tree
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.predictive.safe_sets import (
    RESTING,
    SafeSet,
    Scene,
    behind_planes,
    nearest_on_chord,
    per_period,
    tangent_plane,
    turns,
)
from mcdisp.kernels.rotation.state import PortFrame

_ENTRY = 0.1  # of the range: from this far outside it, a plan may keep to the cone
_TOUCHING = 1e-5  # of the range; a plan that is so near a surface is on it


class _Node(NamedTuple):
    """The corridor at one time, in m and in RTN."""

    cone: SecondOrderCone
    depth: Array  # of the guess within it
    is_ahead: Array  # whether the reference is in front of the port, or has come through it
    centre_rtn: Array  # of the range's sphere
    mouth_rtn: Array  # on the axis, just beyond the range


class WithinCorridor(SafeSet):
    """Inside the corridor's cone, or else beyond its range. Each period keeps to one of the two.

    The chaser is taken to have its mated attitude. For a plan that follows the reference through
    the port, the cone goes on as a cylinder, so that its apex does not slow the contact.
    """

    port: PortFrame
    centre_body: Array  # (3,) m: the chaser's centre when its port is at the target's centre
    half_angle: Array  # rad
    radius: Array  # m
    range: Array  # m
    overtravel: Array  # m; a chaser that is farther behind the port did not come through it

    def constrain(self, scene: Scene, aims_rtn: Array) -> tuple[tuple[Constraint, ...], Array]:
        nodes, references = self._nodes(scene), scene.outlook.reference_rtn[1:, :3]
        reach, near = self.range + scene.margin, _TOUCHING * self.range
        earlier, later = (
            jax.tree.map(lambda x, part=part: x[part], (scene.guess_rtn, nodes))
            for part in (slice(-1), slice(1, None))
        )

        def period(start: Tree, end: Tree, wanted_rtn: Array, aim_rtn: Array, turn: Array) -> Tree:
            (first, last), ends = (start[1], end[1]), [x - n.centre_rtn for x, n in (start, end)]
            own, wanted = (
                safe.norm(ends[1]) / reach,
                safe.norm(wanted_rtn - last.centre_rtn) / reach,
            )
            # A reference across the wall would hardly pull a plan along it, so the mouth does.
            is_shut_out = (wanted < 1) & (abs(own - 1) < RESTING) & (last.depth < -near)
            is_shut_out &= last.is_ahead
            is_shut_in = (wanted > 1) & (own < 1) & (last.depth > -near - scene.margin)
            is_shut_in &= last.cone.cone.depth(last.cone.value(wanted_rtn)) < 0
            aim_rtn = jnp.where(is_shut_out | is_shut_in, last.mouth_rtn, aim_rtn)

            normal, _ = tangent_plane(ends, aim_rtn - last.centre_rtn, jnp.full(3, reach), turn)
            beyond = safe.norm(nearest_on_chord(*ends)) - reach
            enters = beyond < jnp.where(wanted < 1, _ENTRY * self.range, -near)
            depth = jnp.minimum(first.depth, last.depth)
            in_cone = enters & (depth + near >= jnp.minimum(beyond, 0.0))
            shift = jnp.maximum(normal @ first.centre_rtn, normal @ last.centre_rtn)
            return (normal, reach + shift, ~in_cone), aim_rtn

        planes, aims_rtn = per_period(
            period, earlier, later, references, aims_rtn, turns(scene, reach)
        )

        def cone(own: SecondOrderCone, is_free: Array) -> SecondOrderCone:
            offset = jnp.where(is_free, jnp.eye(3)[0], own.offset / scene.length)
            return own.replace(matrix=jnp.where(is_free, 0.0, own.matrix), offset=offset)

        cones = per_period(cone, later[1].cone, planes[2] & jnp.append(planes[2][1:], True))
        return (cones, behind_planes(planes, scene.length)), aims_rtn

    def _nodes(self, scene: Scene) -> _Node:
        sine, cosine = jnp.sin(self.half_angle), jnp.cos(self.half_angle)
        axis, port = self.port.dcm_body_port[:, 0], self.port.origin_body - self.centre_body
        distance = (1 + RESTING) * (self.range + scene.margin)
        along = safe.sqrt(distance**2 - port @ port + (port @ axis) ** 2) - port @ axis
        mouth_body, room = self.port.origin_body + along * axis, self.radius * cosine - scene.margin

        def node(last: tuple[Array, Array], given: Tree) -> tuple[tuple[Array, Array], _Node]:
            (has_entered, last_wanted), (guess_rtn, reference_rtn, target) = last, given
            dcm_rtn_body = jnp.eye(3) if target is None else target.matrix
            dcm_port_rtn = (dcm_rtn_body @ self.port.dcm_body_port).T
            origin_rtn = dcm_rtn_body @ self.port.origin_body
            guess, wanted = (
                dcm_port_rtn @ (x[:3] - origin_rtn) for x in (guess_rtn, reference_rtn)
            )
            has_entered = jax.vmap(self._has_entered)(has_entered, jnp.stack([guess, wanted]))
            # The guess may lag by a period, since its last position is only repeated.
            height = guess[0] + jnp.minimum(wanted[0] - last_wanted, 0.0)
            slope = jnp.where(has_entered.all() & (height < 0) & (wanted[0] < 0), 0.0, sine)
            matrix = jnp.stack([slope, cosine, cosine])[:, None] * dcm_port_rtn
            cone = SecondOrderCone(Part.POSITION, matrix, (-matrix @ origin_rtn).at[0].add(room))
            places = (dcm_rtn_body @ x for x in (self.centre_body, mouth_body))
            is_ahead = has_entered[1] | (wanted[0] >= 0)
            own = _Node(cone, cone.cone.depth(cone.value(guess_rtn)), is_ahead, *places)
            return (has_entered, wanted[0]), own

        given = (scene.guess_rtn, scene.outlook.reference_rtn, scene.outlook.target)
        return jax.lax.scan(node, (jnp.zeros(2, bool), jnp.full((), -jnp.inf)), given)[1]

    def _has_entered(self, had: Array, position_port: Array) -> Array:
        """Whether a path is in the cone, or has gone on through the port, given that it `had`.

        The radius is doubled, so that noise does not turn a plan back at the last moment.
        """
        height, across = position_port[0], safe.norm(position_port[1:])
        width = 2 * self.radius + jnp.maximum(height, 0.0) * jnp.tan(self.half_angle)
        return (had | (height > -self.overtravel)) & (across <= width + _TOUCHING * self.range)
