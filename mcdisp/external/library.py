"""Software as a shared library, with the three functions of docs/software.md."""

import _ctypes
import ctypes
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mcdisp.external.adapter import Adapter, function_address
from mcdisp.external.elf import restore_globals, saved_globals
from mcdisp.external.interface import INIT, Interface
from mcdisp.external.memory import address, guarded
from mcdisp.external.table import STATE, STEP, Table

_FUNCTIONS = ("mcdisp_state_size", "mcdisp_init", "mcdisp_step")
_LARGEST_STATE = 2**31  # bytes
_UNTOUCHED = 0xA5


class Library(Adapter):
    """Each run has its own state, or else a fresh copy of the library, for its globals."""

    isolation = (
        "Keep all that changes in `state`. Or return 0 from mcdisp_state_size, and each run gets "
        "its own copy of this file, though not of the libraries that it loads, or of rand()"
    )

    def __init__(self, path: Path, interface: Interface, workspace: Path) -> None:
        super().__init__(path, interface, workspace)
        # A compiler may overwrite the file in flight, which would change a mapping of it.
        self._source = self.copy_of(path, 0)
        self._library = self._load_first()
        if lacking := [name for name in _FUNCTIONS if not hasattr(self._library, name)]:
            raise self.error(
                f"it exports no {' or '.join(lacking)}; define all of {', '.join(_FUNCTIONS)}, "
                'not static, and in C++ as extern "C"'
            )
        self._check_signature()
        self._library.mcdisp_state_size.restype = ctypes.c_size_t
        if (size := self._library.mcdisp_state_size()) > _LARGEST_STATE:
            raise self.error(f"mcdisp_state_size returns {size:,} bytes; it must return a size_t")
        self._size, self._step = size, function_address(self._library, "mcdisp_step")
        self._copies = dict[int, tuple[ctypes.CDLL, list[tuple[int, bytes]] | None]]()
        self._has_finish = hasattr(self._library, "mcdisp_finish")
        self._started = list[tuple[ctypes.CDLL, int]]()
        self._states = dict[int, list[np.ndarray]]()

    def _load_first(self) -> ctypes.CDLL:
        try:
            return self.load(self._source)
        except ValueError:
            self.load(self.path)  # only the original finds the libraries that lie beside it
            return self.load(self._source)

    def _check_signature(self) -> None:
        if hasattr(self._library, "mcdisp_interface"):
            built = ctypes.string_at(function_address(self._library, "mcdisp_interface"))
            if (text := built.decode(errors="replace")) != self.interface.signature:
                raise self.error(
                    f"it was built for [{text}], and the scenario has [{self.interface.signature}]"
                    "; write the header again with `mcdisp init SCENARIO --software c`, and rebuild"
                )

    def start(self, table: Table, batches: Sequence[np.ndarray], parameters: np.ndarray) -> None:
        self.finish()
        states, size = self._states.setdefault(table.margin, []), self._size
        states += [guarded(max(size, 1) + 128 * table.margin) for _ in batches[len(states) :]]
        self._in_use = states[: len(batches)]
        first, row = address(parameters), parameters.strides[0]
        for number, ((slot,), state) in enumerate(zip(batches, states, strict=False), 1):
            library, step, pointer = self._library, self._step, address(state)
            if not size:
                library = self._fresh_copy(number)
                step = function_address(library, "mcdisp_step")
            state[:size], state[size:] = 0, _UNTOUCHED
            table.rows[slot, STEP], table.rows[slot, STATE] = step, pointer
            table.enter(slot, INIT)
            status = library.mcdisp_init(*map(ctypes.c_void_p, (pointer, first + int(slot) * row)))
            table.leave()
            if status:
                table.fail(np.array([slot]), INIT, f"mcdisp_init returned {status}")
            elif self._has_finish:
                self._started.append((library, pointer))

    def finish(self) -> None:
        while self._started:
            library, pointer = self._started.pop()
            library.mcdisp_finish(ctypes.c_void_p(pointer))

    def _fresh_copy(self, number: int) -> ctypes.CDLL:
        """With its globals as they are on loading, since its init may not set them all."""
        if number in self._copies:
            library, saved = self._copies[number]
            if saved is not None:
                restore_globals(saved)
                return library
            _ctypes.dlclose(library._handle)
        library = self.load(file := self.copy_of(self._source, number))
        saved = None if number in self._copies else saved_globals(library, file)
        self._copies[number] = library, saved
        return library

    def status_in_words(self, status: int) -> str:
        return f"mcdisp_step returned {status}"

    def overrun(self, table: Table) -> str:
        written = (np.flatnonzero(state[self._size :] != _UNTOUCHED) for state in self._in_use)
        if not (beyond := max((each[-1] + 1 for each in written if len(each)), default=0)):
            return ""
        return (
            f"mcdisp_state_size returns {self._size}, but it writes at least "
            f"{self._size + beyond} bytes of its state; return the sizeof of the whole state"
        )
