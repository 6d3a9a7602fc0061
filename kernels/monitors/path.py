"""Cubic Hermite interpolation between samples, and searches along it. `s` is 0 to 1 in a step.

Vectors are lists of scalars here. In a chain of iterations, XLA recomputes a stacked vector for
every element that is taken from it, which made these searches ten times slower.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.monitors.base import StepView
from mcdisp.kernels.numerics import safe

_SAMPLES = 8
_NEWTON_STEPS = 3
_HALVINGS = 12
_ZOOMS = 5  # each looks at 9 points and narrows the search fourfold: to 1/2048 of a step


def dot(first: Iterable[Array], second: Iterable[Array]) -> Array:
    """The scalar product of two vectors of three components."""
    x, y, z = (a * b for a, b in zip(first, second, strict=True))
    return x + y + z


def before_impulse(view: StepView) -> Array:
    """The true state (6,) at the end of a step, but for any impulse that is given there."""
    after_rtn = view.after_rtn if view.partner is None else view.after_rtn - view.partner.jump_rtn
    if view.firing is None or (impulse_rtn := view.firing.delivered.impulse_rtn) is None:
        return after_rtn
    return after_rtn - jnp.pad(impulse_rtn, (3, 0))


class Cubic(NamedTuple):
    """One coordinate, as a polynomial in `s`."""

    constant: Array
    linear: Array
    quadratic: Array
    cubic: Array

    @classmethod
    def hermite(cls, start: Array, end: Array, first: Array, last: Array) -> "Cubic":
        """With these values at s = 0 and s = 1, and these derivatives there."""
        chord = end - start
        return cls(start, first, 3 * chord - 2 * first - last, first + last - 2 * chord)

    def at(self, s: Array) -> Array:
        """Its value."""
        return self.constant + s * (self.linear + s * (self.quadratic + s * self.cubic))

    def slope(self, s: Array) -> Array:
        """Its first derivative: the velocity times the step."""
        return self.linear + s * (2 * self.quadratic + (3 * s) * self.cubic)

    def bend(self, s: Array) -> Array:
        """Its second derivative."""
        return 2 * self.quadratic + (6 * s) * self.cubic

    def stationary_points(self) -> tuple[Array, Array]:
        """The zeros of its derivative, sorted and clipped to [0, 1]: it is monotonic between."""
        root = safe.sqrt(self.quadratic**2 - 3 * self.cubic * self.linear)
        # This form of the roots holds as the cubic term vanishes.
        q = -(self.quadratic + jnp.where(self.quadratic < 0, -root, root))
        one = jnp.clip(q * safe.reciprocal(3 * self.cubic), 0.0, 1.0)
        other = jnp.clip(self.linear * safe.reciprocal(q), 0.0, 1.0)
        return jnp.minimum(one, other), jnp.maximum(one, other)

    def bisect(self, above: Array, below: Array) -> Array:
        """A root, by bisection of a bracket (positive at `above`). No gradient."""
        fixed = jax.lax.stop_gradient(self)

        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            higher = fixed.at(middle := 0.5 * (ends[0] + ends[1])) > 0
            return jnp.where(higher, middle, ends[0]), jnp.where(higher, ends[1], middle)

        above, below = jax.lax.fori_loop(0, _HALVINGS, halve, jax.lax.stop_gradient((above, below)))
        return 0.5 * (above + below)


class Path(NamedTuple):
    """The cubics that match position and velocity at both ends of a step. Fourth order."""

    axes: tuple[Cubic, ...]

    @classmethod
    def between(cls, before: Array, after: Array, dt: Array) -> "Path":
        """From two states (6,), `dt` s apart."""

        ends = ((before[k], after[k], dt * before[k + 3], dt * after[k + 3]) for k in range(3))
        return cls(tuple(Cubic.hermite(*each) for each in ends))

    @classmethod
    def flown(cls, view: StepView, dt: Array) -> "Path":
        """That of a step of the flight."""
        return cls.between(view.before_rtn, before_impulse(view), dt)

    def state(self, s: Array, dt: Array) -> Array:
        """The position and velocity (6,)."""
        return jnp.stack(self.at(s) + [x * safe.reciprocal(dt) for x in self.slope(s)])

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

    def bounds(self) -> tuple[Array, Array]:
        """Upper bounds on the change of its position, and of its derivative, from s = 0."""
        variation = sum(2 * abs(axis.quadratic) + 3 * abs(axis.cubic) for axis in self.axes)
        speed = sum(abs(axis.linear) for axis in self.axes)
        return jnp.asarray(speed + 0.5 * variation), jnp.asarray(variation)

    def nearest_squared(self, so_far: Array | float = jnp.inf) -> Array:
        """The least squared distance from the origin, if under `so_far`; else at least that."""
        point = self.at(self.nearest(so_far))
        return dot(point, point)

    @jax.jit  # so that it is traced once
    def nearest(self, so_far: Array | float = jnp.inf) -> Array:
        """Where it is nearest the origin; anywhere, if its square stays over `so_far`. No gradient.

        Most steps only close or only open, or cannot come that near, and need no search.
        """
        path, so_far = jax.lax.stop_gradient((self, so_far))
        start, (reach, variation) = [axis.constant for axis in path.axes], path.bounds()
        opening = dot(start, [axis.linear for axis in path.axes])
        distance = jnp.sqrt(dot(start, start))
        one_way = abs(opening) >= distance * variation + reach * (reach + variation)
        far = (distance >= reach) & ((distance - reach) ** 2 >= so_far)
        return jax.lax.cond(one_way | far, lambda: (opening < 0).astype(float), path.search)

    def search(self) -> Array:
        """Newton's method, from the nearest of some samples and the chord's point.

        That point alone would miss a path that turns back within the step.
        """
        start = [axis.constant for axis in self.axes]
        chord = [axis.linear + axis.quadratic + axis.cubic for axis in self.axes]
        s = jnp.clip(-dot(start, chord) * safe.reciprocal(dot(chord, chord)), 0.0, 1.0)
        first = s = self._nearest_of(s, *(k / _SAMPLES for k in range(1, _SAMPLES)))
        for _ in range(_NEWTON_STEPS):
            point, slope = self.at(s), self.slope(s)
            speed, bending = dot(slope, slope), dot(point, [axis.bend(s) for axis in self.axes])
            curvature = jnp.maximum(speed + bending, 0.5 * speed)  # positive, so always downhill
            s = jnp.clip(s - dot(point, slope) * safe.reciprocal(curvature), 0.0, 1.0)
        return self._nearest_of(s, first, 1.0)

    def _nearest_of(self, best: Array, *others: Any) -> Array:
        """Of some values of `s`, the one nearest the origin."""
        least = dot(point := self.at(best), point)
        for s in others:
            square = dot(point := self.at(s), point)
            best, least = jnp.where(square < least, s, best), jnp.minimum(square, least)
        return best


def lowest(function: Callable[[Array], Array]) -> Array:
    """The argmin in [0, 1] of a non-smooth elementwise function, by nested grids. No gradient."""

    def zoom(best: Array, width: Array) -> tuple[Array, None]:
        places = jnp.clip(best + width * jnp.linspace(-1.0, 1.0, 9), 0.0, 1.0)
        values = jax.lax.stop_gradient(function(places))
        return jnp.where(values <= values.min(), places, 1.0).min(), None

    widths = 0.5 * 0.25 ** jnp.arange(_ZOOMS)
    return jax.lax.stop_gradient(jax.lax.scan(zoom, jnp.full((), 0.5), widths)[0])
