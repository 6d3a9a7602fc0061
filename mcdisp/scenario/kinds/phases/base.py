"""What every `[[phases]]` table has, and how a phase is placed in time before the flight."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from jax import Array

from mcdisp.compile.xla import quick_jit
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.dynamics.reference import SPACING, ReferenceOrbit
from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.frames import PORT, Axes, PortAxes
from mcdisp.kernels.guidance.onboard import ElementsGoal
from mcdisp.kernels.module import Tree
from mcdisp.kernels.orbits.celestial import CelestialFrame
from mcdisp.planning.target_track import Nodes, coast, frame_at
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem, unknown_names
from mcdisp.scenario.fields import Flag, PlannedDuration, Position, Velocity, one_of
from mcdisp.scenario.kinds.control.base import ControlSpec
from mcdisp.scenario.section import ByKind, Kind
from mcdisp.scenario.tables.attitude_goals import GoalSpec
from mcdisp.scenario.tables.celestial import CELESTIAL, celestial_frame, check_frame
from mcdisp.scenario.tables.conditions import SignalSpec, check_together
from mcdisp.scenario.tables.ports import has_port, nominal_port
from mcdisp.scenario.tables.vehicles import state_in_rtn


class Plan(NamedTuple):
    """What is decided about a phase once, from nominal values, for all runs."""

    duration: float  # s
    burn_times: tuple[float, ...] = ()  # s from t = 0, rising, within the phase or on its ends
    data: Tree = None  # arrays that its guidance needs
    end_rtn: np.ndarray | None = None  # the state expected at its end, if not its goal or a drift
    burn_sizes: tuple[float, ...] = ()  # m/s, where they are known beforehand


class Leg(NamedTuple):
    """A planned phase, as arrays that the loop's assembly receives."""

    start: Array  # s
    end: Array  # s
    burn_times: Array  # (burns,); the step of burn k has `tick.burn == k`
    data: Tree


@dataclasses.dataclass
class Planning:
    """What a phase knows when it is planned. It is used with float64 on, outside any trace."""

    settings: Context
    start: float  # s; the latest, if it varies by run
    expect_start: Callable[[], np.ndarray]
    # If the start varies by run: the states between which they are expected to start.
    origins: tuple[Callable[[], np.ndarray], ...] = ()
    # What the phases of a scenario share: the target's track so far, and its attitude's programs.
    track: Nodes = dataclasses.field(default_factory=dict)
    coasts: dict[float, Any] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def start_rtn(self) -> np.ndarray:
        """The relative state (6,) expected at the phase's start."""
        return self.expect_start()

    def drift(self, state_rtn: np.ndarray, start: float, end: float) -> np.ndarray:
        """A state carried from `start` to `end` (s) by the nominal truth, without thrust."""
        orbit, truth = self.settings.reference_orbit(end), self.settings.environment.truth
        if truth not in LINEAR_MODELS:
            counts = np.array([start // SPACING, math.ceil(end / SPACING)], np.int64)
            return np.asarray(_drift(orbit.replace(span=0.0), state_rtn, start, end, counts))
        if not LINEAR_MODELS[truth].any_force:  # its free motion does not depend on the span
            orbit = orbit.replace(span=0.0)
        return np.asarray(_linear_drift(truth, orbit, state_rtn, start, end))

    def axes(self, frame: str, time: float) -> Axes:
        """Those of a frame other than RTN at `time` (s), about the nominal target."""
        if frame == PORT:
            return PortAxes(*nominal_port(self.settings, time, self.coasts))
        partner = frame_at(self.settings.reference_orbit(time), time, self.track)
        return _celestial_axes(celestial_frame(frame, self.settings, time), partner, float(time))


_celestial_axes = quick_jit(loops=False)(CelestialFrame.at)


@quick_jit(loops=True)
def _drift(
    orbit: ReferenceOrbit, state_rtn: Array, start: Array, end: Array, counts: Array
) -> Array:
    """`counts` are the ephemeris's node before the start, and the steps from the start."""
    forces, before = orbit.target_forces, counts[0] * SPACING
    node_eci = coast(forces, orbit.target_eci, 0.0, SPACING, counts[0]).target_eci
    frame = forces.frame(forces.advance(node_eci, start - before, time=before), start)
    return orbit.drift_from(frame, state_rtn, start, end, counts[1])


@quick_jit(loops=True, static_argnums=0)
def _linear_drift(
    truth: str, orbit: ReferenceOrbit, state_rtn: Array, start: Array, end: Array
) -> Array:
    return LINEAR_MODELS[truth].about(orbit).propagate(state_rtn, start, end)


class PhaseSpec(Kind):
    """One leg of the mission."""

    role = "phase"
    holds: ClassVar[bool] = False  # whether it stays at its goal, as a timeline shows
    commands_duties: ClassVar[bool] = False  # whether its guidance sets `Reference.duties`
    replans: ClassVar[bool] = False  # whether each run can target its own burns
    burn_margin: ClassVar[float] = 0.0  # of its last burn's length, by which a run's may be longer
    burns_unplanned: ClassVar[bool] = False  # whether its guidance sets `Reference.unplanned_rtn`
    # Whether its guidance is given the estimate in `goal_frame`, and gives its reference there.
    guides_in_goal_frame: ClassVar[bool] = False

    name: str
    """Its name in paths and metrics."""
    duration: PlannedDuration
    """How long it lasts; with `until`, at the most."""
    until: tuple[Annotated[SignalSpec, ByKind("signal")], ...] = ()
    """A run leaves the phase as soon as all of these hold."""
    on_timeout: str | None = None
    """The abort that starts if they never do; if omitted, the run goes on to the next phase."""
    attitude_goal: Annotated[GoalSpec | None, ByKind("attitude goal")] = None
    """Where the chaser faces in it, instead of `attitude_control.goal`."""
    actuator: str | None = None
    """Which of `[actuators]` it uses; the first if omitted."""
    copy_burns: Flag | None = None
    """Whether it also flies each burn that its partner tells of, at once and in its own axes."""

    def flown(self) -> tuple["PhaseSpec", ...]:
        """The phases that are flown for this table: itself, unless it repeats others."""
        return (self,)

    @property
    def place(self) -> str:
        """Its table's path from the list of phases."""
        return vars(self).get("stated_at", self.name)

    @property
    def stands_in(self) -> tuple[str, ...]:
        """If it is a repetition: the names of its repeats, and of the table that they repeat."""
        return vars(self).get("repeats", ())

    def plan(self, planning: Planning) -> Plan:
        """Fix its length and burn times. Raises ValueError, saying why, if it cannot be flown."""
        return Plan(self.duration)

    def expected_end(self, plan: Plan, planning: Planning) -> np.ndarray:
        """The state (6,) from which the next phase is planned."""
        if plan.end_rtn is not None:
            return plan.end_rtn
        if self.has_goal:
            return self.planned_goal_rtn(planning, plan.duration)
        return planning.drift(planning.start_rtn, planning.start, planning.start + plan.duration)

    def planned_goal_rtn(self, planning: Planning, duration: float) -> np.ndarray:
        """Its goal (6,) in RTN, if it lasts so long (s) about the nominal target."""
        goal = self.goal_rtn()
        if self.goal_frame is not None and goal is not None:
            goal = planning.axes(self.goal_frame, planning.start + duration).to_rtn(goal)
        return np.asarray(goal)

    @abc.abstractmethod
    def build(self, build: Build, leg: Leg) -> Guidance:
        """The kernel."""

    def goal_rtn(self) -> Array | None:
        """The state (6,) that it should end in, if it has one; in `goal_frame`, if it has that."""
        return None

    def built_goal_rtn(self, build: Build, leg: Leg) -> Array | None:
        """That state, even where it depends on the orbit and the time."""
        return self.goal_rtn()

    def time_varying_goal(self, build: Build) -> ElementsGoal | None:
        """The goal at any time, if it depends on that."""
        return None

    def true_guidance(self, build: Build, leg: Leg) -> Guidance | None:
        """The guidance from whose reference errors are measured; None if that is its own.

        By default, a phase with a law is built again on the true orbit, if `build` asks for one.
        """
        if self.law(build.settings) is None:
            return None
        guidance = self.build(true := build.on_true_orbit(), leg)
        return guidance if true.was_asked else None

    def goal_paths(self, settings: Context) -> tuple[str, ...]:
        """The paths of the tables that place its goal and its reference."""
        ports = ("safety.port", "chaser.port") if self.follows_port else ()
        return settings.phase_paths()[self.name], *ports

    def law(self, settings: Context) -> ControlSpec | None:
        """The control law that it flies with, if it needs one."""
        return None

    @property
    def has_goal(self) -> bool:
        """Whether `built_goal_rtn` gives a state."""
        return type(self).goal_rtn is not PhaseSpec.goal_rtn

    @property
    def goal_frame(self) -> str | None:
        """The frame of its goal: `port` or a celestial one; None for RTN."""
        return None

    @property
    def follows_port(self) -> bool:
        """Whether its guidance and its goal are in the frame of the target's port, not in RTN."""
        return self.goal_frame == PORT

    def reads_orbit(self) -> bool:
        return self.goal_frame in CELESTIAL

    @property
    def burns_in_own_axes(self) -> bool:
        """Whether its guidance sets `Reference.in_own_axes`."""
        return False

    @property
    def has_burns(self) -> bool:
        """Whether its plan has burns. A kind with a plan of its own is taken to."""
        return type(self).plan is not PhaseSpec.plan

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from check_together("until", self.until, [self], settings)
        if self.inherited("copy_burns") and not settings.hears_burns:
            message = "its partner tells of no burn; give that phases with burns, or `known` burns"
            yield Problem("copy_burns", message)
        names = [abort.name for abort in settings.aborts]
        if self.on_timeout is not None and not self.until:
            yield Problem("on_timeout", "a phase without `until` cannot time out")
        elif self.on_timeout is not None:
            yield from unknown_names("on_timeout", [self.on_timeout], names, "abort")


class GoalPhaseSpec(PhaseSpec):
    """A phase that ends in a stated relative state."""

    targets_any_frame: ClassVar[bool] = False  # whether it puts a goal in RTN by itself

    to: Position
    """Goal position."""
    velocity: Velocity = (0.0, 0.0, 0.0)
    """Goal velocity, as seen in the goal's axes."""
    frame: Annotated[str | None, one_of("rtn", "lvlh", *CELESTIAL, noun="frame")] = None
    """Axes of the goal; `rtn` if omitted. In `sun`, x points at the Sun; in `synodic`, from the
    central body's primary to that body. In both, z is towards the normal of that line's motion."""

    @property
    def goal_frame(self) -> str | None:
        return None if self.frame in ("rtn", "lvlh") else self.frame

    def goal_rtn(self) -> Array:
        return state_in_rtn(self.to, self.velocity, self.frame)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        yield from check_frame(self.frame, settings)
        if self.goal_frame and not (self.guides_in_goal_frame or self.targets_any_frame):
            yield Problem("frame", f"a {self.kind} phase takes its goal only in rtn or lvlh")
        if self.frame is None and settings.chaser.frame != "rtn":
            message = "the goal is read in rtn, though the chaser starts in lvlh; state the frame"
            yield Problem("frame", message, warning=True)


class PortPhaseSpec(GoalPhaseSpec):
    """A phase whose goal may follow the target's port."""

    guides_in_goal_frame = True

    frame: Annotated[str | None, one_of("rtn", "lvlh", PORT, *CELESTIAL, noun="frame")] = None
    """Axes of the goal; `rtn` if omitted. In `port`, it places the chaser's port from the target's:
    x is out along the axis, and z is up. In `sun`, x points at the Sun; in `synodic`, from the
    central body's primary to that body. In both, z is towards the normal of that line's motion."""

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.follows_port and not has_port(settings):
            yield Problem("frame", "this needs [safety.port]")


class TrackedPhaseSpec(PhaseSpec):
    """A phase whose reference a control law follows."""

    control: Annotated[ControlSpec | None, ByKind("control")] = None
    """Its own law, instead of the scenario's."""

    @property
    def has_burns(self) -> bool:
        return False

    def law(self, settings: Context) -> ControlSpec | None:
        return self.control or settings.default_law()

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.law(settings) is None:
            yield Problem("", f"a {self.kind} phase needs a [control] table, or one of its own")
