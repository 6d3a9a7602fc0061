"""Values that depend on the step alone, such as a linear model's matrices."""

from collections.abc import Callable

import jax

from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.timeline import Tick, Timeline

MOST_AT_ONCE = 20_000  # rows; more are made one by one, as their intermediate values are many


class PerStep(Module):
    """`function(given, time, dt)` for every step, tabulated once for all runs.

    A long flight of a few runs is not worth a table's memory, so each step computes its own row.
    """

    function: Callable[..., Tree] | None = static()  # None if `rows` are its values
    given: Tree
    rows: Tree  # (steps, ...): its values, or else each step's time and length

    @classmethod
    def of(cls, function: Callable[..., Tree], given: Tree, timeline: Timeline) -> "PerStep":
        """`function` must be a module's own, and no closure."""
        steps = (timeline.ticks.time, timeline.ticks.dt)
        if not timeline.is_tabulated:
            return cls(function, given, steps)
        if len(timeline.node) > MOST_AT_ONCE:
            return cls(None, None, jax.lax.map(lambda step: function(given, *step), steps))
        return cls(None, None, jax.vmap(function, (None, 0, 0))(given, *steps))

    def at(self, tick: Tick) -> Tree:
        """The values in a step."""
        row = tick.row(self.rows)
        return row if self.function is None else self.function(self.given, *row)
