"""The `mpc` control law."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np

from mcdisp.kernels.control.base import Control
from mcdisp.kernels.dynamics.linear.hcw import hcw_flow
from mcdisp.kernels.numerics.riccati import solve_discrete
from mcdisp.kernels.predictive.horizon import PeriodModel
from mcdisp.kernels.predictive.mpc import Cost, Limits, Mpc
from mcdisp.memory import in_words
from mcdisp.scenario.build import Build, optional
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.fields import Count, Duration, Flag, Quantity, one_of
from mcdisp.scenario.kinds.control.mpc_constraints import CONSTRAINTS, Zones
from mcdisp.scenario.kinds.control.weights import WeightedSpec
from mcdisp.scenario.metric import Exposure, Metric
from mcdisp.scenario.tables.environment import ModelName
from mcdisp.scenario.unused_keys import unused_keys

MOST_PERIODS = 1000
_STAGE_BYTES = 6000  # of one run, with every constraint
_MOST_ITERATIONS = 10_000
_FARTHEST = 1e7  # s; the model is tabulated that far past the flight's end


class MpcSpec(WeightedSpec):
    """Model-predictive control: each period it plans over a horizon, and flies the first command.

    The cost is the sum over the horizon of the weighted squares of the errors from the reference
    and of the acceleration. Weights and scales are as for `lqr`. Constraints hold at the end of
    each period; those on position and speed yield if they cannot be met. The thrust of
    `feed_forward` is part of the plan, and so within the limits, and has no quadratic cost.
    """

    kind = "mpc"
    yields_name = looks_ahead = True
    tile = 256
    whole_step_keys = ("period",)
    saturating_keys = ("max_acceleration", "max_speed", "constraints", "fuel_weight")

    model: ModelName = "hcw"
    """The linear model with which it predicts."""
    period: Duration = None
    """Between solves, and of each command in the plan; one step if omitted."""
    horizon: Count
    """How many periods it plans; at most 1,000."""
    terminal_cost: Flag = False
    """Add the cost that an `lqr` with these weights would go on to pay after the horizon."""
    fuel_weight: Annotated[Any, Quantity("s/m", 3, above=0, collapses=True)] = None
    """Cost of the delta-v on each RTN axis, the 1-norm. With it the law coasts between burns."""
    max_acceleration: Annotated[Any, Quantity("m/s^2", 3, above=0, collapses=True)] = None
    """Limit on each RTN axis. If omitted, the actuator's limit bounds the command's length."""
    max_speed: Annotated[Any, Quantity("m/s", 3, above=0, collapses=True)] = None
    """Limit on each RTN axis."""
    constraints: tuple[Annotated[str, one_of(*CONSTRAINTS, noun="constraint")], ...] = ()
    """Which of `[safety]`'s zones it respects: `corridor`, `keep_out` and `plume`."""
    margin: Annotated[Any, Quantity("m", at_least=0)] = 0.0
    """How far it keeps from their edges, for navigation error and the path between periods."""
    cone_margin: Annotated[Any, Quantity("rad", at_least=0, below=math.pi / 2)] = 0.0
    """Taken from the corridor's half-angle, for navigation errors that grow with the range."""
    plume_margin: Annotated[Any, Quantity("rad", at_least=0, below=math.pi / 2)] = math.radians(1)
    """Added to the plume's half-angle, for errors in the direction of thrust."""
    max_iterations: Count = 100
    """Of the solver, in one period. A solve that needs more is counted, and flown as it stands."""

    def build(self, build: Build) -> Control:
        return self.feedback(build)

    def feedback(self, build: Build) -> Control:
        settings, period = build.settings, self.period or build.timeline.step
        count = math.ceil(build.span / period) + self.horizon
        ahead = dataclasses.replace(build, span=count * period)

        def by_period(name: str) -> PeriodModel:
            return PeriodModel.of(ahead.model(name), period, count, build.timeline)

        limit = optional(self.max_acceleration, 3)
        if limit is None:
            limit = optional(settings.actuator.acceleration_limit(settings))
        zones = self._zones(settings)
        return Mpc(
            by_period(self.model),
            self._cost(build, period),
            Limits(limit, optional(self.max_speed, 3)),
            zones.safe_sets(),
            zones.out_of_plume(),
            jnp.asarray(self.margin),
            None if self.feed_forward is None else by_period(self.feed_forward),
            *(period, self.horizon, self.max_iterations, zones.during or (), len(settings.phases)),
        )

    def tables_read(self, settings: Context) -> tuple[str, ...]:
        return self._zones(settings).paths

    def _zones(self, settings: Context) -> Zones:
        return Zones(settings, self.constraints, self.margin, self.cone_margin, self.plume_margin)

    def _cost(self, build: Build, period: float) -> Cost:
        (q, r), terminal = self.weight_matrices(), None
        if self.terminal_cost:
            flow = hcw_flow(build.orbit.mean_motion, jnp.asarray(period))
            terminal = solve_discrete(flow.transition, flow.thrust, q, r) - q
        weights = jnp.concatenate([jnp.diag(r), jnp.diag(q)]).reshape(3, 3)
        return Cost(weights, optional(self.fuel_weight, 3), terminal)

    def metrics(self, settings: Context) -> dict[str, Metric]:
        phases = [p for p in settings.all_phases() if isinstance(p.law(settings), MpcSpec)]
        own: dict[str, Any] = {"yields_name": True, "scope": "while an mpc law acts"}
        if not phases:
            return super().metrics(settings)
        if settings.sequenced:
            ends = (f"end_time_{identifier(p.name, settings.phase_names())}" for p in phases)
            own["exposure"] = (Exposure(tuple(ends), "flies a phase with an mpc law"),)
        return super().metrics(settings) | {
            "mpc_solves": Metric.size("1", "plans solved", **own),
            "mpc_iterations": Metric.size("1", "iterations of all solves", **own),
            "mpc_unconverged": Metric.size(
                "1",
                "solves that did not converge",
                warning="flew a plan that had not converged; raise max_iterations",
                **own,
            ),
            "mpc_softened": Metric.size(
                "1",
                "solves that could not meet a constraint",
                warning="had a plan that could not meet a constraint, or its margin",
                **own,
            ),
        }

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        yield from self.check_weights()
        if self.horizon > MOST_PERIODS:
            needed = in_words(min(self.horizon, 1e12) * _STAGE_BYTES * self.tile)
            message = f"so many periods would need {needed} of memory for one batch of runs"
            yield Problem("horizon", f"{message}; use at most {MOST_PERIODS:,}, of a longer period")
        elif (span := self.horizon * (self.period or settings.time.step)) > _FARTHEST:
            message = f"it looks {span:.3g} s ahead, and can look {_FARTHEST:g} s"
            yield Problem("horizon", f"{message}; shorten this, or the period")
        if self.max_iterations > _MOST_ITERATIONS:
            yield Problem("max_iterations", f"use at most {_MOST_ITERATIONS:,}")
        yield from self._check_actuator(settings)
        yield from (problems := list(self._zones(settings).check()))
        if not self.constraints:
            yield from unused_keys(self, settings, "there are no constraints", "margin")
        for name, key in (("corridor", "cone_margin"), ("plume", "plume_margin")):
            if name not in self.constraints:
                yield from unused_keys(self, settings, f"{name} is not a constraint", key)
        if all(problem.warning for problem in problems):
            for phase in (p for p in settings.all_phases() if p.law(settings) is self):
                yield from self._zones(settings).check_goal(phase, self.max_speed)

    def _check_actuator(self, settings: Context) -> Iterator[Problem]:
        actuator = settings.actuator
        if not actuator.has_exhaust:
            message = f"it plans thrust on every axis, which the actuator {actuator.kind!r} lacks"
            yield Problem("", message, warning=True)
        if settings.chaser.mass is None:
            return
        with jax.enable_x64(True):
            limit = actuator.acceleration_limit(settings)
        if limit is None:
            return
        if self.max_acceleration is None:
            if not float(limit) > 0:
                message = "the actuator cannot push in every direction, so state this limit"
                yield Problem("max_acceleration", message)
        elif (corner := np.linalg.norm(np.ones(3) * self.max_acceleration)) > float(limit) * 1.001:
            yield Problem(
                "max_acceleration",
                f"on all axes together this is {corner:.3g} m/s^2, and the actuator may give only "
                f"{float(limit):.3g}, so a plan may not be flown; lower it, or omit it",
                warning=True,
            )
