"""Planning the phases, and laying a run out in steps."""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import numpy as np

from mcdisp import compiler
from mcdisp.kernels.timeline import Tick, Timeline
from mcdisp.scenario.phase import Leg, PhaseSpec, Plan, Planning
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.section import Problem
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.timing import SNAP

MOST_RECORDS = 200_000
_DEFAULT_RECORDS = 200


class Marks(NamedTuple):
    """Where a run stops for a snapshot. Every array but the first indexes the stops."""

    stops: np.ndarray  # how many steps are done at each, rising from 0
    records: np.ndarray
    phase_ends: np.ndarray
    burns: np.ndarray


@dataclasses.dataclass(frozen=True)
class Layout:
    """The time grid and the plans that all runs share, as NumPy arrays."""

    timeline: Timeline
    legs: tuple[Leg, ...]  # one for each phase, then one for any coast that fills `time.duration`
    marks: Marks
    record_times: np.ndarray  # s

    @property
    def duration(self) -> float:
        """s."""
        return float(self.record_times[-1])

    @property
    def steps(self) -> int:
        """How many steps a run has."""
        return len(self.timeline.node)


def lay_out(scenario: Scenario) -> Layout:
    """Plan a scenario. Raises ScenarioError if a phase cannot be flown or the grid is too large."""
    time = scenario.settings.time
    compiler.use_disk_cache()
    with jax.enable_x64(True):
        legs = _plan_phases(scenario)
    end = float(legs[-1].end) if legs else 0.0
    if time.duration is not None and time.duration < end - SNAP * time.step:
        message = f"the phases take {end:.10g} s, which is longer; remove this key"
        raise scenario.error(Problem("time.duration", message))
    if time.duration is not None and (not legs or time.duration > end + SNAP * time.step):
        legs.append(_leg(scenario, end, Plan(time.duration - end), "time.duration"))
        end = float(legs[-1].end)

    stride = _round_up(end / time.step / _DEFAULT_RECORDS)
    if time.record_every is not None:
        stride = time.steps_in(time.record_every)
    if end / time.step / stride > MOST_RECORDS:
        message = f"this gives more than {MOST_RECORDS:,} records; record less often"
        raise scenario.error(Problem("time.record_every", message))
    timeline = _timeline(legs, time.step)
    record_times = np.append(
        np.arange(0, math.ceil(end / time.step - SNAP), stride) * time.step, end
    )
    return Layout(timeline, tuple(legs), _marks(timeline, record_times), record_times)


def _plan_phases(scenario: Scenario) -> list[Leg]:
    settings, legs = scenario.settings, list[Leg]()
    planning = Planning(settings, 0.0, functools.partial(_first_state, settings))
    for phase in settings.phases:
        key = f"phases.{phase.name}"
        if phase.duration is not None:
            _check_length(scenario, planning.start + phase.duration)
        try:
            plan = phase.plan(planning)
        except ValueError as error:
            raise scenario.error(Problem(key, str(error))) from error
        legs.append(_leg(scenario, planning.start, plan, key))
        handover = functools.partial(_last_state, phase, plan, planning)
        planning = Planning(settings, float(legs[-1].end), handover)
    return legs


def _first_state(settings: Settings) -> np.ndarray:
    return np.asarray(jax.jit(lambda: settings.chaser.start_rtn(settings.reference_orbit(0.0)))())


def _last_state(phase: PhaseSpec, plan: Plan, planning: Planning) -> np.ndarray:
    if plan.end_rtn is not None:
        return plan.end_rtn
    if phase.has_goal:
        return np.asarray(phase.goal_rtn())
    return planning.drift(planning.start_rtn, planning.start, planning.start + plan.duration)


def _check_length(scenario: Scenario, end: float) -> None:
    for problem in scenario.settings.time.check_length(end):
        raise scenario.error(problem._replace(key="time.step"))


def _leg(scenario: Scenario, start: float, plan: Plan, key: str) -> Leg:
    step = scenario.settings.time.step
    _check_length(scenario, start + plan.duration)
    if plan.duration < 10 * SNAP * step:
        raise scenario.error(Problem(key, f"{plan.duration:g} s is too short for this time.step"))
    end = _snap(np.float64(start + plan.duration), step)
    burns = _snap(np.asarray(plan.burn_times, float), step)
    for edge in (start, end):
        burns = np.where(abs(burns - edge) < 2 * SNAP * step, edge, burns)
    return Leg._make((np.float64(start), end, burns, plan.data))


def _snap(times: np.ndarray | np.float64, step: float) -> np.ndarray:
    nodes = np.round(times / step)
    return np.where(abs(times / step - nodes) <= SNAP, nodes * step, times)


def _round_up(steps: float) -> int:
    """The next of 1, 2, 5, 10, 20 and so on."""
    power = 10 ** math.floor(math.log10(max(steps, 1)))
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= steps)


def _timeline(legs: list[Leg], step: float) -> Timeline:
    # Columns: start, end, phase, burn, entering. The first row takes the fix at t = 0.
    rows = [np.array([[0.0, 0.0, 0, -1, 0]])]
    for phase, leg in enumerate(legs):
        start, end, burns = float(leg.start), float(leg.end), np.asarray(leg.burn_times)
        nodes = np.arange(math.floor(start / step), math.ceil(end / step) + 1) * step
        cuts = np.unique([start, end, *burns, *nodes[(nodes > start) & (nodes < end)]])
        starts, ends = np.append(burns, cuts[:-1]), np.append(burns, cuts[1:])
        numbers = np.append(np.arange(len(burns)), np.full(len(cuts) - 1, -1))
        order = np.argsort(starts, kind="stable")  # a burn precedes the step that starts with it
        columns = [starts[order], ends[order], np.full(len(order), phase), numbers[order]]
        rows.append(np.column_stack([*columns, np.arange(len(order)) == 0]))
    starts, ends, phases, burn, entering = np.concatenate(rows).T
    nearest = np.round(ends / step)
    node = np.where((nearest * step == ends) & (burn < 0), nearest, -1).astype(np.int32)
    ticks = Tick(
        index=np.arange(len(starts), dtype=np.int32),  # type: ignore[arg-type]
        time=np.ascontiguousarray(starts),  # type: ignore[arg-type]
        dt=ends - starts,
        phase=phases.astype(np.int32),
        burn=burn.astype(np.int32),
        entering=entering > 0,
    )
    regular, has_burns = bool((node >= 0).all()), bool((burn >= 0).any())
    return Timeline(ticks, node, step, regular, has_burns)  # type: ignore[arg-type]


def _marks(timeline: Timeline, record_times: np.ndarray) -> Marks:
    """A record shows the state after any burn at its time, except the first: the initial state."""
    ticks = jax.tree.map(np.asarray, timeline.ticks)
    records = np.searchsorted(
        ticks.time + ticks.dt, record_times + SNAP * timeline.step / 2, "right"
    )
    records[0] = 0
    phase_ends = np.searchsorted(ticks.phase, np.arange(ticks.phase[-1] + 1), "right")
    burns = np.flatnonzero(ticks.burn >= 0) + 1
    stops = np.unique(np.concatenate([[1], records, phase_ends, burns])).astype(np.int32)
    return Marks(stops, *(np.searchsorted(stops, done) for done in (records, phase_ends, burns)))
