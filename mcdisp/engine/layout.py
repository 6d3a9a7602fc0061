"""Laying a run out: its plans, its steps and its records."""

import dataclasses
import math
import weakref
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import numpy as np

from mcdisp.compile import xla
from mcdisp.engine.grid import timelines_of
from mcdisp.engine.legs import Legs
from mcdisp.kernels.timeline import SNAP, Timeline
from mcdisp.scenario.context import Problem
from mcdisp.scenario.document.owners import CHASER
from mcdisp.scenario.kinds.phases.base import Leg, Plan
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings

MOST_RECORDS = 200_000
_DEFAULT_RECORDS = 200
_ALWAYS_TABULATED = 2**17  # steps
_FEW_RUNS = 16  # without tables, each group of 8 repeats their work


class Marks(NamedTuple):
    """Where a run stops for a snapshot. Every array but the first indexes the stops."""

    stops: np.ndarray  # how many steps are done at each, rising from 0
    records: np.ndarray
    phase_ends: np.ndarray
    burns: np.ndarray  # none where each run logs its own


@dataclasses.dataclass(frozen=True)
class Layout:
    """The time grid and the plans that all runs share, as NumPy arrays."""

    timeline: Timeline
    legs: tuple[Leg, ...]  # one for each phase, aborts' too, then one for any final coast
    marks: Marks
    record_times: np.ndarray  # s
    warnings: tuple[str, ...] = ()  # that only the plans show
    # The same for each further vehicle that has a flight, by its name. Their steps are these.
    others: Mapping[str, tuple[Timeline, tuple[Leg, ...]]] = dataclasses.field(default_factory=dict)

    @property
    def duration(self) -> float:
        """s, of the longest way through the phases, or as stated."""
        return float(self.record_times[-1])

    @property
    def span(self) -> float:
        """s, of the grid, which may have room after that for a burn to end."""
        if self.timeline.earliest_end is None:
            return self.duration
        return max(float(self.timeline.end_times[-1]), self.duration)

    @property
    def steps(self) -> int:
        """How many steps a run has."""
        return self.timeline.steps

    def legs_of(self, vehicle: str) -> tuple[Leg, ...]:
        """Those of the vehicle with this name."""
        return self.legs if vehicle == CHASER else self.others[vehicle][1]

    def repays_tables(self, runs: int) -> bool:
        """Whether what the runs share is worth its memory, of up to 2 kB for each step."""
        return self.steps <= _ALWAYS_TABULATED or runs > _FEW_RUNS


_LAID_OUT = weakref.WeakKeyDictionary[Scenario, Layout]()


def lay_out(scenario: Scenario) -> Layout:
    """Plan a scenario, once. Raises ScenarioError for an impossible phase or too large a grid."""
    if scenario.missing:
        message = f"it flies your own {', '.join(scenario.missing)}; load that with --plugin"
        raise scenario.error(Problem("", f"{message}, or with mcdisp.control_law or an import"))
    if scenario not in _LAID_OUT:
        _LAID_OUT[scenario] = _lay_out(scenario)
    return _LAID_OUT[scenario]


def _lay_out(scenario: Scenario) -> Layout:
    settings, time = scenario.settings, scenario.settings.time
    xla.use_disk_cache()
    with jax.enable_x64(True):
        planners = {name: Legs.of(scenario, view) for name, view in settings.views().items()}
    end, certain = (
        max(getattr(each, key) for each in planners.values()) for key in ("end", "certain_end")
    )
    if time.duration is not None and time.duration < certain - SNAP * time.step:
        message = f"the phases take {certain:.10g} s, which is longer; remove this key"
        raise scenario.error(Problem("time.duration", message))
    if time.duration is not None and (not end or time.duration > end + SNAP * time.step):
        end = float(planners[CHASER].leg(end, Plan(time.duration - end), "time.duration").end)
    legs = {name: [x.leg for x in each.planned.values()] for name, each in planners.items()}
    # A coast follows the phases. If one vehicle needs it all have it, so that like ones stay alike.
    coasts = any(each.end < end for each in planners.values())
    for name, planner in planners.items():
        if coasts or planner.settings.sequenced:
            legs[name].append(
                Leg._make((np.float64(planner.end), np.float64(end), np.zeros(0), None))
            )
    warnings = [line for each in planners.values() for line in each.warnings]
    warnings += (line for view in settings.views().values() for line in _late_burns(view, end))
    return on_grid(scenario, legs.pop(CHASER), end, tuple(warnings), legs)


def _late_burns(view: Settings, end: float) -> Iterator[str]:
    for k, burn in enumerate(view.chaser.burns):
        if burn.time > end + SNAP * view.time.step:
            message = f"this is after the flight's end at {end:.10g} s, so the burn is never flown"
            yield str(Problem(view.whole_path(f"chaser.burns.{k}.time"), message))


def on_grid(
    scenario: Scenario,
    legs: list[Leg],
    end: float,
    warnings: tuple[str, ...] = (),
    others: Mapping[str, list[Leg]] | None = None,
) -> Layout:
    """The steps and the records of planned legs, for a flight of `end` seconds.

    `others` has the legs of the other vehicles.
    """
    settings, time = scenario.settings, scenario.settings.time
    stride = _round_up(end / time.step / _DEFAULT_RECORDS)
    if time.record_every is not None:
        stride = time.steps_in(time.record_every)
    if end / time.step / stride > MOST_RECORDS:
        message = f"this gives more than {MOST_RECORDS:,} records; record less often"
        raise scenario.error(Problem("time.record_every", message))
    views, every = settings.views(), {CHASER: legs, **(others or {})}
    timeline, *rest = timelines_of([(views[name], own) for name, own in every.items()], end)
    flights = {
        name: (own, tuple(every[name])) for name, own in zip(others or {}, rest, strict=True)
    }
    record_times = np.append(
        np.arange(0, math.ceil(end / time.step - SNAP), stride) * time.step, end
    )
    marks = _marks(timeline, record_times, not views[CHASER].logs_burns)
    return Layout(timeline, tuple(legs), marks, record_times, warnings, flights)


def _round_up(steps: float) -> int:
    """The next of 1, 2, 5, 10, 20 and so on."""
    power = 10 ** math.floor(math.log10(max(steps, 1)))
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= steps)


def _marks(timeline: Timeline, record_times: np.ndarray, stop_at_burns: bool) -> Marks:
    """A record shows the state after any burn at its time, except the first: the initial state."""
    ticks = jax.tree.map(np.asarray, timeline.ticks)
    records = np.searchsorted(
        ticks.time + ticks.dt, record_times + SNAP * timeline.step / 2, "right"
    )
    records[0] = 0
    phase_ends = np.searchsorted(ticks.phase, np.arange(ticks.phase[-1] + 1), "right")
    burns = np.flatnonzero((ticks.burn >= 0) & stop_at_burns) + 1
    stops = np.unique(np.concatenate([[1], records, phase_ends, burns])).astype(np.int32)
    return Marks(stops, *(np.searchsorted(stops, done) for done in (records, phase_ends, burns)))
