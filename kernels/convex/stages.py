"""Linear-quadratic control over a finite horizon, by the Riccati recursion.

Stage k has the variables z (3, 3): the control u(k), then the position and the velocity of
x(k + 1) = A x(k) + B u(k) + c. The work grows in proportion to the number of stages.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.linear.base import Flow
from mcdisp.kernels.module import Tree
from mcdisp.kernels.numerics.linalg import Ldl, mirror


class Feedback(NamedTuple):
    """One stage's factors. Its best control is `gain` x plus a term that `offset` gives."""

    gain: Array  # (3, 6)
    curvature: Ldl  # of the cost, in the control


def factorise(flow: Flow, curvatures: Array, later: Array) -> tuple[Array, Feedback]:
    """One step back: the Hessian (6, 6) of the cost to go, given that of the `later` stages.

    `curvatures` (3, 3, 3) are the stage's own, of each of its three vectors.
    """
    control, position, velocity = curvatures
    hessian = mirror(
        jnp.block(
            [
                [later[:3, :3] + position, later[:3, 3:]],
                [later[3:, :3], later[3:, 3:] + velocity],
            ]
        )
    )
    by_control = flow.thrust.T @ hessian
    mixed = by_control @ flow.transition
    factors = Ldl.of(by_control @ flow.thrust + control)
    whitened, weighted = factors.whitened(mixed)
    free = flow.transition.T @ (hessian @ flow.transition)
    return mirror(free - whitened.T @ weighted), Feedback(-factors.solve(mixed), factors)


def offset(flow: Flow, feedback: Feedback, gradient: Array, later: Array) -> tuple[Array, Array]:
    """One step back: the gradient (6,) of the cost to go, and the control (3,) at x = 0.

    `gradient` (3, 3) is that of the stage's own cost.
    """
    earlier, by_control = adjoint(flow, gradient, later)
    return earlier + by_control @ feedback.gain, -feedback.curvature.solve(by_control)


def adjoint(flow: Flow, gradient: Array, later: Array) -> tuple[Array, Array]:
    """One step back, with the controls held: the gradients by x(k) (6,) and by u(k) (3,)."""
    costate = later + gradient[1:].ravel()
    return costate @ flow.transition, gradient[0] + costate @ flow.thrust


def advance(flow: Flow, state: Array, control: Array) -> Array:
    """x(k + 1) - c."""
    return flow.transition @ state + flow.thrust @ control


def variables(control: Array, state: Array) -> Array:
    """z (3, 3)."""
    return jnp.concatenate([control, state]).reshape(3, 3)


def simulate(flows: Flow, start: Array, controls: Array) -> Array:
    """The variables (stages, 3, 3) that follow from a state (6,) and the controls (stages, 3)."""

    def step(state: Array, stage: tuple[Flow, Array]) -> tuple[Array, Array]:
        state = advance(stage[0], state, stage[1]) + stage[0].drift
        return state, variables(stage[1], state)

    return jax.lax.scan(step, start, (flows, controls))[1]


def backwards(step: Callable[[Tree, Tree], Tree], last: Tree, stages: Tree) -> tuple[Tree, Tree]:
    """`lax.scan` from the last stage to the first."""
    return jax.lax.scan(step, last, stages, reverse=True)
