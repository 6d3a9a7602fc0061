"""Fixed-step integration."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.module import Module, Tree, static


def rk4(rates: Callable[[Array, Tree], Tree], time: Array, state: Tree, dt: ArrayLike) -> Tree:
    """One classical Runge-Kutta step of d(state)/dt = rates(time, state). Fourth order."""

    def ahead(span: ArrayLike, rate: Tree) -> Tree:
        return rates(time + span, jax.tree.map(lambda x, k: x + span * k, state, rate))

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


class SubSteps(Module):
    """A number of equal sub-steps, chosen at run time, so that one program serves for any."""

    count: Array  # the same in every run
    most: int = static()

    def fold(self, fly: Callable[[Array, Array, Tree], Tree], dt: Array, state: Tree) -> Tree:
        """Apply `fly(k, length, state)` to each part of `dt` seconds in turn.

        The loop has a fixed length, which lets runs share the target's orbit.
        """
        length = dt / self.count

        def part(k: Array, state: Tree) -> Tree:
            return jax.lax.cond(k < self.count, lambda: fly(k, length, state), lambda: state)

        return jax.lax.fori_loop(np.int32(0), np.int32(self.most), part, state)
