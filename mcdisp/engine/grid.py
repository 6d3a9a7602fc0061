"""The steps of a run, from its planned legs."""

import collections
import math

import jax
import numpy as np

from mcdisp.engine.merging import merged
from mcdisp.engine.operations import overtime, shared_legs
from mcdisp.kernels.timeline import SNAP, Tick, Timeline
from mcdisp.scenario.kinds.phases.base import Leg
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.software import SoftwareSpec


def timelines_of(flights: list[tuple[Settings, list[Leg]]], end: float) -> list[Timeline]:
    """Each vehicle's, from its view and its legs, for a flight of `end` seconds."""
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
            certain = [] if view.sequenced else legs[: len(view.phases)] or legs
            least = max([time.duration or 0.0, *(float(leg.end) for leg in certain)])
            timeline = timeline.replace(own_end=_last_step(timeline, least, len(certain)))
        timelines.append(timeline)
    return timelines if len(timelines) == 1 else merged(timelines)


def _last_step(timeline: Timeline, time: float, phases: int) -> np.int32:
    """The step that reaches a time (s), or the last of so many phases if that is later."""
    reaching = np.searchsorted(timeline.end_times, time - SNAP * timeline.step)
    is_theirs = (timeline.ticks.phase < phases) & (
        timeline.end_times <= time + SNAP * timeline.step
    )
    return np.int32(max(int(reaching), int(is_theirs.sum()) - 1))


def _dates(view: Settings, end: float) -> list[float]:
    """s: those of a vehicle's scheduled burns whose times all runs share."""
    varied, last = view.varied_paths(), end + SNAP * view.time.step
    return [
        date
        for k, burn in enumerate(view.chaser.burns)
        if varied.isdisjoint(f"chaser.burns.{k}.{key}" for key in ("time", "every"))
        for date in burn.dates(last).tolist()
    ]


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
