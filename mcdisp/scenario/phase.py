"""What every `[[phases]]` table has, and how a phase is placed in time before the flight."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
from jax import Array

from mcdisp.compiler import quick_jit
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.module import Tree
from mcdisp.scenario.fields import Duration, Position, Velocity, one_of
from mcdisp.scenario.roles import ControlSpec
from mcdisp.scenario.section import ByKind, Kind, Problem
from mcdisp.scenario.vehicles import state_in_rtn

if TYPE_CHECKING:
    from mcdisp.scenario.build import Build
    from mcdisp.scenario.settings import Settings


class Plan(NamedTuple):
    """What is decided about a phase once, from nominal values, for all runs."""

    duration: float  # s
    burn_times: tuple[float, ...] = ()  # s from t = 0, rising, within the phase or on its ends
    data: Tree = None  # arrays that its guidance needs
    end_rtn: np.ndarray | None = None  # the state expected at its end, if not its goal or a drift


class Leg(NamedTuple):
    """A planned phase, as arrays that the loop's assembly receives."""

    start: Array  # s
    end: Array  # s
    burn_times: Array  # (burns,); the step of burn k has `tick.burn == k`
    data: Tree


@dataclasses.dataclass
class Planning:
    """What a phase knows when it is planned. It is used with float64 on, outside any trace."""

    settings: "Settings"
    start: float  # s
    expect_start: Callable[[], np.ndarray]

    @functools.cached_property
    def start_rtn(self) -> np.ndarray:
        """The relative state (6,) expected at the phase's start."""
        return self.expect_start()

    def drift(self, state_rtn: np.ndarray, start: float, end: float) -> np.ndarray:
        """A state carried from `start` to `end` (s) by the nominal truth, without thrust."""
        orbit, truth = self.settings.reference_orbit(end), self.settings.environment.truth
        return np.asarray(_drift(truth, orbit, state_rtn, start, end))


@quick_jit(loops=True, static_argnums=0)
def _drift(truth: str, orbit: ReferenceOrbit, state_rtn: Array, start: Array, end: Array) -> Array:
    if truth in LINEAR_MODELS:
        return LINEAR_MODELS[truth].about(orbit).propagate(state_rtn, start, end)
    return orbit.drift(state_rtn, start, end)


class PhaseSpec(Kind):
    """One leg of the mission."""

    role = "phase"

    name: str
    """Its name in paths and metrics."""
    duration: Duration
    """How long it lasts."""

    def plan(self, planning: Planning) -> Plan:
        """Fix its length and burn times. Raises ValueError, saying why, if it cannot be flown."""
        return Plan(self.duration)

    @abc.abstractmethod
    def build(self, build: "Build", leg: Leg) -> Guidance:
        """The kernel."""

    def goal_rtn(self) -> Array | None:
        """The state (6,) that it should end in, if it has one."""
        return None

    def built_goal_rtn(self, build: "Build", leg: Leg) -> Array | None:
        """That state, even where it depends on the orbit and the date."""
        return self.goal_rtn()

    def law(self, settings: "Settings") -> ControlSpec | None:
        """The control law that it flies with, if it needs one."""
        return None

    @property
    def has_goal(self) -> bool:
        """Whether `built_goal_rtn` gives a state."""
        return type(self).goal_rtn is not PhaseSpec.goal_rtn


class GoalPhaseSpec(PhaseSpec):
    """A phase that ends in a stated relative state."""

    to: Position
    """Goal position."""
    velocity: Velocity = (0.0, 0.0, 0.0)
    """Goal velocity."""
    frame: Annotated[str | None, one_of("rtn", "lvlh", noun="frame")] = None
    """Axes of the goal; `rtn` if omitted."""

    def goal_rtn(self) -> Array:
        return state_in_rtn(self.to, self.velocity, self.frame)

    def check(self, settings: "Settings") -> Iterator[Problem]:
        if self.frame is None and settings.chaser.frame != "rtn":
            message = "the goal is read in rtn, though the chaser starts in lvlh; state the frame"
            yield Problem("frame", message, warning=True)


class TrackedPhaseSpec(PhaseSpec):
    """A phase whose reference a control law follows."""

    control: Annotated[ControlSpec | None, ByKind("control")] = None
    """Its own law, instead of the scenario's."""

    def law(self, settings: "Settings") -> ControlSpec | None:
        return self.control or settings.control

    def check(self, settings: "Settings") -> Iterator[Problem]:
        yield from super().check(settings)
        if self.law(settings) is None:
            yield Problem("", f"a {self.kind} phase needs a [control] table, or one of its own")
