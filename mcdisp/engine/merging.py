"""One time grid for several vehicles."""

from typing import Any

import jax
import numpy as np

from mcdisp.kernels.timeline import Timeline


def merged(timelines: list[Timeline]) -> list[Timeline]:
    """Timelines that differ only in their steps of zero length, with idle steps so that they match.

    Each keeps its own phases and burns, and its own steps keep their noise.
    """
    slots = [_slots(each) for each in timelines]
    count = 3 * int((np.asarray(timelines[0].ticks.dt) > 0).sum()) + 2
    widths = np.max([np.bincount(own, minlength=count) for own in slots], axis=0)
    firsts, shared = np.cumsum(widths) - widths, np.repeat(np.arange(count), widths)
    places = [firsts[own] + np.arange(len(own)) - np.searchsorted(own, own) for own in slots]
    steps = len(shared)
    is_renumbered = any(each.steps < steps or each.counters is not None for each in timelines)
    spread = [_spread(*each, shared, is_renumbered) for each in zip(timelines, places, strict=True)]
    if spread[0].earliest_end is None:
        return spread
    latest = max(np.int32(each.earliest_end) for each in spread)  # type: ignore[arg-type]
    return [each.replace(earliest_end=latest) for each in spread]


def _slots(timeline: Timeline) -> np.ndarray:
    """For each step, 3 n + k, where n steps that last precede it.

    k is 0 for a step of no length that ends a phase, 1 for any other, and 2 for one that lasts.
    So burns that end phases meet the others' ending phases, and the rest their starting ones.
    """
    lasts, phases = np.asarray(timeline.ticks.dt) > 0, np.asarray(timeline.ticks.phase)
    before: np.ndarray = np.cumsum(lasts) - lasts
    following = np.append(phases[lasts], phases[-1])[before]
    kinds = np.where(lasts, 2, phases == following)
    return 3 * before + np.append(0, kinds[1:])


def _spread(
    timeline: Timeline, places: np.ndarray, slots: np.ndarray, is_renumbered: bool
) -> Timeline:
    """Its steps at these places among those of all vehicles, whose `_slots` are given."""
    steps = len(slots)
    index = np.arange(steps, dtype=np.int32)
    rows = np.searchsorted(places, index, "right") - 1
    is_own = places[rows] == index
    ticks = jax.tree.map(lambda column: column[rows], timeline.ticks)
    following = np.append(timeline.ticks.time, timeline.end_times[-1])[rows + 1]

    def own(column: Any, idle: Any) -> Any:
        return None if column is None else np.where(is_own, column[rows], idle).astype(column.dtype)

    phases = np.asarray(timeline.ticks.phase)
    starting = phases[np.minimum(rows + 1, len(phases) - 1)]
    phases = np.where(~is_own & (slots % 3 == 1), starting, phases[rows])
    counters = np.arange(timeline.steps) if timeline.counters is None else timeline.counters
    earliest = timeline.earliest_end
    return timeline.replace(
        ticks=ticks.replace(
            index=index,
            time=np.where(is_own, ticks.time, following),
            dt=own(timeline.ticks.dt, 0.0),
            burn=own(timeline.ticks.burn, -1),
            phase=phases,
            entering=(index == 1) | (np.diff(phases, prepend=0) != 0),
        ),
        node=own(timeline.node, -1),
        regular=timeline.regular and steps == timeline.steps,
        earliest_end=None if earliest is None else np.int32(places[earliest]),
        own_end=np.int32(places[timeline.own_end]),
        calls=own(timeline.calls, False),
        counters=own(counters.astype(np.int32), 4 * steps + index) if is_renumbered else None,
        is_shared=True,
    )
