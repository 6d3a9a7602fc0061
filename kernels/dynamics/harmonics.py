"""A gravity field in spherical harmonics, and the derivatives of its potential.

A derivative of a series of solid harmonics is another such series, one degree higher (Cunningham
1970). So each has coefficients worked out beforehand, and one rolled recursion serves them all.
It is fully normalised and written in x, y and z, so the poles are regular.
"""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import Module, Tree, static

HIGHEST = 4  # derivative of the potential that a field has coefficients for


def derivative_axes(count: int) -> list[tuple[int, ...]]:
    """The distinct derivatives of that order, each as the axes that it is taken along."""
    return list(itertools.combinations_with_replacement(range(3), count))


def one_further(count: int) -> np.ndarray:
    """(derivatives, 3): the index, in the next order, of each one's derivative along x, y, z."""
    further = derivative_axes(count + 1)
    rows = derivative_axes(count)
    return np.array([[further.index(tuple(sorted((*row, k)))) for k in range(3)] for row in rows])


def _independent(count: int) -> list[tuple[int, ...]]:
    """Those with at most one z. The others follow from Laplace's equation."""
    return [axes for axes in derivative_axes(count) if axes.count(2) < 2]


def _completed(count: int, independent: Array) -> Array:
    known = dict(zip(_independent(count), independent, strict=True))

    def value(axes: tuple[int, ...]) -> Array:
        if axes in known:
            return known[axes]
        return -value(tuple(sorted((0, 0, *axes[:-2])))) - value(tuple(sorted((1, 1, *axes[:-2]))))

    return jnp.stack([value(axes) for axes in derivative_axes(count)])


class Field(Module):
    """The terms from degree 2 on, in the body's own axes."""

    radius: float = static()  # m
    # For each order of derivative from 1: (degrees from 1, independent ones, 2 * orders), SI,
    # which weigh the cosine harmonics of a degree and then its sine harmonics.
    weights: tuple[Array, ...]
    # (degrees from 2,): no fifth derivative of a degree's potential exceeds this at `radius`.
    ceilings: Array

    @classmethod
    def of(cls, mu: float, radius: float, cosines: np.ndarray, sines: np.ndarray) -> "Field":
        """From fully normalised coefficients (degree + 1, order + 1), in NumPy."""
        series = (cosines - 1j * sines) * (mu / radius)
        series[:2], series[:, 0] = 0, series[:, 0].real * (np.arange(len(series)) > 1)
        known, weights = {tuple[int, ...](): series}, []
        for count in range(1, HIGHEST + 1):
            known = {
                axes: _differentiated(known[axes[:-1]], axes[-1]) / radius
                for axes in _independent(count)
            }
            stacked = np.stack(list(known.values()), axis=1)[1:]
            weights.append(np.concatenate([stacked.real, -stacked.imag], axis=2))
        # A derivative in any direction multiplies the root sum square of a degree's Schmidt
        # coefficients by at most n + 1, and no harmonic exceeds that root sum square.
        n = np.arange(2.0, len(series))
        ceilings = np.linalg.norm(series[2:], axis=1) * np.sqrt(2 * n + 1)
        ceilings *= np.prod([(n + k) / radius for k in range(1, HIGHEST + 2)], axis=0)
        return cls(radius, tuple(weights), ceilings)  # type: ignore[arg-type]

    @property
    def degree(self) -> int:
        """The maximum degree."""
        return len(self.ceilings) + 1

    def ceiling(self, distance: Array) -> Array:
        """An upper bound on the potential's fifth derivatives, at this distance (m) or beyond."""
        powers = np.arange(2.0, self.degree + 1) + HIGHEST + 2
        return self.ceilings @ jnp.exp(powers * jnp.log(self.radius / distance))


def _differentiated(series: np.ndarray, axis: int) -> np.ndarray:
    """The coefficients C - iS of a series' derivative, with lengths in the field's radius."""
    n, m = np.indices(series.shape, float)
    scaled = series * np.sqrt((2 * n + 1) / (2 * n + 3)) * (m <= n)
    result = np.zeros(np.add(series.shape, 1), complex)
    if axis == 2:
        result[1:, :-1] = -scaled * np.sqrt(abs((n + m + 1) * (n - m + 1)))
    else:
        up = scaled * np.sqrt((n + m + 1) * (n + m + 2) * (1 + (m == 0))) / 2
        down = scaled * np.sqrt((n - m + 1) * (n - m + 2) * (1 + (m == 1))) / 2
        result[1:, 1:] = up * (-1, 1j)[axis]
        result[1:, :-2] += down[:, 1:] * (1, 1j)[axis]
    result[:, 0] = result[:, 0].real  # order 0 has no sine
    return result


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def derivatives(count: int, field: Field, position: Array, needed: Array | None) -> Array:
    """The potential's `derivative_axes(count)` at a position in the body's axes; SI.

    The first are the acceleration. Where `needed` is false the result is zero, and it costs
    nothing if that is so in every run of a batch, as a conditional under `vmap` would.
    """
    return _sum_if_needed(count, field, position, needed)


def _sum_if_needed(count: int, field: Field, position: Array, needed: Array | None) -> Array:
    if needed is None:
        return _sum(count, field, position)

    def once(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.zeros((), bool), _sum(count, field, state[1][:3])

    # The position is carried, so that no compiler hoists the sum out of the loop.
    start = jnp.pad(position, (0, len(derivative_axes(count)) - 3))
    return jnp.where(needed, jax.lax.while_loop(lambda s: s[0], once, (needed, start))[1], 0.0)


@derivatives.defjvp
def _derivatives_jvp(
    count: int, primals: tuple[Field, Array, Array | None], tangents: tuple[Field, Array, Array]
) -> tuple[Array, Array]:
    if count < HIGHEST:
        jacobian = derivatives(count + 1, *primals)[one_further(count)]
    else:
        jacobian = jax.jacfwd(_sum_if_needed, argnums=2)(count, *primals)
    return derivatives(count, *primals), jacobian @ tangents[1]


def _sum(count: int, field: Field, position: Array) -> Array:
    weights = field.weights[count - 1]
    degrees, size, orders = weights.shape[0], weights.shape[1], weights.shape[2] // 2
    inverse = field.radius * jax.lax.rsqrt(position @ position)
    shrink = inverse * inverse
    x, y, z = position * (shrink / field.radius)

    def next_degree(carried: Tree, row: Tree) -> tuple[Tree, None]:
        last, before, (cosine, sine), total = carried
        weight, along, back, across, place = row
        sectoral = across * jnp.stack([x * cosine - y * sine, x * sine + y * cosine])
        now = (along * z) * last - (back * shrink) * before + sectoral[:, None] * place
        return (now, last, sectoral, total + weight @ now.ravel()), None

    first = np.zeros((2, orders))
    first[0, 0] = 1
    start = (first * inverse, jnp.zeros((2, orders)), first[:, 0] * inverse, jnp.zeros(size))
    rows = (weights, *_recursion(degrees, orders))
    return _completed(count, jax.lax.scan(next_degree, start, rows)[0][-1])


@functools.cache
def _recursion(degrees: int, orders: int) -> tuple[np.ndarray, ...]:
    """The factors of V(n, m) = (along z V(n - 1, m) - back V(n - 2, m)) / r^2, by
    degree from 1; then the factor of the sectoral term V(n, n), and a one-hot row for its order."""
    n, m = np.indices((degrees + 1, orders), float)[:, 1:]
    gap = np.where(m < n, n * n - m * m, np.inf)
    along = np.sqrt((4 * n * n - 1) / gap)
    back = np.sqrt(abs((2 * n + 1) * ((n - 1) ** 2 - m * m) / ((2 * n - 3) * gap)))
    across = np.sqrt((2 * n + 1) / (2 * n) * (1 + (n == 1)))[:, 0]
    return along, back, across, (m == n).astype(float)
