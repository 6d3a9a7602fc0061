"""The least distance between every two vehicles, between samples too."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.monitors.path import Path, dot
from mcdisp.kernels.numerics import safe

_FEWEST_ROWS = 7  # among fewer the kernel picks a row by selects, which are slower than loads


class Nearest(NamedTuple):
    """So far. The first two run over the pairs."""

    square: Array  # m^2
    time: Array  # s
    travel: (
        Array  # m^2: the square of the most that a vehicle's speed from the first took it in a step
    )


def pairs_of(count: int) -> list[tuple[int, int]]:
    """Every pair of so many vehicles, in the order of the results."""
    return list(itertools.combinations(range(count), 2))


class Separations(Module):
    """Each vehicle's path in a step is the cubic through its states at both ends.

    A cubic lies within the hull of its four Bezier points. So a pair's step is searched only if,
    along their line at its end, one of those is nearer than the least distance so far.
    """

    rate: Array  # rad/s, of the target at perigee
    vehicles: int = static()
    step_length: float = static()  # s

    def init(self, states: Array) -> Nearest:
        """At t = 0, from each vehicle's state (vehicles, 6) in any common axes."""
        first, second = self._pairs
        offsets = states[first, :3] - states[second, :3]
        return Nearest((offsets**2).sum(axis=1), jnp.zeros(len(first)), jnp.zeros(()))

    def step(self, state: Nearest, time: Array, dt: Array, start: Array, end: Array) -> Nearest:
        """Take in `dt` s from `time`, without an impulse. States are (vehicles, 6)."""
        start, end = start - start[0], end - end[0]
        inner = (start[:, :3] + dt / 3 * start[:, 3:], end[:, :3] - dt / 3 * end[:, 3:])
        points = jnp.concatenate([start[:, :3], *inner, end[:, :3]], axis=1)
        points = jnp.pad(points, ((0, max(_FEWEST_ROWS - self.vehicles, 0)), (0, 0)))

        def watch(row: Tree) -> tuple[Array, Array]:
            pair, least, then = row
            one, other = (
                jax.lax.dynamic_index_in_dim(points, k, 0, False, allow_negative_indices=False)
                for k in pair
            )
            p0, p1, p2, p3 = (other - one).reshape(4, 3)
            square = dot(p3, p3)
            least, then = jnp.minimum(least, square), jnp.where(square < least, time + dt, then)
            along = jnp.minimum(jnp.minimum(dot(p0, p3), dot(p1, p3)), dot(p2, p3))

            def search() -> tuple[Array, Array]:
                ends = jnp.append(p0, 3 * (p1 - p0)), jnp.append(p3, 3 * (p3 - p2))
                path = Path.between(*ends, jnp.ones(()))
                point = path.at(s := jax.lax.stop_gradient(path).search())
                found = dot(point, point)
                return jnp.minimum(least, found), jnp.where(found < least, time + s * dt, then)

            is_clear = (along > 0) & (along * along >= least * square)
            return jax.lax.cond(is_clear, lambda: (least, then), search)

        square, when = jax.lax.map(watch, (self._pairs, state.square, state.time))
        travel = jax.lax.stop_gradient(dt**2 * (end[:, 3:] ** 2).sum(axis=1).max())
        return Nearest(square, when, jnp.maximum(state.travel, travel))

    def error(self, state: Nearest) -> Array:
        """m: the cubic's remainder for two vehicles, with (2 n)^3 v for each fourth derivative."""
        return jax.lax.stop_gradient(
            (self.rate * self.step_length) ** 3 * safe.sqrt(state.travel) / 24
        )

    @property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        first, second = np.array(pairs_of(self.vehicles), np.int32).T
        return first, second
