"""Screening of all free drifts at once, in a linear model tabulated from the true dynamics.

A drift has six constants c, and the position `solutions(t) @ c + forced(t)`. The losses of thrust
within one step, or one burn, lie on a line in c. So their drifts sweep a ruled surface, whose point
nearest the target is found in closed form, one bilinear patch (`Cell`) at a time.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.dynamics.linear.analytic import invert
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.monitors.drift import Drift
from mcdisp.kernels.monitors.path import dot
from mcdisp.kernels.numerics.series import table_row

# Central-difference steps, m and m/s: far above rounding, and far below the orbit's size.
_DELTAS = np.repeat([10.0, 0.01], 3)
_BLOCK = 16  # cells, which are skipped together if they cannot come near
_TINY = 1e-30  # in place of a zero divisor, whose dividend is then zero too

Vector = Sequence[Array]  # three scalars, as in `path`


class Family(NamedTuple):
    """The drifts that start from `time` to `time + dt` (s), as `s` runs from 0 to 1."""

    time: Array
    dt: Array
    first: Array  # (6,), the constants at s = 0
    change: Array  # (6,), from there to s = 1


class Cell(NamedTuple):
    """A bilinear patch between two nodes: start + s across + u (along + s twist), low <= u <= high.

    The drift `s` is there `elapsed + u * spacing` seconds after its own start.
    """

    start: Vector
    across: Vector
    along: Vector
    twist: Vector
    low: Array
    high: Array
    elapsed: Array

    def nearest(self, weights: Vector | None) -> tuple[Array, Array, Array]:
        """The least squared range with each axis weighted, then its `s` and `u`.

        Without twist this is the distance between two segments: solve for `s` and `u`, then
        clip each in turn. The twist is taken where the last solution lies.
        """
        start, across, along, twist = (weighted(vector, weights) for vector in self[:4])
        line = _moved(along, _foot(start, across, 0.0, 1.0), twist)
        mixed, length = dot(across, line), dot(line, line)
        area = jnp.maximum(dot(across, across) * length - mixed**2, _TINY)
        s = jnp.clip((mixed * dot(line, start) - length * dot(across, start)) / area, 0.0, 1.0)
        u = _foot(_moved(start, s, across), _moved(along, s, twist), self.low, self.high)
        start, across = _moved(start, u, along), _moved(across, u, twist)
        point = _moved(start, s := _foot(start, across, 0.0, 1.0), across)
        return jnp.where(self.low > self.high, jnp.inf, dot(point, point)), s, u

    def at(self, s: Array, u: Array) -> Vector:
        """The position."""
        return _moved(_moved(self.start, s, self.across), u, _moved(self.along, s, self.twist))


def weighted(vector: Vector, weights: Vector | None) -> Vector:
    """Each axis times its weight, if there are any."""
    return vector if weights is None else [w * x for w, x in zip(weights, vector, strict=True)]


def _moved(point: Vector, share: Array | float, direction: Vector) -> Vector:
    return [x + share * d for x, d in zip(point, direction, strict=True)]


def _foot(point: Vector, direction: Vector, low: Array | float, high: Array | float) -> Array:
    share = -dot(point, direction) / jnp.maximum(dot(direction, direction), _TINY)
    return jnp.minimum(jnp.maximum(share, low), high)


class DriftMap(Module):
    """The tables. Their first axis runs over nodes `spacing` apart from t = 0."""

    solutions: Array  # (nodes, 6, 6): the transition from t = 0
    inverses: Array  # (nodes, 6, 6)
    forced: Array  # (nodes, 3) m: where differential drag and the like take a drift of no constants
    forcing: Array  # (nodes, 6): the constants that this has added so far
    targets: Array | None  # (nodes, 4), for `Drift.encode`
    # How far a drift can move in a block: (blocks, 3, 6) by its first state, and (blocks, 3) more.
    bounds: tuple[Array, Array]
    spacing: float = static()  # s
    horizon: float = static()  # s

    @classmethod
    def of(
        cls, true: Drift, guide: Drift, span: float, spacing: float, horizon: float
    ) -> "DriftMap":
        """For losses up to `span` s. The matrices are `guide`'s, so that runs can share them."""
        blocks = math.ceil((span + horizon) / (spacing * _BLOCK)) + 2
        times, dt = spacing * jnp.arange(blocks * _BLOCK + 2), jnp.asarray(spacing)

        def linearise(carried: Tree, time: Array) -> Tree:
            own, solution = carried

            def hop(delta: Array) -> tuple[Tree, Array]:
                moved = guide.step(guide.place(own, time, delta), time, dt)
                return moved, guide.relative(moved, time + dt)

            owns, ends = jax.vmap(hop)(jnp.concatenate([np.diag(_DELTAS), -np.diag(_DELTAS)]))
            transition = (ends[:6] - ends[6:]).T / (2 * _DELTAS)
            return (jax.tree.map(lambda leaf: leaf[0], owns), transition @ solution), carried

        start = (guide.init(times[0], jnp.zeros(6)), jnp.eye(6))
        owns, solutions = jax.lax.scan(linearise, start, times)[1]
        inverses = jax.vmap(invert)(solutions)
        rates = jnp.einsum("nij,nj->ni", inverses, jax.vmap(true.forcing)(owns, times))
        sums = jax.lax.scan(lambda total, rate: (total + rate, total), -rates[0] / 2, rates)[1]
        forcing = spacing * (sums + rates / 2)  # the trapezoidal rule
        forced = jnp.einsum("nij,nj->ni", solutions[:, :3], forcing)

        # One node more than a block has: `sweep` looks a little ahead.
        nodes = _BLOCK * np.arange(blocks)[:, None] + np.arange(_BLOCK + 2)
        firsts, places = nodes[:, :1], solutions[nodes, :3]
        reach = abs(places @ inverses[firsts] - jnp.eye(3, 6)).max(axis=1)
        strayed = forced[nodes] - jnp.einsum("bnij,bj->bni", places, forcing[firsts[:, 0]])
        bounds = (reach, abs(strayed).max(axis=1))
        targets = jax.vmap(guide.target)(owns)
        return cls(solutions, inverses, forced, forcing, targets, bounds, spacing, horizon)

    def at(self, table: Tree, time: Array) -> Tree:
        """Tables' entries at any time, by cubic Lagrange interpolation."""
        first = jnp.clip(jnp.floor(time / self.spacing) - 1, 0, len(self.solutions) - 4)
        x = time / self.spacing - first
        weights = [math.prod((x - j) / (k - j) for j in range(4) if j != k) for k in range(4)]
        node = first.astype(jnp.int32)
        return jax.tree.map(
            lambda leaf: sum(w * table_row(leaf, node + k) for k, w in enumerate(weights)), table
        )

    def constants(self, drift: Drift, time: Array, state_rtn: Array) -> Array:
        """The integration constants (6,) of a relative state: Phi(t, 0)^-1 x - forcing(t)."""
        inverse, forcing, target = self.at((self.inverses, self.forcing, self.targets), time)
        return inverse @ drift.encode(time, state_rtn, target) - forcing

    def sweep(
        self,
        family: Family,
        wanted: Callable[[Tree, Vector, Array], Array],
        update: Callable[[Tree, Cell], Tree],
        found: Tree,
    ) -> Tree:
        """Fold `update` over a family's cells, out to the horizon. No gradient.

        Branch and bound: a block is skipped unless `wanted(found, gaps, elapsed)`, given a lower
        bound on the distance along each axis, and the time (s) from the loss to its middle.
        """
        time, dt, first, change = jax.lax.stop_gradient(family)
        start = jnp.floor(time / (self.spacing * _BLOCK)).astype(jnp.int32)

        def row(table: Array, index: Array) -> Array:
            return jax.lax.stop_gradient(table_row(table, index))

        def edge(node: Array) -> tuple[Vector, Vector]:
            place = row(self.solutions, node)[:3]
            return list(place @ first + row(self.forced, node)), list(place @ change)

        def cross_cell(node: Array, carried: Tree) -> Tree:
            (point, across), found = carried
            far = edge(node + 1)
            along, twist = _moved(far[0], -1.0, point), _moved(far[1], -1.0, across)
            # A later loss is compared at a later time, so that all end at their own horizons.
            across = _moved(across, dt / self.spacing, _moved(along, 1.0, twist))
            elapsed = node * jnp.asarray(self.spacing, time.dtype) - time
            low = jnp.maximum(-elapsed / self.spacing, 0.0)
            high = jnp.minimum((self.horizon - elapsed) / self.spacing, 1.0)
            return far, update(found, Cell(point, across, along, twist, low, high, elapsed))

        def cross_block(k: Array, found: Tree) -> Tree:
            node = (start + k) * _BLOCK
            solution = row(self.solutions, node)
            one = solution @ (first + row(self.forcing, node))
            other = one + solution @ change
            reach, strayed = (row(table, start + k) for table in self.bounds)
            apart = (abs(one + other) - abs(one - other))[:3] / 2  # not positive if signs differ
            gaps = apart - reach @ jnp.maximum(abs(one), abs(other)) - strayed
            middle = (node + _BLOCK // 2) * jnp.asarray(self.spacing, time.dtype) - time

            def cross(found: Tree) -> Tree:
                def body(j: Array, carried: Tree) -> Tree:
                    return cross_cell(node + j, carried)

                carried = (edge(node), found)
                return jax.lax.fori_loop(np.int32(0), np.int32(_BLOCK), body, carried)[1]

            needed = wanted(found, list(jnp.maximum(gaps, 0.0)), middle)
            return jax.lax.cond(needed, cross, lambda found: found, found)

        blocks = math.ceil(self.horizon / (self.spacing * _BLOCK)) + 1
        return jax.lax.fori_loop(np.int32(0), np.int32(blocks), cross_block, found)
