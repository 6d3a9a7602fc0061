"""A component for each phase. Those that are alike are stacked, so one copy is compiled."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import Module, Tree, static


class Row(NamedTuple):
    """Where a phase is kept, and so where its state is in a tuple with an entry for each group."""

    group: int
    number: Array | int | None  # within the group's stack; None if it is alone

    def read(self, states: tuple[Tree, ...]) -> Tree:
        """The phase's state."""
        return jax.tree.map(self.take, states[self.group])

    def write(self, states: tuple[Tree, ...], state: Tree) -> tuple[Tree, ...]:
        """The same states, with this as the phase's."""
        if (number := self.number) is not None:
            state = jax.tree.map(
                lambda stack, row: jax.lax.dynamic_update_index_in_dim(
                    stack, jnp.asarray(row, stack.dtype), number, 0, allow_negative_indices=False
                ),
                states[self.group],
                state,
            )
        return (*states[: self.group], state, *states[self.group + 1 :])

    def take(self, stack: Any) -> Array:
        """The phase's part of one array."""
        if self.number is None:
            return stack
        if isinstance(self.number, int):
            is_traced = isinstance(stack, jax.core.Tracer)  # else float64 may be off, and JAX round
            return (stack if is_traced else np.asarray(stack))[self.number]
        return jax.lax.dynamic_index_in_dim(
            stack, self.number, keepdims=False, allow_negative_indices=False
        )


class PerPhase(Module):
    """It can be read as a sequence, by the phase's number."""

    groups: tuple[Tree, ...]  # in the order of their first phases
    phases: tuple[tuple[int, ...], ...] = static()  # of each group
    # For each leaf of each group: whether it has a leading axis of phases, or they all share it.
    stacked: tuple[tuple[bool, ...], ...] = static()

    @classmethod
    def of(cls, components: "PerPhase | Sequence[Tree]") -> "PerPhase":
        """With each in a group of its own, unless they are grouped already."""
        if isinstance(components, PerPhase):
            return components
        count = len(components)
        return cls(tuple(components), tuple((k,) for k in range(count)), ((),) * count)

    def __len__(self) -> int:
        return sum(map(len, self.phases))

    def __getitem__(self, phase: int) -> Tree:
        group = self._group_of(phase)
        return self.at(self._row(group, self.phases[group].index(phase)))

    def __iter__(self) -> Iterator[Tree]:
        return map(self.__getitem__, range(len(self)))

    def form(self, phase: int) -> Tree:
        """The phase's group, which has the structure and the static fields of its component."""
        return self.groups[self._group_of(phase)]

    def at(self, row: Row) -> Tree:
        """One phase's component."""
        if row.number is None:
            return self.groups[row.group]
        leaves, form = jax.tree.flatten(self.groups[row.group])
        pairs = zip(leaves, self.stacked[row.group], strict=True)
        return jax.tree.unflatten(form, [row.take(x) if is_own else x for x, is_own in pairs])

    def states(self, init: Callable[[Tree], Tree]) -> tuple[Tree, ...]:
        """`init` of each component, as `Row` reads them."""

        def of_group(group: int) -> Tree:
            if (count := len(self.phases[group])) == 1:
                return init(self.groups[group])
            numbers = np.arange(count, dtype=np.int32)
            return jax.lax.map(lambda number: init(self.at(Row(group, number))), numbers)

        return tuple(map(of_group, range(len(self.groups))))

    def switch(self, phase: Array, act: Callable[..., Tree], *operands: Tree) -> Tree:
        """`act(component, row, *operands)` for one phase. It is traced once for each group."""
        which, number = phase, None
        if len(self.groups) < len(self):
            places = np.zeros((len(self), 2), np.int32)
            for group, phases in enumerate(self.phases):
                places[list(phases)] = [(group, k) for k in range(len(phases))]
            which, number = Row(0, phase).take(places)

        @functools.wraps(act)  # so that JAX names it in its errors
        def branch(group: int, *operands: Tree) -> Tree:
            row = self._row(group, number)
            return act(self.at(row), row, *operands)

        branches = [functools.partial(branch, group) for group in range(len(self.groups))]
        return jax.lax.switch(which, branches, *operands)

    def _group_of(self, phase: int) -> int:
        return next(group for group, phases in enumerate(self.phases) if phase in phases)

    def _row(self, group: int, number: Array | int | None) -> Row:
        return Row(group, number if len(self.phases[group]) > 1 else None)
