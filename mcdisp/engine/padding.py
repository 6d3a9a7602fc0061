"""Tables with room to spare, so that flights of like lengths share one compiled program."""

import math
from typing import Any

import jax
import numpy as np

from mcdisp.kernels.timeline import SNAP, Timeline

_FEWEST_NODES = 32
_MOST_DOUBLED = 2**15  # nodes; a longer flight's tables are large, and have less to spare


def spare_nodes(span: float, step: float) -> int:
    """How many more regular steps than a flight of `span` s the tables have room for."""
    nodes = math.ceil(span / step - SNAP)
    whole = max(1 << (nodes - 1).bit_length(), _FEWEST_NODES)
    return -nodes % (whole if whole <= _MOST_DOUBLED else whole // 16)


def padded_span(span: float, step: float) -> float:
    """s, of the longest flight that shares this one's program. Less than a step stays as it is."""
    if span < step:
        return span
    return (math.ceil(span / step - SNAP) + spare_nodes(span, step) + SNAP) * step


def capacity(rows: float) -> int:
    """The next of four sizes in each octave. They lie a little above the round numbers."""
    unit = 2.0 ** (math.ceil(rows).bit_length() - 5)
    sizes = (math.ceil(unit * k) for k in (17, 21, 25, 29, 34))
    return next(size for size in sizes if size >= rows)


def padded(timeline: Timeline, span: float) -> Timeline:
    """A grid that ends at `span` s, followed by steps of zero length that no run flies."""
    steps, spare = timeline.steps, spare_nodes(span, timeline.step)
    per_node = max(round(steps * timeline.step / max(span, timeline.step) - 0.25), 1)
    extra = capacity(steps + spare * per_node + 4) - steps

    def filled(column: Any, value: Any) -> Any:
        return None if column is None else np.pad(column, (0, extra), constant_values=value)

    ticks = timeline.ticks
    idle = ticks.replace(
        time=ticks.time[-1] + ticks.dt[-1], dt=0, phase=ticks.phase[-1], burn=-1, entering=False
    )
    ticks = jax.tree.map(filled, ticks, idle.replace(index=0))
    return timeline.replace(
        ticks=ticks.replace(index=np.arange(steps + extra, dtype=np.int32)),
        node=filled(timeline.node, -1),
        calls=filled(timeline.calls, False),
        counters=filled(timeline.counters, 0),
        last=np.int32(steps - 1),
        count=steps,
    )
