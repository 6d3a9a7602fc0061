"""Algebraic Riccati equations, and the general solve that they need. No LAPACK is called.

The solution is found by doubling (Chu, Fan and Lin, Linear Algebra Appl. 396, 2005), which needs
no first guess, and polished by Newton's method. Only the Newton steps are differentiated: started
from the solution, they have its derivatives.

In all functions `a` is (n, n), `b` (n, m), `q` (n, n) positive semi-definite and `r` (m, m)
positive definite. (a, b) must be stabilisable and (a, q) detectable. Memory grows as n^4.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.numerics.linalg import symmetrise

_DOUBLINGS = 56  # enough for any mode whose decay in one step float64 can tell from none
_NEWTON_STEPS = 2

# The (a, g, h) of a finite horizon, which maps its terminal cost X to a' X (1 + g X)^-1 a + h.
Horizon = tuple[Array, Array, Array]


def solve(matrix: Array, right: Array) -> Array:
    """matrix^-1 @ right for any regular (n, n) matrix, and `right` of shape (n,) or (n, k).

    Gauss-Jordan elimination with scaled partial pivoting. A singular matrix gives inf or NaN.
    """
    size = len(matrix)
    rows = jnp.arange(size)
    scale = jax.lax.stop_gradient(abs(matrix).max(axis=1, keepdims=True))

    def eliminate(table: Array, k: Array) -> tuple[Array, None]:
        best = jnp.argmax(jnp.where(rows >= k, abs(table[:, k]), -1.0))
        pivot = table[best] / table[best, k]
        table = jnp.where((rows == best)[:, None], table[k], table)
        return jnp.where((rows == k)[:, None], pivot, table - table[:, k, None] * pivot), None

    table, _ = jax.lax.scan(eliminate, jnp.column_stack([matrix, right]) / scale, rows)
    return table[:, size:].reshape(right.shape)


def solve_continuous(a: Array, b: Array, q: Array, r: Array) -> Array:
    """The stabilising X (n, n) of a' X + X a - X b r^-1 b' X + q = 0."""
    g, identity = b @ solve(r, b.T), jnp.eye(len(a))

    def newton(x: Array) -> Array:
        closed = (a - g @ x).T
        residual = a.T @ x + x @ a - x @ g @ x + q
        return _correct(x, jnp.kron(closed, identity) + jnp.kron(identity, closed), residual)

    return _polish(newton, _double(*_cayley(*jax.lax.stop_gradient((a, g, q)))))


def solve_discrete(a: Array, b: Array, q: Array, r: Array) -> Array:
    """The stabilising X (n, n) of a' X a - X - a' X b (r + b' X b)^-1 b' X a + q = 0."""

    def newton(x: Array) -> Array:
        gain = solve(r + b.T @ x @ b, b.T @ x @ a)
        closed = (a - b @ gain).T
        residual = closed @ x @ closed.T - x + gain.T @ r @ gain + q
        return _correct(x, jnp.kron(closed, closed) - jnp.eye(x.size), residual)

    return _polish(newton, _double(*jax.lax.stop_gradient((a, b @ solve(r, b.T), q))))


def continuous_gain(a: Array, b: Array, q: Array, r: Array) -> Array:
    """K (m, n): u = -K x minimises the integral of x' q x + u' r u for dx/dt = a x + b u."""
    return solve(r, b.T @ solve_continuous(a, b, q, r))


def discrete_gain(a: Array, b: Array, q: Array, r: Array) -> Array:
    """K (m, n): u = -K x minimises the sum of x' q x + u' r u for x(k + 1) = a x + b u."""
    x = solve_discrete(a, b, q, r)
    return solve(r + b.T @ x @ b, b.T @ x @ a)


def join(first: Horizon, second: Horizon) -> Horizon:
    """The composition of two horizons: the step of the doubling algorithm."""
    (a1, g1, h1), (a2, g2, h2) = first, second
    wa, wg = jnp.split(solve(jnp.eye(len(a1)) + g1 @ h2, jnp.hstack([a1, g1])), 2, axis=1)
    return a2 @ wa, symmetrise(g2 + a2 @ wg @ a2.T), symmetrise(h1 + a1.T @ h2 @ wa)


def _cayley(a: Array, g: Array, q: Array) -> Horizon:
    """The Cayley transform: the discrete equation with the same solution as a continuous one."""
    identity = jnp.eye(len(a))
    shift = 2 * jnp.maximum(_radius(a), _radius(jnp.block([[a, -g], [-q, -a.T]])))
    shifted = a - shift * identity
    inverse = solve(shifted, identity)
    w = 2 * shift * solve(shifted.T + q @ inverse @ g, identity)
    return identity + w.T, inverse @ g @ w, w @ q @ inverse


def _radius(matrix: Array) -> Array:
    """A bound on the spectral radius that the choice of units hardly changes."""
    return abs(jnp.linalg.matrix_power(matrix, 8)).sum(axis=1).max() ** (1 / 8)


def _double(a: Array, g: Array, h: Array) -> Array:
    """The X of X = a' X (1 + g X)^-1 a + h. Each pass doubles the horizon."""
    return jax.lax.fori_loop(0, _DOUBLINGS, lambda _, half: join(half, half), (a, g, h))[2]


def _correct(x: Array, jacobian: Array, residual: Array) -> Array:
    return symmetrise(x - solve(jacobian, residual.ravel()).reshape(x.shape))


def _polish(newton: Callable[[Array], Array], x: Array) -> Array:
    return jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, x: newton(x), x)
