"""A graph of scalar operations that simplifies as it is built."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from jax.extend.core import Primitive

_FOLDS: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative,
    "eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal,
    "gt": np.greater, "ge": np.greater_equal, "and": np.bitwise_and, "or": np.bitwise_or,
    "not": np.invert, "convert_element_type": lambda x: x,
}  # fmt: skip
_COMMUTATIVE = ("add", "mul", "min", "max", "and", "or", "xor")


@dataclasses.dataclass(eq=False, slots=True, kw_only=True)
class Node:
    """A value of one run. Its number is greater than those of all that it is computed from."""

    number: int = -1
    varying: bool  # whether it differs between runs
    dtype: Any = None
    inputs: tuple["Node", ...] = ()


@dataclasses.dataclass(eq=False, slots=True, kw_only=True)
class Constant(Node):
    value: Any


@dataclasses.dataclass(eq=False, slots=True, kw_only=True)
class Operation(Node):
    """An elementwise primitive on scalars."""

    primitive: Primitive
    params: Mapping[str, Any]


@dataclasses.dataclass(eq=False, slots=True, kw_only=True)
class Whole(Node):
    """An array that exists in memory: an argument, or result `place` of its one input."""

    shape: tuple[int, ...]
    place: int = 0


@dataclasses.dataclass(eq=False, slots=True, kw_only=True)
class Element(Node):
    """One scalar of a `Whole`."""

    index: tuple[int, ...]


Value = Whole | np.ndarray  # the latter is an array of scalar nodes


def nodes_of(value: Value) -> list[Node]:
    """The nodes that make up a value."""
    return [value] if isinstance(value, Whole) else list(value.flat)


@dataclasses.dataclass(eq=False, slots=True, kw_only=True)
class Opaque(Node):
    """A traced equation with no scalar form, applied to whole arrays."""

    equation: Any
    operands: tuple[Value, ...]


@dataclasses.dataclass(eq=False, slots=True, kw_only=True)
class Switch(Node):
    """A branch that all runs take together. Nodes numbered from `first` belong to its branches."""

    index: Node
    first: int
    results: tuple[tuple[Node, ...], ...]  # for each result, its node in each branch


class Graph:
    """Makes nodes. Multiplying by a constant zero gives zero, even of a NaN."""

    def __init__(self) -> None:
        self.count = 0
        self.known: dict[Any, Node] = {}

    def add(self, node: Any, key: Any = None) -> Any:
        """Number a new node, unless one with its key exists."""
        if key is not None and self.known.setdefault(key, node) is not node:
            return self.known[key]
        node.number, self.count = self.count, self.count + 1
        return node

    def constant(self, value: Any, dtype: Any) -> Node:
        """A number known now."""
        value = np.asarray(value).astype(dtype)
        node = Constant(varying=False, dtype=value.dtype, value=value)
        return self.add(node, (value.dtype, value.tobytes()))

    def scalars(self, value: Value) -> np.ndarray:
        """Any value as an array of scalar nodes."""
        if not isinstance(value, Whole):
            return value
        cells = np.empty(value.shape, object)
        for index in np.ndindex(value.shape):
            node = Element(varying=value.varying, dtype=value.dtype, inputs=(value,), index=index)
            cells[index] = self.add(node, (value, index))
        return cells

    def operate(
        self, primitive: Primitive, inputs: Sequence[Node], dtype: Any, params: Mapping[str, Any]
    ) -> Node:
        """The result of an elementwise primitive."""
        name = "add" if primitive.name == "add_any" else primitive.name
        if name in _COMMUTATIVE:
            inputs = sorted(inputs, key=lambda node: (isinstance(node, Constant), node.number))
        if (simpler := self._simplify(name, inputs, dtype)) is not None:
            return simpler
        varying = any(node.varying for node in inputs)
        node = Operation(
            varying=varying, dtype=dtype, inputs=tuple(inputs), primitive=primitive, params=params
        )
        return self.add(node, (name, *inputs, dtype, params.get("y")))  # y: an integer power

    def _simplify(self, name: str, inputs: Sequence[Node], dtype: Any) -> Node | None:
        values = [node.value if isinstance(node, Constant) else None for node in inputs]
        first, last = inputs[0], values[-1]
        if name in _FOLDS and all(value is not None for value in values):
            with np.errstate(all="ignore"):
                return self.constant(_FOLDS[name](*values), dtype)
        if name in ("convert_element_type", "copy", "stop_gradient") and first.dtype == dtype:
            return first
        if name == "select_n":
            if values[0] is not None:
                return inputs[1 + int(values[0])]
            return inputs[1] if len(set(inputs[1:])) == 1 else None
        if last is None or first.dtype != dtype:
            return None
        if (name in ("add", "sub", "or") and last == 0) or (name in ("mul", "div") and last == 1):
            return first
        return inputs[-1] if name in ("mul", "and") and last == 0 else None
