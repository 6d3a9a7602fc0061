"""The least distance between every two vehicles, between samples too."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.monitors.path import Path, dot
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.per_phase import Row
from mcdisp.kernels.sensors.base import when

_FEWEST_ROWS = 7  # among fewer the kernel picks a row by selects, which are slower than loads


class Nearest(NamedTuple):
    """So far. The first two are (vehicles, vehicles // 2): each with the next few, in a ring."""

    square: Array  # m^2
    time: Array  # s
    fastest: Array  # m^2/s^2: the square of the greatest speed of a vehicle from the first


def pairs_of(count: int) -> list[tuple[int, int]]:
    """Every pair of so many vehicles, in the order of the results."""
    return list(itertools.combinations(range(count), 2))


class Separations(Module):
    """Each vehicle's path in a step is the cubic through its states at both ends.

    A cubic lies within the hull of its four Bezier points. So a pair's step is searched only if,
    along their line at its end, one of those is nearer than the least distance so far.
    States are (vehicles, 6), in any common axes.
    """

    rate: Array  # rad/s, of the target at perigee
    vehicles: int = static()
    step_length: float = static()  # s

    def init(self, states: Array) -> Nearest:
        """At t = 0."""
        squares = ((states[self._others, :3] - states[:, None, :3]) ** 2).sum(axis=2)
        return Nearest(squares, jnp.zeros_like(squares), jnp.zeros(()))

    def step(self, state: Nearest, time: Array, dt: Array, start: Array, end: Array) -> Nearest:
        """Take in `dt` s from `time`, without an impulse."""
        inner = (start[:, :3] + dt / 3 * start[:, 3:], end[:, :3] - dt / 3 * end[:, 3:])
        points = jnp.concatenate([start[:, :3], *inner, end[:, :3]], axis=1)
        points = jnp.pad(points, ((0, max(_FEWEST_ROWS - self.vehicles, 0)), (0, 0)))

        def of_vehicle(row: Tree) -> tuple[Array, Array]:
            own = Row(0, row[0]).take(points)

            def of_pair(pair: Tree) -> tuple[Array, Array]:
                return _nearer(
                    pair[1], (Row(0, pair[0]).take(points) - own).reshape(4, 3), time, dt
                )

            return jax.lax.map(of_pair, row[1:])

        numbers = np.arange(self.vehicles, dtype=np.int32)
        square, then = jax.lax.map(of_vehicle, (numbers, self._others, state[:2]))
        return state._replace(square=square, time=then)

    def with_speeds(self, state: Nearest, states: Array) -> Nearest:
        """Take in the speeds at one instant, for `error`."""
        fastest = ((states[:, 3:] - states[0, 3:]) ** 2).sum(axis=1).max()
        return state._replace(fastest=jnp.maximum(state.fastest, jax.lax.stop_gradient(fastest)))

    def found(self, state: Nearest) -> tuple[Array, Array]:
        """The least distance (m) and its time (s), each in the order of `pairs_of`."""
        places = {frozenset((k, int(x))): (k, d) for (k, d), x in np.ndenumerate(self._others)}
        rows, columns = np.array([places[frozenset(each)] for each in pairs_of(self.vehicles)]).T
        return safe.sqrt(state.square[rows, columns]), state.time[rows, columns]

    def error(self, state: Nearest) -> Array:
        """m: the cubic's remainder for two vehicles, with (2 n)^3 v for each fourth derivative."""
        travel = self.step_length * safe.sqrt(state.fastest)
        return jax.lax.stop_gradient((self.rate * self.step_length) ** 3 * travel / 24)

    @property
    def _others(self) -> np.ndarray:
        ahead = np.arange(1, self.vehicles // 2 + 1)
        return ((np.arange(self.vehicles)[:, None] + ahead) % self.vehicles).astype(np.int32)


def _nearer(
    nearest: tuple[Array, Array], points: Array, time: Array, dt: Array
) -> tuple[Array, Array]:
    """The least squared range and its time, after one step with these Bezier points (4, 3)."""
    (least, then), (p0, p1, p2, p3) = nearest, points
    square = dot(p3, p3)
    is_nearer = square < least
    least, then = jnp.where(is_nearer, square, least), jnp.where(is_nearer, time + dt, then)

    def search() -> tuple[Array, Array]:
        ends = jnp.append(p0, 3 * (p1 - p0)), jnp.append(p3, 3 * (p3 - p2))
        path = Path.between(*ends, jnp.ones(()))
        point = path.at(s := jax.lax.stop_gradient(path).search())
        found = dot(point, point)
        return jnp.minimum(least, found), jnp.where(found < least, time + s * dt, then)

    along = [dot(each, p3) for each in (p0, p1, p2)]
    lowest = functools.reduce(lambda a, b: jnp.where(a < b, a, b), along)
    return when(lowest * abs(lowest) < least * square, search, (least, then))
