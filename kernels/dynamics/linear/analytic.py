"""Models with a closed-form fundamental matrix Psi: Phi(t, t0) = Psi(t) Psi(t0)^-1."""

import abc
import math
import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.dynamics.linear.base import Flow, LinearModel, Rates
from mcdisp.kernels.dynamics.linear.charts import Chart
from mcdisp.kernels.module import static

# Lobatto's five-point rule on [0, 1], which is exact to degree seven.
_NODES = 0.5 + 0.5 * np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_LONGEST_PANEL = 500.0  # s; an Earth orbit's true anomaly grows by at most a radian in it


class AnalyticModel(LinearModel):
    """A subclass gives Psi. The thrust response is Psi(t) times a quadrature of Psi^-1 [0; I]."""

    span: float = static()  # s; the longest flow that will be asked for

    @abc.abstractmethod
    def solutions(self, start: Array, elapsed: Array) -> Array:
        """Psi (6, 6) at `start + elapsed`: each column is an unforced motion in model coordinates.

        Their secular terms count from `start`, which keeps the matrix well conditioned.
        """

    def drift(self, start: Array, elapsed: Array) -> Array:
        """(6,): what differential drag adds in that time."""
        return jnp.zeros(6)

    def step_flow(self, start: Array, dt: Array) -> Flow:
        return _step_flow(self, start, dt)

    def flow(self, start: Array, end: Array) -> Flow:
        return _flow(self, start, end - start)

    def advance(self, state_rtn: Array, time: Array, dt: Array, acceleration_rtn: Array) -> Array:
        """The nodes are a loop, whose first and last give the charts: one copy is compiled."""

        def at(elapsed: Array) -> tuple[Array, Array, Chart]:
            solutions = self.solutions(time, elapsed)
            return solutions, invert(solutions), self.chart(time + elapsed)

        solutions, inverses, charts = jax.lax.map(at, dt * _NODES)
        start, end = (jax.tree.map(operator.itemgetter(k), charts) for k in (0, -1))
        coordinates = _transition(solutions, inverses[0]) @ start.encode(state_rtn)
        coordinates += _thrust(solutions, inverses, dt) @ acceleration_rtn
        return end.decode(coordinates + self.drift(time, dt))

    def rates(self, time: Array) -> Rates:
        def motion(dt: Array) -> tuple[Array, Array]:
            return self.solutions(time, dt), self.drift(time, dt)

        (now, _), (derivative, forcing) = jax.jvp(motion, (jnp.zeros(()),), (jnp.ones(()),))
        return Rates(derivative @ invert(now), forcing)

    def coast(self, state_rtn: Array, times: Array) -> Array:
        """The first time shares the code of the others, which halves the compilation."""

        def at(time: Array) -> tuple[Array, Array, Chart]:
            elapsed = time - times[0]
            return (
                self.solutions(times[0], elapsed),
                self.drift(times[0], elapsed),
                self.chart(time),
            )

        solutions, drifts, charts = jax.vmap(at)(times)
        start = jax.tree.map(operator.itemgetter(0), charts).encode(state_rtn)
        coordinates = solutions @ (invert(solutions[0]) @ start) + drifts
        return jax.vmap(type(charts).decode)(charts, coordinates)


@jax.jit
def _step_flow(model: AnalyticModel, start: Array, dt: Array) -> Flow:
    solutions = jax.vmap(model.solutions, (None, 0))(start, dt * _NODES)
    inverses = jax.vmap(invert)(solutions)
    thrust = _thrust(solutions, inverses, dt)
    return Flow(_transition(solutions, inverses[0]), thrust, model.drift(start, dt))


@jax.jit
def _flow(model: AnalyticModel, start: Array, span: Array) -> Flow:
    ends = jax.vmap(model.solutions, (None, 0))(start, span * np.array([0.0, 1.0]))
    # The quadrature is separate, so that a caller who ignores thrust does not pay for it.
    panels = max(1, math.ceil(model.span / _LONGEST_PANEL))
    nodes = (np.arange(panels)[:, None] + _NODES).ravel() / panels
    inverses = jax.vmap(lambda elapsed: invert(model.solutions(start, elapsed)))(span * nodes)
    integral = jnp.tensordot(np.tile(_WEIGHTS, panels) / panels, inverses[:, :, 3:], 1) * span
    return Flow(_transition(ends, invert(ends[0])), ends[-1] @ integral, model.drift(start, span))


def _thrust(solutions: Array, inverses: Array, dt: Array) -> Array:
    """(6, 3), from Psi and its inverse at the nodes of one panel."""
    return solutions[-1] @ jnp.tensordot(_WEIGHTS, inverses[:, :, 3:], 1) * dt


def _transition(solutions: Array, first_inverse: Array) -> Array:
    """I + (Psi(t) - Psi(t0)) Psi(t0)^-1, which is exactly the identity at t = t0."""
    return jnp.eye(6) + (solutions[-1] - solutions[0]) @ first_inverse


@jax.jit
def invert(matrix: Array) -> Array:
    """The inverse of a small square matrix, by Gauss-Jordan with row pivoting and no LAPACK."""
    size = len(matrix)
    index = jnp.arange(size)

    def eliminate(k: Array, rows: Array) -> Array:
        column = rows[:, k]
        chosen = index == jnp.argmax(jnp.where(index >= k, abs(column), -1.0))
        pivot_row = jnp.where(chosen[:, None], rows, 0.0).sum(axis=0)
        rows = jnp.where(chosen[:, None], rows[k], rows)
        pivot_row /= pivot_row[k]
        return jnp.where((index == k)[:, None], pivot_row, rows - jnp.outer(rows[:, k], pivot_row))

    return jax.lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]
