"""The reverse pass as large CPU kernels.

The fused path cannot be differentiated, but it can fly a derivative. Here one run's step is
reversed first, and that adjoint step is fused like any other function of one run.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import jaxpr_as_fun

from mcdisp.engine.fusion.program import fused, put_together, take_apart
from mcdisp.engine.fusion.scalarise import is_small, scalar_work
from mcdisp.engine.lane_rules import Lanes, is_lanes
from mcdisp.engine.lanes import Program
from mcdisp.engine.tile import Tile
from mcdisp.kernels.module import Tree

_MOST_SCALAR_WORK = 15_000  # in a step, whose adjoint has about three times as much

Spans = tuple[Any, Any]  # of each block: its first step, and the step after its last


def _flat(tree: Tree) -> list[Any]:
    return jax.tree.leaves(tree, is_leaf=is_lanes)


def _arrays(leaves: Sequence[Any]) -> list[Any]:
    return [leaf.array if is_lanes(leaf) else leaf for leaf in leaves]


class Adjoint:
    """Flies a tile's blocks, with a reverse rule of its own. States are flat lists here."""

    def __init__(self, tile: Tile, reached: Sequence[bool], length: int) -> None:
        """`reached` marks the loop's leaves that parameters reach; `length` is a block's."""
        self._tile, self._length, self._like = tile, length, _flat(tile.start)
        self._avals, count = tile.stepping.jaxpr.in_avals, len(self._like)
        real = [jnp.issubdtype(aval.dtype, jnp.floating) for aval in self._avals]
        others = [*reached, *[False] * len(_flat(tile.streams))]
        moving = np.array(tile.init.varying_outputs(others))
        while (grown := ~moving & tile.stepping.varying_outputs([*moving, False, *others])).any():
            moving |= grown
        # Places among the step's arguments: the state, the index, the loop, then the streams.
        places = np.flatnonzero(np.logical_and([*moving, False, *others], real)).tolist()
        self._moving = [k for k in places if k < count]
        self._tuned = [k for k in places if k >= count]

    @property
    def serves(self) -> bool:
        """Whether it pays: each run carries its own slope by all that a parameter reaches."""
        small = all(is_small(self._avals[k]) for k in self._tuned)
        return small and scalar_work(self._tile.stepping.jaxpr) <= _MOST_SCALAR_WORK

    def fly(self, spans: Spans) -> Tree:
        """The states at the blocks' ends, stacked."""
        tile = self._tile

        def forward(*primals: Any) -> tuple[Tree, Tree]:
            arguments, spans = jax.tree.map(lambda primal: primal.value, primals)
            return (ends := self._ends(arguments, spans)), (arguments, spans, ends)

        fly = jax.custom_vjp(self._ends)
        fly.defvjp(forward, self._pull, symbolic_zeros=True)
        ends = fly(_flat((tile.start, jnp.int32(0), tile.loop, tile.streams)), spans)
        return jax.tree.unflatten(jax.tree.structure(tile.start, is_leaf=is_lanes), ends)

    def _step(self, arguments: list[Any], index: Array, state: list[Any]) -> list[Any]:
        given = (state, index, arguments[len(state) + 1 :])
        return fused(self._tile.stepping.jaxpr, given, self._like, self._tile.width)

    def _ends(self, arguments: list[Any], spans: Spans) -> list[Any]:
        def fly_block(state: list[Any], span: Spans) -> tuple[list[Any], list[Any]]:
            state = jax.lax.fori_loop(*span, functools.partial(self._step, arguments), state)
            return state, put_together(state)

        return jax.lax.scan(fly_block, take_apart(arguments[: len(self._like)]), spans)[1]

    def _pull(self, saved: Tree, pushed: list[Any]) -> tuple[list[Any], None]:
        (arguments, spans, ends), count, width = saved, len(self._like), self._tile.width
        pushed = _arrays(pushed)
        live = self._live({k for k in self._moving if not isinstance(pushed[k], SymbolicZero)})
        places = live + self._tuned
        zeros = [Lanes(jnp.zeros((*self._avals[k].shape, width))) for k in places]
        reverse = Program(functools.partial(self._reverse, live), arguments, zeros)

        def pull_block(slopes: list[Any], block: Tree) -> tuple[list[Any], None]:
            span, state, added = block
            slopes = put_together(slopes)
            for k, slope in added.items():  # one that all runs share goes to the first
                slope = slope if is_lanes(self._like[k]) else slope[..., None] * np.eye(width)[0]
                slopes[live.index(k)] = Lanes(slopes[live.index(k)].array + slope)

            def record(index: Array, carry: Tree) -> Tree:
                store = functools.partial(_store, index - span[0])
                history = jax.tree.map(store, carry[1], put_together(carry[0]))
                return self._step(arguments, index, carry[0]), history

            def retreat(done: Array, slopes: list[Any]) -> list[Any]:
                index = span[1] - 1 - done
                before = jax.tree.map(functools.partial(_load, index - span[0]), history)
                given = (before, index, arguments[count + 1 :], slopes)
                return fused(reverse.jaxpr, given, zeros, width)

            empty = jax.tree.map(lambda a: jnp.zeros((self._length, *a.shape), a.dtype), state)
            _, history = jax.lax.fori_loop(span[0], span[1], record, (take_apart(state), empty))
            return jax.lax.fori_loop(
                jnp.int32(0), span[1] - span[0], retreat, take_apart(slopes)
            ), None

        starts = jax.tree.map(
            lambda a, b: jnp.concatenate([a[None], b[:-1]]), arguments[:count], ends
        )
        added = {k: pushed[k] for k in live if not isinstance(pushed[k], SymbolicZero)}
        slopes, _ = jax.lax.scan(
            pull_block, take_apart(zeros), (spans, starts, added), reverse=True
        )
        found: list[Any] = [None] * len(arguments)
        for k, slope in zip(places, put_together(slopes), strict=True):
            found[k] = slope if is_lanes(arguments[k]) else slope.array.sum(axis=-1)
        return found, None

    def _live(self, wanted: set[int]) -> list[int]:
        """The moving parts of the state that can affect these, after any number of steps."""
        size = len(self._avals)
        reach = {
            k: set(np.flatnonzero(self._tile.stepping.varying_outputs(np.arange(size) == k)))
            for k in self._moving
        }
        while more := {k for k in reach if k not in wanted and reach[k] & wanted}:
            wanted |= more
        return sorted(wanted)

    def _reverse(self, live: list[int], arguments: list[Array], slopes: list[Array]) -> list[Array]:
        """For one run: the slopes by the state before a step, then the running ones by the loop."""
        places, step = live + self._tuned, jaxpr_as_fun(self._tile.stepping.jaxpr)

        def of_places(*values: Array) -> list[Array]:
            results = step(
                *(dict(enumerate(arguments)) | dict(zip(places, values, strict=True))).values()
            )
            return [*(results[k] for k in live), *values[len(live) :]]

        return list(jax.vjp(of_places, *(arguments[k] for k in places))[1](slopes))


def _store(row: Array, history: Array, value: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(history, value, row, 0, allow_negative_indices=False)


def _load(row: Array, history: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(history, row, 0, False, allow_negative_indices=False)
