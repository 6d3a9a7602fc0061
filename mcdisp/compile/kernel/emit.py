"""From a part of a graph to a function in LLVM's intermediate language.

A node that varies is a vector, with a lane for each of a group of runs. A branch or a loop that
varies runs if any lane needs it, under a *mask* of those lanes. On a GPU there is one lane.
"""

from collections.abc import Sequence

import numpy as np

from mcdisp.compile.kernel.graph import BOOL, Node, Region, UnsupportedError
from mcdisp.compile.kernel.operands import Frame, Operands
from mcdisp.compile.kernel.pairing import PAIR
from mcdisp.compile.kernel.sharing import Part

# For floats, for signed integers, and for unsigned ones and booleans.
_INSTRUCTIONS = {
    "add": ("fadd", "add", "add"), "sub": ("fsub", "sub", "sub"), "mul": ("fmul", "mul", "mul"),
    "div": ("fdiv",), "quotient": ("", "sdiv", "udiv"), "remainder": ("frem", "srem", "urem"),
    "eq": ("fcmp oeq", "icmp eq", "icmp eq"), "ne": ("fcmp une", "icmp ne", "icmp ne"),
    "lt": ("fcmp olt", "icmp slt", "icmp ult"), "le": ("fcmp ole", "icmp sle", "icmp ule"),
    **{name: (name,) * 3 for name in ("and", "or", "xor", "shl", "lshr", "ashr")},
}  # fmt: skip
_KINDS = {"f": 0, "i": 1, "u": 2, "b": 2}


class Function(Operands):
    """The body of one function. It is given `%counts`, `%scratch`, `%tape`, `%first` and `%bN`."""

    def __init__(self, frame: Frame, part: Part, recorded: set[Node]) -> None:
        """It appends the `recorded` nodes to the tape."""
        super().__init__(frame)
        self._part, self._recorded = part, recorded
        self._entry += ["%cursor = alloca ptr", "store ptr %tape, ptr %cursor"]
        self._block, self._cursor, self._taken, self._mask = "entry", "", 0, ""
        self._region(frame.root)
        self.text = "\n".join(["entry:", *self._entry, *self._lines, "ret void"])

    def _region(self, region: Region) -> None:
        for item in (*region.carried, *region.items):
            if item not in self._part.needed:
                continue
            if isinstance(item, Region):
                (self._loop if item.loops else self._branch)(item)
            elif item in self._part.taped:
                self._slots[item] = self._slot()
            else:
                self._node(item)
                if item in self._recorded:
                    pointer = self._new("getelementptr i64, ptr {}, i64 {}".format(*self._slot()))
                    self._lines.append(f"store {self._typed(item, False)}, ptr {pointer}")

    def _slot(self) -> tuple[str, int]:
        self._cursor = self._cursor or self._new("load ptr, ptr %cursor")
        self._taken += 1
        return self._cursor, self._taken - 1

    def _node(self, node: Node) -> None:
        if node.name == "store":
            self._store(node, self._mask)
        elif node.name == "load":
            if node.detail[0].role != "argument":
                self._names[node] = self._load(node)
        elif node.name == "size":
            count = self._count(self._frame.count(node, node.detail))
            self._names[node] = self._new(f"trunc i64 {count} to i32")
        elif node.name == "last":
            self._names[node] = self._names[node.inputs[0]]
        elif node.name.startswith("library"):
            self._names[node] = self._library(node)
        elif node.name == "exchange":
            self._names[node] = self._exchange(node)
        elif node.name == "received":
            self._names[node] = self._new(
                f"load {self._vector('double')}, ptr {self._cell(node.inputs[0], node.detail)}"
            )
        elif node.name in ("join", "half"):
            self._names[node] = self._new(self._shuffle(node))
        elif node.detail is PAIR:
            self._lanes *= 2
            self._names[node] = self._new(self._instruction(node))
            self._lanes //= 2
        elif node.name not in ("carry", "merge"):
            self._names[node] = self._new(self._instruction(node))

    def _shuffle(self, node: Node) -> str:
        """Two vectors as a pair, or one half of a pair."""
        if node.name == "join":
            operands = ", ".join(self._typed(x, True) for x in node.inputs)
            places = range(2 * self._lanes)
        else:
            pair = f"<{2 * self._lanes} x {self._type(node.dtype, False)}>"
            operands = f"{pair} {self._names[node.inputs[0]]}, {pair} poison"
            places = range(node.detail * self._lanes, (node.detail + 1) * self._lanes)
        order = ", ".join(f"i32 {place}" for place in places)
        return f"shufflevector {operands}, <{len(places)} x i32> <{order}>"

    def _instruction(self, node: Node) -> str:
        name, wide, first = node.name, self._is_wide(node), node.inputs[0]
        kind, result = _KINDS[first.dtype.kind], self._type(node.dtype, wide)
        if name in _INSTRUCTIONS:
            # Shared numbers are never fused, so that both functions round a condition alike.
            fused = " contract" * (kind == 0 and node.varying and name in ("add", "sub", "mul"))
            operands = f"{self._typed(first, wide)}, {self._value(node.inputs[1], wide)}"
            return f"{_INSTRUCTIONS[name][kind]}{fused} {operands}"
        if name == "select":
            options = ", ".join(self._typed(x, wide) for x in node.inputs[1:])
            return f"select {self._typed(first, wide)}, {options}"
        operands = ", ".join(self._typed(x, wide) for x in node.inputs)
        if name == "neg":
            return (
                f"fneg {operands}"
                if kind == 0
                else f"sub {result} zeroinitializer, {self._value(first, wide)}"
            )
        if name == "bitcast":
            return f"bitcast {operands} to {result}"
        if name != "convert":
            return f"call {result} @llvm.{name}({operands})"
        growth = 1 if first.dtype == BOOL else np.sign(node.dtype.itemsize - first.dtype.itemsize)
        if node.dtype.kind == "f":
            how = ("fpext" if growth > 0 else "fptrunc", "sitofp", "uitofp")[kind]
        elif kind == 0 and wide:
            return self._saturated(first, node.dtype)
        elif kind == 0:
            return (
                f"call {result} @llvm.fpto{'s' if node.dtype.kind == 'i' else 'u'}i.sat({operands})"
            )
        else:
            how = ("bitcast", "sext" if kind == 1 else "zext", "trunc")[growth]
        return f"{how} {operands} to {result}"

    def _saturated(self, source: Node, dtype: np.dtype) -> str:
        """A vector of floats as integers. LLVM's own saturation works lane by lane."""
        graph, limits, value = source.graph, np.iinfo(dtype), self._typed(source, True)
        result, flags = self._type(dtype, True), self._vector("i1")
        instruction = f"fpto{'s' if dtype.kind == 'i' else 'u'}i {value} to {result}"
        cases = ("olt", limits.min, limits.min), ("oge", limits.max + 1, limits.max), ("uno", 0, 0)
        for test, edge, answer in cases:
            bound = self._value(graph.constant(float(edge), source.dtype), True)
            options = self._typed(graph.constant(answer, dtype), True), self._new(instruction)
            is_so = self._new(f"fcmp {test} {value}, {bound}")
            instruction = f"select {flags} {is_so}, {options[0]}, {result} {options[1]}"
        return instruction

    def _library(self, node: Node) -> str:
        """A function of the C library, lane by lane."""
        name = node.name.split()[1]
        if self._frame.is_gpu:
            raise UnsupportedError(f"the kernel compiler has no rule for `{name}` on a GPU")
        types = ", ".join(["double"] * len(node.inputs))
        self._frame.declarations[f"declare double @{name}({types}) memory(none) nounwind"] = None
        operands = [self._typed(x, node.varying) for x in node.inputs]
        if not node.varying:
            return self._new(f"call double @{name}({', '.join(operands)})")
        results = []
        for k in range(self._lanes):
            own = ", ".join(f"double {self._new(f'extractelement {x}, i32 {k}')}" for x in operands)
            results.append(self._new(f"call double @{name}({own})"))
        return self._together("double", results)

    def _exchange(self, node: Node) -> str:
        """Hand a group's vectors to the function with which `%link` begins, which replaces them."""
        peer, *sent = node.inputs
        self._frame.peer, doubles = peer.detail[0].array, self._vector("double")
        room = f"alloca {doubles}, i32 {max(len(sent), node.detail)}"
        self._names[node] = self._new(room, self._entry)
        for k, value in enumerate(sent):
            self._lines.append(f"store {self._typed(value, True)}, ptr {self._cell(node, k)}")
        function = self._new("load ptr, ptr %link")
        self._lines.append(f"call void {function}(ptr %link, i64 %first, ptr {self._names[node]})")
        return self._names[node]

    def _cell(self, exchange: Node, place: int) -> str:
        room, doubles = self._names[exchange], self._vector("double")
        return self._new(f"getelementptr {doubles}, ptr {room}, i64 {place}")

    def _jump(self, instruction: str, label: str) -> str:
        """End the present block, whose name is returned, and begin another."""
        self._advance_tape()
        self._lines += [instruction, f"{label[1:]}:"]
        ended, self._block = self._block, label[1:]
        return f"%{ended}"

    def _advance_tape(self) -> None:
        if self._taken:
            moved = self._new(f"getelementptr i64, ptr {self._cursor}, i64 {self._taken}")
            self._lines.append(f"store ptr {moved}, ptr %cursor")
        self._cursor, self._taken = "", 0

    def _enter(
        self, region: Region, end: str, pairs: Sequence[tuple[Node, Node, Node]], to: str
    ) -> tuple[str, str, list[str]]:
        """Run a region if any lane needs it, else go to `end`; afterwards go `to` a block.

        Returns the blocks that skip and that finish it, and each (like, new, old) as it leaves it.
        """
        outer, is_masked = self._mask, self._is_wide(region.condition)
        needed, body = self._value(region.condition, is_masked), self._new()
        if is_masked:
            flags = self._vector("i1")
            self._mask = self._new(f"and {flags} {needed}, {outer}") if outer else needed
            needed = self._new(f"call i1 @llvm.vector.reduce.or({flags} {self._mask})")
        skipping = self._jump(f"br i1 {needed}, label {body}, label {end}", body)
        self._local = self._local.new_child()
        self._region(region)
        values = []
        for like, new, old in pairs:
            value = self._value(new, wide := self._is_wide(like))
            if is_masked:
                options = f"{self._type(like.dtype, wide)} {value}, {self._typed(old, wide)}"
                value = self._new(f"select {self._vector('i1')} {self._mask}, {options}")
            values.append(value)
        self._local, self._mask = self._local.parents, outer
        return skipping, self._jump(f"br label {to}", end), values

    def _computed(self, nodes: Sequence[Node]) -> list[Node]:
        return [x for x in nodes if x in self._part.needed and x not in self._part.taped]

    def _phi(self, node: Node, *sources: tuple[str, str]) -> str:
        options = ", ".join(f"[{value}, {block}]" for value, block in sources)
        return f"{self._names[node]} = phi {self._type(node.dtype, self._is_wide(node))} {options}"

    def _branch(self, region: Region) -> None:
        merged, end = self._computed(region.merged), self._new()
        olds = [self._value(node.inputs[1], self._is_wide(node)) for node in merged]
        skipping, taking, news = self._enter(
            region, end, [(x, x.inputs[0], x.inputs[1]) for x in merged], end
        )
        for node, old, new in zip(merged, olds, news, strict=True):
            self._names[node] = self._new()
            self._lines.append(self._phi(node, (old, skipping), (new, taking)))

    def _loop(self, region: Region) -> None:
        carried, head, end = self._computed(region.carried), self._new(), self._new()
        firsts = [self._value(node.inputs[0], self._is_wide(node)) for node in carried]
        before, place = self._jump(f"br label {head}", head), len(self._lines)
        self._names |= {node: self._new() for node in carried}
        _, last, nexts = self._enter(region, end, [(x, x.inputs[1], x) for x in carried], head)
        triples = zip(carried, firsts, nexts, strict=True)
        self._lines[place:place] = [self._phi(x, (a, before), (b, last)) for x, a, b in triples]
