"""Laying a run out in steps."""

import collections
import dataclasses
import math
import weakref
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import numpy as np

from mcdisp.compile import xla
from mcdisp.engine.legs import Legs
from mcdisp.engine.merging import merged
from mcdisp.engine.operations import overtime, shared_legs
from mcdisp.kernels.timeline import SNAP, Tick, Timeline
from mcdisp.scenario.context import Problem
from mcdisp.scenario.document.owners import CHASER
from mcdisp.scenario.kinds.phases.base import Leg, Plan
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.software import SoftwareSpec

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
    timelines = _timelines([(views[name], own) for name, own in every.items()], end)
    timeline, *rest = timelines if len(timelines) == 1 else merged(timelines)
    flights = {
        name: (own, tuple(every[name])) for name, own in zip(others or {}, rest, strict=True)
    }
    record_times = np.append(
        np.arange(0, math.ceil(end / time.step - SNAP), stride) * time.step, end
    )
    marks = _marks(timeline, record_times, not views[CHASER].logs_burns)
    return Layout(timeline, tuple(legs), marks, record_times, warnings, flights)


def _timelines(flights: list[tuple[Settings, list[Leg]]], end: float) -> list[Timeline]:
    """Each vehicle's. All are cut at the same times, but have only their own steps of no length."""
    time, every = flights[0][0].time, [leg for _, legs in flights for leg in legs]
    extra, stated = max(overtime(view, legs, end) for view, legs in flights), None
    if any(view.sequenced for view, _ in flights):
        fixed = (legs[: len(view.phases)] for view, legs in flights if not view.sequenced)
        least = max([time.duration or 0.0, *(float(leg.end) for legs in fixed for leg in legs)])
        stated = _on_a_cut(least, every, time.step)
    dates = np.unique(
        [_on_a_cut(x, every, time.step) for view, _ in flights for x in _dates(view, end)]
    )
    cuts = np.append(dates, stated or 0.0)

    def on_the_grid(cuts: np.ndarray) -> list[list[Leg]]:
        return [shared_legs(v, legs, end, cuts) if v.sequenced else legs for v, legs in flights]

    if len(flights) > 1:
        own = (date for legs in on_the_grid(cuts) for x in legs for date in (x.end, x.burn_times))
        cuts = np.unique(np.hstack([cuts, *own]))
    timelines = []
    for (view, _), legs in zip(flights, on_the_grid(cuts), strict=True):
        timeline = _timeline(legs, time.step, cuts, dates[dates > 0], stated, extra)
        timeline = timeline.replace(has_burns=timeline.has_burns or view.has_unplanned_burns())
        if (software := view.software) is not None:
            period = 1 if software.period is None else time.steps_in(software.period)
            timeline = _with_calls(timeline, period, software)
        if len(flights) > 1:
            fixed = () if view.sequenced else legs[: len(view.phases)] or legs
            least = max([time.duration or 0.0, *(float(leg.end) for leg in fixed)])
            timeline = timeline.replace(own_end=_last_step(timeline, least, len(fixed)))
        timelines.append(timeline)
    return timelines


def _last_step(timeline: Timeline, time: float, phases: int) -> np.int32:
    """The step that reaches a time (s), or the last of so many phases if that is later."""
    reaching = np.searchsorted(timeline.end_times, time - SNAP * timeline.step)
    is_theirs = (timeline.ticks.phase < phases) & (
        timeline.end_times <= time + SNAP * timeline.step
    )
    return np.int32(max(reaching, is_theirs.sum() - 1))


def _dates(view: Settings, end: float) -> list[float]:
    """s: those of a vehicle's scheduled burns whose times all runs share."""
    varied, last = view.varied_paths(), end + SNAP * view.time.step
    return [
        date
        for k, burn in enumerate(view.chaser.burns)
        if varied.isdisjoint(f"chaser.burns.{k}.{key}" for key in ("time", "every"))
        for date in burn.dates(last).tolist()
    ]


def _round_up(steps: float) -> int:
    """The next of 1, 2, 5, 10, 20 and so on."""
    power = 10 ** math.floor(math.log10(max(steps, 1)))
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= steps)


def _on_a_cut(time: float, legs: list[Leg], step: float) -> float:
    """A time (s), or the node or the date of a leg that is within rounding of it."""
    dates = (float(date) for leg in legs for date in (leg.end, *leg.burn_times))
    cuts = (round(time / step) * step, *dates)
    return next((cut for cut in cuts if abs(cut - time) <= 2 * SNAP * step), time)


def _timeline(
    legs: list[Leg],
    step: float,
    others: np.ndarray,
    dates: np.ndarray,
    stated: float | None,
    extra: float,
) -> Timeline:
    """It is also cut at `others` (s), and has a step of zero length at each of `dates` (s).

    `stated` (s) is the least length of a run, where runs differ in that. The last leg is given
    steps for `extra` seconds more, which only a run that is burning flies.
    """
    # Columns: start, end, phase, burn, entering. The first row takes the fix at t = 0.
    rows = [np.array([[0.0, 0.0, 0, -1, 0]])]
    for phase, leg in enumerate(legs):
        start, end, burns = float(leg.start), float(leg.end), np.asarray(leg.burn_times)
        nodes = np.arange(math.floor(start / step), math.ceil(end / step) + 1) * step
        nodes = np.append(nodes, others)
        cuts = np.unique([start, end, *burns, *nodes[(nodes > start) & (nodes < end)]])
        own = dates[(dates >= start) & ((dates < end) | (phase == len(legs) - 1))]
        starts, ends = (np.concatenate([own, burns, each]) for each in (cuts[:-1], cuts[1:]))
        numbers = np.pad(np.arange(len(burns)), (len(own), len(cuts) - 1), constant_values=-1)
        order = np.argsort(starts, kind="stable")  # a burn precedes the step that starts with it
        columns = [starts[order], ends[order], np.full(len(order), phase), numbers[order]]
        rows.append(np.column_stack([*columns, np.arange(len(order)) == 0]))
    earliest_end = sum(map(len, rows)) - 1 if extra else None
    if extra:
        later = np.arange(math.floor(end / step + SNAP) + 1, math.ceil((end + extra) / step) + 2)
        cuts = np.append(end, later * step)
        rows.append(
            np.column_stack([cuts[:-1], cuts[1:], np.tile([phase, -1, 0], (len(later), 1))])
        )
    starts, ends, phases, burn, entering = np.concatenate(rows).T
    if stated is not None:
        earliest_end = int(np.searchsorted(ends, stated - SNAP * step)) + int(stated in dates)
    nearest = np.round(ends / step)
    arrives = (nearest * step == ends) & ((ends > starts) | (np.arange(len(ends)) == 0))
    node = np.where(arrives, nearest, -1).astype(np.int32)
    ticks = Tick(
        index=np.arange(len(starts), dtype=np.int32),  # type: ignore[arg-type]
        time=np.ascontiguousarray(starts),  # type: ignore[arg-type]
        dt=ends - starts,
        phase=phases.astype(np.int32),
        burn=burn.astype(np.int32),
        entering=entering > 0,
    )
    regular, has_burns = bool((node >= 0).all()), bool((burn >= 0).any())
    earliest = None if earliest_end is None else np.int32(earliest_end)
    return Timeline(ticks, node, step, regular, has_burns, earliest)  # type: ignore[arg-type]


def _with_calls(timeline: Timeline, every: int, software: SoftwareSpec) -> Timeline:
    """External software is called at every so many nodes, after any burns that are planned there.

    If it can act at once, a step of zero length follows the call. If it can abort, so do further
    steps for burns, since the abort may start with one. The other steps keep their noise.
    """
    ticks, nodes = timeline.ticks, np.round(np.asarray(timeline.ticks.time) / timeline.step)
    calls = (nodes * timeline.step == ticks.time) & (nodes % every == 0) & (ticks.dt > 0)
    if not software.acts_at_once:
        return timeline.replace(calls=calls)
    burns, times = collections.defaultdict[float, list[int]](list), ticks.time.tolist()
    for k in np.flatnonzero((ticks.burn >= 0) & ("abort" in software.outputs)).tolist():
        burns[times[k]].append(k)
    copies = [[k, *burns[times[k]], k] if calls[k] else [k] for k in range(timeline.steps)]
    rows, ends = np.concatenate(copies), np.cumsum([len(each) for each in copies])
    index, firsts = np.arange(len(rows), dtype=np.int32), np.append(0, ends[:-1])
    is_first, is_last, is_call = (
        np.isin(index, each) for each in (firsts, ends - 1, firsts[calls])
    )
    ticks = jax.tree.map(lambda column: column[rows], ticks)
    dt = np.where(is_call, 0.0, ticks.dt)
    earliest = timeline.earliest_end
    return timeline.replace(
        ticks=ticks.replace(index=index, dt=dt, entering=ticks.entering & is_first),
        node=np.where(is_last, timeline.node[rows], np.int32(-1)),
        regular=False,
        has_burns=timeline.has_burns or "impulse" in software.outputs,
        earliest_end=None if earliest is None else np.int32(ends[earliest] - 1),
        calls=is_call,
        counters=np.where(is_last, rows, timeline.steps + index).astype(np.int32),
    )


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
