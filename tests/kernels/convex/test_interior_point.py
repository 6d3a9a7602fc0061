"""Random problems of optimal control, against Clarabel on the same problems in condensed form."""

import clarabel
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

from mcdisp.kernels.convex import interior_point, stages
from mcdisp.kernels.convex.constraints import (
    COMPLIANCE,
    Box,
    HalfSpaces,
    OneNorm,
    Part,
    SecondOrderCone,
)
from mcdisp.kernels.convex.newton import optimal_controls
from mcdisp.kernels.convex.problem import Problem, Stage, row_length
from mcdisp.kernels.dynamics.linear.base import Flow

pytestmark = pytest.mark.usefixtures("x64")

STAGES = 10
# A constraint that binds with no multiplier is approached as the root of the error in optimality.
# Most solutions are far nearer, and the median holds them to the tolerance itself.
WORST, MEDIAN = interior_point.TOLERANCE**0.5, 10 * interior_point.TOLERANCE


def random_problem(seed, room=1.0):
    """A double integrator whose matrices vary in time, with every kind of constraint.

    The limits on the state are set about one path of small controls, so they can be met unless
    `room` is negative.
    """
    rng = np.random.default_rng(seed)
    transition = np.kron([[1, 1], [0, 1]], np.eye(3)) + 0.02 * rng.normal(size=(STAGES, 6, 6))
    thrust = np.kron([[0.5], [1]], np.eye(3)) + 0.05 * rng.normal(size=(STAGES, 6, 3))
    flow = Flow(transition, thrust, 0.1 * rng.normal(size=(STAGES, 6)))
    start = rng.normal(size=6) * np.repeat([10, 1], 3)
    known, state = [], start
    for k in range(STAGES):
        state = transition[k] @ state + flow.drift[k]
        known.append(state.reshape(2, 3))
    position, velocity = np.moveaxis(known, 1, 0)
    cone, planes = rng.normal(size=(STAGES, 3, 3)), rng.normal(size=(STAGES, 2, 3))
    cone[:, 0] *= 0.3
    near = rng.normal(size=(STAGES, 3))
    near[:, 0] = np.linalg.norm(near[:, 1:], axis=1) + room * rng.uniform(0.1, 3, STAGES)
    clear = room * rng.uniform(0.1, 5, (STAGES, 2))

    def each(value):
        return np.broadcast_to(value, (STAGES, *np.shape(value)))

    constraints = (
        Box(Part.CONTROL, each(rng.uniform(0.3, 1, 3))),
        SecondOrderCone(Part.CONTROL, each(np.eye(4, 3, -1)), each([rng.uniform(0.5, 1), 0, 0, 0])),
        HalfSpaces(Part.CONTROL, rng.normal(size=(STAGES, 1, 3)), np.zeros((STAGES, 1))),
        OneNorm(Part.CONTROL, each(10 ** rng.uniform(-3, 0, 3))),
        Box(Part.VELOCITY, abs(velocity) + rng.uniform(0.1, 2, (STAGES, 3))),
        SecondOrderCone(Part.POSITION, cone, near - np.einsum("kij,kj->ki", cone, position)),
        HalfSpaces(Part.POSITION, planes, clear - np.einsum("kij,kj->ki", planes, position)),
    )
    goal = rng.normal(size=(STAGES, 3, 3)) * [[0.3], [3], [0.3]]
    weights, root = 10 ** rng.uniform([[-1], [-4], [-3]], [[0], [-2], [-1]], (3, 3)), rng.random(6)
    problem = Problem(start, Stage(flow, goal, constraints), weights, 0.01 * np.outer(root, root))
    return jax.tree.map(lambda x: np.array(x, float), problem)


def by_clarabel(problem, is_soft=False):
    """The controls (stages, 3). The unknowns are they, bounds on their sizes, and the slacks."""
    flow, goals, constraints = problem.stages
    count = 3 * STAGES
    soft = [c for c in constraints if c.part != Part.CONTROL and is_soft]
    unknowns = np.eye(2 * count + STAGES * sum(c.size for c in soft))
    slacks = iter(unknowns[2 * count :])
    hessian = np.diag(unknowns[2 * count :].sum(axis=0))  # each slack is in units of sqrt(d)
    gradient, rows, offsets, cones = np.zeros(len(unknowns)), [], [], []
    state, effect = problem.start, np.zeros((6, len(unknowns)))
    for k in range(STAGES):
        control, bound = unknowns[3 * k :][:3], unknowns[count + 3 * k :][:3]
        state = flow.transition[k] @ state + flow.drift[k]
        effect = flow.transition[k] @ effect + flow.thrust[k] @ control
        matrix, vector = np.vstack([control, effect]), np.append(np.zeros(3), state)
        weights = np.diag(problem.weights.ravel())
        weights[3:, 3:] += problem.terminal * (k == STAGES - 1)
        hessian += matrix.T @ weights @ matrix
        gradient += matrix.T @ weights @ (vector - goals[k].ravel())
        for each in constraints:
            if isinstance(each, OneNorm):
                gradient += each.weight[k] @ bound
                own, offset = np.vstack([bound - control, bound + control]), np.zeros(6)
            else:
                is_box = isinstance(each, Box)
                g = np.vstack([-np.eye(3), np.eye(3)]) if is_box else each.matrix[k]
                h = np.tile(each.limit[k], 2) if is_box else each.offset[k]
                own, offset = g @ matrix[3 * each.part :][:3], g @ vector[3 * each.part :][:3] + h
                if each.part != Part.CONTROL and is_soft:
                    own = own + COMPLIANCE**0.5 * np.array([next(slacks) for _ in offset])
            is_round = isinstance(each, SecondOrderCone)
            cone = clarabel.SecondOrderConeT if is_round else clarabel.NonnegativeConeT
            rows, offsets, cones = [*rows, -own], [*offsets, offset], [*cones, cone(len(offset))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-13, 1e-14
    matrices = sparse.csc_matrix(np.triu(hessian)), sparse.csc_matrix(np.vstack(rows))
    data = (matrices[0], gradient, matrices[1], np.concatenate(offsets), cones, settings)
    solution = clarabel.DefaultSolver(*data).solve()
    assert "Solved" in str(solution.status)
    return np.reshape(solution.x[:count], (STAGES, 3))


@jax.jit
def _solve(problem, guess, is_warm, most):
    return interior_point.solve(problem, guess, is_warm, most)


def solve(problem, guess=None, most=100):
    cold = np.zeros((STAGES, row_length(problem.stages.constraints)))
    return _solve(problem, cold if guess is None else np.asarray(guess), guess is not None, most)


def test_feasible_problems_agree_with_clarabel():
    errors, binding = [], 0
    for seed in range(40):
        found = solve(problem := random_problem(seed))
        assert found.converged
        assert found.violation < 1e-4
        errors.append(abs(found.rows[:, :3] - by_clarabel(problem)).max())
        cones = jax.vmap(problem.stages.point)(found.rows).cones
        binding += np.array([cone.multiplier.max() > 1e-3 for cone in cones])
    assert max(errors) < WORST
    assert np.median(errors) < MEDIAN
    assert binding.min() >= 10  # so that each kind was put to the test


def test_constraints_that_cannot_be_met_yield_by_least_squares():
    errors = []
    for seed in range(15):
        found = solve(problem := random_problem(seed, room=-2.0))
        assert found.converged
        assert found.violation > 0.1
        errors.append(abs(found.rows[:, :3] - by_clarabel(problem, is_soft=True)).max())
    assert max(errors) < 10 * WORST  # their tolerance is a hundred times wider


def test_a_warm_start_finds_the_same_solution_sooner():
    counts = []
    for seed in range(20):
        last = solve(problem := random_problem(seed))
        problem = problem._replace(start=problem.start + 0.002)
        cold, warm = solve(problem), solve(problem, last.rows)
        assert abs(cold.rows - warm.rows)[:, :3].max() < WORST
        counts.append((cold.iterations, warm.iterations))
    cold, warm = np.sum(counts, axis=0)
    assert warm < cold


def test_a_useless_warm_start_does_no_harm():
    for seed in range(10):
        problem, other = random_problem(seed), solve(random_problem(seed + 1, room=-2.0))
        found = solve(problem, other.rows)
        assert found.converged
        assert abs(found.rows - solve(problem).rows)[:, :3].max() < WORST


def test_a_search_that_is_cut_short_says_so():
    found = solve(random_problem(0), most=3)
    assert (found.iterations, found.converged) == (3, False)


def test_a_problem_that_is_not_finite_ends_the_search_unconverged():
    found = solve(random_problem(0)._replace(start=np.full(6, np.nan)))
    assert not found.converged
    assert found.iterations <= 3


@pytest.mark.validate
def test_derivatives_by_every_number_are_those_of_clarabels_solution():
    @jax.jit
    def derivative(problem, rows, direction):
        def final(problem):
            controls = optimal_controls(problem, rows)
            return stages.simulate(problem.stages.flow, problem.start, controls)[:, 0]

        return jax.jvp(final, (problem,), (direction,))[1]

    errors, step = [], 1e-3
    for seed in range(12):
        problem, rng = random_problem(seed), np.random.default_rng(seed)
        way = jax.tree.map(lambda x, rng=rng: 0.1 * x * rng.normal(size=x.shape), problem)
        way = way._replace(terminal=way.terminal + way.terminal.T)
        before, after = (
            by_clarabel(jax.tree.map(lambda x, dx, h=h: x + h * dx, problem, way))
            for h in (-step, step)
        )
        found, expected = (
            derivative(problem, solve(problem).rows, way),
            (after - before) / (2 * step),
        )
        errors.append(jnp.linalg.norm(found - expected) / np.linalg.norm(expected))
    # A difference errs by Clarabel's error over the step, and by more where a constraint lets go.
    assert np.median(errors) < 1e-3
