"""Smooth functions of time, tabulated once and read at any time."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.module import Module, static


def table_row(table: ArrayLike, index: Array) -> Array:
    """`table[index]` for an index that is not negative, without the code that wraps one."""
    return jax.lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


class Series(Module):
    """Piecewise Lagrange interpolation on a uniform grid. Beyond the table its end values hold.

    A sine of frequency w errs by at most (w spacing)^points / 24 of its amplitude.
    """

    values: Array  # (nodes, k), with at least `points` nodes, the first at t = 0
    spacing: float = static()  # s
    points: int = static(default=4)  # even

    @property
    def end(self) -> float:
        """s, of the last node."""
        return (len(self.values) - 1) * self.spacing

    @jax.jit
    def at(self, time: ArrayLike) -> Array:
        """The values (k,) at a time (s)."""
        nodes = len(self.values)
        place = jnp.asarray(time, float) * (1 / self.spacing)
        place = jnp.where(place < 0, 0.0, jnp.where(place > nodes - 1, nodes - 1, place))
        first = jnp.clip(jnp.floor(place) - (self.points // 2 - 1), 0, nodes - self.points)
        # Lagrange's weights, as a polynomial in the offset from the middle of those nodes.
        middle = (self.points - 1) / 2
        powers = np.linalg.inv(np.vander(np.arange(self.points) - middle))
        offset = place - first - middle
        weights = functools.reduce(lambda sums, row: sums * offset + row, powers)

        # Read one by one, rows are small enough to be compiled as scalars.
        rows = (table_row(self.values, first.astype(jnp.int32) + k) for k in range(self.points))
        return functools.reduce(jnp.add, (weights[k] * row for k, row in enumerate(rows)))
