"""A scenario made ready to fly."""

import functools
import threading
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from mcdisp import compiler
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.devices import choose_tile
from mcdisp.engine.draws import Draws, Sampler
from mcdisp.engine.flight import fly_tile
from mcdisp.engine.fusion.kernel import can_fuse
from mcdisp.engine.layout import Layout, lay_out
from mcdisp.engine.tile import Batch
from mcdisp.kernels.module import Tree
from mcdisp.kernels.records import Snapshot
from mcdisp.kernels.status import Status
from mcdisp.scenario.scenario import Scenario


class Flown(NamedTuple):
    """The raw outcome of some runs, as NumPy arrays."""

    runs: np.ndarray  # their numbers
    draws: Draws  # with the runs first
    snapshots: Snapshot  # (stops, ..., runs)
    metrics: dict[str, np.ndarray]  # (runs,)
    status: np.ndarray  # (runs,)


@functools.cache
def _programs() -> tuple[Callable[..., Tree], Callable[..., Tree]]:
    return compiler.jit_once(Blueprint.assemble), compiler.jit(fly_tile, static_argnames="fuse")


class Campaign:
    """Plans a scenario and works out what its runs share; then flies any of them, in any thread."""

    def __init__(
        self, scenario: Scenario, tile: int | None = None, layout: Layout | None = None
    ) -> None:
        """`tile` is how many runs are flown at once; it changes results only by rounding.

        `layout` is the scenario's, if it has been planned already.
        """
        compiler.use_disk_cache()
        self.scenario, self.settings = scenario, scenario.settings
        self.layout = layout or lay_out(scenario)
        self.devices = jax.local_devices()
        self.tile = tile or choose_tile(self.settings, self.layout, self.devices)
        self.fuse = can_fuse()
        self._compiled = set[int]()  # the devices that have the program
        self._compiling = threading.Lock()
        with jax.enable_x64(True):
            self.blueprint = jax.device_put(Blueprint.of(self.settings, self.layout))
            self.nominal = _programs()[0](self.blueprint)
        self.sampler = Sampler(self.settings, self.nominal.noise_sources)

    def fly(self, runs: np.ndarray, device: int = 0) -> Flown:
        """Fly at most one tile of runs, by their numbers. `device` indexes `devices`."""
        return self.fly_draws(runs, self.sampler.draw(runs), device)

    def fly_draws(self, runs: np.ndarray, draws: Draws, device: int = 0) -> Flown:
        """Fly at most one tile of given draws."""
        count = len(runs)
        filled = np.minimum(np.arange(self.tile), count - 1)  # one shape, so one compilation
        batch = Batch.of(jax.tree.map(lambda array: array[filled], draws))
        with jax.enable_x64(True):
            outputs = self._launch(batch, device)
            snapshots, metrics = jax.tree.map(lambda a: np.asarray(a)[..., :count], outputs)
        status = np.where(draws.possible, snapshots.status, Status.IMPOSSIBLE_DRAW)
        # A run keeps its first failure: once not finite, it may go on to meet others.
        failed = np.logical_or.accumulate(status != Status.OK, axis=0)
        status = np.where(failed, status[failed.argmax(axis=0), np.arange(count)], Status.OK)
        return Flown(runs, draws, snapshots._replace(status=status), metrics, status[-1])

    def _launch(self, batch: Batch, device: int) -> Tree:
        arguments = (self.blueprint, self.nominal, batch, self.layout.marks)
        if device:
            arguments = jax.device_put(arguments, self.devices[device])
        if device in self._compiled:
            return _programs()[1](*arguments, fuse=self.fuse)
        with self._compiling:  # or every thread would trace and compile the same program
            outputs = _programs()[1](*arguments, fuse=self.fuse)
            self._compiled.add(device)
        return outputs
