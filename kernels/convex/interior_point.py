"""Mehrotra's predictor-corrector method for a convex problem of optimal control.

Iterates always obey the dynamics. The problem must be scaled so that the controls, their effects in
one stage, and the cost's greatest curvature are about one.

A warm start is the last solution, moved a little way back along the central path. If its steps
stall, as when many constraints have changed, the search begins again without control. If those
stall too, some constraint cannot be met: it begins once more, with each yielding as far as it must.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.convex import stages
from mcdisp.kernels.convex.cones import LEAST_MU
from mcdisp.kernels.convex.constraints import COMPLIANCE
from mcdisp.kernels.convex.newton import factorised, newton_step
from mcdisp.kernels.convex.problem import Point, Problem, Stage
from mcdisp.kernels.module import Tree

TOLERANCE = 1e-6  # of each condition of optimality
_GRADIENT_SHARE = 1e-4  # of the largest costate, which joins the scale of the gradient's tolerance
# Constraints that yield have multipliers of 1 / COMPLIANCE, whose rounding costs so many digits.
_YIELDING_FACTOR = 100.0
_STALLED, _SHORT = 0.1, 0.3  # lengths of a step that end a start, and that call for centring
_LEAST_ROOM, _MOST_ROOM = 1e-4, 0.05  # shares of the way to a cone's surface that a step leaves


class _Start(NamedTuple):
    """The first mu is `mu`, plus `share` of the cost, plus the worst violation squared over k."""

    mu: Any
    share: Any
    soft_k: Any  # the k of `Constraint.centred`, for a soft constraint


_STARTS = (_Start(1e-4, 1e-4, 30.0), _Start(1e-3, 1e-2, 10.0), _Start(1e-3, 1e-2, COMPLIANCE))
_INNER = 1e-2  # over mu, a k that keeps a hard constraint's first slack within 1 % of its value


class Solution(NamedTuple):
    """The last iterate, and what is known of it."""

    rows: Array  # (stages, n)
    error: Array  # the greatest in any condition of optimality; NaN if rounding ended the search
    violation: Array  # the most by which it breaks a soft constraint
    iterations: Array

    @property
    def converged(self) -> Array:
        """Whether it is optimal within the tolerance."""
        return self.error <= TOLERANCE


class _Search(NamedTuple):
    found: Solution
    gap: Array  # s . y
    length: Array  # of the last step
    start: Array  # which of `_STARTS`; the first is the warm one
    steps: Array  # since it


def solve(problem: Problem, guess: Array, is_warm: Array, most_iterations: Array) -> Solution:
    """Start from the rows (stages, n) of an earlier solution, or ignore them unless `is_warm`.

    It has no derivatives: `newton.optimal_controls` gives those.
    """
    problem, guess = jax.lax.stop_gradient((problem, guess))
    found = Solution(guess, jnp.full((), jnp.inf), jnp.zeros(()), jnp.int32(0))
    return jax.lax.while_loop(
        lambda s: (s.found.error > TOLERANCE) & (s.found.iterations < most_iterations),
        functools.partial(_iterate, problem),
        _Search(found, jnp.zeros(()), jnp.ones(()), (~is_warm).astype(jnp.int32), jnp.int32(0)),
    ).found


def _iterate(problem: Problem, search: _Search) -> _Search:
    rows, count = search.found.rows, search.found.iterations
    rows, gap = jax.lax.cond(
        search.steps == 0,
        lambda: _started(problem, rows, search.start),
        lambda: (rows, search.gap),
    )
    factors = factorised(problem, rows)
    predictor = newton_step(problem, rows, factors, lambda c, s, _: c.closing(s), rows)
    reach = 1 / jnp.maximum(predictor.overshoot, 1.0)
    change = reach * (predictor.gaps[0] + reach * predictor.gaps[1])
    left = jnp.clip(1 + change / jnp.maximum(gap, LEAST_MU), 0.0, 1.0)

    # After a short step the iterate is off the central path, and the predictor is a poor guide.
    is_short = search.length < _SHORT
    degree = len(rows) * sum(cone.degree for cone in problem.stages.point(rows[0]).cones)
    mu = jnp.maximum(left**3, jnp.where(is_short, 0.1, 0.0)) * gap / max(degree, 1)
    mu, trust = jnp.maximum(mu, LEAST_MU), jnp.where(is_short, 0.0, reach)

    def centring(cone: Tree, scaling: Tree, predicted: Tree) -> Array:
        return cone.centring(scaling, mu, predicted._replace(slack=trust * predicted.slack))

    step = newton_step(problem, rows, factors, centring, predictor.rows)
    blocked = 1 - 1 / jnp.maximum(step.overshoot, 1.0)
    share = 1 - jnp.clip(jnp.maximum(left, _SHORT * blocked), _LEAST_ROOM, _MOST_ROOM)
    length = share / jnp.maximum(step.overshoot, share)
    is_sound = jnp.isfinite(length + step.gaps.sum())
    rows = jnp.where(is_sound, rows + length * step.rows, rows)

    gap, error, violation = _measured(problem, rows)
    stalls = (~is_sound | (length < _STALLED) & (search.steps > 0)) & (
        search.start + 1 < len(_STARTS)
    )
    found = Solution(rows, jnp.where(is_sound | stalls, error, jnp.nan), violation, count + 1)
    length, steps = jnp.where(stalls, 1.0, length), jnp.where(stalls, 0, search.steps + 1)
    return _Search(found, gap, length, search.start + stalls, steps)


def _started(problem: Problem, guess: Array, number: Array) -> tuple[Array, Array]:
    """The first iterate of one of `_STARTS`, and its s . y."""
    first, is_warm = _Start(*jnp.array(_STARTS)[number]), number == 0

    def simulate(carried: Tree, given: tuple[Stage, Array]) -> tuple[Tree, Array]:
        (state, cost, depth), (stage, row) = carried, given
        control = jnp.where(is_warm, row[:3], 0.0)
        state = stages.advance(stage.flow, state, control) + stage.flow.drift
        variables = stages.variables(control, state)
        for each in (each for each in stage.constraints if each.compliance):
            depth = jnp.minimum(depth, each.cone.depth(each.value(variables[each.part])))
        cost += (problem.weights * (variables - stage.goal) ** 2).sum()
        return (state, cost, depth), variables

    start = (problem.start, jnp.zeros(()), jnp.zeros(()))
    (_, cost, depth), variables = jax.lax.scan(simulate, start, (problem.stages, guess))
    mu = first.mu + first.share * cost + depth**2 / first.soft_k
    hard_k = jnp.where(is_warm, 1.0, _INNER / mu)

    def centre(gap: Array, given: tuple[Stage, Array, Array]) -> tuple[Array, Array]:
        stage, row, own = given
        cones = []
        for each, old in zip(stage.constraints, stage.point(row).cones, strict=True):
            multiplier = jnp.where(is_warm, old.multiplier, 0.0)
            k = first.soft_k if each.compliance else hard_k
            cones.append(each.centred(own[each.part], multiplier, mu, k))
        return gap + sum(cone.gap() for cone in cones), Point(own, tuple(cones)).row()

    gap, rows = jax.lax.scan(centre, jnp.zeros(()), (problem.stages, guess, variables))
    return rows, gap


def _measured(problem: Problem, rows: Array) -> tuple[Array, Array, Array]:
    """An iterate's s . y, and its `error` and `violation` as in a `Solution`."""

    def step(carried: Tree, given: tuple[Stage, Array]) -> tuple[Tree, None]:
        (later, gap, slope, size, error, violation), stage = carried, given[0]
        point = stage.point(given[1])
        gradient = problem.gradient(stage, point.variables, [c.multiplier for c in point.cones])
        later, by_control = stages.adjoint(stage.flow, gradient, later)
        slope, size = jnp.maximum(slope, abs(by_control).max()), jnp.maximum(size, abs(later).max())
        each = zip(stage.constraints, point.cones, stage.residuals(point), strict=True)
        for constraint, cone, residual in each:
            gap += cone.gap()
            error = jnp.maximum(error, jnp.maximum(cone.mismatch(), abs(residual).max()))
            if constraint.compliance:
                value = constraint.value(point.variables[constraint.part])
                violation = jnp.maximum(violation, -cone.depth(value))
        return (later, gap, slope, size, error, violation), None

    start = (problem.terminal_gradient(rows[-1]), *jnp.zeros(5))
    (_, gap, slope, size, error, violation), _ = stages.backwards(
        step, start, (problem.stages, rows)
    )
    error = jnp.maximum(error, slope / (1 + _GRADIENT_SHARE * size))
    return gap, error / (1 + _YIELDING_FACTOR * jnp.minimum(violation, 1.0)), violation
