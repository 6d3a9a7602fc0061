"""How a function in LLVM's language names its values, and finds them in memory."""

import collections
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mcdisp.compile.kernel import native
from mcdisp.compile.kernel.graph import BOOL, Buffer, Node, Region
from mcdisp.compile.kernel.sharing import regions_of_store

_INVARIANT = ", !invariant.load !{}"  # LLVM may then load a number again, rather than spill it
# Whole numbers in this range may follow from a table's length, so they are not put in the code.
_LENGTHS = range(128, 2**29)
_MOST_PERMUTED = 64  # elements of a table; a longer one is read lane by lane
_PERMUTE, _MASKED_LOAD = "llvm.x86.avx512.vpermi2var.pd.512", "llvm.masked.load.v8f64.p0"
_DECLARATIONS = (
    f"declare <8 x double> @{_PERMUTE}(<8 x double>, <8 x i64>, <8 x double>)",
    f"declare <8 x double> @{_MASKED_LOAD}(ptr, i32, <8 x i1>, <8 x double>)",
)


class Frame:
    """What the functions of one kernel are given: buffers, and a table of counts.

    Scratch buffers lie in one block of memory. Counts of bytes and of passes are in
    the table and not in the code, which therefore serves flights of any length.
    """

    def __init__(self, root: Region, lanes: int, width: int, is_gpu: bool) -> None:
        self.root, self.lanes, self.width, self.is_gpu = root, lanes, width, is_gpu
        self._homes = _homes(root)
        self.buffers: dict[Buffer, int] = {}  # arguments and results, numbered
        self.counts: dict[Any, tuple[int, int]] = {"width": (0, width)}  # place, value
        self.scratch_bytes = 0
        self.declarations: dict[str, None] = {}
        self.peer: Any = None  # the argument that `hosted.exchange` was given, if there is one

    def count(self, key: Any, value: int) -> int:
        """The place of a count in the table."""
        return self.counts.setdefault(key, (len(self.counts), value))[0]

    def reserve(self, buffer: Buffer, size: int) -> int:
        """The place in the table of the offset of so many bytes of scratch memory."""
        if (key := self._homes.get(buffer, buffer)) not in self.counts:
            self.count(key, self.scratch_bytes)
            self.scratch_bytes += -(-size // 64) * 64
        return self.counts[key][0]

    def place(self, buffer: Buffer) -> int:
        """That place for a sample, which keeps its memory to the end."""
        return self.counts[buffer][0]

    @property
    def table(self) -> np.ndarray:
        """The counts, as pairs of words, since JAX may not have 64-bit integers switched on."""
        return np.array([value for _, value in self.counts.values()], np.int64).view(np.int32)


def _homes(root: Region) -> dict[Buffer, Buffer]:
    """For each scratch buffer, the first of those that take turns in the same memory."""

    def used(item: Node | Region) -> Iterator[Buffer]:
        if isinstance(item, Region):
            for inner in item.items:
                yield from used(inner)
        elif item.name in ("load", "store") and item.detail[0].role == "scratch":
            yield item.detail[0]

    turns = [dict.fromkeys(used(item)) for item in root.items]
    last = {buffer: turn for turn in turns for buffer in turn}
    homes, free = dict[Buffer, Buffer](), collections.defaultdict[Any, list[Buffer]](list)
    for turn in turns:
        kinds = {b: free[b.size * b.dtype.itemsize, b.varying] for b in turn}
        homes |= {b: spare.pop() if spare else b for b, spare in kinds.items() if b not in homes}
        for buffer, spare in kinds.items():
            if last[buffer] is turn:
                spare.append(homes[buffer])
    return homes


def _may_be_length(constant: Node) -> bool:
    value = constant.detail
    is_whole = constant.dtype.kind == "i" or (constant.dtype == float and float(value).is_integer())
    return is_whole and abs(int(value)) in _LENGTHS


def _fits_registers(table: Buffer) -> bool:
    is_short = table.dtype == np.float64 and not table.varying and table.size <= _MOST_PERMUTED
    return is_short and "+avx512f" in native.processor()[1].split(",")


class Operands:
    """Writes the lines that turn nodes into operands, and those that load and store."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._lanes, self._numbered = frame, frame.lanes, 0
        self._entry, self._lines = ["%width = load i64, ptr %counts"], list[str]()
        self._names: dict[Any, str] = {}  # of nodes and buffers
        self._local = collections.ChainMap[Any, str]()  # what was made where it was first needed
        self._slots: dict[Node, tuple[str, int]] = {}  # on the tape

    def _new(self, instruction: str = "", lines: list[str] | None = None) -> str:
        self._numbered += 1
        name = f"%v{self._numbered}"
        if instruction:
            (self._lines if lines is None else lines).append(f"{name} = {instruction}")
        return name

    def _once(self, instruction: str) -> str:
        if instruction not in self._local:
            self._local[instruction] = self._new(instruction)
        return self._local[instruction]

    def _is_wide(self, item: Node | Buffer) -> bool:
        return item.varying and not self._frame.is_gpu

    def _type(self, dtype: Any, wide: bool, in_memory: bool = False) -> str:
        bits = 1 if dtype == BOOL and not in_memory else 8 * dtype.itemsize
        return self._vector(
            {32: "float", 64: "double"}[bits] if dtype.kind == "f" else f"i{bits}", wide
        )

    def _vector(self, scalar: str, wide: bool = True) -> str:
        return f"<{self._lanes} x {scalar}>" if wide else scalar

    def _splat(self, scalar: str, name: str) -> str:
        vector, order = self._vector(scalar), self._vector("i32")
        one = self._once(f"insertelement {vector} poison, {scalar} {name}, i32 0")
        return self._once(f"shufflevector {vector} {one}, {vector} poison, {order} zeroinitializer")

    def _value(self, node: Node, wide: bool) -> str:
        """A node as an operand. Look-ups wait until here, so that they take no register early."""
        if node.name == "constant" and _may_be_length(node):
            scalar, count = self._type(node.dtype, False), self._length(node, int(node.detail))
            if scalar != "i64":
                how = "sitofp" if node.dtype.kind == "f" else "trunc"
                count = self._once(f"{how} i64 {count} to {scalar}")
            return self._splat(scalar, count) if wide else count
        if node.name == "constant":
            is_real = node.dtype.kind == "f"
            text = (
                f"0x{np.float64(node.detail).view(np.uint64):016X}" if is_real else int(node.detail)
            )
            return f"splat ({self._type(node.dtype, False)} {text})" if wide else str(text)
        if node in self._slots:
            pointer = self._once("getelementptr i64, ptr {}, i64 {}".format(*self._slots[node]))
            name = self._once(f"load {self._type(node.dtype, False)}, ptr {pointer}{_INVARIANT}")
        elif (name := self._names.get(node) or self._local.get(node, "")) == "":
            name = self._local[node] = self._load(node)
        if wide and not self._is_wide(node):
            return self._splat(self._type(node.dtype, False), name)
        return name

    def _typed(self, node: Node, wide: bool) -> str:
        return f"{self._type(node.dtype, wide)} {self._value(node, wide)}"

    def _count(self, place: int, lines: list[str] | None = None) -> str:
        pointer = self._new(f"getelementptr i64, ptr %counts, i64 {place}", lines)
        return self._new(f"load i64, ptr {pointer}{_INVARIANT}", lines)

    def _length(self, key: Any, value: int) -> str:
        place = self._frame.count(key, value)
        pointer = self._once(f"getelementptr i64, ptr %counts, i64 {place}")
        return self._once(f"load i64, ptr {pointer}{_INVARIANT}")

    def _base(self, buffer: Buffer) -> tuple[str, str]:
        """Where this group's part of a buffer begins, and how far apart its elements are."""
        frame, is_scratch = self._frame, buffer.role in ("scratch", "sample")
        across = frame.is_gpu if is_scratch else buffer.varying  # laid out as (..., all runs)
        own = frame.lanes if buffer.varying else 1
        if buffer not in self._names:
            if is_scratch:
                size = buffer.size * buffer.dtype.itemsize * (frame.width if across else own)
                offset = self._count(frame.reserve(buffer, size), self._entry)
                base = self._new(f"getelementptr i8, ptr %scratch, i64 {offset}", self._entry)
            else:
                base = f"%b{frame.buffers.setdefault(buffer, len(frame.buffers))}"
            if across:
                cell = self._type(buffer.dtype, False, True)
                base = self._new(f"getelementptr {cell}, ptr {base}, i64 %first", self._entry)
            self._names[buffer] = base
        return self._names[buffer], "%width" if across else str(own)

    def _addresses(self, node: Node) -> list[str]:
        """Of a load or a store: one, or one for each lane if its index varies."""
        (buffer, offset), place = node.detail, node.inputs[0]
        cell, (base, stride) = self._type(buffer.dtype, False, True), self._base(buffer)

        def moved(pointer: str, count: Any, stride: str = stride) -> str:
            if isinstance(count, int) and abs(count) in _LENGTHS:
                count = self._length((buffer, count), count)
            if stride.isdigit() and isinstance(count, int):  # LLVM would keep it in a register
                step = str(int(stride) * count)
            else:
                step = self._once(f"mul i64 {stride}, {count}")
            return self._once(f"getelementptr {cell}, ptr {pointer}, i64 {step}")

        if place.name == "constant":
            return [moved(base, int(offset + place.detail))]
        places = [self._typed(place, self._is_wide(place))]
        if self._is_wide(place):  # faster than a gather, when a row has several elements
            lanes = (f"extractelement {places[0]}, i32 {k}" for k in range(self._lanes))
            places = [f"i32 {name}" for name in map(self._once, lanes)]
        rows = (moved(base, self._once(f"sext {at} to i64")) for at in places)
        rows = (moved(row, k, "1") if k and buffer.varying else row for k, row in enumerate(rows))
        return [moved(row, int(offset)) if offset else row for row in rows]

    def _fetch(self, node: Node, wide: bool) -> str:
        """As it is in memory."""
        if self._is_wide(node.inputs[0]) and _fits_registers(node.detail[0]):
            return self._permuted(node)
        addresses, (buffer, _) = self._addresses(node), node.detail
        cell = self._type(node.dtype, wide and len(addresses) == 1, True)
        notes = f"align {node.dtype.itemsize}" + _INVARIANT * (buffer.role == "argument")
        names = [self._new(f"load {cell}, ptr {address}, {notes}") for address in addresses]
        return names[0] if len(names) == 1 else self._together(cell, names)

    def _permuted(self, node: Node) -> str:
        """Each lane's element of a short table, picked from registers, 16 elements at a time."""
        (buffer, offset), (base, _) = node.detail, self._base(node.detail[0])
        doubles, longs = self._vector("double"), self._vector("i64")
        index = self._once(f"sext {self._typed(node.inputs[0], True)} to {longs}")
        index = self._once(f"add {longs} {index}, splat (i64 {int(offset)})")

        def eight(first: int) -> str:
            pointer = self._new(f"getelementptr double, ptr {base}, i64 {first}")
            flags = ", ".join(f"i1 {int(first + k < buffer.size)}" for k in range(8))
            operands = f"ptr {pointer}, i32 8, <8 x i1> <{flags}>, {doubles} zeroinitializer"
            return self._new(f"call {doubles} @{_MASKED_LOAD}({operands})")

        found = ""
        for first in range(0, buffer.size, 16):
            operands = f"{doubles} {eight(first)}, {longs} {index}, {doubles} {eight(first + 8)}"
            picked = self._new(f"call {doubles} @{_PERMUTE}({operands})")
            if found:
                is_here = self._new(f"icmp sge {longs} {index}, splat (i64 {first})")
                picked = self._new(
                    f"select <8 x i1> {is_here}, {doubles} {picked}, {doubles} {found}"
                )
            found = picked
        self._frame.declarations |= dict.fromkeys(_DECLARATIONS)
        return found

    def _together(self, scalar: str, names: Sequence[str]) -> str:
        whole, vector = "poison", self._vector(scalar)
        for k, name in enumerate(names):
            whole = self._new(f"insertelement {vector} {whole}, {scalar} {name}, i32 {k}")
        return whole

    def _load(self, node: Node) -> str:
        name = self._fetch(node, wide := self._is_wide(node))
        if node.dtype == BOOL:
            return self._new(f"icmp ne {self._type(BOOL, wide, True)} {name}, zeroinitializer")
        return name

    def _store(self, node: Node, mask: str) -> None:
        wide = self._is_wide(node.detail[0])
        cell, value = self._type(node.dtype, wide, True), self._value(node.inputs[1], wide)
        if node.dtype == BOOL:
            value = self._new(f"zext {self._type(BOOL, wide)} {value} to {cell}")
        if any(self._is_wide(region.condition) for region in regions_of_store(node)):
            options = f"{cell} {value}, {cell} {self._fetch(node, wide)}"
            value = self._new(f"select {self._vector('i1')} {mask}, {options}")
        values = [f"{cell} {value}"]
        if len(addresses := self._addresses(node)) > 1:
            lanes = (f"extractelement {values[0]}, i32 {k}" for k in range(self._lanes))
            values = [f"{self._type(node.dtype, False, True)} {x}" for x in map(self._new, lanes)]
        for typed, address in zip(values, addresses, strict=True):
            self._lines.append(f"store {typed}, ptr {address}, align {node.dtype.itemsize}")
