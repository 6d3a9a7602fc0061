"""A program of scalar operations, loops and branches, which simplifies as it is built."""

import contextlib
import dataclasses
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

BOOL, INDEX, LONG, FLOAT, DOUBLE = map(np.dtype, (bool, np.int32, np.int64, np.float32, np.float64))

_FOLDS: dict[str, Callable[..., Any]] = {
    "add": operator.add, "sub": operator.sub, "mul": operator.mul, "neg": operator.neg,
    "eq": operator.eq, "ne": operator.ne, "lt": operator.lt, "le": operator.le,
    "and": operator.and_, "or": operator.or_, "xor": operator.xor, "div": operator.truediv,
    "shl": operator.lshift, "fabs": abs, "sqrt": np.sqrt, "floor": np.floor,
}  # fmt: skip
_COMMUTATIVE = frozenset(("add", "mul", "and", "or", "xor", "eq", "ne"))
_COMPARISONS = frozenset(("eq", "ne", "lt", "le"))


class UnsupportedError(NotImplementedError):
    """The kernel compiler cannot serve this function, or this machine. The text says why."""


def _binary(name: str, swapped: bool = False) -> Callable[["Node", Any], "Node"]:
    def method(self: "Node", other: Any) -> "Node":
        if not isinstance(other, Node):
            other = self.graph.constant(other, self.dtype)
        return self.graph.op(name, other, self) if swapped else self.graph.op(name, self, other)

    return method


class Node:
    """One scalar of one run, or a store. Its operators are the processor's, without guards."""

    __slots__ = ("detail", "dtype", "graph", "inputs", "name", "number", "region", "varying")
    __array_ufunc__ = None  # NumPy's scalars then leave the operators to this class

    def __init__(
        self, region: "Region", name: str, inputs: Sequence["Node"], dtype: Any, detail: Any = None
    ) -> None:
        self.graph: Graph = region.graph
        self.region, self.name, self.inputs, self.dtype = region, name, tuple(inputs), dtype
        self.detail, self.number, self.varying = detail, len(self.graph.nodes), False
        self.graph.nodes.append(self)

    __add__, __radd__ = _binary("add"), _binary("add")
    __sub__, __rsub__ = _binary("sub"), _binary("sub", True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul")
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", True)
    __floordiv__, __mod__ = _binary("quotient"), _binary("remainder")  # both truncate
    __and__, __or__, __xor__ = _binary("and"), _binary("or"), _binary("xor")
    __lshift__, __rshift__ = _binary("shl"), _binary("ashr")
    __lt__, __le__ = _binary("lt"), _binary("le")
    __gt__, __ge__ = _binary("lt", True), _binary("le", True)
    equals, differs = _binary("eq"), _binary("ne")

    def __neg__(self) -> "Node":
        return self.apply("neg")

    def __abs__(self) -> "Node":
        return self.apply("fabs") if self.dtype.kind == "f" else (self < 0).pick(-self, self)

    def __invert__(self) -> "Node":
        return self ^ ~np.zeros((), self.dtype)

    def __bool__(self) -> bool:
        raise TypeError("a node has no value until the kernel runs")

    def apply(self, name: str, *others: "Node") -> "Node":
        """An operation that has no operator."""
        return self.graph.op(name, self, *others)

    def pick(self, yes: Any, no: Any) -> "Node":
        """`yes` where this condition holds, else `no`. Two Python numbers are doubles."""
        dtype = next((x.dtype for x in (yes, no) if isinstance(x, Node)), DOUBLE)
        return self.graph.op("select", self, *(self.graph.node(x, dtype) for x in (yes, no)))

    def to(self, dtype: Any) -> "Node":
        """The same number in another type. Floats saturate as integers, and NaN is zero."""
        if dtype == self.dtype:
            return self
        return self.differs(0) if dtype == BOOL else self.graph.op("convert", self, dtype=dtype)

    def bits_as(self, dtype: Any) -> "Node":
        """The same bits, as another type of the same size."""
        return self if dtype == self.dtype else self.graph.op("bitcast", self, dtype=dtype)


@dataclasses.dataclass(eq=False)
class Region:
    """The whole program, a loop's body or a branch. It runs while, or if, `condition` holds."""

    graph: "Graph"
    parent: "Region | None" = None
    condition: Any = None
    loops: bool = False
    passes: float = 1  # the most times that it can run, in all
    depth: int = 0
    is_open: bool = False
    items: list["Node | Region"] = dataclasses.field(default_factory=list)
    carried: list[Node] = dataclasses.field(default_factory=list)  # each (first, next)
    merged: list[Node] = dataclasses.field(default_factory=list)  # each (if taken, otherwise)

    def lineage(self) -> Iterator["Region"]:
        """This region and those around it, but for the whole program."""
        region = self
        while region.parent is not None:
            yield region
            region = region.parent


@dataclasses.dataclass(eq=False)
class Buffer:
    """Memory: an "argument", which is never written, a "result", a "sample", or "scratch"."""

    role: str
    dtype: Any
    size: int
    region: Region
    varying: bool = False
    array: Any = None  # of an argument
    wanted_by: "Buffer | None" = None  # of a result that is written only for some runs: which
    stores: list[Node] = dataclasses.field(default_factory=list)


class Graph:
    """Makes nodes, each in the outermost region where it costs nothing more."""

    def __init__(self, platform: str) -> None:
        self.platform, self.nodes = platform, list[Node]()
        self.root = self.region = Region(self, is_open=True)
        self._known: dict[Any, Node] = {}

    def constant(self, value: Any, dtype: Any) -> Node:
        """A number known now."""
        value = dtype.type(value)
        if (node := self._known.get(key := (dtype, value.tobytes()))) is None:
            node = self._known[key] = Node(self.root, "constant", (), dtype, value)
        return node

    def node(self, value: Any, dtype: Any = INDEX) -> Node:
        """A node or a number, as a node."""
        return value if isinstance(value, Node) else self.constant(value, dtype)

    def size(self, count: int) -> Node:
        """A count that the code is told when it runs, so that other lengths share that code."""
        return self._pure("size", (), INDEX, count)

    def op(self, name: str, *inputs: Node, dtype: Any = None) -> Node:
        """The result of an operation that has no effect and cannot trap."""
        if name in _COMMUTATIVE and (
            inputs[0].name == "constant"
            or (inputs[1].name != "constant" and inputs[1].number < inputs[0].number)
        ):
            inputs = inputs[::-1]
        if dtype is None:
            dtype = BOOL if name in _COMPARISONS else inputs[-1].dtype
        simpler = self._simplify(name, inputs, dtype)
        return self._pure(name, inputs, dtype) if simpler is None else simpler

    def _simplify(self, name: str, inputs: Sequence[Node], dtype: Any) -> Node | None:
        first, last = inputs[0], inputs[-1]
        if name == "select":
            if first.name == "constant":
                return inputs[1] if first.detail else last
            guard = last.inputs[-1] if last.name in ("sqrt", "div") else last
            if guard is not last and guard.name == "select" and guard.inputs[0] is first:
                # Such a guard keeps gradients finite, and changes no value that is chosen.
                last = self.op(last.name, *last.inputs[:-1], guard.inputs[2])
                return first.pick(inputs[1], last)
            return last if inputs[1] is last else None
        if last.name != "constant":
            return first.inputs[0] if name == first.name == "neg" else None
        value = last.detail
        if first.name == "constant":
            if name in _FOLDS:
                return self.constant(_FOLDS[name](*(node.detail for node in inputs)), dtype)
            if name == "bitcast":
                return self.constant(value.view(dtype), dtype)
            if name == "convert" and (dtype.kind == "f" or first.dtype.kind != "f"):
                return self.constant(value.astype(dtype), dtype)
        # As in XLA, x + 0 is x, though x be -0. But x * 0 is kept, since x may not be finite.
        if value == 0 and name in ("add", "sub", "or", "xor", "shl", "ashr", "lshr"):
            return first
        if value == 1 and name in ("mul", "div", "quotient"):
            return first
        if value == 0 and name in ("mul", "and") and dtype.kind != "f":
            return last
        if dtype == BOOL and name in ("and", "or"):
            return first if name == "and" else last
        if name == "div" and abs(np.frexp(value)[0]) == 0.5 and 1e-30 < abs(value) < 1e30:
            return first * (1 / value)
        return None

    def _pure(self, name: str, inputs: Sequence[Node], dtype: Any, detail: Any = None) -> Node:
        key = (name, dtype, detail, *inputs)
        if (node := self._known.get(key)) is not None and node.region.is_open:
            return node
        depth = max([node.region.depth for node in inputs], default=0)
        region = self.region if depth else self.root
        while region.loops and region.depth > depth and region.parent is not None:
            region = region.parent
        node = self._known[key] = Node(region, name, inputs, dtype, detail)
        region.items.append(node)
        return node

    def _here(self, name: str, inputs: Sequence[Node], dtype: Any, detail: Any = None) -> Node:
        self.region.items.append(node := Node(self.region, name, inputs, dtype, detail))
        return node

    def load(self, buffer: Buffer, place: Node, offset: int) -> Node:
        """Element number `place + offset`, which must exist."""
        make = self._pure if buffer.role == "argument" else self._here
        return make("load", (place,), buffer.dtype, (buffer, offset))

    def store(self, buffer: Buffer, place: Node, offset: int, value: Node) -> None:
        """Set that element, in the runs that reach this point."""
        buffer.stores.append(self._here("store", (place, value), buffer.dtype, (buffer, offset)))

    @contextlib.contextmanager
    def inside(self, region: Region) -> Iterator[None]:
        """Add to a region."""
        outer, was_open = self.region, region.is_open
        self.region, region.is_open = region, True
        yield
        self.region, region.is_open = outer, was_open

    def branch(self, condition: Node) -> Region:
        """A region to fill, and then to `join`."""
        outer = self.region
        return Region(self, outer, condition, passes=outer.passes, depth=outer.depth + 1)

    def join(self, branch: Region, pairs: Sequence[tuple[Node, Node]]) -> list[Node]:
        """Run a branch here. Of each pair, the first counts where it is taken."""
        self.region.items.append(branch)
        merged = {
            pair: self._here("merge", pair, pair[0].dtype, branch)
            for pair in dict.fromkeys(pairs)
            if pair[0] is not pair[1]
        }
        branch.merged = list(merged.values())
        return [merged.get(pair, pair[0]) for pair in pairs]

    def loop(
        self, start: Sequence[Node], body: Callable[[list[Node]], Sequence[Node]], passes: float
    ) -> list[Node]:
        """Apply `body` to some values for as long as the first of them holds."""
        outer = self.region
        region = Region(self, outer, None, True, outer.passes * passes, outer.depth + 1)
        region.carried = [Node(region, "carry", (), node.dtype) for node in start]
        region.condition = region.carried[0]
        with self.inside(region):
            following = body(list(region.carried))
        for node, first, after in zip(region.carried, start, following, strict=True):
            node.inputs = (first, after)
            is_stepped = after.name in ("add", "sub") and after.inputs[1].name == "constant"
            if is_stepped and after.inputs[0] is node and node.dtype.kind != "f":
                node.detail = "counter"
        outer.items.append(region)
        return [
            node.inputs[0] if node.inputs[1] is node else self._here("last", (node,), node.dtype)
            for node in region.carried
        ]

    def repeat(
        self, count: int, start: Sequence[Node], body: Callable[[Node, list[Node]], Sequence[Node]]
    ) -> list[Node]:
        """Apply `body(index, values)` to some values, `count` times."""
        limit = self.size(count)

        def counted(values: list[Node]) -> list[Node]:
            going, index, *others = values
            going.detail = "counter"
            others = list(body(index, others))
            return [index + 1 < limit, index + 1, *others]

        first = [self.constant(count > 0, BOOL), self.constant(0, INDEX), *start]
        return self.loop(first, counted, max(count, 1))[2:]
