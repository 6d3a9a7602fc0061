"""Flying on a Dask cluster. Workers are sent the planned scenario, and return merged parts."""

import collections
import concurrent.futures
import contextlib
import dataclasses
import hashlib
import logging
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import jax

from mcdisp.compile.backends import Backend, Choice
from mcdisp.engine.campaign import Campaign
from mcdisp.engine.layout import Layout
from mcdisp.errors import InputError
from mcdisp.execution.gather import Pieces, cut
from mcdisp.execution.job import Job
from mcdisp.execution.local import LocalExecutor
from mcdisp.execution.threads import available_cores
from mcdisp.execution.worker_pool import RECOUNT_EVERY, WorkerPool
from mcdisp.results import plans
from mcdisp.results.partial import Partial
from mcdisp.scenario.scenario import Scenario

_LOOPBACK = "127.0.0.1"
_MOST_TILES_PER_TASK = 16
_TASKS_PER_THREAD = 8  # sent ahead, so that a slow task seldom leaves other workers idle
_MOST_LOSSES = 3  # of all the workers that had one task
_WORKERS_DIED = "several workers died flying the same runs; give each more memory or fewer threads"
# A terminal sends Ctrl-C to the workers too; they are stopped by their parent, once it has saved.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"


@contextlib.contextmanager
def connect(workers: int | None, scheduler: str | None, threads: int | None) -> Iterator[Any]:
    """A client of a new cluster of `workers` on this machine, or of a running `scheduler`."""
    try:
        import distributed
    except ImportError as error:
        message = "workers and schedulers need Dask; install it with: pip install 'mcdisp[dask]'"
        raise InputError(message) from error
    with contextlib.ExitStack() as stack:
        address: Any = scheduler
        if workers is not None:
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=threads or max(available_cores() // workers, 1),
                host=_LOOPBACK,
                dashboard_address=None,
                # Even without a dashboard Dask serves its health page, by default on a fixed port.
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                memory_limit=0,
                preload=[_IGNORE_CTRL_C],
                silence_logs=logging.CRITICAL,
                env={"XLA_PYTHON_CLIENT_PREALLOCATE": "false"},  # they share any GPU
            )
            address = stack.enter_context(cluster)
        try:
            client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address}: {error}. "
                "Give the address that `dask scheduler` prints, as tcp://HOST:8786"
            ) from error
        yield stack.enter_context(client)


@dataclasses.dataclass(frozen=True)
class _Order:
    """All that a worker needs: it reads no file, and does not plan again."""

    scenario: Scenario
    layout: Layout
    keep: int
    tile: int | None
    backend: Choice
    identity: str  # of the job and its plan


@dataclasses.dataclass
class _Task:
    """A call on the workers, with the order as its first argument."""

    call: tuple[Any, ...]
    future: Any = None
    workers: frozenset[str] = frozenset()  # that may take it


class ClusterExecutor:
    """The workers of a Dask client. The work of one that dies is done again by others."""

    def __init__(
        self,
        client: Any,
        job: Job,
        layout: Layout,
        tile: int | None = None,
        backend: Choice = "auto",
    ) -> None:
        self._client, self._last_backend = client, None
        identity = hashlib.sha256((job.fingerprint + plans.written(layout)).encode()).hexdigest()
        # As NumPy arrays: a JAX array would be unpickled as float32.
        timeline, legs = jax.device_get((layout.timeline, layout.legs))
        layout = dataclasses.replace(layout, timeline=timeline, legs=legs)
        # As a task's result it can be made again; scattered data would die with its worker.
        self._order = _Task(
            (_accept, _Order(job.scenario, layout, job.keep, tile, backend, identity))
        )
        with _explained():
            self._roster = WorkerPool(client)
            self.tile, self.device_kind = self._result([self._send(_Task((_describe,)))])

    @property
    def backend(self) -> Backend:
        """What flies the runs, as one of the workers has it."""
        with _explained():
            return self._last_backend or self._result([self._send(_Task((_backend,)))])

    def fly(self, blocks: Sequence[range]) -> Pieces:
        """The runs of these blocks, a few tiles at a time."""
        waiting = collections.deque[_Task]()

        def next_piece() -> tuple[range, Partial]:
            part, self._last_backend = self._result(waiting)
            return waiting.popleft().call[1], part

        with _explained():
            try:
                for block in blocks:
                    threads = sum(self._roster.threads().values())
                    # All share a block, so that it ends soon.
                    tiles = min(max(len(block) // (self.tile * threads), 1), _MOST_TILES_PER_TASK)
                    for runs in cut(block, tiles * self.tile):
                        waiting.append(self._send(_Task((_fly, runs))))
                        while len(waiting) > _TASKS_PER_THREAD * threads:
                            yield next_piece()
                while waiting:
                    yield next_piece()
            finally:
                for task in waiting:
                    task.future.release()

    def _send(self, task: _Task) -> _Task:
        """Give a task to the workers that are fit for it now."""
        workers, order = frozenset(self._roster.threads()), self._order
        options = {"workers": sorted(workers), "pure": False}
        if order.workers != workers:
            order.future, order.workers = self._client.submit(*order.call, **options), workers
        function, *arguments = task.call
        task.future = self._client.submit(function, order.future, *arguments, **options)
        task.workers = workers
        return task

    def _result(self, tasks: Sequence[_Task]) -> Any:
        """That of the first task. Any whose workers have all gone is sent to others meanwhile."""
        losses = 0
        while True:
            with contextlib.suppress(TimeoutError):
                return tasks[0].future.result(timeout=RECOUNT_EVERY)
            present = self._roster.threads()
            if (losses := losses + tasks[0].workers.isdisjoint(present)) > _MOST_LOSSES:
                raise InputError(_WORKERS_DIED)
            for task in tasks:
                if task.workers.isdisjoint(present):
                    self._send(task)


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    """Turn a cluster's failures into messages."""
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise InputError(_WORKERS_DIED) from error
    except (concurrent.futures.CancelledError, OSError) as error:
        raise InputError(f"lost the Dask scheduler; start it, and run again ({error})") from error
    except ModuleNotFoundError as error:
        raise InputError(f"the cluster lacks {error.name}; install it on every node") from error


# What follows runs on the workers.

_crews: dict[tuple[str, int | None, str], LocalExecutor] = {}
_preparing = threading.Lock()
_MOST_CREWS = 4  # a cluster may serve several campaigns at once, and many in its life


def _accept(order: _Order) -> _Order:
    return order


def _crew(order: _Order) -> LocalExecutor:
    key = (order.identity, order.tile, order.backend)
    with _preparing:
        if key not in _crews:
            if len(_crews) == _MOST_CREWS:
                del _crews[next(iter(_crews))]
            campaign = Campaign(order.scenario, order.tile, order.layout, order.backend)
            _crews[key] = LocalExecutor(campaign, order.keep)
        return _crews[key]


def _describe(order: _Order) -> tuple[int, str]:
    executor = _crew(order)
    return executor.tile, executor.device_kind


def _backend(order: _Order) -> Backend:
    return _crew(order).backend


def _fly(order: _Order, runs: range) -> tuple[Partial, Backend]:
    executor = _crew(order)
    return Partial.merge(map(executor.fly_tile, cut(runs, executor.tile))), executor.backend
