"""Flying on a Dask cluster. Workers are sent the planned scenario, and compile it once."""

import collections
import concurrent.futures
import contextlib
import dataclasses
import functools
import logging
import threading
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Sequence
from typing import Any

import jax

from mcdisp.compile.backends import Backend, Choice
from mcdisp.engine.campaign import Campaign
from mcdisp.engine.components import components_digest, have_changed
from mcdisp.engine.devices import off_accelerators
from mcdisp.engine.layout import Layout
from mcdisp.errors import InputError
from mcdisp.execution.gather import Pieces, cut
from mcdisp.execution.job import Job
from mcdisp.execution.local import LocalExecutor
from mcdisp.execution.threads import available_cores
from mcdisp.execution.worker_pool import RECOUNT_EVERY, WorkerPool
from mcdisp.kernels.module import revise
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


@contextlib.contextmanager
def cluster_for(
    workers: int | None, scheduler: str | None, threads: int | None, client: Any
) -> Iterator[Callable[[], Any]]:
    """For these arguments of `run`: a function that connects, and gives the client or None.

    A process that starts or joins a cluster leaves any GPU to the workers from the first.
    """
    with contextlib.ExitStack() as stack:
        if workers is None and scheduler is None:
            yield lambda: client
        else:
            stack.enter_context(off_accelerators())
            yield lambda: stack.enter_context(connect(workers, scheduler, threads))


@dataclasses.dataclass(frozen=True)
class _Setup:
    """All that a worker needs: it reads no file, and does not plan again."""

    build: Callable[[Scenario, Layout], Any]
    scenario: Scenario
    layout: Layout
    identity: Hashable  # equal only where `build` gives the same thing
    components: str  # the digest of the users' own, as the client finds it


@dataclasses.dataclass
class _Task:
    """A call on the workers."""

    call: tuple[Any, ...]
    future: Any = None
    workers: frozenset[str] = frozenset()  # that may take it


class Workers:
    """The workers of a Dask client, each of which holds its own `build(scenario, layout)`.

    The work of one that dies is done again by others.
    """

    def __init__(
        self,
        client: Any,
        build: Callable[[Scenario, Layout], Any],
        scenario: Scenario,
        layout: Layout,
        identity: Hashable,
    ) -> None:
        # As NumPy arrays: a JAX array would be unpickled as float32.
        timeline, legs = jax.device_get((layout.timeline, layout.legs))
        layout = dataclasses.replace(layout, timeline=timeline, legs=legs)
        setup = _Setup(
            build, scenario, layout, identity, components_digest(scenario.settings, layout)
        )
        # As a task's result it can be made again; scattered data would die with its worker.
        self._client, self._setup = client, _Task((_identity, setup))
        with _explained():
            self._pool = WorkerPool(client)

    @property
    def threads(self) -> int:
        """Of all the workers that are there now."""
        return sum(self._pool.threads().values())

    def map(
        self, work: Callable[[Any, Any], Any], items: Iterable[Any]
    ) -> Generator[Any, None, None]:
        """`work(built, item)` for each item, in order."""
        waiting = collections.deque[_Task]()
        with _explained():
            try:
                for item in items:
                    waiting.append(self._send(_Task((work, item))))
                    while len(waiting) > _TASKS_PER_THREAD * self.threads:
                        yield self._pop_result(waiting)
                while waiting:
                    yield self._pop_result(waiting)
            finally:
                for task in waiting:
                    task.future.release()

    def _send(self, task: _Task) -> _Task:
        """Give a task to the workers that are fit for it now."""
        workers, setup = frozenset(self._pool.threads()), self._setup
        options = {"workers": sorted(workers), "pure": False}
        if setup.workers != workers:
            setup.future, setup.workers = self._client.submit(*setup.call, **options), workers
        task.future = self._client.submit(_on_worker, setup.future, *task.call, **options)
        task.workers = workers
        return task

    def _pop_result(self, tasks: collections.deque[_Task]) -> Any:
        """That of the first task. Any whose workers have all gone is sent to others meanwhile."""
        losses = 0
        while True:
            with contextlib.suppress(TimeoutError):
                result = tasks[0].future.result(timeout=RECOUNT_EVERY)
                tasks.popleft()
                return result
            present = self._pool.threads()
            if (losses := losses + tasks[0].workers.isdisjoint(present)) > _MOST_LOSSES:
                raise InputError(_WORKERS_DIED)
            for task in tasks:
                if task.workers.isdisjoint(present):
                    self._send(task)


class ClusterExecutor:
    """Has a `LocalExecutor` on each worker fly a campaign's runs, a few tiles at a time."""

    def __init__(
        self, client: Any, job: Job, layout: Layout, tile: int | None, backend: Choice
    ) -> None:
        build = functools.partial(_local_executor, job.keep, tile, backend)
        identity = (job.fingerprint, plans.written(layout), tile, backend)
        self._workers = Workers(client, build, job.scenario, layout, identity)
        self.tile, self.device_kind = self._workers.map(getattr, ("tile", "device_kind"))

    @functools.cached_property
    def backend(self) -> Backend:
        """What flies the runs, as the worker that flew the last of them has it."""
        (backend,) = self._workers.map(getattr, ["backend"])
        return backend

    def fly(self, blocks: Sequence[range]) -> Pieces:
        """The runs of these blocks. All workers share each block, so that it ends soon."""

        def pieces(block: range) -> Iterator[range]:
            tiles = len(block) // (self.tile * self._workers.threads)
            return cut(block, self.tile * min(max(tiles, 1), _MOST_TILES_PER_TASK))

        flown = self._workers.map(_fly, (runs for block in blocks for runs in pieces(block)))
        with contextlib.closing(flown):
            for runs, part, backend in flown:
                self.backend = backend
                yield runs, part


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

_built: dict[Hashable, Any] = {}
_building = threading.Lock()
_MOST_BUILT = 4  # a cluster may serve several campaigns at once, and many in its life


def _identity(setup: _Setup) -> _Setup:
    return setup


def _on_worker(setup: _Setup, work: Callable[[Any, Any], Any], item: Any) -> Any:
    with _building:
        if setup.identity not in _built:
            if len(_built) == _MOST_BUILT:
                del _built[next(iter(_built))]
            _check_components(setup)
            _built[setup.identity] = setup.build(setup.scenario, setup.layout)
        built = _built[setup.identity]
    return work(built, item)


def _check_components(setup: _Setup) -> None:
    revise()
    if have_changed(setup.components, components_digest(setup.scenario.settings, setup.layout)):
        raise InputError(
            "your components compute other numbers on a worker than here; "
            "give every node the same code and the same data files"
        )


def _local_executor(
    keep: int, tile: int | None, backend: Choice, scenario: Scenario, layout: Layout
) -> LocalExecutor:
    return LocalExecutor(Campaign(scenario, tile, layout, backend), keep)


def _fly(executor: LocalExecutor, runs: range) -> tuple[range, Partial, Backend]:
    return runs, Partial.merge(map(executor.fly_tile, cut(runs, executor.tile))), executor.backend
