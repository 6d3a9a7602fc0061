"""The time grid, which all runs share.

Steps need not be equal. The regular grid is cut wherever a phase ends or a burn is due, and two
kinds of step have zero length: the first, in which the sensors take their fix at t = 0, and one
for each burn. Every component must therefore accept `dt == 0`.

The grid has room for the longest run. One that has ended skips the steps that remain.
"""

import functools
import operator
from collections.abc import Iterable, Mapping

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.orbits.frames import RtnFrame

Streams = Mapping[str, Noise]  # by the name of the source
SNAP = 1e-6  # of a step: times closer than this are one instant
UNPLANNED = 1 << 20  # `Tick.burn` of an impulse that no phase has planned


def times_after(start: Array, offsets: Array, spacing: float) -> Array:
    """s: times that count from a run's own start, each put off to the next node of the grid."""
    return jnp.where(offsets > 0, jnp.ceil((start + offsets) / spacing - SNAP) * spacing, start)


class Tick(Module):
    """One step, from `time` to `time + dt` (s). All fields are scalars."""

    index: Array
    time: Array
    dt: Array
    phase: Array
    burn: Array  # which of its phase's burns this step is, or -1
    entering: Array  # whether this is the first step of its phase
    # s by which this run began its phase later than planned, where runs may differ in that.
    # Guidance is given `time` less this, so that its phase starts at the planned time.
    delay: Array | None = None
    # s for which a burn commanded now must wait for the engine, where burns take time.
    wait: Array | None = None
    # The partner's RTN frame at `time`, for guidance that is told it.
    frame: RtnFrame | None = None

    def is_among(self, phases: Iterable[int]) -> Array:
        """Whether its phase is one of these."""
        return functools.reduce(operator.or_, (self.phase == k for k in phases), jnp.array(False))

    def row(self, table: Tree) -> Tree:
        """This step's entry in arrays whose first axis runs over the steps."""
        return jax.tree.map(
            lambda leaf: jax.lax.dynamic_index_in_dim(
                leaf, self.index, keepdims=False, allow_negative_indices=False
            ),
            table,
        )


class Timeline(Module):
    """Every step of a run. Arrays have a row for each, and may have idle rows after them."""

    ticks: Tick
    node: Array  # k if the step is the one that arrives at k * step, else -1
    step: float = static()  # s, the spacing of the regular grid
    regular: bool = static()  # whether every step arrives at a node of the regular grid
    has_burns: bool = static()
    # The index of the first step with which a run may end; None if all end with the last.
    earliest_end: Array | None = None
    # Among several vehicles: the same for this one alone, which then coasts until all have ended.
    own_end: Array | None = None
    calls: Array | None = None  # whether external software is called just before the step
    counters: Array | None = None  # of each step's noise; None if that is the step's index
    last: Array | None = None  # the index of the last step, if idle rows follow it
    # One more than that. A flight's program is not told, so that it serves any length.
    count: int | None = static(default=None)
    is_tabulated: bool = static(default=True)  # whether to keep many numbers for each step
    is_shared: bool = static(default=False)  # whether other vehicles fly on the same steps

    @property
    def steps(self) -> int:
        """How many there are; or, without a `count`, how many there is room for."""
        return self.count or len(self.node)

    @property
    def is_last(self) -> Array:
        """For each row, whether no step follows it."""
        return self.ticks.index >= (len(self.node) - 1 if self.last is None else self.last)

    @property
    def end_times(self) -> Array:
        """The time at the end of each step, s."""
        return self.ticks.time + self.ticks.dt

    def tick(self, index: Array) -> Tick:
        """The step with this index."""
        return self.ticks.replace(index=index).row(self.ticks).replace(index=index)
