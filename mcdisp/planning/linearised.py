"""The fuel-optimal rendezvous in linearised motion, and its local solution by SQP."""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

from mcdisp.planning.convex import whiten
from mcdisp.planning.dynamics import Burns, Dynamics, Trajectory, closest_points

_SMOOTHING = 1e-5  # of the cost: |u| is smoothed to sqrt(|u|^2 + this^2)
_FEASIBLE = 1e-5  # of each constraint's own scale
_PATIENCE = 15  # iterations that come no nearer to feasible or cheaper, before a descent ends
_WINDOWS = 48  # the keep-out sphere is one constraint in each of these parts of the flight


class Limits(NamedTuple):
    """What a plan must respect."""

    max_burns: int
    spacing: float  # s between burns, at least
    keep_out: float  # m from the target, at least; zero for no limit


class Linearised:
    """Burns u_j at times t_j arrive if sum(influence(t_j) @ u_j) equals `gap`.

    End states are whitened, so that a gap is in m/s and of the order of the cost of closing it.
    """

    def __init__(
        self, dynamics: Dynamics, about: Trajectory, goal: np.ndarray, limits: Limits
    ) -> None:
        self.times, self.time_scale, self.limits = about.times, dynamics.time_scale, limits
        scaling = whiten(about.transitions[:, :, 3:])
        transitions = scaling @ about.transitions
        self.influences = transitions[:, :, 3:]  # (nodes, 6, 3)
        even = np.isin(about.times, dynamics.grid)
        self.influence = CubicSpline(about.times[even], self.influences[even])
        effects = np.einsum("kij,kj->ki", self.influences[about.burn_nodes], about.burns[1])
        self.gap = scaling @ (goal - about.end_rtn) + effects.sum(axis=0)
        if limits.keep_out:
            # The position at a node is free + back @ (the end effect of the burns before it).
            self.back = np.linalg.inv(transitions)[:, :3]
            so_far = (about.times[:, None] > about.burns.times) @ effects
            self.free = about.states_rtn[:, :3] - np.einsum("nij,nj->ni", self.back, so_far)

    def positions(self, times: np.ndarray, effects: np.ndarray, nodes: slice) -> np.ndarray:
        """(..., nodes, 3) m, for burns at times (..., burns) with end effects (..., burns, 6)."""
        so_far = (self.times[nodes, None] > times[..., None, :]) @ effects
        return self.free[nodes] + np.einsum("nij,...nj->...ni", self.back[nodes], so_far)

    def descend(self, seed: Burns, ceiling: float = math.inf) -> Burns | None:
        """The local optimum of times and impulses near a seed; None if no feasible one is met.

        A caller that has no use for plans above a `ceiling` (m/s) may get None sooner.
        """
        free = _Descent(self, seed, 0.0).solve()
        if not self.limits.keep_out or free is None:
            return free
        # The sphere makes a descent many times slower, and can only raise the cost.
        if free.total > ceiling:
            return None
        descent = _Descent(self, seed, self.limits.keep_out)
        return free if descent.keeps_out(free) else descent.solve()


class _Stalled(Exception):
    """Ends a descent early."""


class _Descent:
    """Sequential quadratic programming. The unknowns are all times but the last, then impulses."""

    def __init__(self, problem: Linearised, seed: Burns, radius: float) -> None:
        self.problem, self.seed, self.radius = problem, seed, radius
        self.free_times = len(seed.times) - 1
        self.speed = max(float(np.linalg.norm(problem.gap)), 1e-9)
        self.start, self.end = problem.times[0], problem.times[-1]

    def solve(self) -> Burns | None:
        problem, free_times = self.problem, self.free_times
        to_go = (self.end - self.seed.times[:-1]) / problem.time_scale
        first = np.append(to_go, self.seed.impulses_rtn / self.speed)
        order = np.eye(free_times, len(first)) - np.pad(
            np.eye(free_times, k=1), ((0, 0), (0, 3 * free_times + 3))
        )
        spacing = problem.limits.spacing / problem.time_scale
        constraints = [
            {"type": "eq", "fun": self._miss, "jac": self._miss_jacobian},
            {"type": "ineq", "fun": lambda x: order @ x - spacing, "jac": lambda _: order},
        ]
        if self.radius:
            constraints.append(
                {"type": "ineq", "fun": self._clearance, "jac": self._clearance_jacobian}
            )
        longest = (self.end - self.start) / problem.time_scale
        iterates: list[tuple[float, float, np.ndarray]] = []
        progress = [(math.inf, 0)]

        def record(x: np.ndarray) -> None:
            values = [-abs(self._miss(x)), order @ x - spacing]
            values += [self._clearance(x)] if self.radius else []
            violation, cost = -np.concatenate(values).min(), self._cost(x)[0]
            iterates.append((violation, cost, x.copy()))
            if (merit := cost * (1 + 10 * violation)) < progress[-1][0] * (1 - _SMOOTHING):
                progress.append((merit, len(iterates)))
            elif self.radius and len(iterates) > progress[-1][1] + _PATIENCE:
                raise _Stalled

        with contextlib.suppress(_Stalled):
            record(first)
            last = minimize(
                self._cost,
                first,
                jac=True,
                method="SLSQP",
                bounds=[(0, longest)] * free_times + [(None, None)] * (len(first) - free_times),
                constraints=constraints,
                callback=record if self.radius else None,
                options={"maxiter": 200, "ftol": 1e-10},
            )
            record(last.x)
        # At a singular optimum the method can break down, and an earlier point is then the better.
        found = [(cost, x) for violation, cost, x in iterates if violation <= _FEASIBLE]
        return self._burns(min(found, key=lambda pair: pair[0])[1]) if found else None

    def keeps_out(self, burns: Burns) -> bool:
        return bool(np.linalg.norm(self._nearest(burns)[2], axis=1).min() >= self.radius)

    def _burns(self, x: np.ndarray) -> Burns:
        times = np.append(self.end - x[: self.free_times] * self.problem.time_scale, self.end)
        times[times < self.start + 1e-9 * self.problem.time_scale] = self.start
        return Burns(times, x[self.free_times :].reshape(-1, 3) * self.speed)

    def _cost(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        impulses = x[self.free_times :].reshape(-1, 3)
        sizes = np.sqrt((impulses**2).sum(axis=1, keepdims=True) + _SMOOTHING**2)
        return sizes.sum(), np.append(np.zeros(self.free_times), impulses / sizes)

    def _effects(self, burns: Burns, derivative: int = 0) -> np.ndarray:
        influences = self.problem.influence(burns.times, derivative)
        return np.einsum("kij,kj->ki", influences, burns.impulses_rtn)

    def _miss(self, x: np.ndarray) -> np.ndarray:
        return (self._effects(self._burns(x)).sum(axis=0) - self.problem.gap) / self.speed

    def _miss_jacobian(self, x: np.ndarray) -> np.ndarray:
        burns = self._burns(x)
        by_time = self._effects(burns, 1)[:-1].T * (-self.problem.time_scale / self.speed)
        return np.hstack([by_time, *self.problem.influence(burns.times)])

    def _nearest(self, burns: Burns) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In each window, the chord nearest the target, the fraction along it, and the point."""
        positions = self.problem.positions(burns.times, self._effects(burns), slice(None))
        fractions, points = closest_points(positions)
        width = math.ceil(len(points) / _WINDOWS)
        squares = np.append(
            np.einsum("ni,ni->n", points, points), [np.inf] * (-len(points) % width)
        )
        chords = np.arange(0, len(points), width) + squares.reshape(-1, width).argmin(axis=1)
        return chords, fractions[chords], points[chords]

    def _clearance(self, x: np.ndarray) -> np.ndarray:
        points = self._nearest(self._burns(x))[2]
        return np.linalg.norm(points, axis=1) / self.radius - 1

    def _clearance_jacobian(self, x: np.ndarray) -> np.ndarray:
        problem, burns = self.problem, self._burns(x)
        chords, fractions, points = self._nearest(burns)
        outward = points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-9)
        burn_times = np.append(burns.times[:-1], np.repeat(burns.times, 3))
        effects = self._miss_jacobian(x) * (self.speed / self.radius)
        jacobian = np.zeros((len(chords), len(x)))
        for nodes, share in ((chords, 1 - fractions), (chords + 1, fractions)):
            normal = np.einsum("w,wi,wij->wj", share, outward, problem.back[nodes])
            jacobian += normal @ effects * (problem.times[nodes, None] > burn_times)
        return jacobian
