"""The rules of primitives that read or write at an index which only the running kernel knows."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax

from mcdisp.compile.kernel import elementwise
from mcdisp.compile.kernel.arrays import Array, Arrays, Index
from mcdisp.compile.kernel.graph import BOOL, INDEX, LONG, Node, UnsupportedError


def clamp(at: Any, highest: Any) -> Any:
    """An integer of any type as an index from 0 to `highest`; an int if it is known."""
    if isinstance(at, Node) and at.name == "constant":
        at = int(at.detail)
    if not isinstance(at, Node):
        return min(max(at, 0), highest.detail if isinstance(highest, Node) else highest)
    if not isinstance(highest, Node) and highest == 0:
        return 0
    if at.dtype == np.uint64:
        at = elementwise.minimum(at, at.graph.constant(2**62, at.dtype))
    at = at if at.dtype == INDEX else at.to(LONG)
    highest = at.graph.node(highest).to(at.dtype)
    return (at < 0).pick(0, (at > highest).pick(highest, at)).to(INDEX)


def _corner(g: Arrays, whole: Array, shape: Sequence[int], starts: Sequence[Array]) -> Index:
    """Where a window begins, once it has been moved to fit."""
    return list(map(clamp, (g.at(start, ()) for start in starts), _room(g, whole, shape)))


def _room(g: Arrays, whole: Array, shape: Sequence[int]) -> list[Any]:
    """How far a window can move along each axis. A table's length is left out of the code."""
    room: list[Any] = [size - length for size, length in zip(whole.shape, shape, strict=True)]
    return [g.size(room[0]), *room[1:]] if whole.cells is None and room and room[0] else room


def _dynamic_slice(g: Arrays, form: Any, x: Array, *starts: Array) -> Array:
    corner = _corner(g, x, form.shape, starts)
    return g.build(form, lambda index: g.at(x, [*map(operator.add, corner, index)]), [x])


def paste(g: Arrays, whole: Array, part: Array, corner: Index) -> None:
    """Write one array into another, which nothing else uses."""

    def put(index: Index) -> None:
        g.put(whole, [*map(operator.add, corner, index)], g.at(part, index))

    rolled = whole.cells is None and part.cells is None
    g.each(part.shape, put, 6 if rolled else math.prod(part.shape))


def _update_slice(g: Arrays, form: Any, x: Array, part: Array, *starts: Array) -> Array:
    paste(g, x, part, _corner(g, x, part.shape, starts))
    return x


def _window(
    g: Arrays, starts: Array, index: Index, axes: Sequence[Any], room: Sequence[Any]
) -> tuple[Index, Node]:
    """For a gather or scatter: the operand's element at `index`, and whether its window fits."""
    inner, dropped, started, batched, batches = axes
    batch = [at for k, at in enumerate(index) if k not in inner]
    offsets = (index[k] for k in inner)
    place = [0 if k in dropped or k in batched else next(offsets) for k in range(len(room))]
    for axis, k in zip(batched, batches, strict=True):
        place[axis] = batch[k]
    fits = g.constant(True, BOOL)
    for k, axis in enumerate(started):
        start = g.at(starts, (*batch, k))
        fits &= (start.to(LONG) >= 0) & (start.to(LONG) <= g.node(room[axis]).to(LONG))
        place[axis] += clamp(start, room[axis])
    return place, fits


def _gather(
    g: Arrays, form: Any, x: Array, starts: Array, *,
    dimension_numbers: Any, slice_sizes: Any, mode: Any, fill_value: Any,
) -> Array:  # fmt: skip
    x, starts = g.settled(x), g.settled(starts)
    room = _room(g, x, slice_sizes)

    def element(index: Index) -> Node:
        place, fits = _window(g, starts, index, dimension_numbers, room)
        if mode != lax.GatherScatterMode.FILL_OR_DROP:
            return g.at(x, place)
        return fits.pick(g.at(x, place), fill_value)

    return g.build(form, element, [x, starts], 1)


def _scatter(
    how: str | None, g: Arrays, form: Any, x: Array, starts: Array, new: Array, *,
    dimension_numbers: Any, mode: Any, update_jaxpr: Any,
) -> Array:  # fmt: skip
    starts, numbers = g.settled(starts), dimension_numbers
    if how is None and update_jaxpr is not None:
        raise UnsupportedError("no rule for `at[...].apply`")
    lengths, single = (new.shape[k] for k in numbers[0]), (*numbers[1], *numbers[3])
    room = [size - (1 if k in single else next(lengths)) for k, size in enumerate(x.shape)]
    rolled = x.cells is None or not g.is_small(new)
    x = g.stored(x) if rolled and x.cells is not None else x

    def put(index: Index) -> None:
        place, fits = _window(g, starts, index, numbers, room)
        value = g.at(new, index)
        value = value if how is None else elementwise.RULES[how](g.at(x, place), value)
        g.put(x, place, value, None if mode == lax.GatherScatterMode.CLIP else fits)

    g.each(new.shape, put, 6 if rolled and new.cells is None else math.prod(new.shape))
    return x


_SCATTERS = {"scatter": None} | {
    f"scatter-{how}": how for how in ("add", "sub", "mul", "min", "max")
}
WRITERS: dict[str, Callable[..., Array]] = {
    "dynamic_update_slice": _update_slice,
    **{name: functools.partial(_scatter, how) for name, how in _SCATTERS.items()},
}
READERS: dict[str, Callable[..., Array]] = {"dynamic_slice": _dynamic_slice, "gather": _gather}
