"""Control allocation: minimum-propellant duty cycles of fixed thrusters for a force and a torque.

The linear programme min c . u subject to A u = w and 0 <= u <= 1 is solved by the dual simplex
method for bounded variables (Chvatal, Linear Programming, chapter 10). Each row has a pair of
penalised slack variables, so an infeasible wrench w gives up force before torque.

Neither the wrench nor the bounds enter the reduced costs, so one step's optimal basis is dual
feasible in the next, and the method starts from it. The optimum is unique, whatever the start.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import Module, Tree, choose, static
from mcdisp.kernels.numerics import safe

# Cost of a unit of unmet force or torque, where the strongest thruster's cost is 1.
_FORCE_PENALTY, _TORQUE_PENALTY = 1e2, 1e4
_TIE_BREAK = 1e-6  # relative perturbation of the costs: a symmetric layout has one optimum
_LEAST_PIVOT, _FEASIBLE, _UNBOUNDED = 1e-8, 1e-13, 1e30
_RESTART = 32  # steps between starts from nothing, which keep rounding errors from accumulating
# Towards the faces, the edges and the corners of a cube.
DIRECTIONS = tuple(way for way in itertools.product((-1, 0, 1), repeat=3) if any(way))


class Basis(NamedTuple):
    """A simplex basis."""

    members: Array  # (rows,): which variable each row holds; -1 before it has one
    inverse: Array  # (rows, rows)
    sides: Array  # (variables,): 1 at the lower bound, -1 at the upper, 0 in the basis
    prices: Array  # (variables,): the reduced costs

    def counted_in(self, dtype: type) -> "Basis":
        """With whole numbers of this type. Pivots take floats: vector code pays to change width."""
        return self._replace(members=self.members.astype(dtype), sides=self.sides.astype(dtype))


class Allocator(Module):
    """The linear programme of one thruster layout, with its rows scaled to order one."""

    columns: Array  # (rows, thrusters): the force, unless it is left free, then the torque
    scales: Array  # (rows,)
    costs: Array  # (thrusters + 2 rows,)
    rows: int = static()

    @classmethod
    def of(cls, wrenches: Array, torque_only: bool = False) -> "Allocator":
        """For thrusters whose forces and torques are (thrusters, 6), N and N m."""
        thrusts, moments = (jax.vmap(safe.norm)(part) for part in jnp.split(wrenches, 2, axis=1))
        largest = jnp.stack([thrusts.max(), jnp.where(moments.max() > 0, moments.max(), 1.0)])
        kept = slice(3 * torque_only, 6)
        scales = jnp.repeat(1 / largest, 3)[kept]
        penalties = np.repeat([_FORCE_PENALTY, _TORQUE_PENALTY], 3)[kept]
        costs = jnp.concatenate([thrusts / largest[0], penalties, penalties])
        costs *= 1 + _TIE_BREAK * (np.sqrt(np.arange(2, len(costs) + 2) * np.pi) * 97 % 1)
        return cls((wrenches[:, kept] * scales).T, scales, costs, len(penalties))

    def init(self) -> Basis:
        """The empty basis."""
        rows, costs = self.rows, jax.lax.stop_gradient(self.costs)
        return Basis(-jnp.ones(rows), jnp.eye(rows), jnp.ones_like(costs), costs).counted_in(
            np.int32
        )

    def step(self, basis: Basis, index: Array, wrench: Array, usable: Array) -> tuple[Basis, Array]:
        """The next basis, and the duty cycles (thrusters,), 0 to 1, for a mean wrench (6,)."""
        basis = choose(index % _RESTART == 0, self.init(), basis).counted_in(float)
        duties, _, basis = _solve(self.columns, self.scales * wrench[-self.rows :], usable, basis)
        return jax.lax.stop_gradient(basis).counted_in(np.int32), duties


@jax.jit
def least_force(wrenches: Array) -> Array:
    """N: the greatest force without torque that thrusters (n, 6) give in each of `DIRECTIONS`.

    A force that is out of reach is asked for, of them and of one more that alone costs anything.
    """
    most = jax.vmap(safe.norm)(wrenches[:, :3]).sum()

    def along(direction: Array) -> Array:
        wanted = jnp.pad(most * safe.unit(direction), (0, 3))
        allocator = Allocator.of(jnp.vstack([wrenches, wanted]))
        allocator = allocator.replace(
            costs=allocator.costs.at[: len(wrenches)].multiply(_TIE_BREAK)
        )
        _, duties = allocator.step(
            allocator.init(), jnp.int32(0), wanted, jnp.ones(len(wrenches) + 1)
        )
        return jnp.where(duties[-1] < 1 - _LEAST_PIVOT, most * (1 - duties[-1]), 0.0)

    return jax.lax.map(along, jnp.array(DIRECTIONS, float)).min()


class _Vertex(NamedTuple):
    """A basis and its solution."""

    basis: Basis
    values: Array  # (rows,)
    limits: Array  # (rows,): their upper bounds
    pivots: Array

    @property
    def worst(self) -> tuple[Array, Array]:
        """The smallest margin of a basic variable to its bounds, and its row. Empty rows lead."""
        room = self.limits - self.values
        margins = jnp.where(self.values < room, self.values, room)
        return _least(jnp.where(self.basis.members < 0, -_UNBOUNDED, margins))


@jax.custom_jvp
def _solve(
    columns: Array, wanted: Array, usable: Array, basis: Basis
) -> tuple[Array, Array, Basis]:
    """The duty cycles u, their Jacobian du/dw (thrusters, rows) at the optimal basis, and that."""
    rows, count = columns.shape
    limits = jnp.concatenate([usable, jnp.full(2 * rows, _UNBOUNDED)])

    def holds(basis: Basis) -> Array:
        return (np.arange(count, dtype=float)[:, None] == basis.members).astype(float)

    def saturated(basis: Basis) -> Array:
        return jnp.where(basis.sides[:count] < 0, usable, 0.0)

    values = basis.inverse @ (wanted - columns @ saturated(basis))
    own_limits = jnp.where(basis.members < count, usable @ holds(basis), _UNBOUNDED)
    basis, values, *_ = jax.lax.while_loop(
        lambda v: (v.worst[0] < -_FEASIBLE) & (v.pivots < 4 * len(limits)),
        lambda v: _pivot(v, columns, limits),
        _Vertex(basis, values, own_limits, jnp.zeros(())),
    )
    duties = jnp.clip(holds(basis) @ values + saturated(basis), 0.0, usable)
    return duties, holds(basis) @ basis.inverse, basis


@_solve.defjvp
def _solve_jvp(primals: Tree, tangents: Tree) -> tuple[Tree, Tree]:
    duties, gain, basis = found = _solve(*jax.lax.stop_gradient(primals))
    fixed = jax.tree.map(jnp.zeros_like, (gain, basis))
    return found, (gain @ (tangents[1] - tangents[0] @ duties), *fixed)


def _pivot(vertex: _Vertex, columns: Array, limits: Array) -> _Vertex:
    """One dual simplex pivot: the most infeasible variable leaves; the ratio test picks the new."""
    (rows, count), places = columns.shape, np.arange(len(limits), dtype=float)
    basis, row = vertex.basis, places[:rows] == vertex.worst[1]
    value, limit, leaving, dual = (
        _pick(row, each) for each in (vertex.values, vertex.limits, basis.members, basis.inverse)
    )
    sign = jnp.where(value > limit, 1.0, -1.0)
    tableau_row = jnp.concatenate([(sign * dual) @ columns, sign * dual, -sign * dual])
    eligible = basis.sides * tableau_row > _LEAST_PIVOT
    ratio, entering = _least(jnp.where(eligible, basis.prices / tableau_row, _UNBOUNDED))
    chosen = places == entering
    slack = jnp.where(chosen[count : count + rows], 1.0, jnp.where(chosen[count + rows :], -1, 0.0))
    column = basis.inverse @ (columns @ jnp.where(chosen[:count], 1.0, 0.0) + slack)
    scale, own_limit = 1 / _pick(row, column), _pick(chosen, limits)
    change = (value - jnp.where(sign > 0, limit, 0.0)) * scale
    arrived = change + jnp.where(_pick(row, column) * sign < 0, own_limit, 0.0)
    return _Vertex(
        Basis(
            jnp.where(row, entering, basis.members),
            basis.inverse - jnp.outer(column - row, dual * scale),
            jnp.where(chosen, 0.0, jnp.where(places == leaving, -sign, basis.sides)),
            basis.prices - ratio * tableau_row,
        ),
        jnp.where(row, arrived, vertex.values - change * column),
        jnp.where(row, own_limit, vertex.limits),
        vertex.pivots + 1,
    )


def _least(values: Array) -> tuple[Array, Array]:
    """The minimum and its first index, by a tree reduction, which has short dependency chains."""
    places = jnp.arange(len(values), dtype=float)
    while len(values) > 1:
        pairs = len(values) // 2 * 2
        wins = values[1:pairs:2] < values[:pairs:2]
        values, places = (
            jnp.concatenate([jnp.where(wins, each[1:pairs:2], each[:pairs:2]), each[pairs:]])
            for each in (values, places)
        )
    return values[0], places[0]


def _pick(marked: Array, entries: Array) -> Array:
    """`entries[marked]` for a one-hot mask, by selects: a gather would not vectorise."""
    picked = entries[0]
    for k in range(1, len(entries)):
        picked = jnp.where(marked[k], entries[k], picked)
    return picked
