"""The machine code between a kernel and compiled software. It is written in LLVM's language.

A kernel calls `exchange` with the inputs of its group of runs. That copies them to the table,
calls a function of the host's choice, and copies the outputs back. For compiled software the
function is `serve`, which calls each run's step.
"""

import ctypes
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mcdisp.compile.kernel import native
from mcdisp.external import table as words
from mcdisp.external.interface import Interface
from mcdisp.external.memory import address
from mcdisp.external.table import Table

POINTER, LONG = ctypes.c_void_p, ctypes.c_int64
Between = ctypes.CFUNCTYPE(None, POINTER, LONG, LONG)  # of a link, and a range of slots

# A link has: exchange, the function between, the table's header, its rows and their stride, its
# outputs and theirs, the value of an unwritten output, and a pointer for the function between.
PROLOGUE = """
entry:
  %all = load {ptr, ptr, ptr, ptr, i64, ptr, i64, double, ptr}, ptr %link
""" + "".join(
    f"  %{name} = extractvalue {{ptr, ptr, ptr, ptr, i64, ptr, i64, double, ptr}} %all, {k}\n"
    for k, name in enumerate("self between header rows width given stride blank own".split())  # noqa: SIM905
)

_RUNTIME = """
define void @exchange(ptr %link, i64 %first, ptr %io) nounwind {{ {prologue}
  %last = add i64 %first, {lanes}
  br label %put
put:
  %lane = phi i64 [0, %entry], [%next, %placed]
  %slot = add i64 %first, %lane
  %offset = mul i64 %slot, %width
  %row = getelementptr i64, ptr %rows, i64 %offset
  %cell = getelementptr double, ptr %io, i64 %lane
  {put_wanted}
  %is_wanted = fcmp one double %wanted0, 0.0
  br i1 %is_wanted, label %copy, label %placed
copy:
  {put_inputs}
  br label %placed
placed:
  %next = add i64 %lane, 1
  %more = icmp slt i64 %next, {lanes}
  br i1 %more, label %put, label %call
call:
  call void %between(ptr %link, i64 %first, i64 %last)
  br label %get
get:
  %lane2 = phi i64 [0, %call], [%next2, %get]
  %slot2 = add i64 %first, %lane2
  %offset2 = mul i64 %slot2, %stride
  %outputs = getelementptr double, ptr %given, i64 %offset2
  %cell2 = getelementptr double, ptr %io, i64 %lane2
  {get_outputs}
  %next2 = add i64 %lane2, 1
  %more2 = icmp slt i64 %next2, {lanes}
  br i1 %more2, label %get, label %done
done:
  ret void
}}

define void @serve(ptr %link, i64 %first, i64 %last) nounwind {{ {prologue}
  %active.call = getelementptr i64, ptr %header, i64 1
  br label %each
each:
  %slot = phi i64 [%first, %entry], [%next, %served]
  %offset = mul i64 %slot, %width
  %row = getelementptr i64, ptr %rows, i64 %offset
  %offset2 = mul i64 %slot, %stride
  %outputs = getelementptr double, ptr %given, i64 %offset2
  {fields}
  %wanted = load double, ptr %wanted.at
  %is_wanted = fcmp one double %wanted, 0.0
  br i1 %is_wanted, label %judge, label %served
judge:
  %calls = load i64, ptr %calls.at
  %stop = load i64, ptr %stop.at
  %is_sound = icmp slt i64 %calls, %stop
  br i1 %is_sound, label %call, label %spoil
call:
  {blank_outputs}
  %step = load ptr, ptr %step.at
  %state = load ptr, ptr %state.at
  store volatile i64 %calls, ptr %active.call
  store volatile i64 %slot, ptr %header
  %status = call i32 %step(ptr %state, ptr %inputs.at, ptr %outputs)
  %is_ok = icmp eq i32 %status, 0
  br i1 %is_ok, label %count, label %fail
count:
  %more_calls = add i64 %calls, 1
  store i64 %more_calls, ptr %calls.at
  br label %served
fail:
  %wide = sext i32 %status to i64
  store i64 %wide, ptr %status.at
  store i64 %calls, ptr %stop.at
  br label %spoil
spoil:
  store double 0x7FF8000000000000, ptr %outputs
  br label %served
served:
  %next = add i64 %slot, 1
  %more = icmp slt i64 %next, %last
  br i1 %more, label %each, label %done
done:
  store volatile i64 {nobody}, ptr %header
  ret void
}}
"""


class Module:
    """Machine code that is loaded in this process."""

    def __init__(self, code: bytes) -> None:
        self._engine = native.linked(code)

    @classmethod
    def of(cls, text: str) -> "Module":
        """Compiled from LLVM's language."""
        return cls(native.machine_code(text, 2))

    def address(self, name: str) -> int:
        """Of one of its functions."""
        return self._engine.get_function_address(name)

    def function(self, name: str, *arguments: Any, result: Any = None) -> Callable[..., Any]:
        """The same, to be called from Python."""
        return ctypes.CFUNCTYPE(result, *arguments)(self.address(name))


class Link:
    """What a kernel is handed, to reach a table and the software behind it."""

    def __init__(self, interface: Interface, table: Table, lanes: int = 1) -> None:
        module = _runtime(*interface.sizes, lanes)
        blank = int(words.UNWRITTEN.view(np.int64)) if table.margin else 0
        fields = [module.address("exchange"), module.address("serve"), address(table.header)]
        for array in (table.rows, table.outputs):
            fields += [address(array), array.strides[0] // 8]
        self.words, self._table = np.array([*fields, blank, 0], np.int64), table
        self.address = address(self.words)
        self.serve = functools.partial(Between(module.address("serve")), self.address)

    def redirect(self, between: int, own: int = 0) -> None:
        """Have `exchange` call another function than `serve`, with a pointer of its own."""
        self.words[1], self.words[-1] = between, own


def copies(name: str, source: str, target: str, places: Iterable[tuple[int, int]]) -> str:
    """Lines that copy doubles between two pointers, from and to these elements."""
    return "\n  ".join(
        f"%{name}{k}.from = getelementptr double, ptr %{source}, i64 {a}\n  "
        f"%{name}{k} = load double, ptr %{name}{k}.from\n  "
        f"%{name}{k}.to = getelementptr double, ptr %{target}, i64 {b}\n  "
        f"store double %{name}{k}, ptr %{name}{k}.to"
        for k, (a, b) in enumerate(places)
    )


@functools.cache
def _runtime(inputs: int, outputs: int, lanes: int) -> Module:
    """A kernel's vectors have a lane for each run: whether it is wanted, and then its inputs."""
    fields = (
        f"%{name}.at = getelementptr i64, ptr %row, i64 {getattr(words, name.upper())}"
        for name in ("calls", "stop", "status", "wanted", "step", "state", "inputs")
    )
    blanks = (
        f"%blank{k} = getelementptr double, ptr %outputs, i64 {k}\n  "
        f"store double %blank, ptr %blank{k}"
        for k in range(outputs)
    )
    put = [((1 + k) * lanes, words.INPUTS + k) for k in range(inputs)]
    text = _RUNTIME.format(
        prologue=PROLOGUE,
        lanes=lanes,
        nobody=words.NOBODY,
        put_wanted=copies("wanted", "cell", "row", [(0, words.WANTED)]),
        put_inputs=copies("input", "cell", "row", put),
        get_outputs=copies("output", "outputs", "cell2", [(k, k * lanes) for k in range(outputs)]),
        fields="\n  ".join(fields),
        blank_outputs="\n  ".join(blanks),
    )
    return Module.of(text)
