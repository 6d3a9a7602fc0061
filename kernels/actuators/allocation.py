"""Control allocation: minimum-propellant duty cycles of fixed thrusters for a force and a torque.

The linear programme min c . u subject to A u = w and 0 <= u <= 1 is solved by the dual simplex
method for bounded variables (Chvatal, Linear Programming, chapter 10). Each row has a pair of
penalised slack variables, so an infeasible wrench w gives up force before torque.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics import safe

# Cost of a unit of unmet force or torque, where the strongest thruster's cost is 1.
_FORCE_PENALTY, _TORQUE_PENALTY = 1e2, 1e4
_TIE_BREAK = 1e-6  # relative perturbation of the costs: a symmetric layout has one optimum
_LEAST_PIVOT, _FEASIBLE, _UNBOUNDED = 1e-8, 1e-13, 1e30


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

    def duties(self, wrench: Array, usable: Array) -> Array:
        """The duty cycles (thrusters,), 0 to 1, that give a mean wrench (6,)."""
        return _solve(self.columns, self.scales * wrench[-self.rows :], self.costs, usable)[0]


class _Basis(NamedTuple):
    """A simplex basis. Indices and counts are floats: vector code pays for each change of width."""

    members: Array  # (rows,): which variable each row holds; -1 before it has one
    values: Array  # (rows,)
    limits: Array  # (rows,): their upper bounds
    inverse: Array  # (rows, rows)
    sides: Array  # (variables,): 1 at the lower bound, -1 at the upper, 0 in the basis
    prices: Array  # (variables,): the reduced costs
    pivots: Array

    @property
    def worst(self) -> tuple[Array, Array]:
        """The smallest margin of a basic variable to its bounds, and its row. Empty rows lead."""
        room = self.limits - self.values
        margins = jnp.where(self.values < room, self.values, room)
        return _least(jnp.where(self.members < 0, -_UNBOUNDED, margins))


@jax.custom_jvp
def _solve(columns: Array, wanted: Array, costs: Array, usable: Array) -> tuple[Array, Array]:
    """The duty cycles u, and their Jacobian du/dw (thrusters, rows) at the optimal basis."""
    rows, count = columns.shape
    limits = jnp.concatenate([usable, jnp.full(2 * rows, _UNBOUNDED)])
    empty, sides = -jnp.ones(rows), jnp.ones_like(costs)
    basis = jax.lax.while_loop(
        lambda b: (b.worst[0] < -_FEASIBLE) & (b.pivots < 4 * len(costs)),
        lambda b: _pivot(b, columns, limits),
        _Basis(empty, wanted, jnp.zeros(rows), jnp.eye(rows), sides, costs, jnp.zeros(())),
    )
    holds = (np.arange(count, dtype=float)[:, None] == basis.members).astype(float)
    duties = jnp.clip(holds @ basis.values + (basis.sides[:count] < 0), 0.0, usable)
    return duties, holds @ basis.inverse


@_solve.defjvp
def _solve_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    duties, gain = _solve(*jax.lax.stop_gradient(primals))
    return (duties, gain), (gain @ (tangents[1] - tangents[0] @ duties), jnp.zeros_like(gain))


def _pivot(basis: _Basis, columns: Array, limits: Array) -> _Basis:
    """One dual simplex pivot: the most infeasible variable leaves; the ratio test picks the new."""
    (rows, count), places = columns.shape, np.arange(len(limits), dtype=float)
    row = places[:rows] == basis.worst[1]
    value, limit, leaving, dual = (
        _pick(row, each) for each in (basis.values, basis.limits, basis.members, basis.inverse)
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
    return _Basis(
        jnp.where(row, entering, basis.members),
        jnp.where(row, arrived, basis.values - change * column),
        jnp.where(row, own_limit, basis.limits),
        basis.inverse - jnp.outer(column - row, dual * scale),
        jnp.where(chosen, 0.0, jnp.where(places == leaving, -sign, basis.sides)),
        basis.prices - ratio * tableau_row,
        basis.pivots + 1,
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
