"""A scenario made ready to fly."""

import contextlib
import functools
import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, get_args

import jax
import numpy as np

from mcdisp.compile import installation, xla
from mcdisp.compile.backends import Backend, Choice
from mcdisp.compile.kernel.graph import UnsupportedError
from mcdisp.compile.kernel.outputs import Sample
from mcdisp.compile.recent import Recent
from mcdisp.engine import agreement
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.devices import choose_tile, off_accelerators
from mcdisp.engine.draws import NOMINAL, Draws, Sampler
from mcdisp.engine.layout import Layout, lay_out
from mcdisp.engine.outcomes import Outcome, Role, Rows
from mcdisp.engine.refinement import Refinement, fly_refined_tile
from mcdisp.engine.rollout import Blocks
from mcdisp.engine.tile import Batch, Request, fly_tile
from mcdisp.errors import InputError
from mcdisp.kernels.closed_loop import ClosedLoop
from mcdisp.kernels.module import Tree
from mcdisp.kernels.per_step import MOST_AT_ONCE
from mcdisp.kernels.records import Snapshot
from mcdisp.kernels.status import Status
from mcdisp.memory import is_out_of_memory
from mcdisp.scenario.scenario import Scenario, software_paths
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.accuracy import truer_changes

_BY_XLA = "note: flying with XLA, which is slower, since %s"
_last_assembled = Recent(1)  # for the next call, if only its runs or its seed differ


class Flown(NamedTuple):
    """The raw outcome of some runs, as NumPy arrays."""

    runs: np.ndarray  # their numbers
    draws: Draws  # with the runs first
    snapshots: Snapshot  # (stops, ..., runs), of all or of as many first runs as were asked for
    metrics: dict[str, np.ndarray]  # (runs,)
    status: np.ndarray  # (runs,)
    sound_stops: np.ndarray  # (runs,): how many stops each reached before any failure
    finals: dict[str, np.ndarray]  # (..., runs): see `Outcome`
    # At each record, and then at spare ones. Unless they are summed, they stay on their device.
    samples: dict[str, Sample]
    # The time (s) and the cause of each failure of external software, by the run's place.
    software_failures: Mapping[int, tuple[float, str]] = {}
    warnings: tuple[str, ...] = ()  # the campaign's, so far


class _Programs(NamedTuple):
    assemble_by_xla: Callable[..., Tree]
    assemble_briefly: Callable[..., Tree]  # it is quick to compile, and slow for each step
    assemble: Callable[..., Tree]
    fly: Callable[..., Tree]
    fly_refined: Callable[..., Tree]


@functools.cache
def _programs() -> _Programs:
    by_kernel = (xla.quick_jit(loops=loops)(Blueprint.assemble) for loops in (False, True))
    flights = xla.jit(fly_tile), xla.jit(fly_refined_tile)
    return _Programs._make((xla.jit_once(Blueprint.assemble), *by_kernel, *flights))


def check_backend(backend: object) -> None:
    """Raise InputError unless this names a back end."""
    if not isinstance(backend, str) or backend not in get_args(Choice):
        raise InputError(f"backend must be auto, xla or kernel, not {backend!r}")


def assembled(settings: Settings, layout: Layout, backend: Backend) -> tuple[Blueprint, ClosedLoop]:
    """A planned scenario's blueprint, and the loop of its nominal run."""
    with jax.enable_x64(True), _within_memory(layout, None):
        blueprint = Blueprint.of(settings, layout)
        is_brief = len(blueprint.timeline.node) <= MOST_AT_ONCE
        leaves, form = jax.tree.flatten(blueprint)
        numbers = tuple(np.asarray(leaf).tobytes() for leaf in leaves) if is_brief else None
        key = (form, numbers, backend, installation.configuration())
        if (found := _last_assembled.find(key)) is None:
            blueprint, programs = jax.device_put(blueprint), _programs()
            assemble = programs.assemble_briefly if is_brief else programs.assemble
            assemble = programs.assemble_by_xla if backend.name == "xla" else assemble
            nominal = jax.block_until_ready(assemble(_of_any_length(blueprint)))
            found = blueprint, nominal.replace(timeline=blueprint.timeline)
            if is_brief:
                _last_assembled.keep(key, found)
    return found


@contextlib.contextmanager
def _within_memory(layout: Layout, tile: int | None) -> Iterator[None]:
    """Turn a want of memory into an InputError."""
    try:
        yield
    except (MemoryError, RuntimeError, ValueError) as error:
        if not is_out_of_memory(error):
            raise
        runs = f"{tile:,} runs of " if tile else ""
        raise InputError(
            f"{runs}{layout.steps - 1:,} steps do not fit in memory ({str(error)[:200]}); "
            "lengthen time.step" + ", or fly fewer runs at once with --tile" * bool(tile)
        ) from error


def _of_any_length(tree: Tree) -> Tree:
    """A blueprint or a loop that does not say how many of its rows are steps."""
    return tree.replace(timeline=tree.timeline.replace(count=None))


class Campaign:
    """Plans a scenario and works out what its runs share; then flies any of them, in any thread."""

    def __init__(
        self,
        scenario: Scenario,
        tile: int | None = None,
        layout: Layout | None = None,
        backend: Choice = "auto",
    ) -> None:
        """`tile` is how many runs are flown at once; it changes results only by rounding.

        `layout` is the scenario's, if it has been planned already. `backend` is "kernel", "xla",
        or "auto" for the kernel wherever it can serve on a CPU.
        """
        check_backend(backend)
        self._software = None
        self._placement: Callable[[], Any] = contextlib.nullcontext
        if software_paths(scenario.settings):
            from mcdisp.engine.linking import LinkedSoftware

            self._software, self._placement = LinkedSoftware(scenario), off_accelerators
        xla.use_disk_cache()
        self.scenario, self.settings = scenario, scenario.settings
        self.layout = layout or lay_out(scenario)
        self.devices = jax.local_devices(backend=self._software and "cpu")
        self.asked = Backend.of(backend, self.devices[0])
        if self._software is not None and self._software.is_several and self.asked.name != "xla":
            reason = "several vehicles have software of their own"
            if backend == "kernel":
                raise InputError(f"backend kernel: {reason}; use auto or xla")
            self.asked = Backend("xla", self.asked.platform)
            logging.getLogger(__name__).warning(_BY_XLA, reason)
        by_kernel = self.asked.name != "xla"
        self.tile = tile or choose_tile(self.settings, self.layout, self.devices, by_kernel)
        self.blocks = Blocks.of(self.layout)
        self.padded_blocks = self.blocks.padded(self.layout)
        self.rows = Rows.of(self.layout, self.padded_blocks)
        self._stop_rows = self.blocks.rows(self.layout.marks.stops)
        self._used = list[Backend]()  # like the next two, shared with copies
        self._compiled = set[tuple[object, ...]]()  # programs, and the devices that have them
        self._compiling = threading.Lock()
        # The audit's sub-steps cost a branch in each step, which a GPU would have to wait for.
        is_audited = bool(self.settings.requirements) and not truer_changes(self.settings)
        self._is_refinable = is_audited and self.asked.platform == "cpu"
        self.assemble(self.settings)
        self.sampler = Sampler(self.settings, self.nominal.noise_sources)

    def assemble(self, settings: Settings) -> None:
        """Take the values of these settings, and work out what the runs share."""
        with self._placement():
            self.blueprint, self.nominal = assembled(settings, self.layout, self.asked)
        self._shared = _of_any_length(self.blueprint), _of_any_length(self.nominal)

    @property
    def backend(self) -> Backend:
        """What flies the runs, and why if it is not the kernel. The first flight settles it."""
        if not self._used:
            self.fly(np.zeros(1, int))
        return self._used[0]

    @property
    def software_warnings(self) -> tuple[str, ...]:
        """Those that its flights so far give cause for."""
        return () if self._software is None else tuple(self._software.warnings)

    def fly(
        self, runs: np.ndarray, device: int = 0, *, histories: int | None = None, threads: int = 1
    ) -> Flown:
        """Fly at most one tile of runs, by their numbers. `device` indexes `devices`.

        Only the first `histories` of them return their snapshots; by default, all. A CPU's kernel
        shares the runs among `threads`, which changes no result.
        """
        draws = self.sampler.draw(runs)
        return self.fly_draws(runs, draws, device, histories=histories, threads=threads)

    def fly_draws(
        self,
        runs: np.ndarray,
        draws: Draws,
        device: int = 0,
        refinement: Refinement | None = None,
        *,
        histories: int | None = None,
        threads: int = 1,
        statistics: bool = True,
    ) -> Flown:
        """As `fly`, with given draws; with a `refinement`, more accurately.

        Without `statistics` no run counts in the samples, which saves summing them.
        """
        count = len(runs)
        kept = count if histories is None else min(histories, count)
        roles = Role(draws.possible, (runs != NOMINAL) & statistics, np.arange(count) < kept)
        request = Request.of(self.rows, roles, self.tile, threads)

        def launch(request: Request) -> Outcome:
            return self._launch(draws, request, device, refinement)

        with jax.enable_x64(True), _within_memory(self.layout, self.tile), self._placement():
            if self._software is None:
                outcome, failures = launch(request), dict[int, tuple[float, str]]()
            else:
                outcome, failures = self._software.fly(launch, request, draws, self.tile)
            metrics, status, sound_stops, finals = jax.tree.map(
                lambda array: np.asarray(array)[..., :count], outcome[1:5]
            )
            snapshots = jax.tree.map(lambda a: self._fetch(a, kept), outcome.history.arrays)
        has_failed = np.arange(len(self._stop_rows))[:, None] >= sound_stops[:kept]
        snapshots = snapshots._replace(status=np.where(has_failed, status[:kept], Status.OK.value))
        ends = (metrics, status, sound_stops, finals)
        return Flown(
            runs, draws, snapshots, *ends, outcome.samples, failures, self.software_warnings
        )

    def _fetch(self, history: jax.Array, runs: int) -> np.ndarray:
        """The first runs' snapshots at the stops. No more than those runs leave an accelerator."""
        found = np.asarray(history if self.asked.platform == "cpu" else history[..., :runs])
        stops = len(self._stop_rows)
        is_plain = self._stop_rows[-1] == stops - 1  # so that nothing need be copied
        return found[..., :runs][slice(stops) if is_plain else self._stop_rows]

    def _launch(
        self, draws: Draws, request: Request, device: int, refinement: Refinement | None
    ) -> Outcome:
        program = _programs().fly
        arguments: Tree = (*self._shared, self.batch(draws), self.padded_blocks, request)
        if refinement is not None or self._is_refinable:
            own = refinement or Refinement.none(len(draws.gain))
            program = _programs().fly_refined
            arguments = (*arguments, own.on_tile(self.settings, self.tile))
        if not self._used and self.asked.name == "kernel" and self.asked.platform != "cpu":
            self.check_kernel()
        outputs, backend = self.launch(program, arguments, self.asked, device)
        if refinement is None:
            metrics = {k: v for k, v in outputs.metrics.items() if not k.startswith("audit/")}
            outputs = outputs._replace(metrics=metrics)
        with self._compiling:
            if not self._used and backend.reason:
                logging.getLogger(__name__).warning(_BY_XLA, backend.reason)
            self._used[:] = [backend]
        return outputs

    def record_steps(self) -> agreement.Record:
        """Single steps of the first few runs, as the back end that was asked for computes them."""
        batch = Batch.of(self.sampler.draw(np.arange(agreement.RUNS) % self.settings.runs))
        arguments = (self.blueprint, self.nominal, batch)
        with jax.enable_x64(True):
            return self.launch(xla.jit_once(agreement.record), arguments, self.asked)

    def check_kernel(self) -> None:
        """Raise InputError unless the kernel computes those steps as plain JAX does on the CPU."""
        if difference := next(agreement.disagreements(self.record_steps()), None):
            raise InputError(f"backend kernel: on this device {difference}; use xla")

    def batch(self, draws: Draws) -> Batch:
        """Some draws, filled up to a tile with copies: one shape, so one compilation."""
        filled = np.minimum(np.arange(self.tile), len(draws.gain) - 1)
        return Batch.of(jax.tree.map(lambda array: array[filled], draws))

    def launch(
        self, program: Callable[..., Tree], arguments: Tree, backend: Backend, device: int = 0
    ) -> Tree:
        """Call a program, whose last argument is the back end, on a device."""
        if device:
            arguments = jax.device_put(arguments, self.devices[device])
        if (program, backend, device) in self._compiled:
            return program(*arguments, backend)
        with self._compiling:  # or every thread would trace and compile the same program
            try:
                outputs = program(*arguments, backend)
            except UnsupportedError as error:
                raise InputError(f"backend kernel: {error}; use auto or xla") from error
            self._compiled.add((program, backend, device))
        return outputs
