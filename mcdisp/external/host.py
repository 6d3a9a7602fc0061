"""A host: it flies a tile's kernel with the software, or serves the calls of XLA's flight."""

import ctypes
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcdisp.external import coroutines, trial
from mcdisp.external.adapter import Adapter
from mcdisp.external.code import Code
from mcdisp.external.interface import INIT, Failure, Interface
from mcdisp.external.memory import SharedMemory, address
from mcdisp.external.python import Python
from mcdisp.external.runtime import LONG, POINTER, Between, Link, Module
from mcdisp.external.table import Table


class Orders(NamedTuple):
    """For one flight of a tile. Arrays have a row for each real run."""

    slots: int  # of the table
    parameters: np.ndarray  # (runs, P)
    stops: np.ndarray  # the call at which each is known to fail; `INIT` if it is never started
    batches: np.ndarray  # a label, which runs that are called together share
    is_trial: bool

    def table(self, memory: SharedMemory, interface: Interface) -> Table:
        """As both processes see it."""
        return Table(memory, interface, self.slots, trial.MARGIN * self.is_trial)


class Kernel(NamedTuple):
    """A flight's machine code, and its buffers' places in shared memory."""

    code: bytes
    lanes: int
    arguments: Sequence[int]
    results: Sequence[int]  # the first is its scratch memory, and the third a slot of sums
    scratch_bytes: int
    size: int  # of the shared memory


class Holdings(NamedTuple):
    """What a host's process has read, and what it holds."""

    files: list[Path]  # of the user's
    descriptors: int
    most_bytes: int


class Host:
    """A flight is `begin`, then one `fly` or many `exchange`, and then `end`."""

    def __init__(
        self,
        code: Code,
        path: Path,
        interface: Interface,
        workspace: Path,
        memories: tuple[SharedMemory, SharedMemory],
    ) -> None:
        """The memories are for the table, and for a kernel's buffers."""
        self._interface, self._memories, self._kernels = interface, memories, dict[bytes, Module]()
        self._software: Adapter = (
            code.kind(path, interface, workspace)
            if code.functions is None
            else Python(path, interface, workspace, code.functions)
        )
        if isinstance(self._software, Python) and code.is_in_process:
            self._software.raises = (BaseException if code.is_debugged else KeyboardInterrupt,)
        self._coroutines: coroutines.Coroutines | None = None
        self._scratches = np.zeros((0, 0), np.uint8)

    def begin(self, orders: Orders) -> None:
        """Prepare the table."""
        self._orders, self._table = orders, orders.table(self._memories[0], self._interface)
        self._table.reset(orders.stops)
        self._parameters = np.pad(orders.parameters, ((0, 0), (0, self._table.margin)))
        self._recorded = [list[np.ndarray]() for _ in orders.stops if orders.is_trial]
        self._link: Link | None = None

    def exchange(self) -> None:
        """Call the runs that the table says are wanted."""
        slots = range(self._orders.slots)
        if self._link is None:
            self._link = Link(self._interface, self._table)
            self._start(slots)
        self._step(slots)

    def fly(self, kernel: Kernel) -> None:
        """Do what the kernel's own handler would, with the software started for each run."""
        if (key := hashlib.sha256(kernel.code).digest()) not in self._kernels:
            self._kernels[key] = Module(kernel.code)
        module, base = self._kernels[key], address(self._memories[1].view(kernel.size))
        self._link = link = Link(self._interface, self._table, kernel.lanes)
        arguments = _buffer_list([*(base + k for k in kernel.arguments), link.address])
        results = _buffer_list([base + k for k in kernel.results])
        lists, runs = (address(arguments), address(results)), len(self._orders.stops)
        scratch, sums = base + kernel.results[0], base + kernel.results[2]
        record, fly = (module.function(k, *[POINTER] * 3, LONG) for k in ("record", "fly"))
        add = module.function("sum", *[POINTER] * 4, LONG)
        merge = module.function("merge", *[POINTER] * 3, ctypes.c_bool)

        def count(first: int, scratch: int) -> None:
            add(*lists, scratch, sums, runs - first)
            merge(*lists, sums, first == 0)

        record(*lists, scratch, 0)
        firsts = range(0, runs, kernel.lanes)
        if self._software.is_batched and coroutines.are_available():
            scratches = self._own_scratches(len(firsts), kernel.scratch_bytes)
            calls = [(*lists, own, first) for first, own in zip(firsts, scratches, strict=True)]
            self._fly_together(link, module.address("fly"), calls)
            for first, own in zip(firsts, scratches, strict=True):
                count(first, own)
            return
        raised = list[BaseException]()
        callback = Between(lambda _, first, last: self._step_within(first, last, raised))
        if self._software.is_batched or self._orders.is_trial:
            link.redirect(ctypes.cast(callback, POINTER).value or 0)
        for first in firsts:
            self._start(range(first, first + kernel.lanes))
            fly(*lists, scratch, first)
            if raised:
                raise raised[0]
            count(first, scratch)

    def end(self) -> dict[int, Failure]:
        """The failures that the software itself gave in this flight, by slot."""
        self._software.finish()
        table, causes = self._table, dict(self._table.causes)
        for slot in np.flatnonzero(table.status).tolist():
            causes[slot] = self._software.status_in_words(int(table.status[slot]))
        return {slot: Failure(int(table.stop[slot]), cause) for slot, cause in causes.items()}

    def check(self) -> None:
        """After a test flight. Raises InputError if the software cannot be trusted."""
        calls = self._table.calls.tolist()
        inputs = [np.array(each[: calls[k]]) for k, each in enumerate(self._recorded)]
        if self._link is not None:
            trial.Trial(self._software, self._table, self._orders.parameters, inputs).check()

    def _fly_together(self, link: Link, function: int, calls: Sequence[Sequence[int]]) -> None:
        groups = self._coroutines = self._coroutines or coroutines.Coroutines()
        groups.start(link, function, calls)
        self._start(slots := range(self._orders.slots))
        while groups.resume():
            self._step(slots)
            self._table.wanted[:] = 0  # a group that has ended does not say so

    def _own_scratches(self, groups: int, size: int) -> list[int]:
        if groups > len(self._scratches) or size + 64 > self._scratches.shape[1]:
            self._scratches = np.empty((groups, size + 64), np.uint8)
        return [address(row) + -address(row) % 64 for row in self._scratches[:groups]]

    def _start(self, slots: range) -> None:
        own = np.arange(slots.start, min(slots.stop, len(self._orders.stops)))
        own = own[self._orders.stops[own] != INIT]
        batches = [*own[:, None]]
        if self._software.is_batched:
            labels = self._orders.batches[own]
            batches = [own[labels == label] for label in np.unique(labels)]
        self._software.start(self._table, batches, self._parameters)

    def _step(self, slots: range) -> None:
        assert self._link is not None
        for slot, recorded in enumerate(self._recorded):
            if self._table.wanted[slot] and len(recorded) < trial.MOST_CALLS:
                recorded.append(self._table.inputs[slot].copy())
        self._software.step(self._table, self._link, slots)

    def _step_within(self, first: int, last: int, raised: list[BaseException]) -> None:
        """From within a kernel, through which no exception can pass."""
        try:
            if not raised:
                self._step(range(first, last))
        except BaseException as error:
            raised.append(error)


def _buffer_list(pointers: Sequence[int]) -> np.ndarray:
    """As XLA gives a handler: pointers to records, whose fourth word points to the data."""
    words = np.zeros(5 * (count := len(pointers)), np.int64)
    words[:count] = address(words) + 8 * (count + 4 * np.arange(count))
    words[count + 3 :: 4] = pointers
    return words
