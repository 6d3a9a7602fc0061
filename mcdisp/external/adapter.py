"""What a host needs of each kind of software."""

import abc
import ctypes
import os
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

import numpy as np

from mcdisp.errors import InputError
from mcdisp.external.elf import without_unique_symbols
from mcdisp.external.interface import Interface
from mcdisp.external.runtime import Link
from mcdisp.external.table import Table


class Adapter(abc.ABC):
    """It loads the software, and starts and steps an instance for each run in flight."""

    # Whether Python calls it on batches of runs. If not, a kernel calls it run by run.
    is_batched: ClassVar[bool] = False
    rounding: ClassVar[float] = 0.0  # of an output's range: how far other runs may change it
    isolation: ClassVar[str]  # how to keep runs apart, as advice

    def __init__(self, path: Path, interface: Interface, workspace: Path) -> None:
        """`workspace` is a folder of its own. Raises InputError if the software does not fit."""
        self.path, self.interface, self.workspace = path, interface, workspace

    @staticmethod
    def files(path: Path) -> dict[str, Path]:
        """All that make up the software, by their names from its folder."""
        return {path.name: path}

    @abc.abstractmethod
    def start(self, table: Table, batches: Sequence[np.ndarray], parameters: np.ndarray) -> None:
        """Initialise these slots, in place of any before. `parameters` is (slots, P)."""

    def step(self, table: Table, link: Link, slots: range) -> None:
        """Call those of the slots that are wanted."""
        link.serve(slots.start, slots.stop)

    def finish(self) -> None:  # noqa: B027 - Python has nothing to do
        """Release what the runs that were last started hold."""

    def status_in_words(self, status: int) -> str:
        """The cause of a failure that a step returned."""
        return f"it returned {status}"

    def overrun(self, table: Table) -> str:
        """After a flight with a margin: what the software has overrun of its own, if anything."""
        return ""

    def error(self, message: str) -> InputError:
        """About this software."""
        return InputError(f"{self.path.name}: {message}")

    def copy_of(self, library: Path, number: int) -> Path:
        """The loader gives another file globals of its own."""
        if not (copy := self.workspace / f"{library.stem}-{number}{library.suffix}").exists():
            copy.write_bytes(without_unique_symbols(library.read_bytes()))
        return copy

    def load(self, library: Path) -> ctypes.CDLL:
        """A library whose own names, such as `step` or `y0`, come before the C library's."""
        # Sanitizers, which are preloaded, refuse that.
        own_first = 0 if os.environ.get("LD_PRELOAD") else getattr(os, "RTLD_DEEPBIND", 0)
        try:
            return ctypes.CDLL(str(library), os.RTLD_NOW | os.RTLD_LOCAL | own_first)
        except OSError as error:
            reason = str(error).removeprefix(f"{library}: ")
            raise self.error(
                f"it cannot be loaded ({reason}); build it on this kind of machine, as with "
                "`cc -O2 -shared -fPIC -o software.so software.c -lm`"
            ) from error


def function_address(library: ctypes.CDLL, name: str) -> int:
    """Of a function that it exports."""
    return ctypes.c_size_t.from_buffer(getattr(library, name)).value
