"""Fixed-step integration."""

from collections.abc import Callable

import jax
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.module import Tree


def rk4(rates: Callable[[Array, Tree], Tree], time: Array, state: Tree, dt: ArrayLike) -> Tree:
    """One classical Runge-Kutta step of d(state)/dt = rates(time, state). Fourth order."""

    def ahead(span: ArrayLike, slope: Tree) -> Tree:
        return rates(time + span, jax.tree.map(lambda x, k: x + span * k, state, slope))

    first = rates(time, state)
    second = ahead(0.5 * dt, first)
    third = ahead(0.5 * dt, second)
    fourth = ahead(dt, third)
    return jax.tree.map(
        lambda x, a, b, c, d: x + (dt / 6) * (a + 2 * (b + c) + d),
        state,
        first,
        second,
        third,
        fourth,
    )
