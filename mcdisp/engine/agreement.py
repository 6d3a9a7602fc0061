"""Whether a back end computes what plain JAX does on a CPU, by single steps from identical states.

Whole flights cannot be compared tightly, since filters and switches amplify rounding. So the back
end flies a few runs and records some of their steps, and plain JAX repeats each from the recorded
state. The first state, the snapshots and the metrics are compared in the same way.

The effect of rounding is found by Monte Carlo arithmetic. Let e be the rounding error of the noise,
and r(x) that of a number x. A trial computes each result f again as g, with other noise, and as h,
with x + z r(x) for each x of the state and the parameters, z standard normal. For each number,

    tolerance = max(r(largest |f| of the array), max over trials of e |g - f| + 4 |h - f|).

So integers and flags must be equal unless rounding breaks a tie, and NaN and infinities always.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.compile import xla
from mcdisp.compile.backends import Backend
from mcdisp.compile.lane_rules import is_lanes
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.devices import off_accelerators
from mcdisp.engine.rollout import Blocks, rollout
from mcdisp.engine.tile import Batch
from mcdisp.kernels.closed_loop import ClosedLoop, LoopState
from mcdisp.kernels.module import Tree, choose, parts_of
from mcdisp.kernels.monitoring import MonitoringState
from mcdisp.kernels.timeline import Streams

RUNS, _STEPS = 8, 50  # that are compared
_TRIALS = 32  # at most; all miss one side of an even tie with probability 2^-32
_NOISE_ERROR = 2**6 * 2.0**-23  # e, in sigmas: ten float32 roundings of a radius of up to 6.6


class Record(NamedTuple):
    """Some runs as a back end flew them. The last two fields have the runs on their last axis."""

    runs: tuple[ClosedLoop, Streams]  # with `Lanes` where they differ
    inputs: tuple[Array, LoopState, LoopState]  # the steps' indices, their states, the final state
    results: dict[str, Tree]


def record(blueprint: Blueprint, nominal: ClosedLoop, batch: Batch, backend: Backend) -> Record:
    """Fly a batch of `RUNS` runs. It is to be compiled, in float64."""
    runs = (batch.loop(blueprint, nominal, backend), batch.streams())
    return Record(runs, *backend.apply(_fly, runs, RUNS)[0])


def disagreements(found: Record) -> Iterator[str]:
    """For each array of each run that plain JAX computes otherwise, its first wrong number."""
    found = jax.device_get(found)
    for run in range(RUNS):
        with jax.enable_x64(True), off_accelerators(), np.errstate(all="ignore"):
            wrong = _compare(found, run)
        yield from wrong


def _compare(found: Record, run: int) -> list[str]:
    loop, streams = jax.tree.map(
        lambda x: x.array[..., run] if is_lanes(x) else x, found.runs, is_leaf=is_lanes
    )
    inputs, results = jax.tree.map(lambda x: x[..., run], (found.inputs, found.results))
    repeat, rng = _compiled_repeat(), np.random.default_rng(run)

    def perturbed(x: np.ndarray) -> np.ndarray:
        return (x + rng.standard_normal(x.shape) * _rounding(x)).astype(x.dtype)

    expected = jax.device_get(repeat(loop, streams, inputs))
    tolerances = jax.tree.map(lambda f: _rounding(f).max(initial=0), expected)
    for trial in range(1, _TRIALS + 1):
        if not any(_differences(results, expected, tolerances)):
            return []
        noise = {name: stream.replace(key=stream.key + trial) for name, stream in streams.items()}
        g = repeat(loop, noise, inputs)
        h = repeat(*jax.tree.map(perturbed, (loop, streams, inputs)))
        tolerances = jax.tree.map(_widened, tolerances, expected, g, h)
    return [f"in run {run}, {each}" for each in _differences(results, expected, tolerances)]


def _rounding(x: np.ndarray) -> np.ndarray:
    """r(x): a thousand float64 roundings of x, or more if x was part of an inertial vector.

    That is up to a million times as long, and a hundred roundings of an orbit's radius are 1e-7 m.
    """
    last_place = 2.0**-52 * _finite_size(x) * (x.dtype.kind == "f")
    return np.clip(1e-7, 2**10 * last_place, 2**20 * last_place)


def _widened(tolerance: np.ndarray, *results: Tree) -> np.ndarray:
    f, g, h = (np.asarray(each, float) for each in results)
    return np.maximum(tolerance, _NOISE_ERROR * _finite_size(g - f) + 4 * _finite_size(h - f))


def _finite_size(x: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(x), abs(x), 0.0)


def _differences(results: Tree, expected: Tree, tolerances: Tree) -> Iterator[str]:
    columns = map(jax.tree.leaves, (expected, tolerances))
    for (path, ours), f, tolerance in zip(
        jax.tree.leaves_with_path(results), *columns, strict=True
    ):
        if (wrong := ~np.isclose(ours, f, 0, tolerance, equal_nan=True)).any():
            name = jax.tree_util.keystr(path, simple=True, separator=".")
            yield f"{name} is {ours[wrong][0]}, not {f[wrong][0]}"


def _fly(loop: ClosedLoop, streams: Streams) -> tuple[Tree, dict[str, Tree]]:
    """One run's inputs and results, with the most unusual step of each of `_STEPS` equal blocks.

    That is a failure, or else the step that changes the array which has changed least often so far.
    Runs break ties at random, so between them they hold burns, aborts and changes of phase.
    """
    steps, start = loop.timeline.steps, loop.init(streams)
    blocks = Blocks.even(steps, math.ceil(steps / _STEPS))

    def step(carried: Tree, index: Array) -> Tree:
        before, counts, least, kept = carried
        after = loop.step(before, index, streams)
        changes = jax.tree.map(lambda a, b: (a != b).any(), before, after)
        changed = jnp.stack(jax.tree.leaves(changes))
        count = jnp.where(changed, counts, steps).min()
        statuses = [own.status for own in parts_of(changes, MonitoringState)]
        count = jnp.where(jnp.stack(statuses).any(), -1, count)
        count = count + 0.05 * streams["process_noise"].at(index).normal(channel=255)
        is_kept = (count < least) | (index % blocks.length == 0)
        latest = choose(is_kept, (count, (index, before, after)), (least, kept))
        return after, counts + changed, *latest

    counts = jnp.zeros(len(jax.tree.leaves(start)), int)
    first = (start, counts, 0.0, (jnp.int32(0), start, start))
    (final, *_), (index, before, after) = rollout(step, first, blocks, lambda carried: carried[-1])
    return (index, before, final), {"start": start, "after": after} | _outputs(loop, before, final)


def _repeat(loop: ClosedLoop, streams: Streams, inputs: Tree) -> dict[str, Tree]:
    index, before, final = inputs
    after = jax.lax.map(lambda row: loop.step(row[0], row[1], streams), (before, index))
    return {"start": loop.init(streams), "after": after} | _outputs(loop, before, final)


def _outputs(loop: ClosedLoop, states: LoopState, final: LoopState) -> dict[str, Tree]:
    return {"snapshot": jax.lax.map(loop.snapshot, states), "metrics": loop.metrics(final)}


_compiled_repeat = functools.cache(lambda: xla.jit_once(_repeat))
