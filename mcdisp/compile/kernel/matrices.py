"""Matrices that an algorithm changes in place, in loops that are written out if they are short."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from mcdisp.compile.kernel.arrays import Array, Arrays, Shape
from mcdisp.compile.kernel.graph import DOUBLE, Node


class Matrix:
    """An array of any rank that nothing else uses. Its indices are ints or nodes."""

    def __init__(self, g: Arrays, array: Array) -> None:
        self._g, self.array, self.shape = g, array, array.shape

    def __getitem__(self, index: Any) -> Node:
        return self._g.at(self.array, index if isinstance(index, tuple) else (index,))

    def __setitem__(self, index: Any, value: Node) -> None:
        self._g.put(self.array, index if isinstance(index, tuple) else (index,), value)


class Workspace:
    """The loops and matrices of one algorithm, whose largest matrices have these shapes."""

    def __init__(self, g: Arrays, *shapes: Shape, iterates: bool = False) -> None:
        self.g, self._longest = g, max(1, *(max(shape) for shape in shapes))
        size = max(map(math.prod, shapes))
        operations = 2 * size * min(shapes[0])
        self._is_rolled = iterates or size > g.most_cells or operations > g.most_unrolled

    def matrix(self, shape: Shape, element: Callable[..., Any], dtype: Any = DOUBLE) -> Matrix:
        """With `element(*index)`, a node or a number, at each index."""
        g = self.g
        array = g.build(Array(shape, dtype), lambda i: g.node(element(*i), dtype).to(dtype), [])
        return Matrix(g, g.stored(array) if self._is_rolled else array)

    def copy(self, x: Array) -> Matrix:
        """In doubles."""
        return self.matrix(x.shape, lambda *index: self.g.at(x, index))

    def identity(self, rows: int, columns: int) -> Matrix:
        """The first columns of the identity."""
        return self.matrix((rows, columns), lambda i, j: self.g.node(i).equals(j))

    def result(self, form: Any, element: Callable[..., Node]) -> Array:
        """The array of this shape and dtype with `element(*index)` at each index."""
        array = self.g.build(form, lambda index: element(*index).to(form.dtype), [])
        return array if array.cells is not None else self.g.stored(array)

    def fold(
        self, first: Any, end: Any, start: Sequence[Node], body: Callable[..., Sequence[Node]]
    ) -> Sequence[Node]:
        """Apply `body(k, *values)` to some values, for each k from `first` until before `end`."""
        if not self._is_rolled:
            for k in range(first, end):
                start = body(k, *start)
            return start

        def counted(values: list[Node]) -> list[Node]:
            going, k, *others = values
            going.detail = "counter"
            return [k + 1 < end, k + 1, *body(k, *others)]

        first = self.g.node(first)
        return self.g.loop([first < end, first, *start], counted, self._longest)[2:]

    def each(self, first: Any, end: Any, action: Callable[[Any], Any]) -> None:
        """Do something for each such k."""
        self.fold(first, end, (), lambda k: action(k) or ())

    def fill(
        self, a: Matrix, first: Any, end: Any, index: Callable[..., Any], value: Callable[..., Node]
    ) -> None:
        """Set `a[index(k)]` to `value(k)` for each such k."""
        self.each(first, end, lambda k: a.__setitem__(index(k), value(k)))

    def sum(self, first: Any, end: Any, term: Callable[[Any], Node], start: Any = 0) -> Node:
        """`start` plus a term for each such k."""
        start = self.g.node(start, DOUBLE)
        return self.fold(first, end, [start], lambda k, total: [total + term(k)])[0]
