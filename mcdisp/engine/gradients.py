"""Reverse-mode gradients of a campaign's metrics.

Reverse mode needs every step's state again, last first. If those would take too much memory, a run
is cut into blocks of about sqrt(steps) steps, and only the states between blocks are kept; each
block is flown once more when its turn comes.
"""

import copy
import functools
import itertools
import logging
import math
from collections.abc import Callable, Collection, Mapping
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from mcdisp.compile import tables, xla
from mcdisp.compile.backends import Backend
from mcdisp.compile.lane_rules import Lanes, is_lanes
from mcdisp.compile.lanes import Program, lanewise
from mcdisp.compile.traces import pruned, trace
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.campaign import Campaign
from mcdisp.engine.draws import Draws
from mcdisp.engine.rollout import Blocks, Metrics, fly_run
from mcdisp.engine.tile import Batch, with_leaves
from mcdisp.errors import ScenarioError
from mcdisp.kernels.closed_loop import ClosedLoop
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.timeline import Streams
from mcdisp.scenario.context import Problem
from mcdisp.scenario.document.paths import with_values

Values = Mapping[str, np.ndarray]  # SI, by path

_SMALL = 150  # elements of a component's array or of a parameter
_MOST_KEPT = 1_000_000  # numbers of one run's states; a kernel holds those of 4 to 16 runs
_OPEN_LOOP = (
    "a component uses lax.while_loop, which has no reverse-mode gradient; "
    'give that loop a fixed length, or use tune.method = "search"'
)


class IrreversibleError(ScenarioError):
    """Reverse mode cannot follow a component."""


class Differentiable(Protocol):
    """The outputs of one run, flown so that reverse mode can follow. It is a pytree."""

    def fly(self, loop: ClosedLoop, streams: Streams, most_kept: int) -> Metrics:
        """By name. Reverse mode is to keep about `most_kept` numbers of its states at the most."""


def checkpoints(loop: ClosedLoop, streams: Streams, most_kept: int) -> int:
    """`Blocks.checkpoints` for a run: 1 if every step's state can be kept, else 2."""
    size = sum(leaf.size for leaf in jax.tree.leaves(jax.eval_shape(loop.init, streams)))
    return 1 if loop.timeline.steps * size <= most_kept else 2


class _MetricsAlone(Module):
    def fly(self, loop: ClosedLoop, streams: Streams, most_kept: int) -> Metrics:
        steps, levels = loop.timeline.steps, checkpoints(loop, streams, most_kept)
        blocks = Blocks.even(steps, steps if levels == 1 else math.isqrt(steps), levels)
        return fly_run(loop, streams, blocks, lambda *_: None)[1]


def pull_back(
    values: Values,
    blueprint: Blueprint,
    nominal: ClosedLoop,
    batch: Batch,
    slopes: Mapping[str, Lanes],
    outputs: Differentiable,
    weights: Values,
    runs: Array,
    backend: Backend,
    threads: Array | int = 1,
) -> dict[str, Array]:
    """The gradient, by `values`, of the outputs of the first `runs` times `weights` (..., width).

    `nominal` is the blueprint assembled, and both have these values already. `slopes` has
    the derivatives of the draws that move with them, each element's by its own nominal value.
    """
    values = jax.tree.map(jnp.asarray, dict(values))
    is_grouped = backend.name != "xla"  # else a tile is held at once

    def assemble(
        values: Tree, draws: Mapping[str, Array], slopes: Mapping[str, Array]
    ) -> ClosedLoop:
        change = {path: values[path] - jax.lax.stop_gradient(values[path]) for path in slopes}
        moved = {path: draws[path] + slope * change[path] for path, slope in slopes.items()}
        return blueprint.replace(values={**blueprint.values, **values}).assemble({**draws, **moved})

    drawn = (batch.values, slopes)
    assembly, draws = Program(assemble, values, *drawn), sum(map(len, drawn))
    direct, tabled, behind_tables = _tuned_leaves(assembly, values, draws)
    dispersed = assembly.varying_outputs([False] * len(values) + [True] * draws)
    loop = with_leaves(nominal, dispersed, assembly.some(dispersed, values, *drawn))
    point, unravel = ravel_pytree({path: values[path] for path in behind_tables})

    def jacobians_of_tables(values: Tree, point: Array, *drawn: Tree) -> list[Array]:
        def of_point(point: Array) -> list[Array]:
            return assembly.some(tabled, values | unravel(point), *drawn)

        return [jnp.moveaxis(jacobian, -1, 0) for jacobian in jax.jacfwd(of_point)(point)]

    def one_run(loop: ClosedLoop, of_tables: list[Array], point: Array, *others: Tree) -> Tree:
        def total(
            loop: ClosedLoop, streams: Streams, outputs: Differentiable, weights: Metrics
        ) -> Array:
            found = outputs.fly(loop, streams, _MOST_KEPT if is_grouped else 0)
            return jnp.stack([(found[name] * each).sum() for name, each in weights.items()]).sum()

        traced, leaves = pruned(trace(total, loop, *others)[0]), jax.tree.leaves(loop)

        def of_parameters(own: list[Array], point: Array) -> Array:
            pairs = zip(itertools.compress(leaves, tabled), of_tables, strict=True)
            given = with_leaves(
                with_leaves(leaves, direct, own),
                tabled,
                (tables.Table(*pair, point) for pair in pairs),
            )
            return tables.replay(traced, [*given, *jax.tree.leaves(others)])[0]

        return jax.grad(of_parameters, (0, 1))([*itertools.compress(leaves, direct)], point)

    of_tables = lanewise(jacobians_of_tables, values, point, *drawn) if any(tabled) else []
    weights = jax.tree.map(Lanes, dict(weights))
    arguments = (loop, of_tables, point, batch.streams(), outputs, weights)
    found, used = backend.apply(one_run, arguments, batch.width, runs, threads)
    if used.reason:
        note = "note: differentiating with XLA, which is slower, since %s"
        logging.getLogger(__name__).warning(note, used.reason)
    # A run without weight may have failed, and have no finite derivative.
    weighed = [(w.array != 0).reshape(-1, batch.width).any(axis=0) for w in weights.values()]
    counts = jnp.stack(weighed).any(axis=0) & (jnp.arange(batch.width) < runs)
    by_own, by_tables = jax.tree.map(lambda a: jnp.where(counts, a, 0), found)
    own, pull = jax.vjp(lambda values: assembly.some(direct, values, *drawn), values)
    pushed = [
        Lanes(a) if is_lanes(like) else a.sum(-1) for a, like in zip(by_own, own, strict=True)
    ]
    (gradients,) = pull(pushed)
    return gradients | {k: gradients[k] + each for k, each in unravel(by_tables.sum(-1)).items()}


def _tuned_leaves(
    assembly: Program, values: Values, draws: int
) -> tuple[list[bool], list[bool], list[str]]:
    """Of the loop's leaves that the values reach, those that are not tables and those that are; and
    the paths of the values that reach the tables.

    A table is large, and made from a few small parameters, so its Jacobian is cheap. That of a leaf
    which is a network's weights would grow with the square of their number.
    """
    paths, forms = sorted(values), assembly.jaxpr.out_avals

    def reached_by(chosen: Collection[str]) -> np.ndarray:
        flags = [path in chosen for path in paths] + [False] * draws
        return np.array(assembly.varying_outputs(flags))

    tuned = reached_by(paths) & [jnp.issubdtype(form.dtype, jnp.floating) for form in forms]
    sizes = np.array([form.size for form in forms])
    tabled = tuned & (sizes > _SMALL) & ~reached_by([p for p in paths if values[p].size > _SMALL])
    reach = {path: reached_by([path]) for path in paths if tabled.any()}
    tabled &= sizes > sum(values[path].size * reached for path, reached in reach.items())
    behind = [path for path, reached in reach.items() if (reached & tabled).any()]
    return (tuned & ~tabled).tolist(), tabled.tolist(), behind


def _pull_back_on(threads: Array, *arguments: Tree) -> dict[str, Array]:
    return pull_back(*arguments, threads=threads)  # type: ignore[misc]


@functools.cache
def _programs() -> Callable[..., Tree]:
    return xla.jit(_pull_back_on)


class Variant:
    """A campaign with some values changed, on its own time grid and plans."""

    def __init__(self, campaign: Campaign, values: Values) -> None:
        self.campaign, self.values = copy.copy(campaign), dict(values)
        self.campaign.assemble(with_values(campaign.settings, values))

    def gradient(self, draws: Draws, weights: Values, threads: int = 1) -> dict[str, np.ndarray]:
        """The gradient of the weighted metrics of at most one tile of runs, none of which fails."""
        count, campaign = len(draws.gain), self.campaign
        weights = {name: np.pad(w, (0, campaign.tile - count)) for name, w in weights.items()}
        flight = (self.values, campaign.blueprint, campaign.nominal, campaign.batch(draws))
        arguments: Tree = (
            np.int32(threads),
            *flight,
            {},
            _MetricsAlone(),
            weights,
            np.int32(count),
        )
        backend = campaign.asked
        if backend.platform != "cpu":  # nothing checks a reversed kernel there
            backend = Backend("xla", backend.platform)
        try:
            with jax.enable_x64(True):
                gradients = campaign.launch(_programs(), arguments, backend)
        except ValueError as error:
            if "while_loop" not in str(error):  # JAX has no type of its own for this
                raise
            words = str(campaign.scenario.error(Problem("tune", _OPEN_LOOP)))
            raise IrreversibleError(words) from error
        return jax.tree.map(np.asarray, gradients)
