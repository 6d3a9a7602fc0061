"""Bounds on how far a free drift strays from its chords, over nested runs of a table's nodes.

A drift's position at node n is P_n c + f_n, for six constants c. Between nodes a and b, its sag
(its deviation from the chord) is linear too, R_n c + r_n, so along each axis it is at most
max|R_n B| |B^-1 c| + max|r_n| in any basis B. That is tight only if B's columns do not cancel each
other, as a radial offset and an along-track speed do. So each arc has its own B, in which their
sags are orthogonal.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.series import table_row

CHORDS = (256, 64, 16, 4)  # the cells that one spans, from coarse to fine; the first is an arc

# An along-track offset has next to no sag, so nothing is made orthogonal to it.
_ORDER = np.array([0, 5, 2, 1, 4, 3])  # each constant's turn
_DAMPING = 1e-9  # of a column's own square; it keeps B's condition number far from rounding


class Sags(Module):
    """The bounds' tables. Nodes beyond the last count as the last."""

    bases: Array  # (arcs, 6, 6): B^-1
    origins: Array  # (arcs, 6): the forcing at each one's start, from which its constants count
    gains: dict[int, Array]  # (chords, 3, 6) for each length: max|R_n B|
    forced: dict[int, Array]  # (chords, 3) m: max|r_n|

    @classmethod
    def of(cls, places: Array, forced: Array, forcing: Array) -> "Sags":
        """From each node's P (3, 6) and f (3,), and the constants (6,) that forces have added."""
        arc, last = CHORDS[0], len(places) - 1
        places, forced, forcing = jax.lax.stop_gradient((places, forced, forcing))

        def bound(start: Array) -> Tree:
            nodes, origin = start + jnp.arange(arc + 1), table_row(forcing, start)
            own, pushed = (jnp.take(table, nodes, 0, mode="clip") for table in (places, forced))
            basis, inverse = _orthogonal(_sags(own, CHORDS[-1]).reshape(-1, 6))
            parts = own @ basis, pushed - own @ origin
            largest = ({n: abs(_sags(part, n)).max(axis=1) for n in CHORDS} for part in parts)
            return inverse, origin, *largest

        bases, origins, *largest = jax.lax.map(bound, jnp.arange(0, last, arc))
        return cls(bases, origins, *jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), largest))

    def amplitudes(self, node: Array, first: Array, change: Array) -> Array:
        """The largest |B^-1 c| (6,) from `first` to `first + change`, in the arc from this node."""
        basis, origin = (table_row(x, _number(node, CHORDS[0])) for x in (self.bases, self.origins))
        return abs(basis @ (first + origin + change / 2)) + abs(basis @ change) / 2

    def largest(self, node: Array, cells: int, amplitudes: Array) -> Array:
        """m, (3,): the bound on the sag of the chord that spans so many cells from this node."""
        gain, forced = (
            table_row(x[cells], _number(node, cells)) for x in (self.gains, self.forced)
        )
        return gain @ amplitudes + forced


def _number(node: Array, cells: int) -> Array:
    return jax.lax.div(node, np.int32(cells))


def _sags(values: Array, cells: int) -> Array:
    """(chords, cells, ...): values (nodes, ...) less their chords, which span so many cells."""
    starts, ends = values[:-1:cells, None], values[cells::cells, None]
    shares = (jnp.arange(cells) / cells).reshape(-1, *[1] * (values.ndim - 1))
    return values[:-1].reshape(-1, cells, *values.shape[1:]) - (starts + shares * (ends - starts))


def _orthogonal(rows: Array) -> tuple[Array, Array]:
    """B and its inverse, such that `rows @ B` has orthogonal columns: Gram-Schmidt, as LDL^T."""

    def eliminate(turn: Array, carried: tuple[Array, ...]) -> tuple[Array, ...]:
        gram, basis, inverse = carried
        own = (turn == _ORDER).astype(float)
        products = own @ gram
        shares = jnp.where(turn < _ORDER, products * safe.reciprocal(products @ own), 0.0)
        gram, basis = gram - jnp.outer(products, shares), basis - jnp.outer(basis @ own, shares)
        return gram, basis, inverse + jnp.outer(own, shares)

    gram = (rows.T @ rows) * (1 + _DAMPING * np.eye(6))
    return jax.lax.fori_loop(0, 5, eliminate, (gram, jnp.eye(6), jnp.eye(6)))[1:]
