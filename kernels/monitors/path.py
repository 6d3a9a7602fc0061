"""The path between two samples, and searches along it. `s` runs from 0 to 1 over the step.

Vectors are lists of scalars here. In a chain of iterations, XLA recomputes a stacked vector for
every element that is taken from it, which made these searches ten times slower.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.numerics import safe

_SAMPLES = 8
_NEWTON_STEPS = 3
_ZOOMS = 5  # each looks at 9 points and narrows the search fourfold: to 1/2048 of a step


def dot(first: Iterable[Array], second: Iterable[Array]) -> Array:
    """The scalar product of two vectors of three components."""
    x, y, z = (a * b for a, b in zip(first, second, strict=True))
    return x + y + z


class Cubic(NamedTuple):
    """One coordinate, as a polynomial in `s`."""

    constant: Array
    linear: Array
    quadratic: Array
    cubic: Array

    def at(self, s: Array) -> Array:
        """Its value."""
        return self.constant + s * (self.linear + s * (self.quadratic + s * self.cubic))

    def slope(self, s: Array) -> Array:
        """Its first derivative: the velocity times the step."""
        return self.linear + s * (2 * self.quadratic + (3 * s) * self.cubic)

    def bend(self, s: Array) -> Array:
        """Its second derivative."""
        return 2 * self.quadratic + (6 * s) * self.cubic


class Path(NamedTuple):
    """The cubics that match position and velocity at both ends of a step. Fourth order."""

    axes: tuple[Cubic, ...]

    @classmethod
    def between(cls, before: Array, after: Array, dt: Array) -> "Path":
        """From two states (6,), `dt` s apart."""

        def axis(k: int) -> Cubic:
            chord, first, last = after[k] - before[k], dt * before[k + 3], dt * after[k + 3]
            return Cubic(before[k], first, 3 * chord - 2 * first - last, first + last - 2 * chord)

        return cls(tuple(map(axis, range(3))))

    def at(self, s: Array) -> list[Array]:
        """The position."""
        return [axis.at(s) for axis in self.axes]

    def slope(self, s: Array) -> list[Array]:
        """The velocity times the step."""
        return [axis.slope(s) for axis in self.axes]

    def along(self, direction: Array) -> Cubic:
        """The component along a direction (3,)."""
        return Cubic(*(dot(terms, direction) for terms in zip(*self.axes, strict=True)))

    def scaled(self, factors: Array) -> "Path":
        """The path with each axis stretched by its factor (3,)."""
        pairs = zip(self.axes, factors, strict=True)
        return Path(tuple(Cubic(*(factor * term for term in axis)) for axis, factor in pairs))

    def nearest_squared(self) -> Array:
        """The least squared distance from the origin, by Newton's method.

        It starts at the nearest of some samples and the chord's point, which alone would miss a
        path that turns back within the step.
        """
        start = [axis.constant for axis in self.axes]
        chord = [axis.linear + axis.quadratic + axis.cubic for axis in self.axes]
        s = jnp.clip(-dot(start, chord) * safe.reciprocal(dot(chord, chord)), 0.0, 1.0)
        first = s = self._nearest_of(s, *(k / _SAMPLES for k in range(1, _SAMPLES)))
        for _ in range(_NEWTON_STEPS):
            point, slope = self.at(s), self.slope(s)
            speed, turn = dot(slope, slope), dot(point, [axis.bend(s) for axis in self.axes])
            curvature = jnp.maximum(speed + turn, 0.5 * speed)  # positive, so always downhill
            s = jnp.clip(s - dot(point, slope) * safe.reciprocal(curvature), 0.0, 1.0)
        point = self.at(jax.lax.stop_gradient(self._nearest_of(s, first, 1.0)))
        return dot(point, point)

    def _nearest_of(self, best: Array, *others: Any) -> Array:
        """Of some values of `s`, the one nearest the origin."""
        least = dot(point := self.at(best), point)
        for s in others:
            square = dot(point := self.at(s), point)
            best, least = jnp.where(square < least, s, best), jnp.minimum(square, least)
        return best


def lowest(function: Callable[[Array], Array]) -> Array:
    """Where in [0, 1] an elementwise function, which may have corners, is least. No gradient."""

    def zoom(best: Array, width: Array) -> tuple[Array, None]:
        places = jnp.clip(best + width * jnp.linspace(-1.0, 1.0, 9), 0.0, 1.0)
        values = jax.lax.stop_gradient(function(places))
        return jnp.where(values <= values.min(), places, 1.0).min(), None

    widths = 0.5 * 0.25 ** jnp.arange(_ZOOMS)
    return jax.lax.stop_gradient(jax.lax.scan(zoom, jnp.full((), 0.5), widths)[0])
