"""Whole flights as a pure function of parameters and run numbers, for a caller's own trace."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from mcdisp.compile.backends import Backend
from mcdisp.compile.lane_rules import Lanes
from mcdisp.compile.lanes import Program
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.draws import Draws, Sampler
from mcdisp.engine.gradients import checkpoints, pull_back
from mcdisp.engine.layout import Layout
from mcdisp.engine.rollout import Blocks, fly_run
from mcdisp.engine.tile import Batch, with_leaves
from mcdisp.kernels.closed_loop import ClosedLoop, LoopState
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.records import OWN_END, Snapshot
from mcdisp.kernels.status import Status
from mcdisp.kernels.timeline import Streams
from mcdisp.scenario.document.paths import traced_parameter

Arrays = dict[str, Array]

_SAME_TIME = 1e-12  # of the flight's length


def histories(snapshot: Snapshot) -> Arrays:
    """What can be saved of a run, by the names of the dataset's variables."""
    series = {k: v for k, v in (snapshot.series or {}).items() if "/" not in k}
    places = sum(name.endswith("/state") for name in snapshot.series or ())
    if places and snapshot.series is not None:  # the target is first, at the origin
        others = (snapshot.series[f"vehicle/{k + 1}/state"] for k in range(places))
        states = jnp.stack([jnp.zeros(6), *others])
        series |= {"vehicle_position": states[:, :3], "vehicle_velocity": states[:, 3:]}
    return {
        "position": snapshot.state_rtn[:3],
        "velocity": snapshot.state_rtn[3:],
        "position_estimate": snapshot.estimate_rtn[:3],
        "velocity_estimate": snapshot.estimate_rtn[3:],
        "command": snapshot.command_rtn,
        "cumulative_delta_v": snapshot.delta_v,
    } | series


class _Recording(Module):
    """One run's metrics, and its histories at the end of each block under `history/NAME`."""

    blocks: Blocks
    names: tuple[str, ...] = static()

    def fly(self, loop: ClosedLoop, streams: Streams, most_kept: int | None = None) -> Arrays:
        def save(loop: ClosedLoop, state: LoopState) -> Arrays:
            every = histories(snapshot := loop.snapshot(state)) | {"status": snapshot.status}
            return {f"history/{name}": every[name] for name in ("status", *self.names)}

        levels = 0 if most_kept is None else checkpoints(loop, streams, most_kept)
        saved, metrics = fly_run(loop, streams, self.blocks.replace(checkpoints=levels), save)
        return saved | metrics


@dataclasses.dataclass(frozen=True, eq=False)
class Simulation:
    """A planned scenario. Its methods need float64, and take their arguments on trust."""

    layout: Layout
    blueprint: Blueprint
    nominal: ClosedLoop
    sampler: Sampler
    backend: Backend
    metrics: tuple[str, ...]  # the names of those that users see

    def draws(self, values: Arrays, runs: Array, seed: int) -> Draws:
        """Those of some runs (n,), about these values. Out of bounds, they make all impossible."""
        draws = self.sampler.traced(runs, seed, {**self.blueprint.values, **values})
        possible = draws.possible & (runs >= 0)
        for path, value in values.items():
            possible &= traced_parameter(self.sampler.settings, path).quantity.allows(value).all()
        return draws._replace(possible=possible)

    def components(self, values: Arrays, drawn: Arrays) -> tuple[tuple[bool, ...], list[Array]]:
        """Which leaves of the nominal loop these values and one run's draws change, and to what."""

        def assemble(values: Arrays, drawn: Arrays) -> ClosedLoop:
            return self._with(values).assemble(drawn)

        if not values and not drawn:
            return (False,) * len(jax.tree.leaves(self.nominal)), []
        assembly = Program(assemble, values, drawn)
        reached = assembly.varying_outputs([True] * (len(values) + len(drawn)))
        return tuple(reached), list(assembly.some(reached, values, drawn))

    def results(self, metrics: Arrays, status: Array) -> Arrays:
        """The status, and the metrics that users see, which a failed run lacks."""
        is_ok = status == Status.OK.value
        return {k: jnp.where(is_ok, metrics[k], jnp.nan) for k in self.metrics} | {"status": status}

    @functools.cached_property
    def rollout(self) -> Callable[[Arrays, Array, int, tuple[str, ...]], Arrays]:
        """Of values, runs (n,), a seed and the names of histories: arrays with the runs first."""
        return jax.jit(self._rollout, static_argnums=(2, 3))

    def _rollout(self, values: Arrays, runs: Array, seed: int, names: tuple[str, ...]) -> Arrays:
        marks, times, blocks = self.layout.marks, self.layout.record_times, Blocks.of(self.layout)
        found = self._differentiable(seed, _Recording(blocks, names))(values, runs)
        possible = self.draws(jax.lax.stop_gradient(values), runs, seed).possible
        stops = blocks.rows(marks.stops)
        statuses = jnp.where(possible, found["history/status"][stops], Status.IMPOSSIBLE_DRAW.value)
        has_failed = jnp.cumsum(statuses != Status.OK.value, axis=0) > 0
        results = self.results(found, statuses[has_failed.argmax(axis=0), np.arange(len(runs))])
        is_flying = ~has_failed[marks.records]
        if OWN_END in found:
            is_flying &= times[:, None] <= found[OWN_END] + _SAME_TIME * times[-1]
        for name in names:
            history = jnp.moveaxis(found[f"history/{name}"][stops[marks.records]], -1, 0)
            mask = is_flying.T.reshape(history.shape[:2] + (1,) * (history.ndim - 2))
            results[name] = jnp.where(mask, history, jnp.nan)
        return results

    def _differentiable(
        self, seed: int, recording: _Recording
    ) -> Callable[[Arrays, Array], Arrays]:
        """The recording of some runs, which are last. Reverse mode goes through `pull_back`."""

        @jax.custom_vjp
        def fly(values: Arrays, runs: Array) -> Arrays:
            blueprint, nominal, batch = self._tile(values, runs, seed)
            arguments = (recording, batch.loop(blueprint, nominal, self.backend), batch.streams())
            return self.backend.apply(_Recording.fly, arguments, batch.width)[0]

        def forward(values: Mapping[str, Any], runs: Any) -> tuple[Arrays, Any]:
            moving = {path: each.value for path, each in values.items() if each.perturbed}
            fixed = {path: each.value for path, each in values.items() if not each.perturbed}
            return fly(moving | fixed, runs.value), (moving, fixed, runs.value)

        def backward(saved: Any, pushed: Mapping[str, Any]) -> tuple[Any, None]:
            moving, fixed, runs = saved
            weights = {
                name: weight
                for name, weight in pushed.items()
                if not isinstance(weight, SymbolicZero) and weight.dtype == float
            }
            gradients = {}
            if weights and moving:
                tile = self._tile(moving | fixed, runs, seed)
                slopes = self._slopes(moving, fixed, runs, seed)
                gradients = pull_back(
                    moving, *tile, slopes, recording, weights, jnp.int32(len(runs)), self.backend
                )
            return dict.fromkeys(moving | fixed) | gradients, None

        fly.defvjp(forward, backward, symbolic_zeros=True)
        return fly

    def _tile(self, values: Arrays, runs: Array, seed: int) -> tuple[Blueprint, ClosedLoop, Batch]:
        nominal = with_leaves(self.nominal, *self.components(values, {}))
        return self._with(values), nominal, Batch.of(self.draws(values, runs, seed))

    def _with(self, values: Arrays) -> Blueprint:
        return self.blueprint.replace(values={**self.blueprint.values, **values})

    def _slopes(self, moving: Arrays, fixed: Arrays, runs: Array, seed: int) -> dict[str, Lanes]:
        """The derivatives of the draws that are centred on moving values.

        Each element of a draw depends on its own nominal value alone, so one tangent finds all.
        """
        dispersed = (path for each in self.sampler.dispersed.values() for path in each.parts)
        if not (centres := {path: moving[path] for path in dispersed if path in moving}):
            return {}

        def drawn(centres: Arrays) -> Arrays:
            values = self.draws(fixed | moving | centres, runs, seed).values
            return {path: values[path] for path in centres}

        slopes = jax.jvp(drawn, (centres,), (jax.tree.map(jnp.ones_like, centres),))[1]
        return {path: Lanes(jnp.moveaxis(each, 0, -1)) for path, each in slopes.items()}
