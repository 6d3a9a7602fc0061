"""A convex problem of optimal control, its iterates, and its conditions of optimality."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.convex.cones import Cone
from mcdisp.kernels.convex.constraints import Constraint
from mcdisp.kernels.dynamics.linear.base import Flow

_VARIABLES = 9


class Point(NamedTuple):
    """One stage of an iterate, or of a step."""

    variables: Array  # (3, 3): the control, the position and the velocity
    cones: tuple[Cone, ...]  # one for each constraint

    def row(self) -> Array:
        """As one vector, since a loop carries one large array far better than many small ones."""
        return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(self)])


def row_length(constraints: Iterable[Constraint]) -> int:
    """Of the points of a stage that has these."""
    return _VARIABLES + 2 * sum(each.size for each in constraints)


class Stage(NamedTuple):
    """One stage. In a `Problem`, its arrays have a leading axis of stages."""

    flow: Flow
    goal: Array  # (3, 3), of its variables
    constraints: tuple[Constraint, ...]

    def point(self, row: Array) -> Point:
        """The inverse of `Point.row`."""
        cones, first = [], _VARIABLES
        for each in self.constraints:
            cones.append(each.cone(*jnp.split(row[first : first + 2 * each.size], 2)))
            first += 2 * each.size
        return Point(row[:_VARIABLES].reshape(3, 3), tuple(cones))

    def residuals(self, point: Point) -> list[Array]:
        """Of each constraint."""
        pairs = zip(self.constraints, point.cones, strict=True)
        return [each.residual(point.variables[each.part], cone) for each, cone in pairs]

    def by_part(self, own: Iterable[Array], terms: Iterable[Array]) -> Array:
        """An array for each of the three vectors, plus the term of each constraint on it."""
        sums = list(own)
        for constraint, term in zip(self.constraints, terms, strict=True):
            sums[constraint.part] += term
        return jnp.stack(sums)

    def gradient(self, of_cost: Array, multipliers: Sequence[Array]) -> Array:
        """(3, 3): that of this stage's part of the Lagrangian, given that of its cost."""
        pairs = zip(self.constraints, multipliers, strict=True)
        return self.by_part(of_cost, (-each.transposed(y) for each, y in pairs))


class Problem(NamedTuple):
    """Minimise half the sum of `weights` (z - goal)^2 over the stages, within their constraints."""

    start: Array  # (6,)
    stages: Stage
    weights: Array  # (3, 3)
    terminal: Array | None  # (6, 6): further weights of the last state's error

    def gradient(self, stage: Stage, variables: Array, multipliers: Sequence[Array]) -> Array:
        """(3, 3): that of a stage's part of the Lagrangian."""
        return stage.gradient(self.weights * (variables - stage.goal), multipliers)

    def terminal_gradient(self, last: Array) -> Array:
        """(6,): that of the terminal cost, given the last stage's row or its variables."""
        if self.terminal is None:
            return jnp.zeros(6)
        return self.terminal @ (last.ravel()[3:_VARIABLES] - self.stages.goal[-1, 1:].ravel())
