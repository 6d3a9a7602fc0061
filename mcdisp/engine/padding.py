"""Tables with room to spare, so that flights of like lengths share one compiled program."""

import math
from typing import Any

import jax
import numpy as np

from mcdisp.kernels.timeline import SNAP, Timeline

_FEWEST_NODES = 32
_MOST_DOUBLED = 2**15  # nodes; a longer flight's tables are large, and have less to spare


def _nodes(span: float, step: float) -> tuple[int, int]:
    """The regular steps of a flight of `span` s, and how many its tables have room for."""
    nodes = math.ceil(span / step - SNAP)
    whole = max(1 << (nodes - 1).bit_length(), _FEWEST_NODES)
    return nodes, nodes + -nodes % (whole if whole <= _MOST_DOUBLED else whole // 16)


def padded_span(span: float, step: float) -> float:
    """s, of the longest flight that shares this one's program. Less than a step stays as it is."""
    return span if span < step else (_nodes(span, step)[1] + SNAP) * step


def capacity(rows: int, per_node: float, span: float, step: float) -> int:
    """The rows of a table that grows by `per_node` with each regular step, with room to spare.

    It is what the longest flight of the same program would need, rounded up so that a few more
    cuts or burns seldom change it.
    """
    used, most = (math.ceil(nodes * per_node - SNAP) for nodes in _nodes(span, step))
    wanted = max(most + 8 * math.ceil((rows - used) / 8), rows)
    unit = 2.0 ** (wanted.bit_length() - 5)
    sizes = (math.ceil(unit * k) for k in (17, 19, 21, 25, 29, 34))  # just above round numbers
    return next(size for size in sizes if size >= wanted)


def padded(timeline: Timeline, span: float) -> Timeline:
    """A grid that ends at `span` s, followed by steps of zero length that no run flies."""
    steps, step = timeline.steps, timeline.step
    per_node = max(round((steps - 8) * step / max(span, step) - 0.25), 1)
    extra = capacity(steps, per_node, span, step) - steps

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
