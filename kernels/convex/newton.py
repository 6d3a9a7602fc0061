"""Newton steps on the conditions of optimality, and the derivatives of a solution.

With the slacks and the multipliers eliminated, each is a linear-quadratic problem (Rao, Wright and
Rawlings, J. Optim. Theory Appl. 99, 1998). An iterate is an array (stages, n) of `Point.row`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.convex import stages
from mcdisp.kernels.convex.problem import Point, Problem, Stage
from mcdisp.kernels.module import Tree


class Factors(NamedTuple):
    """Of the Newton matrix, for each stage."""

    feedback: stages.Feedback
    scalings: tuple[Tree, ...]  # of its cones


class Step(NamedTuple):
    rows: Array  # (stages, n)
    overshoot: Array  # its length, over the length at which it leaves a cone
    gaps: Array  # (2,): along it, the terms of first and second order in s . y


def factorised(problem: Problem, iterate: Array, is_solution: bool = False) -> Factors:
    """The Newton matrix at an iterate."""

    def step(later: Array, given: tuple[Stage, Array]) -> tuple[Array, Factors]:
        stage, scalings, terms = given[0], [], []
        for each, cone in zip(stage.constraints, stage.point(given[1]).cones, strict=True):
            scalings.append((cone.exact_scaling if is_solution else cone.scaling)(each.compliance))
            terms.append(each.curvature(cone, scalings[-1]))
        curvatures = stage.by_part(map(jnp.diag, problem.weights), terms)
        later, feedback = stages.factorise(stage.flow, curvatures, later)
        return later, Factors(feedback, tuple(scalings))

    last = jnp.zeros((6, 6)) if problem.terminal is None else problem.terminal
    return stages.backwards(step, last, (problem.stages, iterate))[1]


def newton_step(
    problem: Problem,
    iterate: Array,
    factors: Factors,
    aim: Callable[[Tree, Tree, Tree], Array],
    predicted: Array,
) -> Step:
    """The step with ds = c - W^2 dy, where c is `aim(cone, scaling, its part of predicted)`."""

    def backward(later: Array, given: Tree) -> tuple[Array, Tree]:
        stage, row, (feedback, scalings), other = given
        point = stage.point(row)
        aims = list(map(aim, point.cones, scalings, stage.point(other).cones))
        pulls = [c - r for c, r in zip(aims, stage.residuals(point), strict=True)]
        each = zip(point.cones, scalings, pulls, strict=True)
        multipliers = [cone.multiplier + cone.force(scaling, pull) for cone, scaling, pull in each]
        gradient = problem.gradient(stage, point.variables, multipliers)
        later, offset = stages.offset(stage.flow, feedback, gradient, later)
        return later, (offset, aims, pulls)

    def forward(carried: Tree, given: Tree) -> tuple[Tree, Array]:
        state, overshoot, gaps = carried
        stage, row, (feedback, scalings), (offset, aims, pulls) = given
        control = feedback.gain @ state + offset
        state = stages.advance(stage.flow, state, control)
        change, steps = stages.variables(control, state), []
        each = zip(stage.constraints, stage.point(row).cones, scalings, aims, pulls, strict=True)
        for constraint, cone, scaling, wanted, pull in each:
            step = cone.step(scaling, wanted, pull - constraint.change(change[constraint.part]))
            overshoot = jnp.maximum(overshoot, cone.overshoot(scaling, step))
            first = cone.slack @ step.multiplier + step.slack @ cone.multiplier
            gaps += jnp.stack([first, step.slack @ step.multiplier])
            steps.append(step)
        return (state, overshoot, gaps), Point(change, tuple(steps)).row()

    given, last = (problem.stages, iterate, factors), problem.terminal_gradient(iterate[-1])
    _, terms = stages.backwards(backward, last, (*given, predicted))
    start = (jnp.zeros(6), jnp.zeros(()), jnp.zeros(2))
    (_, overshoot, gaps), rows = jax.lax.scan(forward, start, (*given, terms))
    return Step(rows, overshoot, gaps)


@jax.custom_jvp
def optimal_controls(problem: Problem, solution: Array) -> Array:
    """A solution's controls (stages, 3), with derivatives by the problem's numbers.

    They follow from the implicit function theorem, in one Newton step, and not from the iterations.
    """
    return solution[:, :3]


@optimal_controls.defjvp
def _optimal_controls_jvp(primals: Tree, tangents: Tree) -> tuple[Array, Array]:
    problem, solution = jax.lax.stop_gradient(primals)
    _, changes = jax.jvp(lambda own: _conditions(own, solution), (problem,), tangents[:1])
    factors = factorised(problem, solution, is_solution=True)

    def backward(later: Array, given: Tree) -> tuple[Array, Array]:
        stage, row, (feedback, scalings), (by_control, values) = given
        each = zip(stage.point(row).cones, scalings, values, strict=True)
        multipliers = [cone.force(scaling, -value) for cone, scaling, value in each]
        gradient = stage.gradient(stages.variables(by_control, jnp.zeros(6)), multipliers)
        return stages.offset(stage.flow, feedback, gradient, later)

    def forward(state: Array, given: Tree) -> tuple[Array, Array]:
        flow, gain, offset = given
        control = gain @ state + offset
        return stages.advance(flow, state, control), control

    _, offsets = stages.backwards(
        backward, jnp.zeros(6), (problem.stages, solution, factors, changes)
    )
    given = (problem.stages.flow, factors.feedback.gain, offsets)
    return solution[:, :3], jax.lax.scan(forward, jnp.zeros(6), given)[1]


def _conditions(problem: Problem, solution: Array) -> tuple[Array, list[Array]]:
    """With controls and multipliers held: the gradient by the first, and each G v + h."""

    def step(later: Array, given: tuple[Stage, Array, Array]) -> tuple[Array, Tree]:
        stage, row, variables = given
        multipliers = [cone.multiplier for cone in stage.point(row).cones]
        gradient = problem.gradient(stage, variables, multipliers)
        later, by_control = stages.adjoint(stage.flow, gradient, later)
        return later, (by_control, [each.value(variables[each.part]) for each in stage.constraints])

    variables = stages.simulate(problem.stages.flow, problem.start, solution[:, :3])
    last = problem.terminal_gradient(variables[-1])
    return stages.backwards(step, last, (problem.stages, solution, variables))[1]
