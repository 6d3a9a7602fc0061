"""Algebra on small matrices, unrolled: the time loop must hold no LAPACK call."""

import functools
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import Module
from mcdisp.kernels.numerics import safe

_FACTORS = 3  # pivots under one logarithm; their product is in range if each is within 1e+-100


def skew(vector: Array) -> Array:
    """The (3, 3) matrix of the cross product: skew(a) @ b is a x b."""
    x, y, z = vector
    zero = jnp.zeros_like(x)
    return jnp.array([[zero, -z, y], [z, zero, -x], [-y, x, zero]])


def rotation(rotation_vector: Array) -> Array:
    """Rodrigues' formula: the (3, 3) matrix exp(skew(v)) that rotates by |v| rad about v."""
    x = safe.norm(rotation_vector) / jnp.pi
    cross = skew(rotation_vector)
    return jnp.eye(3) + jnp.sinc(x) * cross + 0.5 * jnp.sinc(x / 2) ** 2 * (cross @ cross)


def symmetrise(matrix: Array) -> Array:
    """The symmetric part of a square matrix."""
    return 0.5 * (matrix + matrix.T)


def mirror(matrix: Array) -> Array:
    """The symmetric matrix with this upper triangle, so that the lower need not be computed."""
    return jnp.where(np.tri(len(matrix), dtype=bool), matrix.T, matrix)


def value_and_jacobian(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """f(x) and df/dx, from one forward-mode pass."""
    jacobian, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(x)
    return value, jacobian


class Ldl(Module):
    """A positive semi-definite matrix as L diag(d) L', L unit lower triangular.

    Directions with no variance are left out of every solve, so singular matrices need no jitter.
    """

    lower: tuple[tuple[Array, ...], ...]  # row i holds the i entries left of the diagonal
    pivots: tuple[Array, ...]
    inverse_pivots: tuple[Array, ...]

    @classmethod
    def of(cls, matrix: Array) -> "Ldl":
        """Factor an (n, n) matrix, reading its lower triangle only."""
        lower: list[tuple[Array, ...]] = []
        pivots: list[Array] = []
        inverse_pivots: list[Array] = []
        for i in range(len(matrix)):
            scaled: list[Array] = []  # row i of L diag(d)
            for j in range(i):
                scaled.append(_less_products(matrix[i, j], scaled, lower[j]))
            lower.append(
                tuple(s * inverse for s, inverse in zip(scaled, inverse_pivots, strict=True))
            )
            pivot = _less_products(matrix[i, i], scaled, lower[i])
            pivots.append(jnp.where(pivot < 0, 0.0, pivot))
            inverse_pivots.append(safe.reciprocal(pivots[i]))
        return cls(tuple(lower), tuple(pivots), tuple(inverse_pivots))

    def _forward(self, right: Array) -> list[Array]:
        rows: list[Array] = []
        for i, row in enumerate(self.lower):
            rows.append(_less_products(right[i], rows, row))
        return rows

    def whitened(self, right: Array) -> tuple[Array, Array]:
        """W = L^-1 @ right, and diag(d)^-1 @ W. Their product W' diag(d)^-1 W needs no solve."""
        rows = self._forward(right)
        weighted = [r * d for r, d in zip(rows, self.inverse_pivots, strict=True)]
        return jnp.stack(rows), jnp.stack(weighted)

    def solve(self, right: Array) -> Array:
        """matrix^-1 @ right, for `right` of shape (n,) or (n, k)."""
        rows = [r * d for r, d in zip(self._forward(right), self.inverse_pivots, strict=True)]
        for i in reversed(range(len(rows))):
            column = tuple(row[i] for row in self.lower[i + 1 :])
            rows[i] = _less_products(rows[i], rows[i + 1 :], column)
        return jnp.stack(rows)

    def mahalanobis_squared(self, vector: Array) -> Array:
        """vector' matrix^-1 vector."""
        terms = [r * r * d for r, d in zip(self._forward(vector), self.inverse_pivots, strict=True)]
        return sum(terms[1:], terms[0])

    def log_determinant(self) -> Array:
        """The logarithm of the product of the non-zero pivots."""
        pivots = [jnp.where(pivot == 0, 1.0, pivot) for pivot in self.pivots]
        groups = (pivots[k : k + _FACTORS] for k in range(0, len(pivots), _FACTORS))
        return jnp.log(jnp.stack([functools.reduce(operator.mul, each) for each in groups])).sum()

    def root(self) -> Array:
        """The lower triangular S, (n, n), with S S' = matrix."""
        size = len(self.pivots)
        lower = jnp.array(
            [[*row, 1.0, *[0.0] * (size - i - 1)] for i, row in enumerate(self.lower)]
        )
        return lower * safe.sqrt(jnp.stack(self.pivots))


def _less_products(value: Array, left: list[Array], right: tuple[Array, ...]) -> Array:
    for a, b in zip(left, right, strict=True):
        value = value - a * b
    return value
