"""A tile that flies through the fused path."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.engine.fusion.program import fused, put_together
from mcdisp.engine.lane_rules import Lanes
from mcdisp.engine.lanes import Program
from mcdisp.engine.tile import Tile
from mcdisp.kernels.loop import Loop
from mcdisp.kernels.module import Tree
from mcdisp.kernels.records import Snapshot


class FusedTile:
    """Flies as `Tile` does, whose traced step it reuses. Its state holds `Cells`."""

    def __init__(self, tile: Tile) -> None:
        self._tile = tile
        self.start = fused(tile.init.jaxpr, (tile.loop, tile.streams), tile.start, tile.width)
        self._snapshot = Program(self._flat_snapshot, tile.loop, tile.start)

    def step(self, state: Tree, index: Array) -> Tree:
        """Fly one step, from `start` or from an earlier result."""
        tile = self._tile
        arguments = (state, index, tile.loop, tile.streams)
        return fused(tile.stepping.jaxpr, arguments, tile.start, tile.width)

    def record(self, state: Tree) -> Array:
        """The snapshots as one array (figures, runs), which costs one store and not many."""
        tile, like = self._tile, Lanes(jnp.zeros(()))
        return fused(self._snapshot.jaxpr, (tile.loop, state), like, tile.width, False).array

    def snapshots(self, records: Array) -> Snapshot:
        """Stacked records (stops, figures, runs) as a Snapshot of (stops, ..., runs)."""
        start = 0

        def cut(form: Any) -> Array:
            nonlocal start
            rows = records[:, start : (start := start + math.prod(form.shape))]
            return rows.reshape(len(records), *form.shape, -1).astype(form.dtype)

        return jax.tree.map(cut, self._snapshot_form)

    def metrics(self, final: Tree, phase_ends: Snapshot) -> dict[str, Array]:
        """The per-run scalars, from the last state and the stacked snapshots at phase ends."""
        return self._tile.metrics(put_together(final), phase_ends)

    def _flat_snapshot(self, loop: Loop, state: Tree) -> Array:
        snapshot = loop.snapshot(state)
        self._snapshot_form = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), snapshot
        )
        return jnp.concatenate([leaf.ravel().astype(float) for leaf in jax.tree.leaves(snapshot)])
