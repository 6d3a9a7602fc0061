"""Arrays of one run: small ones as separate scalars, and large ones in memory or as formulas."""

import collections
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from mcdisp.compile.kernel.graph import BOOL, DOUBLE, Buffer, Graph, Node, UnsupportedError

Index = Sequence[Any]  # an int or a node for each axis, always within bounds
Shape = tuple[int, ...]

LARGEST = 150  # elements; a larger array is worked on in loops
_LONGEST_SUM = 40  # terms that are written out
_MOST_SELECTS = 6  # among which a look-up chooses without going through memory
_DEEPEST = 48  # formulas within one another, each of which takes a few of Python's frames
# What is written out for all arrays of one size and cost together: terms of products, and single
# operations. LLVM compiles about 5,000 in a second. The gradient of a UKF of 12 states
# has 19,000 and 40,000, and loops would halve its speed. A Python loop may have any number.
_MOST_ALIKE = (30_000, 80_000)
_LEAST_ROLLED = 32  # operations, below which a loop is no less code


@dataclasses.dataclass(eq=False, slots=True)
class Array:
    """It has `cells`, or is all of a `buffer`, or else has a `formula` for each element."""

    shape: Shape
    dtype: Any
    cells: list[Node] | None = None  # in row-major order
    buffer: Buffer | None = None
    formula: Callable[[Index], Node] | None = None
    reads: frozenset[Buffer] = frozenset()  # must not change while this array is in use
    is_costly: bool = False  # whether the formula does more than move elements
    depth: int = 0  # of formulas within its formula
    is_flag: bool = False  # whether it is booleans, just made floats
    origin: Any = None  # a step of `origins` and which result, if no loop changes it


def indices(shape: Iterable[int]) -> Iterator[tuple[int, ...]]:
    """Every index, in row-major order."""
    return itertools.product(*map(range, shape))


def unravel(place: Any, shape: Shape) -> list[Any]:
    """The index of element number `place`."""
    index = []
    for size in shape[:0:-1]:
        index.append(place % size if size > 1 else 0)
        place //= size
    return [place, *index[::-1]][: len(shape)]


def ravel(index: Index, shape: Shape) -> tuple[Any, int]:
    """An element's number, as the part that only the running kernel knows, and the rest."""
    place: Any = 0
    offset, stride = 0, 1
    for at, size in zip(reversed(index), reversed(shape), strict=True):
        if not isinstance(at, Node):
            offset += at * stride
        elif at.name == "constant":
            offset += int(at.detail) * stride
        else:
            place = at * stride + place
        stride *= size
    return place, offset


class Arrays(Graph):
    """A graph that reads and writes arrays."""

    most_cells = LARGEST  # elements of one array that are kept as separate scalars
    most_unrolled = 2000  # operations for one array
    nests_sums = True  # a sum of sums then needs no memory, but its code is their product

    def __init__(self, platform: str) -> None:
        super().__init__(platform)
        self._alike, self._many = collections.Counter[tuple[int, int]](), set[tuple[int, int]]()
        self._spills: dict[tuple[Node, ...], Buffer] = {}  # copies of cells in memory

    def count_alike(self, form: Any, work: int) -> None:
        """Note an array of this shape, whose elements each take `work` operations."""
        size = math.prod(form.shape)
        self._alike[size, work] += size * work
        if self._alike[size, work] > _MOST_ALIKE[work == 1]:
            self._many |= {(size, work), (size, 1)}  # what lies between loops stays in memory too

    def has_many_alike(self, form: Any, work: int) -> bool:
        """Whether so many such arrays were noted that the rest should be worked on in loops."""
        size, work = math.prod(form.shape), max(work, 1)
        is_worth_a_loop = size <= self.most_cells and size * work >= _LEAST_ROLLED
        return is_worth_a_loop and (size, work) in self._many

    def is_small(self, form: Any) -> bool:
        """Whether an array of this shape is kept as separate scalars."""
        return math.prod(form.shape) <= self.most_cells

    def exchange(self, peer: Node, sent: Sequence[Node], count: int) -> list[Node]:
        """The doubles that a call out of the kernel gives for these. It stays where it is made."""
        call = self._here("exchange", (peer, *sent), DOUBLE, count)
        return [self._here("received", (call,), DOUBLE, k) for k in range(count)]

    def zeros(self, form: Any) -> Array:
        """Of this shape and dtype."""
        return self.build(form, lambda _: self.constant(0, form.dtype), [])

    def argument(self, array: Any, shape: Shape, varying: bool) -> Array:
        """An array from outside, with the runs last if it varies."""
        buffer = Buffer("argument", array.dtype, math.prod(shape), self.root, varying, array)
        return Array(shape, array.dtype, buffer=buffer)

    def known(self, values: np.ndarray) -> Array:
        """An array of constants."""
        if values.size > self.most_cells:
            return self.argument(values, values.shape, False)
        cells = [self.constant(value, values.dtype) for value in values.flat]
        return Array(values.shape, values.dtype, cells)

    def blank(self, shape: Shape, dtype: Any) -> Array:
        """Memory that is yet to be written."""
        buffer = Buffer("scratch", dtype, math.prod(shape), self.region)
        return Array(shape, dtype, buffer=buffer, reads=frozenset([buffer]))

    def build(
        self, form: Any, formula: Callable[[Index], Node], sources: Sequence[Array], work: int = 0
    ) -> Array:
        """The array of this shape and dtype whose elements each take `work` operations."""
        shape, size = form.shape, math.prod(form.shape)
        stays_rolled = self.has_many_alike(form, work) and any(x.cells is None for x in sources)
        if size <= self.most_cells and size * work <= self.most_unrolled and not stays_rolled:
            return Array(shape, form.dtype, [formula(index) for index in indices(shape)])
        return self.rolled(form, formula, sources, work)

    def rolled(
        self, form: Any, formula: Callable[[Index], Node], sources: Sequence[Array], work: int
    ) -> Array:
        """The same as a formula, whatever its size."""
        reads = frozenset[Buffer]().union(*(source.reads for source in sources))
        is_costly = work > 0 or any(source.is_costly for source in sources)
        depth = 1 + max((source.depth for source in sources), default=0)
        array = Array(form.shape, form.dtype, None, None, formula, reads, is_costly, depth=depth)
        return array if depth < _DEEPEST else self.stored(array)

    def at(self, array: Array, index: Index) -> Node:
        """One element."""
        if array.formula is not None:
            return array.formula(index)
        place, offset = ravel(index, array.shape)
        if array.cells is None:
            if array.buffer is None:  # it has only an origin
                raise UnsupportedError(f"no type for {array.dtype}")
            return self.load(array.buffer, self.node(place), offset)
        if not isinstance(place, Node):
            return array.cells[offset]
        options = [(chosen, array.cells[k]) for chosen, k in self._options(array, index)]
        if len(options) <= _MOST_SELECTS or len({cell for _, cell in options}) == 1:
            return functools.reduce(lambda no, o: o[0]().pick(o[1], no), options[1:], options[0][1])
        return self.load(self._spill(array, array.cells), place, offset)

    def broadcast_at(self, array: Array, index: Index) -> Node:
        """The same, of a scalar or an array whose axes of length one are broadcast."""
        axes = zip(index, array.shape, strict=False)
        return self.at(array, [at if size > 1 else 0 for at, size in axes])

    def put(self, array: Array, index: Index, value: Node, wanted: Node | None = None) -> None:
        """Change one element of an array that nothing else uses, if it is `wanted`."""
        if array.cells is None:
            assert array.buffer is not None
            value = value if wanted is None else wanted.pick(value, self.at(array, index))
            place, offset = ravel(index, array.shape)
            self.store(array.buffer, self.node(place), offset, value)
            return
        for chosen, k in self._options(array, index):
            condition = chosen() if wanted is None else chosen() & wanted
            array.cells[k] = condition.pick(value, array.cells[k])

    def _options(self, array: Array, index: Index) -> Iterator[tuple[Callable[[], Node], int]]:
        """The cells that an index may mean, each with a maker of the condition that it does."""

        def means(option: Index) -> Node:
            same = (self.node(at).equals(k) for at, k in zip(index, option, strict=True))
            return functools.reduce(Node.__and__, same, self.constant(True, BOOL))

        axes = (
            range(size) if isinstance(at, Node) else [at]
            for at, size in zip(index, array.shape, strict=True)
        )
        for option in itertools.product(*axes):
            yield functools.partial(means, option), ravel(option, array.shape)[1]

    def _spill(self, array: Array, cells: list[Node]) -> Buffer:
        if (copy := self._spills.get(key := tuple(cells))) is None or not copy.region.is_open:
            if all(cell.name == "constant" for cell in cells):
                values = np.array([cell.detail for cell in cells], array.dtype)
                copy = self.argument(values, values.shape, False).buffer
            else:
                with self.inside(max((cell.region for cell in cells), key=lambda r: r.depth)):
                    copy = self.stored(array).buffer
        assert copy is not None
        self._spills[key] = copy
        return copy

    def cells(self, array: Array) -> list[Node]:
        """All the elements."""
        if array.cells is not None:
            return array.cells
        if array.is_costly:
            array = self.stored(array)
        return [self.at(array, index) for index in indices(array.shape)]

    def fold(
        self,
        shape: Shape,
        start: Sequence[Node],
        body: Callable[[Index, Sequence[Node]], Sequence[Node]],
        unrolled: int = _LONGEST_SUM,
    ) -> Sequence[Node]:
        """Apply `body(index, values)` at every index in turn, in loops if there are many."""
        if math.prod(shape) <= unrolled:
            for index in indices(shape):
                start = body(index, start)
            return start

        def row(first: Any, values: Sequence[Node]) -> Sequence[Node]:
            return self.fold(shape[1:], values, lambda rest, v: body((first, *rest), v), unrolled)

        return row(0, start) if shape[0] == 1 else self.repeat(shape[0], start, row)

    def each(self, shape: Shape, action: Callable[[Index], Any], unrolled: int = 6) -> None:
        """Do something at every index."""
        self.fold(shape, (), lambda index, _: action(index) or (), unrolled)

    def write(self, target: Array, source: Array, corner: Index = ()) -> None:
        """Copy an array into memory, at an index of the leading axes."""
        if not corner and source.buffer is not None:  # as one loop
            flat = (math.prod(source.shape),)
            target, source = (dataclasses.replace(a, shape=flat) for a in (target, source))
        unrolled = 1 if source.cells is None else len(source.cells)
        self.each(
            source.shape,
            lambda index: self.put(target, (*corner, *index), self.at(source, index)),
            unrolled if source.formula is None or source.is_costly else 6,
        )

    def stored(self, array: Array) -> Array:
        """A copy in memory."""
        self.write(copy := self.blank(array.shape, array.dtype), array)
        return copy

    def settled(self, array: Array) -> Array:
        """The same array, in a form that is cheap to read many times."""
        if not array.is_costly:
            return array
        return dataclasses.replace(self.stored(array), is_flag=array.is_flag, origin=array.origin)
