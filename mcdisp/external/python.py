"""Software in Python: `init(parameters)` and `step(state, inputs)`, on NumPy batches of runs."""

import ast
import contextlib
import dataclasses
import os
import sys
import tokenize
import traceback
import types
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcdisp.errors import InputError
from mcdisp.external.adapter import Adapter
from mcdisp.external.interface import INIT, Interface, listed
from mcdisp.external.runtime import Link
from mcdisp.external.table import Table
from mcdisp.plugins import imports_in, is_installed

_LONGEST_CAUSE = 300


class Hang(BaseException):
    """Raised in a call that has outlasted its time-out, where its process cannot be ended."""


@dataclasses.dataclass
class _Batch:
    slots: np.ndarray
    rows: Any  # the same, as a slice if they are consecutive
    state: Any


class Python(Adapter):
    """A batch keeps its rows: that of a run which has ended repeats its last inputs."""

    is_batched = True
    rounding = 1e-4  # a network in float32 rounds by the size of its batch
    isolation = (
        "Keep all that changes in the state that init returns, and let each row of the outputs "
        "depend on its own row of the inputs alone. Draw no random numbers"
    )
    raises: tuple[type[BaseException], ...] = ()  # those that go on to the caller, and fail no run

    def __init__(
        self, path: Path, interface: Interface, workspace: Path, functions: Any = None
    ) -> None:
        """`functions` is an object that has the two, in place of the file."""
        super().__init__(path, interface, workspace)
        self._functions = self._run_file() if functions is None else functions
        if lacking := [k for k in ("init", "step") if not hasattr(self._functions, k)]:
            raise self.error(
                f"it has no function {' or '.join(lacking)}; "
                "define init(parameters) and step(state, inputs)"
            )

    @staticmethod
    def files(path: Path) -> dict[str, Path]:
        """With the modules beside it that it imports, and the files that their strings name."""
        found, waiting = {path.name: path}, [Path(path.name)]
        while waiting:
            module = waiting.pop()
            with contextlib.suppress(SyntaxError, ValueError):  # loading it will say so
                for name, file in _named_files(path.parent, module):
                    if name not in found and os.path.isfile(file):  # noqa: PTH113 - any string will do
                        found[name] = file
                        if file == path.parent / name and file.suffix == ".py":
                            waiting.append(Path(name))
        return found

    def _run_file(self) -> types.ModuleType:
        name = self.path.stem if self.path.stem not in sys.modules else "mcdisp_software"
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(self.path)
        sys.path.insert(0, str(self.path.parent))
        try:
            with tokenize.open(self.path) as file:
                exec(compile(file.read(), self.path, "exec"), vars(module))
        except (Exception, SystemExit) as error:  # it is the user's code, and may raise anything
            raise self.error(f"it cannot be loaded: {_in_words(error)}") from error
        return module

    def start(self, table: Table, batches: Sequence[np.ndarray], parameters: np.ndarray) -> None:
        self._batches = list[_Batch]()
        for slots in batches:
            is_range = slots[-1] - slots[0] + 1 == len(slots)
            rows = slice(slots[0], slots[-1] + 1) if is_range else slots
            own = parameters[slots, : parameters.shape[1] - table.margin]
            is_ok, state = self._call(table, slots, INIT, self._functions.init, own)
            self._batches += [_Batch(slots, rows, state)] * is_ok

    def step(self, table: Table, link: Link, slots: range) -> None:
        wanted = table.wanted != 0
        due = wanted & (table.calls < table.stop)
        table.outputs[wanted ^ due, 0] = np.nan
        for batch in self._batches:
            if not (own := due[batch.rows]).any():
                continue
            call, inputs = table.calls[batch.slots[own.argmax()]], table.inputs[batch.rows].copy()
            step = self._functions.step
            is_ok, returned = self._call(table, batch.slots, call, step, batch.state, inputs)
            if is_ok:
                batch.state, outputs = self._checked(returned, len(inputs))
                if own.all():
                    table.outputs[batch.rows] = outputs
                else:
                    table.outputs[batch.slots[own]] = outputs[own]
                table.calls[batch.rows] += own

    def _call(
        self, table: Table, slots: np.ndarray, call: int, function: Callable[..., Any], *given: Any
    ) -> tuple[bool, Any]:
        """Whether it returned, and what."""
        try:
            table.enter(slots[0], call)
            returned = function(*given)
            table.leave()
        except BaseException as error:
            table.leave()
            if isinstance(error, self.raises):
                raise
            is_hang = isinstance(error, Hang)
            table.fail(slots, call, hang_in_words(self.interface) if is_hang else _in_words(error))
            return False, None
        return True, returned

    def _checked(self, returned: Any, runs: int) -> tuple[Any, np.ndarray]:
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise self.error("step must return two things: the state, and the outputs")
        shape = (runs, self.interface.sizes[1])
        try:
            outputs = np.asarray(returned[1])
        except (TypeError, ValueError, RuntimeError) as error:
            raise self.error(f"the outputs of step are not an array ({error})") from error
        if outputs.shape != shape or outputs.dtype.kind not in "biuf":
            raise self.error(
                f"step returns {outputs.dtype} outputs of shape {outputs.shape}; for {runs} runs "
                f"of {listed(self.interface.outputs)}, return real numbers of shape {shape}"
            )
        return returned[0], outputs


def hang_in_words(interface: Interface) -> str:
    """The cause of a failure by time-out."""
    return f"it did not return within software.timeout, {interface.timeout:g} s"


def _in_words(error: BaseException) -> str:
    """With the innermost line of the user's."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [each for each in frames if not is_installed(Path(each.filename))] or frames
    place = f" at {Path(own[-1].filename).name}:{own[-1].lineno}" if own else ""
    text = " ".join(str(error).split())[:_LONGEST_CAUSE]
    return f"{type(error).__name__}{place}{': ' * bool(text)}{text}"


def _named_files(folder: Path, module: Path) -> Iterator[tuple[str, Path]]:
    """What a module may read, by name and place. Its part for `__main__` is never run."""
    with tokenize.open(folder / module) as file:
        tree = ast.parse(file.read())
    tree.body = [
        node
        for node in tree.body
        if not (isinstance(node, ast.If) and "__main__" in ast.unparse(node.test))
    ]
    for imported in imports_in(ast.unparse(tree), ".".join(module.parent.parts)):
        for stem in (Path(*imported.split(".")), *Path(*imported.split(".")).parents[:-1]):
            for name in (f"{stem}.py", f"{stem}/__init__.py"):
                yield name, folder / name
    constants = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
    strings = [*dict.fromkeys(each for each in constants if isinstance(each, str))]
    for root, first in ((folder, module.parent), (Path.cwd(), Path())):
        for path in _joined(root, first, strings):
            yield str(path), root / path


def _joined(root: Path, first: Path, strings: list[str]) -> Iterator[Path]:
    """Each string as a path from a folder, and from each folder that the strings lead to."""
    waiting, seen = [first], {(root / first).resolve()}
    while waiting:
        place = waiting.pop()
        for path in (place / each for each in strings):
            yield path
            if os.path.isdir(root / path) and (found := (root / path).resolve()) not in seen:  # noqa: PTH112
                seen.add(found)
                waiting.append(path)


def check_object(functions: Any) -> None:
    """Raise InputError unless an object can be software."""
    if not all(callable(getattr(functions, name, None)) for name in ("init", "step")):
        raise InputError(
            "software must be the path of a shared library, an FMU or a Python file, or an object "
            f"with the functions init and step; not a {type(functions).__name__}"
        )
