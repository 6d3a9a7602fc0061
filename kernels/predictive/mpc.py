"""Model-predictive control: a constrained problem over a receding horizon, solved each period."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.control.base import LookAhead, Outlook, PredictiveControl
from mcdisp.kernels.convex import interior_point, stages
from mcdisp.kernels.convex.constraints import Box, HalfSpaces, OneNorm, Part, SecondOrderCone
from mcdisp.kernels.convex.interior_point import Solution
from mcdisp.kernels.convex.newton import optimal_controls
from mcdisp.kernels.convex.problem import Problem, Stage, row_length
from mcdisp.kernels.dynamics.linear.base import Flow
from mcdisp.kernels.guidance.base import Reference
from mcdisp.kernels.module import Module, Tree, choose, static
from mcdisp.kernels.numerics import linalg, safe
from mcdisp.kernels.predictive.horizon import PeriodModel
from mcdisp.kernels.predictive.plume import OutOfPlume
from mcdisp.kernels.predictive.safe_sets import SafeSet, Scene, per_period
from mcdisp.kernels.timeline import Tick

# A plan is softened if it breaks a constraint by this many m, plus this share of its distance from
# the reference. A speed counts as the distance that it covers in a period.
_LEAST_BREACH, _BREACH_SHARE = 1e-4, 1e-5
_FIRST_PASSES = 3  # that fit the planes to a plan, on taking over


class Cost(Module):
    """The sum over the periods of `weights` times squared errors, and of the fuel. All are SI."""

    weights: Array  # (3, 3): of the acceleration, the position and the velocity
    fuel_weight: Array | None  # (3,) s/m, of the delta-v on each axis
    terminal: Array | None  # (6, 6): further weights of the last state's error


class Limits(Module):
    """What is None is not limited."""

    acceleration: Array | None  # m/s^2: (3,) for each axis, or one for the vector's length
    speed: Array | None  # (3,) m/s

    def shortened(self, acceleration: Array) -> Array:
        """A command (3,), m/s^2, within the limit and in the same direction."""
        if self.acceleration is None:
            return acceleration
        shares = acceleration / self.acceleration
        excess = abs(shares).max() if self.acceleration.ndim else safe.norm(shares)
        return acceleration / jnp.maximum(excess, 1.0)


class Units(NamedTuple):
    """The solver's. Its time is the period."""

    variables: Array  # (3, 1): m/s^2, m and m/s
    cost: Array

    @property
    def acceleration(self) -> Array:
        return self.variables[0, 0]

    @property
    def length(self) -> Array:
        return self.variables[1, 0]

    @property
    def state(self) -> Array:
        return jnp.repeat(self.variables[1:, 0], 3)


class Guess(NamedTuple):
    """Where a search starts."""

    rows: Array  # as in a `Solution`
    is_warm: Array  # whether they are of any use
    spent: Array  # iterations, in this period so far


class Plan(NamedTuple):
    """In the solver's units."""

    solution: Solution
    positions: Array  # (periods + 1, 3)
    first: Array  # (3,): the control to apply

    @property
    def guess(self) -> Guess:
        """For another search in the same period."""
        return Guess(self.solution.rows, self.solution.converged, self.solution.iterations)


def _attempt(problem: Problem, guess: Guess, most_iterations: int) -> tuple[Plan, Array]:
    """A plan, whose count of iterations includes those spent before; and its controls (n, 3)."""
    solution = interior_point.solve(problem, *guess[:2], most_iterations - guess.spent)
    controls = optimal_controls(problem, solution.rows)
    later = stages.simulate(problem.stages.flow, problem.start, controls)[:, Part.POSITION]
    solution = solution._replace(iterations=solution.iterations + guess.spent)
    return Plan(solution, jnp.vstack([problem.start[:3], later]), controls[0]), controls


class MpcState(NamedTuple):
    command_rtn: Array  # (3,) m/s^2
    positions_rtn: Array | None  # (periods + 1, 3) m, of the last plan, if constraints need them
    # The bits of its solution. It only speeds the next, so no derivative should be kept of it.
    solution: Array
    is_warm: Array  # whether that converged
    period: Array  # the number of the one in which it was made
    phase: Array  # likewise; -1 once another law has flown
    after_bound: Array  # as in `Scene`
    counts: Array  # (4,): solves, those that did not converge, those softened, and iterations


class Mpc(PredictiveControl):
    """It solves at each multiple of the period and on taking over, and holds the first command.

    The plan has one acceleration for each period, and is constrained at their ends. A solve that
    runs out of iterations gives its last iterate, brought within the limits on thrust.
    """

    model: PeriodModel
    cost: Cost
    limits: Limits
    safe_sets: tuple[SafeSet, ...]
    plume: OutOfPlume | None
    margin: Array  # m
    feed_forward: PeriodModel | None  # the thrust that this needs along the reference costs nothing
    period: float = static()  # s
    horizon: int = static()  # periods
    most_iterations: int = static()
    bound_phases: tuple[int, ...] = static()  # those in which keep-out volumes bind, if not all
    ordinary: int = static()  # how many phases belong to no abort

    def init(self) -> MpcState:
        nodes, no = self.horizon + 1, jnp.array(False)
        outlook = Outlook(jnp.zeros((nodes, 6)), jnp.zeros(nodes, jnp.int32), None)
        scene = Scene(jnp.zeros((nodes, 3)), outlook, self.margin, jnp.ones(()), no)
        problem = jax.eval_shape(self._problem, jnp.int32(0), jnp.zeros(6), scene)
        return MpcState(
            jnp.zeros(3),
            scene.guess_rtn if self.safe_sets else None,
            jnp.zeros((self.horizon, row_length(problem.stages.constraints)), jnp.int64),
            *(no, jnp.int32(0), jnp.int32(-1), no, jnp.zeros(4, jnp.int32)),
        )

    def plan(
        self, state: MpcState, tick: Tick, estimate_rtn: Array, is_flying: Array, ahead: LookAhead
    ) -> MpcState:
        in_abort = tick.phase >= self.ordinary
        state = state._replace(
            after_bound=state.after_bound & in_abort | tick.is_among(self.bound_phases),
            phase=jnp.where(is_flying, state.phase, -1),
        )
        period = jnp.floor((tick.time + tick.dt / 2) / self.period).astype(jnp.int32)
        is_new = (period != state.period) | (tick.phase != state.phase)

        def solve() -> MpcState:
            outlook = ahead(self.period * jnp.arange(self.horizon + 1.0))
            solved = self._solved(state, period, estimate_rtn, outlook)
            return solved._replace(period=period, phase=tick.phase.astype(jnp.int32))

        return jax.lax.cond(is_flying & is_new & (tick.dt > 0), solve, lambda: state)

    def step(
        self, state: MpcState, tick: Tick, estimate_rtn: Array, reference: Reference
    ) -> tuple[MpcState, Array]:
        return state, state.command_rtn

    def counts(self, state: MpcState) -> dict[str, Array]:
        names = ("mpc_solves", "mpc_unconverged", "mpc_softened", "mpc_iterations")
        return dict(zip(names, state.counts.astype(float), strict=True))

    def _solved(
        self, state: MpcState, period: Array, estimate_rtn: Array, outlook: Outlook
    ) -> MpcState:
        def shifted(rows: Array) -> Array:
            numbers = jnp.minimum(jnp.arange(len(rows)) + (period != state.period), len(rows) - 1)
            return per_period(lambda k: rows[k], numbers)

        units, has_plan = self._units(), state.phase >= 0
        still_rtn = jnp.broadcast_to(estimate_rtn[:3], (self.horizon + 1, 3))
        scene = Scene(still_rtn, outlook, self.margin, units.length, state.after_bound)
        rows = jax.lax.bitcast_convert_type(shifted(state.solution), float)
        guess = Guess(rows, has_plan & state.is_warm, jnp.int32(0))
        if (last_rtn := state.positions_rtn) is not None:
            guess_rtn, guess = jax.lax.cond(
                has_plan,
                lambda: (shifted(last_rtn), guess),
                lambda: self._first_guess(period, estimate_rtn, scene, guess),
            )
            scene = scene._replace(guess_rtn=guess_rtn)
        solution, positions, first = self._optimal(
            self._problem(period, estimate_rtn, scene), guess
        )

        distance = abs(outlook.reference_rtn[:, :3] - estimate_rtn[:3]).max()
        is_softened = solution.violation * units.length > _LEAST_BREACH + _BREACH_SHARE * distance
        counts = [1, ~solution.converged, is_softened, solution.iterations]
        return state._replace(
            command_rtn=self.limits.shortened(first * units.acceleration),
            positions_rtn=None if state.positions_rtn is None else positions * units.length,
            solution=jax.lax.bitcast_convert_type(solution.rows, jnp.int64),
            is_warm=solution.converged,
            counts=state.counts + jnp.array(counts, jnp.int32),
        )

    def _first_guess(
        self, period: Array, estimate_rtn: Array, scene: Scene, guess: Guess
    ) -> tuple[Array, Guess]:
        """Positions (periods + 1, 3), m, where there is no last plan: a few plans, each of which
        starts from the one before. They may take half of the iterations, and have no derivatives.
        """
        law, estimate_rtn, scene = jax.lax.stop_gradient((self, estimate_rtn, scene))

        def again(_: Array, last: tuple[Array, Guess]) -> tuple[Array, Guess]:
            problem = law._problem(period, estimate_rtn, scene._replace(guess_rtn=last[0]))
            plan, _ = _attempt(problem, last[1], self.most_iterations // 2)
            found = (plan.positions * scene.length, plan.guess)
            return choose(plan.solution.converged, found, (last[0], plan.guess))

        return jax.lax.fori_loop(0, _FIRST_PASSES, again, (scene.guess_rtn, guess))

    def _optimal(self, problem: Problem, guess: Guess) -> Plan:
        """With a plume, the plan is made without it first, and again if that plan strikes."""
        if (plume := self.plume) is None:
            return _attempt(problem, guess, self.most_iterations)[0]
        length, (*others, free) = self._units().length, problem.stages.constraints

        def attempt(last: Plan, planes: HalfSpaces) -> Tree:
            own = problem._replace(stages=problem.stages._replace(constraints=(*others, planes)))
            plan, controls = _attempt(own, last.guess, self.most_iterations)
            planes, strikes = plume.planes(plan.positions * length, controls * length, self.margin)
            normal = planes.matrix[0, 0]
            first = plan.first - jnp.minimum(normal @ plan.first, 0.0) * normal
            return plan._replace(first=first), planes, strikes

        def step(carried: Tree, _: None) -> tuple[Tree, None]:
            return jax.lax.cond(carried[2], lambda: attempt(*carried[:2]), lambda: carried), None

        last = Solution(
            guess.rows, jnp.where(guess.is_warm, 0.0, jnp.inf), jnp.zeros(()), guess.spent
        )
        start = Plan(last, jnp.zeros((self.horizon + 1, 3)), jnp.zeros(3))
        return jax.lax.scan(step, (start, free, jnp.array(True)), length=2)[0][0]

    def _units(self) -> Units:
        """The acceleration is that which costs one in the last period, or else the limit. The cost
        is that of this acceleration in the first period."""
        cost, limit = jax.lax.stop_gradient((self.cost, self.limits.acceleration))
        factors, count = jnp.array([1.0, self.period**2, self.period]), self.horizon
        weights = cost.weights.max(axis=1) * factors**2
        acceleration = jax.lax.rsqrt(weights @ jnp.array([1.0, 1 / 4, 1.0]))
        if limit is not None:
            acceleration = jnp.minimum(acceleration, limit.min())
        total = weights @ jnp.array([1.0, count**3 / 3, count]) * acceleration**2
        if cost.terminal is not None:
            effect = jnp.repeat(jnp.array([count * self.period**2, self.period]), 3) * acceleration
            total += jnp.diag(cost.terminal) @ effect**2 / 3
        if cost.fuel_weight is not None:
            total += cost.fuel_weight.max() * self.period * acceleration / 2
        return Units(acceleration * factors[:, None], total)

    def _problem(self, period: Array, estimate_rtn: Array, scene: Scene) -> Problem:
        units, references = self._units(), scene.outlook.reference_rtn
        # As ratios of numbers that all runs share, so that the matrices stay shared.
        times = jnp.repeat(jnp.array([self.period**2, self.period]), 3)

        def stage(lead: Array, guess_rtn: Array, before: Array, after: Array, aim: Array) -> Stage:
            flow = self.model.flow(period + lead, jnp.concatenate([guess_rtn, before[3:]]))
            flow = Flow(
                flow.transition * (times / times[:, None]),
                flow.thrust / times[:, None],
                flow.drift / units.state,
            )
            goal = stages.variables(
                self._needed(period + lead, before, after), after.at[:3].set(aim)
            )
            return Stage(flow, goal / units.variables, self._bounds(units))

        leads, aims = jnp.arange(self.horizon, dtype=jnp.int32), references[1:, :3]
        more: list[Tree] = []
        for safe_set in self.safe_sets:
            constraints, aims = safe_set.constrain(scene, aims)
            more += constraints
        own = per_period(stage, leads, scene.guess_rtn[:-1], references[:-1], references[1:], aims)
        if self.plume is not None:
            count = self.horizon
            more.append(HalfSpaces(Part.CONTROL, jnp.zeros((count, 1, 3)), jnp.ones((count, 1))))
        terminal = self.cost.terminal
        return Problem(
            estimate_rtn / units.state,
            own._replace(constraints=(*own.constraints, *more)),
            self.cost.weights * units.variables**2 / units.cost,
            None
            if terminal is None
            else terminal * jnp.outer(units.state, units.state) / units.cost,
        )

    def _needed(self, period: Array, before_rtn: Array, after_rtn: Array) -> Array:
        """m/s^2 (3,): what gives the reference its change of velocity in a period, or zero."""
        if self.feed_forward is None:
            return jnp.zeros(3)
        flow = self.feed_forward.flow(period, before_rtn)
        change, effect = (
            (after_rtn - flow.transition @ before_rtn - flow.drift)[3:],
            flow.thrust[3:],
        )
        return linalg.Ldl.of(effect.T @ effect).solve(change @ effect)

    def _bounds(self, units: Units) -> Tree:
        """The constraints that all stages share."""
        bounds: list[Tree] = []
        if (limit := self.limits.acceleration) is not None:
            limit = limit / units.acceleration
            ball = SecondOrderCone(Part.CONTROL, jnp.eye(4, 3, -1), jnp.eye(4)[0] * limit.min())
            bounds.append(Box(Part.CONTROL, limit) if limit.ndim else ball)
        if self.limits.speed is not None:
            bounds.append(Box(Part.VELOCITY, self.limits.speed / units.variables[Part.VELOCITY]))
        if (weight := self.cost.fuel_weight) is not None:
            bounds.append(OneNorm(Part.CONTROL, weight * units.variables[2] / (2 * units.cost)))
        return tuple(bounds)
