"""One time grid for several vehicles."""

from typing import Any

import jax
import numpy as np

from mcdisp.kernels.timeline import Timeline


def merged(timelines: list[Timeline]) -> list[Timeline]:
    """Timelines that differ only in their steps of zero length, with idle steps so that they match.

    Each keeps its own phases and burns, and its own steps keep their noise.
    """
    lasting = [np.asarray(each.ticks.dt) > 0 for each in timelines]
    gaps = [np.cumsum(own) - own for own in lasting]  # how many lasting steps precede each step
    count = int(lasting[0].sum()) + 1
    pairs: list[tuple[np.ndarray, np.ndarray]] = list(zip(gaps, lasting, strict=True))
    widths = np.max([np.bincount(gap[~own], minlength=count) for gap, own in pairs], axis=0)
    firsts, steps = np.cumsum(widths + 1) - widths - 1, int(widths.sum()) + count - 1
    places = [
        firsts[gap] + np.where(own, widths[gap], np.arange(len(gap)) - np.searchsorted(gap, gap))
        for gap, own in pairs
    ]
    is_renumbered = any(each.steps < steps or each.counters is not None for each in timelines)
    spread = [_spread(*each, steps, is_renumbered) for each in zip(timelines, places, strict=True)]
    if spread[0].earliest_end is None:
        return spread
    latest = max(np.int32(each.earliest_end) for each in spread)  # type: ignore[arg-type]
    return [each.replace(earliest_end=latest) for each in spread]


def _spread(timeline: Timeline, places: np.ndarray, steps: int, is_renumbered: bool) -> Timeline:
    """Its steps at these places among so many. An idle step is in the phase of the one before."""
    index = np.arange(steps, dtype=np.int32)
    rows = np.searchsorted(places, index, "right") - 1
    is_own = places[rows] == index
    ticks = jax.tree.map(lambda column: column[rows], timeline.ticks)
    following = np.append(timeline.ticks.time, timeline.end_times[-1])[rows + 1]

    def own(column: Any, idle: Any) -> Any:
        return None if column is None else np.where(is_own, column[rows], idle).astype(column.dtype)

    counters = np.arange(timeline.steps) if timeline.counters is None else timeline.counters
    earliest = timeline.earliest_end
    return timeline.replace(
        ticks=ticks.replace(
            index=index,
            time=np.where(is_own, ticks.time, following),
            dt=own(timeline.ticks.dt, 0.0),
            burn=own(timeline.ticks.burn, -1),
            entering=own(timeline.ticks.entering, False),
        ),
        node=own(timeline.node, -1),
        regular=timeline.regular and steps == timeline.steps,
        earliest_end=None if earliest is None else np.int32(places[earliest]),
        calls=own(timeline.calls, False),
        counters=own(counters.astype(np.int32), 4 * steps + index) if is_renumbered else None,
        is_shared=True,
    )
