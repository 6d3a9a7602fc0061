"""The path between two samples, and searches along it. `s` runs from 0 to 1 over the step."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.numerics import safe

_NEWTON_STEPS = 3
_ZOOMS = 5  # each looks at 9 points and narrows the search fourfold: to 1/2048 of a step


class Path(NamedTuple):
    """The cubic in `s` that matches position and velocity at both ends of a step. Fourth order."""

    constant: Array
    linear: Array
    quadratic: Array
    cubic: Array

    @classmethod
    def between(cls, before: Array, after: Array, dt: Array) -> "Path":
        """From two states (6,), `dt` s apart."""
        chord, first, last = after[:3] - before[:3], dt * before[3:], dt * after[3:]
        return cls(before[:3], first, 3 * chord - 2 * first - last, first + last - 2 * chord)

    def at(self, s: Array) -> Array:
        """The position."""
        return self.constant + s * (self.linear + s * (self.quadratic + s * self.cubic))

    def slope(self, s: Array) -> Array:
        """Its derivative with respect to `s`: the velocity times the step."""
        return self.linear + s * (2 * self.quadratic + (3 * s) * self.cubic)

    def along(self, direction: Array) -> "Path":
        """The scalar path of one component."""
        return Path(*(term @ direction for term in self))

    def nearest_squared(self) -> Array:
        """The least squared distance from the origin, by Newton's method from the chord's."""
        chord = self.linear + self.quadratic + self.cubic
        s = jnp.clip(-(self.constant @ chord) * safe.reciprocal(chord @ chord), 0.0, 1.0)
        for _ in range(_NEWTON_STEPS):
            point, slope = self.at(s), self.slope(s)
            speed, turn = slope @ slope, point @ (2 * self.quadratic + (6 * s) * self.cubic)
            curvature = jnp.maximum(speed + turn, 0.5 * speed)  # positive, so always downhill
            s = jnp.clip(s - (point @ slope) * safe.reciprocal(curvature), 0.0, 1.0)
        point, end = self.at(jax.lax.stop_gradient(s)), self.constant + chord
        return jnp.minimum(point @ point, end @ end)


def lowest(function: Callable[[Array], Array], end: Array | float = 1.0) -> Array:
    """Where in [0, end] a function that may have corners is least. It carries no gradient."""
    best = width = jnp.asarray(end) / 2
    for _ in range(_ZOOMS):
        places = jnp.clip(best + width * jnp.linspace(-1.0, 1.0, 9), 0.0, end)
        values = jax.vmap(function)(places)
        best, width = jnp.where(values <= values.min(), places, end).min(), width / 4
    return jax.lax.stop_gradient(best)
