"""Flying on a Dask cluster. Workers are sent the planned scenario, and return merged parts."""

import collections
import concurrent.futures
import contextlib
import dataclasses
import logging
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

import jax

from mcdisp.engine.campaign import Campaign
from mcdisp.engine.layout import Layout
from mcdisp.errors import InputError
from mcdisp.execution.gather import Pieces, cut
from mcdisp.execution.job import Job, versions
from mcdisp.execution.local import LocalCrew
from mcdisp.execution.threads import available_cores
from mcdisp.results.partial import Partial
from mcdisp.scenario.scenario import Scenario

_LOOPBACK = "127.0.0.1"
_MOST_TILES_PER_TASK = 16
_TASKS_PER_THREAD = 8  # sent ahead, so that a slow task seldom leaves other workers idle
_RECOUNT_EVERY = 2.0  # s; workers may join and leave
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
    fingerprint: str
    versions: dict[str, str]


class ClusterCrew:
    """The workers of a Dask client. The scheduler has others repeat the work of one that dies."""

    def __init__(self, client: Any, job: Job, layout: Layout, tile: int | None = None) -> None:
        self._client = client
        # As NumPy arrays: a JAX array would be unpickled as float32.
        timeline, legs = jax.device_get((layout.timeline, layout.legs))
        layout = dataclasses.replace(layout, timeline=timeline, legs=legs)
        order = _Order(job.scenario, layout, job.keep, tile, job.fingerprint, versions())
        with _explained():
            if not client.nthreads():
                logging.getLogger(__name__).warning("Waiting for a worker to join the cluster")
            # As a task's result it can be made again; scattered data would die with its worker.
            self._order = client.submit(_accept, order, pure=False)
            described = client.submit(_describe, self._order, pure=False)
            self.tile, self.device_kind = described.result()

    def fly(self, blocks: Sequence[range]) -> Pieces:
        """The runs of these blocks, a few tiles at a time."""
        waiting = collections.deque[tuple[range, Any]]()
        with _explained():
            try:
                for task, threads in self._tasks(blocks):
                    future = self._client.submit(_fly, self._order, task, pure=False)
                    waiting.append((task, future))
                    while len(waiting) > _TASKS_PER_THREAD * threads:
                        yield waiting[0][0], waiting.popleft()[1].result()
                while waiting:
                    yield waiting[0][0], waiting.popleft()[1].result()
            finally:
                for _, future in waiting:
                    future.release()

    def _tasks(self, blocks: Sequence[range]) -> Iterator[tuple[range, int]]:
        """Each task's runs, and the cluster's threads. All share a block, so that it ends soon."""
        threads, counted = 1, -_RECOUNT_EVERY
        for block in blocks:
            if time.monotonic() - counted >= _RECOUNT_EVERY:
                threads, counted = sum(self._client.nthreads().values()) or 1, time.monotonic()
            tiles = min(max(len(block) // (self.tile * threads), 1), _MOST_TILES_PER_TASK)
            yield from ((task, threads) for task in cut(block, tiles * self.tile))


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    """Turn a cluster's failures into messages."""
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise InputError(
            "several workers died flying the same runs; give each more memory or fewer threads"
        ) from error
    except (concurrent.futures.CancelledError, OSError) as error:
        raise InputError(f"lost the Dask scheduler; start it, and run again ({error})") from error
    except ModuleNotFoundError as error:
        raise InputError(f"the cluster lacks {error.name}; install it on every node") from error


# What follows runs on the workers.

_crews: dict[tuple[str, int | None], LocalCrew] = {}
_preparing = threading.Lock()
_MOST_CREWS = 4  # a cluster may serve several campaigns at once, and many in its life


def _accept(order: _Order) -> _Order:
    return order


def _crew(order: _Order) -> LocalCrew:
    key = (order.fingerprint, order.tile)
    with _preparing:
        if key not in _crews:
            if versions() != order.versions:
                raise InputError(
                    f"a worker has {versions()} but this process has {order.versions}; "
                    "install the same versions on every node"
                )
            if len(_crews) == _MOST_CREWS:
                del _crews[next(iter(_crews))]
            _crews[key] = LocalCrew(Campaign(order.scenario, order.tile, order.layout), order.keep)
        return _crews[key]


def _describe(order: _Order) -> tuple[int, str]:
    crew = _crew(order)
    return crew.tile, crew.device_kind


def _fly(order: _Order, runs: range) -> Partial:
    crew = _crew(order)
    return Partial.merge(map(crew.fly_tile, cut(runs, crew.tile)))
