"""One tile flown with external software, and again for as long as a failure spoils other runs.

When a host is lost, the run that it was calling is known to fail at that call. The tile is flown
again in a new host, which makes no such call, so nothing that the crash did is in the result.
A batch of Python that fails is divided until the failing runs are alone.
"""

import contextlib
import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from mcdisp.compile.kernel.hosted import HostedKernel, Peer
from mcdisp.errors import InputError
from mcdisp.external import pool
from mcdisp.external.code import Code
from mcdisp.external.host import Kernel, Orders
from mcdisp.external.interface import INIT, Failure, Interface, elements
from mcdisp.external.process import HostHandle, HostLostError
from mcdisp.external.table import NEVER, NOBODY, Table

Outcome = TypeVar("Outcome")

_MOST_LANES = 8
_PARTS = 8  # into which a failing batch is divided

_noted = set[str]()  # digests


class RetryError(Exception):
    """A failure has spoilt other runs of the tile."""


def fly(flights: Sequence["Flight"], launch: Callable[..., Outcome], is_trial: bool) -> Outcome:
    """`launch` flies the tile with a `Peer`'s address for each, and waits for its outcome."""
    while True:
        with contextlib.suppress(RetryError):
            with contextlib.ExitStack() as stack:
                outcome = launch(*(stack.enter_context(each.attempt(is_trial)) for each in flights))
            return outcome


class Flight:
    """Of the first runs of a tile."""

    def __init__(
        self,
        code: Code,
        interface: Interface,
        width: int,
        parameters: np.ndarray,
        is_possible: np.ndarray,
    ) -> None:
        """`parameters` is (runs, P). The software never sees a run whose draws are impossible."""
        self._code, self._interface, self._parameters = code, interface, parameters
        self._slots, self._is_possible = width + -width % _MOST_LANES, is_possible
        self._batches = np.arange(len(parameters)) * (not code.kind.is_batched)
        self._known, self._doubted = dict[int, Failure](), set[tuple[int, int]]()
        self._read = set[Path]()

    @contextlib.contextmanager
    def attempt(self, is_trial: bool) -> Iterator[int]:
        """The address of a `Peer`, for one try at the tile. It may raise RetryError."""
        stops = np.where(self._is_possible, NEVER, INIT)
        stops[list(self._known)] = [each.call for each in self._known.values()]
        orders = Orders(self._slots, self._parameters, stops, self._batches, is_trial)
        try:
            with pool.lent(self._code, self._interface, self._read) as host:
                host.call("begin", orders)
                table = orders.table(host.memories[0], self._interface)
                with _Bridge(host, table) as bridge:
                    yield bridge.address
                if is_sound := self._note(host.call("end")):
                    self._last = table.calls.copy(), table.inputs.copy(), table.outputs.copy()
                    if is_trial:
                        self._check(host)
        except HostLostError as lost:
            self._note_loss(lost)
            is_sound = False
        if not is_sound:
            raise RetryError

    def warnings(self) -> list[str]:
        """Of each file that the software has read, and that is no part of it."""
        covered = {path.resolve() for path, _ in self._code.files.values()}
        return [
            f"software: {self._code.path.name} reads {path}, which its digest does not cover, so a "
            "change to that file will not be noticed, and workers are not sent it"
            for path in sorted(self._read)
            if path.resolve() not in covered
        ]

    def has_failed(self, slot: int) -> bool:
        """Whether a run's call is known to have failed, or gave what is not finite."""
        return slot in self._known or not np.isfinite(self._last[2][slot]).all()

    def failure(self, slot: int) -> tuple[float, str]:
        """The time (s) and the cause, for a run that the flight says its software failed."""
        if slot in self._known:
            call, cause = self._known[slot]
            return max(call, 0) * self._interface.period, cause
        calls, inputs, outputs = (each[slot] for each in self._last)
        cause = "its abort is not 0, or the number of an abort"
        for k in np.flatnonzero(~np.isfinite(outputs))[:1]:
            cause = f"its {elements(self._interface.outputs)[k]} is {outputs[k]}"
        for k in np.flatnonzero(~np.isfinite(inputs))[:1]:
            cause += f", and its input {elements(self._interface.inputs)[k]} was {inputs[k]}"
        return int(calls - 1) * self._interface.period, cause

    def _note(self, failures: dict[int, Failure]) -> bool:
        """Returns whether each is of one run alone."""
        counts = np.bincount(self._batches, self._is_possible)
        shared = {self._batches[slot] for slot in failures if counts[self._batches[slot]] > 1}
        self._known |= {k: each for k, each in failures.items() if self._batches[k] not in shared}
        self._batches = self._batches.copy()
        for label in sorted(shared):
            slots = np.flatnonzero((self._batches == label) & self._is_possible)
            for part in np.array_split(slots, _PARTS)[1:]:
                self._batches[part] = self._batches.max() + 1
        return not shared

    def _note_loss(self, lost: HostLostError) -> None:
        if lost.may_be_outside and (lost.slot, lost.call) not in self._doubted:
            self._doubted.add((lost.slot, lost.call))  # it counts only if it happens again
            return
        name, known = self._code.path.name, self._known.get(lost.slot)
        if lost.slot == NOBODY or (known is not None and known.call <= lost.call):
            raise InputError(
                f"{name}: between its calls, {lost.cause}. It may have failed in mcdisp_finish, "
                "left floating-point traps on, or written outside its own memory"
            ) from None
        self._note({lost.slot: Failure(lost.call, lost.cause)})
        if self._code.digest not in _noted:  # such runs are slow, so the wait is explained
            _noted.add(self._code.digest)
            note = "note: %s: %s. Such a run is counted as failed, and the others are flown"
            logging.getLogger(__name__).info(note, name, lost.cause)

    def _check(self, host: HostHandle) -> None:
        try:
            host.call("check")
        except HostLostError as lost:
            raise InputError(
                f"{self._code.path.name}: given the inputs of a sound flight again, {lost.cause}. "
                f"{self._code.kind.isolation}"
            ) from None


class _Bridge(Peer):
    """Passes a flight's requests on to a host, through shared memory."""

    def __init__(self, host: HostHandle, table: Table) -> None:
        super().__init__()
        self._host, self._table = host, table

    def exchange(self, wanted: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> None:
        table, width = self._table, len(wanted)
        table.wanted[:width] = wanted
        np.copyto(table.inputs[:width], inputs, where=wanted[:, None])
        self._host.call("exchange")
        outputs[:] = table.outputs[:width]

    def fly(self, kernel: HostedKernel) -> None:
        arrays, count = [*kernel.arguments, *kernel.results], len(kernel.arguments)
        sizes = (each.nbytes + -each.nbytes % 64 for each in arrays)
        *offsets, size = itertools.accumulate(sizes, initial=0)
        shared = _views(self._host.memories[1].view(size), arrays, offsets)
        for copy, argument in zip(shared, kernel.arguments, strict=False):
            copy[...] = argument
        places = offsets[:count], offsets[count:]
        self._host.call("fly", Kernel(*kernel[:2], *places, kernel.results[0].nbytes, size))
        kernel.take(shared[count:])


def _views(memory: np.ndarray, like: Sequence[np.ndarray], at: Sequence[int]) -> list[np.ndarray]:
    return [np.ndarray(a.shape, a.dtype, memory, k) for a, k in zip(like, at, strict=True)]
