"""Screening of all free drifts at once, in a linear model tabulated from the true dynamics.

A drift has six constants c, and the position `solutions(t) @ c + forced(t)`. The losses of thrust
within one step, or one burn, lie on a line in c. So their drifts sweep a ruled surface, whose point
nearest the target is found in closed form, one bilinear patch (`Cell`) at a time. The search goes
from coarse to fine, and skips the patches that `passive_bounds` shows to be too far away.
"""

import functools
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
from mcdisp.kernels.monitors.passive_bounds import CHORDS, Sags
from mcdisp.kernels.monitors.path import dot
from mcdisp.kernels.numerics.series import table_row

# Central-difference steps, m and m/s: far above rounding, and far below the orbit's size.
_DELTAS = np.repeat([10.0, 0.01], 3)
BLOCK = 16  # cells; the tables have a whole number of blocks
_TINY = 1e-30  # in place of a zero divisor, whose dividend is then zero too

Vector = Sequence[Array]  # three scalars, as in `path`


class Family(NamedTuple):
    """The drifts that start from `time` to `time + dt` (s), as `s` runs from 0 to 1."""

    time: Array
    dt: Array
    first: Array  # (6,), the constants at s = 0
    change: Array  # (6,), from there to s = 1
    # s, at most a cell before its end. If runs share this time, they read the same rows of tables.
    since: Array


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
    sags: Sags
    spacing: float = static()  # s
    horizon: float = static()  # s

    @classmethod
    def of(
        cls, true: Drift, guide: Drift, span: float, spacing: float, horizon: float
    ) -> "DriftMap":
        """For losses up to `span` s. The matrices are `guide`'s, so that runs can share them."""
        blocks = math.ceil((span + horizon) / (spacing * BLOCK)) + 2
        times, dt = spacing * jnp.arange(blocks * BLOCK + 1), jnp.asarray(spacing)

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
        targets, sags = jax.vmap(guide.target)(owns), Sags.of(solutions[:, :3], forced, forcing)
        return cls(solutions, inverses, forced, forcing, targets, sags, spacing, horizon)

    def at(self, table: Tree, time: Array, since: Array | None = None) -> Tree:
        """Tables' entries at any time, by cubic Lagrange interpolation. `since` is a `Family`'s."""

        def first_node(time: Array) -> Array:
            return jnp.clip(jnp.floor(time / self.spacing) - 1, 0, len(self.solutions) - 4)

        first = first_node(time)
        x = time / self.spacing - first
        weights = [math.prod((x - j) / (k - j) for j in range(4) if j != k) for k in range(4)]
        if since is not None:  # five nodes from that time's first include these four
            late, first = first > first_node(since), first_node(since)
            pairs = zip([0.0, *weights], [*weights, 0.0], strict=True)
            weights = [jnp.where(late, *pair) for pair in pairs]
        node, stacked = first.astype(jnp.int32), jnp.stack(weights)

        def add(k: Array, sums: Tree) -> Tree:
            weight = table_row(stacked, k)
            return jax.tree.map(lambda x, leaf: x + weight * table_row(leaf, node + k), sums, table)

        # As a loop, since a look-up for each lane is much code.
        zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape[1:]), table)
        return jax.lax.fori_loop(np.int32(0), np.int32(len(weights)), add, zeros)

    def constants(self, drift: Drift, time: Array, state_rtn: Array, since: Array) -> Array:
        """The integration constants (6,) of a relative state: Phi(t, 0)^-1 x - forcing(t)."""
        inverse, forcing, target = self.at((self.inverses, self.forcing, self.targets), time, since)
        return inverse @ drift.encode(time, state_rtn, target) - forcing

    def sweep(
        self,
        family: Family,
        wanted: Callable[[Tree, Vector], Array],
        update: Callable[[Tree, Cell], Tree],
        found: Tree,
        chords: Sequence[int] = CHORDS,
        window: tuple[Array, Array] | None = None,
    ) -> Tree:
        """Fold `update` over a family's cells, in order, out to the horizon. No gradient.

        Branch and bound, over `chords` of ever fewer cells from an arc down. One is skipped unless
        `wanted(found, gaps)`, given a lower bound on its cells' distance along each axis; and
        unless it overlaps the `window`, in s from the loss.
        """
        tables: DriftMap = jax.lax.stop_gradient(self)
        time, dt, first, change, since = jax.lax.stop_gradient(family)
        spacing, lead = jnp.asarray(self.spacing, time.dtype), dt / self.spacing
        # A loss on a node ends the cell before it, which counts if it is of the same block.
        earliest = BLOCK * jnp.floor(time / (spacing * BLOCK))
        earliest = jnp.maximum(earliest, jnp.ceil(time / spacing) - 1)

        def edge(node: Array) -> tuple[Vector, Vector]:
            place = table_row(tables.solutions, node)[:3]
            return list(place @ first + table_row(tables.forced, node)), list(place @ change)

        def cross_cell(node: Array, carried: Tree) -> Tree:
            (point, across), found = carried
            far = edge(node + 1)
            along, twist = _moved(far[0], -1.0, point), _moved(far[1], -1.0, across)
            # A later loss is compared at a later time, so that all end at their own horizons.
            across = _moved(across, lead, _moved(along, 1.0, twist))
            elapsed = node * spacing - time
            low = jnp.maximum(-elapsed / self.spacing, 0.0)
            high = jnp.minimum((self.horizon - elapsed) / self.spacing, 1.0)
            return far, update(found, Cell(point, across, along, twist, low, high, elapsed))

        def cross(level: int, node: Array, amplitudes: Array, found: Tree) -> Tree:
            """All that a chord of this level spans."""
            if level + 1 == len(chords):
                carried = (edge(node), found)
                return _repeat(chords[level], lambda k, x: cross_cell(node + k, x), carried)[1]
            count = chords[level] // chords[level + 1]
            return _repeat(count, functools.partial(visit, level + 1, node, amplitudes), found)

        def visit(level: int, start: Array, known: Array | None, k: Array, found: Tree) -> Tree:
            cells = chords[level]
            node = start + k * cells

            def test(found: Tree) -> Tree:
                own = tables.sags.amplitudes(node, first, change) if known is None else known
                sag = tables.sags.largest(node, cells, own)
                gaps = _gaps(edge(node), edge(node + cells), sag, lead, cells)
                return _when(wanted(found, gaps), functools.partial(cross, level, node, own), found)

            begins = node * spacing - time
            due = (node + cells > earliest) & (begins <= self.horizon)
            if window is not None:
                due &= (begins + cells * spacing > window[0]) & (begins < window[1])
            return _when(due, test, found)

        arc = chords[0]
        start = arc * jnp.floor(since / (spacing * arc)).astype(jnp.int32)
        arcs = math.ceil((self.horizon / self.spacing + 1) / arc) + 1
        return _repeat(arcs, functools.partial(visit, 0, start, None), found)


def _gaps(
    near: tuple[Vector, Vector], far: tuple[Vector, Vector], sag: Array, lead: Array, cells: int
) -> Vector:
    """Lower bounds on the distance along each axis of the cells between two edges.

    They lie within `sag` of the bilinear patch between those edges, but that each leans ahead by
    up to `lead` times its own length, which is at most its share of the chord and twice the sag.
    """
    (start, across), (end, beyond) = (map(jnp.stack, edge) for edge in (near, far))
    middle, along, twist = (across + beyond) / 2, end - start, beyond - across
    extent = abs(along + twist / 2) + abs(middle) + abs(twist) / 2
    margin = sag + lead * (abs(along + twist) / cells + 2 * sag)
    return list(jnp.maximum((abs(start + end + middle) - extent) / 2 - margin, 0.0))


def _repeat(count: int, body: Callable[[Array, Tree], Tree], carried: Tree) -> Tree:
    return jax.lax.fori_loop(np.int32(0), np.int32(count), body, carried)


def _when(needed: Array, change: Callable[[Tree], Tree], found: Tree) -> Tree:
    return jax.lax.cond(needed, change, lambda found: found, found)
