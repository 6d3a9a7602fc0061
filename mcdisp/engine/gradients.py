"""Reverse-mode gradients of a campaign's metrics.

Reverse mode needs every step's state again, last first. A run is cut into blocks of about
sqrt(steps) steps, and only the states between blocks are kept; each block is flown once more when
its turn comes. So memory grows with the root of the steps.
"""

import copy
import functools
import math
import operator
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp import compiler
from mcdisp.engine.adjoint import Adjoint
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.campaign import Campaign
from mcdisp.engine.draws import Draws
from mcdisp.engine.lanes import Program
from mcdisp.engine.layout import Layout
from mcdisp.engine.tile import Batch, Tile
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.records import Snapshot
from mcdisp.scenario.paths import with_values
from mcdisp.scenario.section import Problem

Values = Mapping[str, np.ndarray]  # SI, by path

_OPEN_LOOP = (
    "a component uses lax.while_loop, which has no reverse-mode gradient; "
    "give that loop a fixed length, or use mcdisp sweep"
)


class Blocks(Module):
    """A run's steps in blocks, none of which spans two phases."""

    starts: np.ndarray  # the first step of each
    ends: np.ndarray  # the step after its last
    phase_ends: np.ndarray  # the last block of each phase
    length: int = static()  # of the longest

    @classmethod
    def of(cls, layout: Layout) -> "Blocks":
        """Cut a time grid."""
        length, phase_ends = math.isqrt(layout.steps), layout.marks.stops[layout.marks.phase_ends]
        spans = zip([0, *phase_ends], phase_ends, strict=False)
        starts = np.concatenate([np.arange(*span, length) for span in spans]).astype(np.int32)
        ends = np.append(starts[1:], layout.steps).astype(np.int32)
        return cls(starts, ends, np.searchsorted(ends, phase_ends), length)


def fly_blocks(tile: Tile, blocks: Blocks) -> dict[str, Array]:
    """A tile's metrics (runs,), by a loop on arrays that JAX differentiates in reverse."""

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def fly_block(state: Tree, span: tuple[Array, Array]) -> tuple[Tree, Snapshot]:
        @functools.partial(jax.checkpoint, prevent_cse=False)
        def step(state: Tree, index: Array) -> tuple[Tree, None]:
            return jax.lax.cond(index < span[1], tile.step, lambda s, _: s, state, index), None

        state, _ = jax.lax.scan(step, state, span[0] + jnp.arange(blocks.length, dtype=jnp.int32))
        return state, tile.snapshot(state)

    final, snapshots = jax.lax.scan(fly_block, tile.start, (blocks.starts, blocks.ends))
    return tile.metrics(final, jax.tree.map(lambda a: a[blocks.phase_ends], snapshots))


def _fly_fused(tile: Tile, adjoint: Adjoint, blocks: Blocks) -> dict[str, Array]:
    ends = adjoint.fly((blocks.starts, blocks.ends))
    states = [jax.tree.map(operator.itemgetter(block), ends) for block in blocks.phase_ends]
    snapshots = jax.tree.map(lambda *rows: jnp.stack(rows), *map(tile.snapshot, states))
    return tile.metrics(states[-1], snapshots)


def pull_back(
    values: Values,
    blueprint: Blueprint,
    batch: Batch,
    blocks: Blocks,
    weights: Values,
    fuse: bool = False,
) -> dict[str, Array]:
    """The gradient, by `values`, of the sum of metrics times `weights` (runs,), given by name."""

    def varied(values: Values) -> Blueprint:
        return blueprint.replace(values={**blueprint.values, **values})

    assembly = Program(lambda values: varied(values).assemble(), values)
    reached = assembly.varying_outputs([True] * len(values))

    def total(values: Values) -> Array:
        tile = Tile(varied(values), varied(values).assemble(), batch)
        adjoint = Adjoint(tile, reached, blocks.length)
        fuses = fuse and adjoint.serves
        metrics = _fly_fused(tile, adjoint, blocks) if fuses else fly_blocks(tile, blocks)
        return jnp.stack([metrics[name] @ weight for name, weight in weights.items()]).sum()

    return jax.grad(total)(values)


@functools.cache
def _programs() -> tuple[Callable[..., Tree], Callable[..., Tree]]:
    return compiler.jit_once(Blueprint.assemble), compiler.jit(pull_back, static_argnames="fuse")


class Variant:
    """A campaign with some values changed, on its own time grid and plans."""

    def __init__(self, campaign: Campaign, values: Values) -> None:
        self.campaign, self.values = copy.copy(campaign), dict(values)
        with jax.enable_x64(True):
            blueprint = Blueprint.of(with_values(campaign.settings, values), campaign.layout)
            self.campaign.blueprint = jax.device_put(blueprint)
            self.campaign.nominal = _programs()[0](self.campaign.blueprint)

    def gradient(self, draws: Draws, weights: Values) -> dict[str, np.ndarray]:
        """The gradient of the weighted metrics of at most one tile of runs, none of which fails."""
        count, campaign = len(draws.gain), self.campaign
        filled = np.minimum(np.arange(campaign.tile), count - 1)  # copies, which weigh nothing
        batch = Batch.of(jax.tree.map(lambda array: array[filled], draws))
        weights = {name: np.pad(w, (0, campaign.tile - count)) for name, w in weights.items()}
        with jax.enable_x64(True):
            arguments = (
                self.values,
                campaign.blueprint,
                batch,
                Blocks.of(campaign.layout),
                weights,
            )
            try:
                slopes = _programs()[1](*arguments, fuse=campaign.fuse)
            except ValueError as error:
                if "while_loop" not in str(error):  # JAX has no type of its own for this
                    raise
                raise campaign.scenario.error(Problem("tune", _OPEN_LOOP)) from error
            return jax.tree.map(np.asarray, slopes)
