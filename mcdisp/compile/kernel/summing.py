"""Code that reduces a kernel's `Sample`s over its runs.

`sum` reduces a group of lanes about its own mean, while its values are in the cache, and writes a
row for each time to a *slot*: the count, the mean, and the upper triangle of the scatter. `merge`
adds a slot to the results (Chan, Golub and LeVeque 1979). So no digits cancel, and if the slots are
merged in order no sum depends on which thread flew a group.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcdisp.compile.kernel.graph import DOUBLE, LONG, Buffer
from mcdisp.compile.kernel.operands import Frame
from mcdisp.compile.kernel.outputs import Sums


class Sampled(NamedTuple):
    """Where a group leaves one `Sample`."""

    values: Buffer
    counted: Buffer
    times: int
    size: int

    @property
    def forms(self) -> list[tuple[tuple[int, ...], np.dtype]]:
        """The shapes and types of its `Sums`."""
        times, n = self.times, self.size
        return [((times,), LONG), ((times, n), DOUBLE), ((times, n, n), DOUBLE)]


class Summing:
    """The bodies of `sum` and `merge`, and the functions that they call for each size of vector.

    Both are given `%counts` and `%slot`; `sum` also `%scratch` and `%left`, the count of runs from
    its group's first on; and `merge` the pointers that are named in `results`.
    """

    def __init__(self, frame: Frame, samples: Sequence[Sampled]) -> None:
        self.slot_bytes, sums, merges = 0, _Lines(), _Lines()
        self.results = list[str]()
        for k, (values, counted, times, n) in enumerate(samples):
            places = frame.count(("slot", k), self.slot_bytes), frame.count(("times", k), times)
            self.slot_bytes += 8 * times * _row_length(n)
            own, merged = (
                f"ptr {lines.offset('%slot', places[0])}, i64 {lines.look_up(places[1])}"
                for lines in (sums, merges)
            )
            sources = (sums.offset("%scratch", frame.place(each)) for each in (values, counted))
            sums.append(f"call void @sum{n}({own}, {_pointers(sources)}, i64 %left)")
            self.results += (names := [f"{field}{k}" for field in Sums._fields])
            totals = _pointers(f"%{name}" for name in names)
            merges.append(f"call void @merge{n}({merged}, {totals}, i1 %is_first)")
        self.bodies = {"sum": sums.body(), "merge": merges.body()}
        sizes = sorted({each.size for each in samples})
        self.functions = [text for n in sizes for text in (_sum(n, frame.lanes), _merge(n))]


class _Vector(NamedTuple):
    name: str
    length: int
    scalar: str = "double"

    @property
    def type(self) -> str:
        return f"<{self.length} x {self.scalar}>"

    def __str__(self) -> str:
        return f"{self.type} {self.name}"


class _Lines(list[str]):
    """Instructions on vectors of any length, which LLVM divides among registers."""

    def new(self, instruction: str) -> str:
        self.append(f"%v{len(self)} = {instruction}")
        return f"%v{len(self) - 1}"

    def body(self) -> str:
        return "\n".join(["entry:", *self, "ret void"])

    def look_up(self, place: int) -> str:
        return self.new(f"load i64, ptr {self.new(f'getelementptr i64, ptr %counts, i64 {place}')}")

    def offset(self, pointer: str, place: int) -> str:
        return self.new(f"getelementptr i8, ptr {pointer}, i64 {self.look_up(place)}")

    def at(self, table: str, stride: int, column: int = 0, scalar: str = "double") -> str:
        """The address of a column in row `%time`."""
        row = f"[{stride} x {scalar}]"
        return self.new(f"getelementptr {row}, ptr {table}, i64 %time, i64 {column}")

    def load(self, pointer: str, length: int, scalar: str = "double") -> _Vector:
        return _Vector(
            self.new(f"load <{length} x {scalar}>, ptr {pointer}, align 1"), length, scalar
        )

    def store(self, vector: _Vector, pointer: str) -> None:
        self.append(f"store {vector}, ptr {pointer}, align 1")

    def apply(self, instruction: str, first: _Vector, second: _Vector) -> _Vector:
        return first._replace(name=self.new(f"{instruction} {first}, {second.name}"))

    def convert(self, instruction: str, vector: _Vector, scalar: str) -> _Vector:
        like = vector._replace(scalar=scalar)
        return like._replace(name=self.new(f"{instruction} {vector} to {like.type}"))

    def take(self, vector: _Vector, places: Iterable[Any]) -> _Vector:
        order = [f"i32 {place}" for place in places]
        mask = f"<{len(order)} x i32> <{', '.join(order)}>"
        name = self.new(f"shufflevector {vector}, {vector.type} poison, {mask}")
        return _Vector(name, len(order), vector.scalar)

    def zero_unless(self, flags: object, vector: _Vector) -> _Vector:
        return vector._replace(
            name=self.new(f"select {flags}, {vector}, {vector.type} zeroinitializer")
        )

    def totals(self, vector: _Vector, count: int) -> _Vector:
        """The sums of `count` equal parts, each added pairwise."""
        while vector.length > count:
            halves = (self.take(vector, range(first, vector.length, 2)) for first in (0, 1))
            vector = self.apply("fadd", *halves)
        return vector


def _row_length(n: int) -> int:
    return 1 + n + n * (n + 1) // 2


def _pointers(names: Iterable[str]) -> str:
    return ", ".join(f"ptr {name}" for name in names)


def _each_time(signature: str, lines: Sequence[str]) -> str:
    """A function whose lines run for each `%time`, and may skip to `%next`."""
    return "\n".join([
        f'define internal void @{signature} nounwind "min-legal-vector-width"="512" {{',
        "entry:", "br label %row",
        "row:", "%time = phi i64 [0, %entry], [%later, %next]", *lines, "br label %next",
        "next:", "%later = add i64 %time, 1", "%more = icmp slt i64 %later, %times",
        "br i1 %more, label %row, label %done",
        "done:", "ret void", "}",
    ])  # fmt: skip


def _sum(n: int, lanes: int) -> str:
    lines, row = _Lines(), _row_length(n)
    left = lines.take(_Vector(lines.new("bitcast i64 %left to <1 x i64>"), 1, "i64"), [0] * lanes)
    numbers = ", ".join(f"i64 {lane}" for lane in range(lanes))
    flown = _Vector(lines.new(f"icmp sgt {left}, <{numbers}>"), lanes, "i1")
    flags = lines.load(lines.at("%counted", lanes, scalar="i8"), lanes, "i8")
    counted = lines.apply("and", lines.convert("trunc", flags, "i1"), flown)
    count = lines.totals(lines.convert("uitofp", counted, "double"), 1)
    lines.store(count, lines.at("%slot", row))
    some = lines.new(f"call i1 @llvm.vector.reduce.or({counted})")
    lines += [f"br i1 {some}, label %some, label %next", "some:"]

    # A run that does not count may hold anything, so it is selected out and not multiplied by 0.
    counted = lines.take(counted, [*range(lanes)] * n)
    values = lines.zero_unless(counted, lines.load(lines.at("%values", n * lanes), n * lanes))
    mean = lines.apply("fdiv", lines.totals(values, n), lines.take(count, [0] * n))
    lines.store(mean, lines.at("%slot", row, 1))
    deviations = lines.apply("fsub", values, lines.take(mean, np.repeat(range(n), lanes)))
    deviations = lines.zero_unless(counted, deviations)
    cells = np.arange(n * lanes).reshape(n, lanes)
    factors = (lines.take(deviations, cells[axis].flat) for axis in np.triu_indices(n))
    scatter = lines.totals(lines.apply("fmul", *factors), row - 1 - n)
    lines.store(scatter, lines.at("%slot", row, 1 + n))
    return _each_time(f"sum{n}(ptr %slot, i64 %times, ptr %values, ptr %counted, i64 %left)", lines)


def _merge(n: int) -> str:
    lines, row = _Lines(), _row_length(n)
    places = lines.at("%samples", 1), lines.at("%means", n), lines.at("%scatters", n * n)
    lines += ["br i1 %is_first, label %clear, label %add", "clear:"]
    for place, length in zip(places, (1, n, n * n), strict=True):
        lines.store(_Vector("zeroinitializer", length), place)
    lines += ["br label %add", "add:"]
    added = lines.load(lines.at("%slot", row), 1)
    some = lines.new(f"fcmp ogt double {lines.new(f'extractelement {added}, i32 0')}, 0.0")
    lines += [f"br i1 {some}, label %some, label %next", "some:"]

    before = lines.convert("sitofp", lines.load(places[0], 1, "i64"), "double")
    count = lines.apply("fadd", before, added)
    lines.store(lines.convert("fptosi", count, "i64"), places[0])
    share, mean = lines.apply("fdiv", added, count), lines.load(places[1], n)
    shift = lines.apply("fsub", lines.load(lines.at("%slot", row, 1), n), mean)
    moved = lines.apply("fmul", shift, lines.take(share, [0] * n))
    lines.store(lines.apply("fadd", mean, moved), places[1])
    upper, mirrored = np.triu_indices(n), np.zeros((n, n), int)
    mirrored[upper] = mirrored[upper[::-1]] = np.arange(row - 1 - n)
    outer = lines.apply("fmul", *(lines.take(shift, axis) for axis in upper))
    weight = lines.take(lines.apply("fmul", before, share), [0] * outer.length)
    within = lines.load(lines.at("%slot", row, 1 + n), outer.length)
    more = lines.take(
        lines.apply("fadd", within, lines.apply("fmul", weight, outer)), mirrored.flat
    )
    lines.store(lines.apply("fadd", lines.load(places[2], n * n), more), places[2])
    totals = "ptr %samples, ptr %means, ptr %scatters"
    return _each_time(f"merge{n}(ptr %slot, i64 %times, {totals}, i1 %is_first)", lines)
