"""A scenario made ready to fly."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from mcdisp.engine import compiler
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.draws import Draws, Sampler
from mcdisp.engine.layout import lay_out
from mcdisp.engine.tile import Batch, fly_tile
from mcdisp.kernels.module import Tree
from mcdisp.kernels.records import Snapshot
from mcdisp.kernels.status import Status
from mcdisp.scenario.paths import sections
from mcdisp.scenario.scenario import Scenario

_CPU_TILE = 96  # a tile's state then stays in the first-level cache
_SNAPSHOTS_PER_TILE = 500_000  # about 200 MB


class Flown(NamedTuple):
    """The raw outcome of some runs, as NumPy arrays."""

    runs: np.ndarray  # their numbers
    draws: Draws  # with the runs first
    snapshots: Snapshot  # (stops, ..., runs)
    metrics: dict[str, np.ndarray]  # (runs,)
    status: np.ndarray  # (runs,)


@functools.cache
def _programs() -> tuple[Callable[..., Tree], Callable[..., Tree]]:
    return compiler.jit(Blueprint.assemble), compiler.jit(fly_tile)


class Campaign:
    """Plans a scenario and works out what its runs share; then flies any of them, in any thread."""

    def __init__(self, scenario: Scenario, tile: int | None = None) -> None:
        """`tile` is how many runs are flown at once; it changes results only by rounding."""
        compiler.use_disk_cache()
        self.scenario, self.settings = scenario, scenario.settings
        self.layout = lay_out(scenario)
        limits = [section.tile for _, section in sections(self.settings) if section.tile]
        roomy = max(_SNAPSHOTS_PER_TILE // len(self.layout.marks.stops), 1)
        self.tile = tile or min(_CPU_TILE, roomy, *limits)
        with jax.enable_x64(True):
            self.blueprint = jax.device_put(Blueprint.of(self.settings, self.layout))
            self.nominal = _programs()[0](self.blueprint)
        self.sampler = Sampler(self.settings, self.nominal.noise_sources)

    def fly(self, runs: np.ndarray) -> Flown:
        """Fly at most one tile of runs, by their numbers."""
        return self.fly_draws(runs, self.sampler.draw(runs))

    def fly_draws(self, runs: np.ndarray, draws: Draws) -> Flown:
        """Fly at most one tile of given draws."""
        count = len(runs)
        filled = np.minimum(np.arange(self.tile), count - 1)  # one shape, so one compilation
        batch = Batch.of(jax.tree.map(lambda array: array[filled], draws))
        with jax.enable_x64(True):
            outputs = _programs()[1](self.blueprint, self.nominal, batch, self.layout.marks)
            snapshots, metrics = jax.tree.map(lambda a: np.asarray(a)[..., :count], outputs)
        status = np.where(draws.possible, snapshots.status, Status.IMPOSSIBLE_DRAW)
        # A run keeps its first failure: once not finite, it may go on to meet others.
        failed = np.logical_or.accumulate(status != Status.OK, axis=0)
        status = np.where(failed, status[failed.argmax(axis=0), np.arange(count)], Status.OK)
        return Flown(runs, draws, snapshots._replace(status=status), metrics, status[-1])
