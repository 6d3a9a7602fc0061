"""The program that flies a tile from start to end."""

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.fusion.scalarise import MOST_WORK, scalar_work
from mcdisp.engine.fusion.tile import FusedTile
from mcdisp.engine.layout import Marks
from mcdisp.engine.tile import Batch, Tile
from mcdisp.kernels.loop import Loop
from mcdisp.kernels.module import Tree
from mcdisp.kernels.records import Snapshot


def fly_tile(
    blueprint: Blueprint, nominal: Loop, batch: Batch, marks: Marks, fuse: bool = False
) -> tuple[Snapshot, dict[str, Array]]:
    """Fly a batch to the end: its snapshots (stops, ..., runs) and its metrics (runs,).

    `fuse` is static. It is for CPUs only, and only where `can_fuse()`.
    """
    plain = Tile(blueprint, nominal, batch)
    fuse = fuse and scalar_work(plain.stepping.jaxpr) <= MOST_WORK
    tile = FusedTile(plain) if fuse else plain

    def to_next_stop(state: Tree, span: tuple[Array, Array]) -> tuple[Tree, Tree]:
        state = jax.lax.fori_loop(*span, lambda index, state: tile.step(state, index), state)
        return state, tile.record(state)

    stops = jnp.asarray(marks.stops)
    spans = (jnp.concatenate([stops[:1], stops[:-1]]), stops)
    final, records = jax.lax.scan(to_next_stop, tile.start, spans)
    snapshots = tile.snapshots(records)
    return snapshots, tile.metrics(final, jax.tree.map(lambda a: a[marks.phase_ends], snapshots))
