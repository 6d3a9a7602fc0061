"""What the phases that fly impulsive burns share."""

import abc
import math
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import PlainValidator, ValidationInfo

from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.celestial_goal import ToCelestialGoal
from mcdisp.kernels.guidance.impulsive import Aims, Choices, Impulsive, PathHolding
from mcdisp.kernels.guidance.onboard import (
    CorrectionWeights,
    LinearMotion,
    Motion,
    NonlinearMotion,
    OnBoard,
    Targeting,
)
from mcdisp.planning.dynamics import Burns, Dynamics, Trajectory
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.document.dispersed import MOTION
from mcdisp.scenario.fields import Flag, Items, Quantity
from mcdisp.scenario.kinds.phases.base import GoalPhaseSpec, Leg, PhaseSpec, Plan, Planning
from mcdisp.scenario.tables.celestial import celestial_frame
from mcdisp.scenario.tables.environment import OptionalModel

_MOST_CORRECTIONS = 100
# Navigation sets these two, so they do not grow with the orbit's period.
_LAST_CORRECTION = 300.0  # s before the arrival: 1 mm/s of error then misses by 0.3 m
SETTLING = 600.0  # s after a burn, for a filter to see what the burn did
_CLOSING = 3.0  # the factor by which each of the usual corrections cuts the time to go
_PREDICTION_ANGLE = 0.06  # rad of orbit per step on board: RK4 errs by 1e-7 of the range
_LEAST_ROOM = 16  # such steps
_TIME = Quantity("s", above=0, traced=False, planned=True)


def _read_corrections(value: Any, info: ValidationInfo) -> int | tuple[float, ...]:
    if isinstance(value, list | tuple) and len(value) <= _MOST_CORRECTIONS:
        period = (info.context or {}).get("period")
        times = tuple(_TIME.parse(time, period) for time in value)
        if list(times) != sorted(set(times)):
            raise ValueError("the times must rise")
        return times or 0
    if type(value) is int and 0 <= value <= _MOST_CORRECTIONS:
        return value
    raise ValueError(
        f'expected a count of 0 to {_MOST_CORRECTIONS}, or a list of times, as ["10 min"]'
    )


Corrections = Annotated[
    Any,
    PlainValidator(_read_corrections, json_schema_input_type=int | list[float | str]),
    Items(_TIME),
]


class Manoeuvres(NamedTuple):
    """The `Plan.data` of an impulsive phase."""

    aims: Aims
    is_correction: np.ndarray  # (burns,)
    goal_rtn: np.ndarray  # (6,), as planned for
    miss: np.ndarray  # m: of the plan, in the dynamics that it was made for
    lower_bound: np.ndarray  # m/s: on any plan, in the motion linearised about this one
    teams: CorrectionWeights | None = None  # on-board targeting; stored plans use this name
    foresight: np.ndarray | None = None  # a zero for each on-board prediction step, then ones
    choices: Choices | None = None  # for runs that make their own plans


def truth_model(settings: Context) -> str | None:
    """The linear model that is the truth, or None if the truth is nonlinear."""
    return settings.environment.truth if settings.environment.truth in LINEAR_MODELS else None


def dynamics_of(planning: Planning, duration: float, model: str | None = None) -> Dynamics:
    """Over a phase of this duration (s), in a linear model or else in the truth."""
    settings, end = planning.settings, planning.start + duration
    model = model or truth_model(settings)
    return Dynamics(settings.reference_orbit(end), model, planning.start, end, planning.track)


def last_lead(dynamics: Dynamics, first_burn: float) -> float:
    """s: how long before the arrival the last correction is made, unless its time is stated."""
    return min(_LAST_CORRECTION, (dynamics.end - first_burn) / 4)


def with_corrections(
    dynamics: Dynamics,
    burns: Burns,
    corrections: int | tuple[float, ...] | None,
    spacing: float = 0.0,
) -> tuple[Burns, np.ndarray]:
    """The burns with corrections of zero among them, and which those are.

    A count is spread geometrically in the time to go, and None gives as many as the transfer needs.
    Of either, any within `spacing` (s) of another burn is left out.
    """
    times = list(burns.times)
    if isinstance(corrections, tuple):
        times += [time for after in corrections if (time := dynamics.start + after) not in times]
    else:
        lead = max(last_lead(dynamics, times[0]), spacing)
        if corrections is None:
            wanted = _usual_corrections(burns.times, lead, spacing)
        else:
            to_go = np.geomspace(dynamics.end - times[0], lead, corrections + 1)[:0:-1]
            wanted = [(time, 0.0) for time in dynamics.end - to_go]
        for time, room in wanted:
            clear = abs(np.array(times) - time).min() * (1 + 1e-9)
            if time > burns.times[0] and clear >= max(room, spacing, 1e-3 * lead):
                times.append(time)
    order = np.argsort(times)
    impulses = np.pad(burns.impulses_rtn, ((0, len(times) - len(burns.times)), (0, 0)))
    return Burns(np.array(times)[order], impulses[order]), order >= len(burns.times)


def _usual_corrections(
    planned: np.ndarray, lead: float, spacing: float
) -> list[tuple[float, float]]:
    """Times (s), the most needed first, each with the room it needs from other burns to be of use.

    The last sets the accuracy. One after each burn removes its execution error before it grows.
    The rest remove what the plan does not know, such as drag, while that is still cheap.
    """
    end, settling = planned[-1], max(SETTLING, spacing)
    trims = [(time + settling, settling / 2) for time in planned if time + settling < end - lead]
    count = math.ceil(math.log((end - planned[0]) / lead, _CLOSING))
    to_go = lead * _CLOSING ** np.arange(1, count)
    return [(end - lead, 0.0), *trims, *zip(end - to_go, to_go / _CLOSING, strict=True)]


def plan_of(
    dynamics: Dynamics,
    flown: Trajectory,
    aims: Aims,
    is_correction: np.ndarray,
    goal_rtn: np.ndarray,
    weights: np.ndarray | None = None,
) -> Plan:
    """The plan of a phase that flies this trajectory. `weights` are as for `aims_of`."""
    from mcdisp.planning.convex import lower_bound  # SciPy is slow to import

    rows = 6 if flown.burns.times[-1] == flown.times[-1] else 3
    count = len(is_correction)
    effect = np.einsum("kij,kj->i", flown.influences, flown.burns.impulses_rtn)
    bound = lower_bound(flown.transitions[:, :rows, 3:], effect[:rows])
    shares = np.eye(count) if weights is None else np.triu(np.tile(weights, (count, 1)))
    shares = shares * np.asarray(aims.gain).any(axis=(1, 2))
    to_go = np.minimum(dynamics.time_scale, dynamics.end - flown.burns.times)
    position = np.divide(1, to_go, out=np.zeros_like(to_go), where=to_go > 0)
    if rows == 6:
        shares[:, -1] = 1.0 if weights is None else weights[-1]
    scales = np.repeat(np.stack([position, np.full_like(to_go, rows == 6)], axis=1), 3, axis=1)
    miss, teams = np.asarray(flown.miss(goal_rtn)), CorrectionWeights._make((shares, scales))
    data = Manoeuvres(aims, is_correction, goal_rtn, miss, np.asarray(bound), teams)
    end_rtn, burns = np.append(goal_rtn[:rows], flown.end_rtn[rows:]), flown.burns
    return Plan(np.ptp(flown.times), tuple(burns.times), data, end_rtn, tuple(burns.sizes))


class RetargetedPhaseSpec(PhaseSpec):
    """Burns at planned times, each recomputed from the run's own estimate."""

    replans = True
    burn_margin = 0.25

    model: OptionalModel = None
    """The linear model to plan with; if omitted, the dynamics of the truth at nominal values."""
    corrections: Corrections = 0
    """Correction burns: their times from the phase's start, or a count, closer towards the end."""
    retarget: Flag = True
    """Whether burns are recomputed from the estimate. If not, every run flies the nominal plan."""

    @abc.abstractmethod
    def manoeuvres(self, planning: Planning) -> Plan:
        """Its plan, whose `data` is Manoeuvres."""

    def plan(self, planning: Planning) -> Plan:
        plan, settings = self.manoeuvres(planning), planning.settings
        angle = plan.duration * settings.target.orbit.perigee_rate()
        predicts = self._on_board(settings) or self.goal_frame is not None
        steps = math.ceil(angle / _PREDICTION_ANGLE) if predicts else 0
        # Its length is compiled in, so phases of about the same duration are given the same.
        room = steps and max(2 ** math.ceil(math.log2(steps)), _LEAST_ROOM)
        return plan._replace(data=plan.data._replace(foresight=1.0 * (np.arange(room) >= steps)))

    def build(self, build: Build, leg: Leg) -> Guidance:
        settings, goal = build.settings, self.built_goal_rtn(build, leg)
        if self.goal_frame is None or goal is None:
            return self._targeting(build, leg, goal)
        return ToCelestialGoal(
            self._targeting(build, leg, leg.data.goal_rtn),
            leg.data.goal_rtn,
            goal,
            celestial_frame(self.goal_frame, settings, build.span),
            build.orbit.target_forces,
            leg.start,
            leg.end,
            build.timeline.step if settings.has_variable_start(self.name) else None,
            len(leg.data.foresight),
        )

    def _targeting(
        self, build: Build, leg: Leg, goal_rtn: Array | None
    ) -> Impulsive | PathHolding | OnBoard:
        settings = build.settings
        if leg.data.choices is not None:
            return PathHolding(leg.data.aims, leg.data.choices, goal_rtn - leg.data.goal_rtn)
        if not self._on_board(settings):
            aims = leg.data.aims._replace(gain=leg.data.aims.gain * self.retarget)
            return Impulsive(aims, goal_rtn - leg.data.goal_rtn)
        name, teams = self.model or truth_model(settings), leg.data.teams
        model = build.once(LINEAR_MODELS[name or "yamanaka-ankersen"].about)(build.orbit)
        motion: Motion = LinearMotion(model)
        if name is None:
            motion = NonlinearMotion(build.ephemeris(), build.orbit.chaser_forces)
        if not self.retarget:  # it targets once, at its first burn
            teams = teams._replace(scales=teams.scales.at[1:].set(0.0))
        return OnBoard(
            motion,
            model,
            Targeting(
                leg.data.aims.impulse_rtn, leg.data.goal_rtn if goal_rtn is None else goal_rtn
            ),
            self.time_varying_goal(build) if goal_rtn is None else None,
            teams,
            leg.start,
            jnp.append(leg.burn_times, leg.end) - leg.start,
            settings.actuator.burn_engine(settings),
            build.timeline.step if settings.has_variable_start(self.name) else None,
            len(leg.data.foresight),
            jnp.sum(leg.data.foresight == 0),
        )

    def _on_board(self, settings: Context) -> bool:
        """Whether a run differs from the plan by more than the state in which it starts."""
        ignored = {"chaser.mass"} if settings.environment.atmosphere is None else set()
        told = any(path.startswith(MOTION) for path in settings.known_paths() - ignored)
        lasting = self.retarget and settings.actuator.burn_engine(settings) is not None
        return told or lasting or settings.has_variable_start(self.name)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if isinstance(self.corrections, tuple) and self.corrections[-1] >= self.duration:
            message = f"times count from the phase's start, and must be below {self.duration:g} s"
            yield Problem("corrections", message)
        if not self.retarget and self.corrections:
            yield Problem("corrections", "these need retarget = true; remove one of the two")


class ImpulsivePhaseSpec(RetargetedPhaseSpec, GoalPhaseSpec):
    """Retargeted burns to a stated relative state."""
