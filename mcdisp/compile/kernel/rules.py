"""JAX's array primitives, each as the formula of one element of its result.

A rule takes the graph, the result's shape and dtype, the operands and the essential parameters.
The same formula is written out for a small array and is the body of a loop for a large one.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcdisp.compile.kernel import elementwise, factorisations, keys, sorting
from mcdisp.compile.kernel.arrays import Array, Arrays, Index, ravel, unravel
from mcdisp.compile.kernel.graph import BOOL, Node
from mcdisp.compile.kernel.indexing import READERS, WRITERS, clamp, paste


def _spliced(index: Index, axis: int, *new: Any, drop: int = 1) -> Index:
    return (*index[:axis], *new, *index[axis + drop :])


def _moved(g: Arrays, form: Any, x: Array, source: Callable[[Index], Index]) -> Array:
    return g.build(form, lambda index: g.at(x, source(index)), [x])


def _is_constant(x: Array) -> bool:
    return x.cells is not None and all(cell.name == "constant" for cell in x.cells)


def apply_elementwise(g: Arrays, form: Any, rule: Callable[..., Node], *operands: Array) -> Array:
    """A function of scalars on every element. Axes of length one are broadcast."""
    g.count_alike(form, 1)
    is_rolled = g.has_many_alike(form, 1) and not all(map(_is_constant, operands))
    if not is_rolled and all(x.cells is not None and x.shape == form.shape for x in operands):
        return Array(form.shape, form.dtype, list(map(rule, *map(g.cells, operands))))
    operands = tuple(x if x.shape == form.shape else g.settled(x) for x in operands)

    def element(index: Index) -> Node:
        return rule(*(g.broadcast_at(x, index) for x in operands))

    return (g.rolled if is_rolled else g.build)(form, element, operands, 1)


def product_of(left: Array, right: Array, size: int) -> Callable[[Node, Node], Node]:
    """How their elements are multiplied, in so many products. XLA sees no flag it broadcasts."""
    if (left.is_flag or left.dtype == BOOL) and math.prod(left.shape) == size:
        return elementwise.flagged
    if (right.is_flag or right.dtype == BOOL) and math.prod(right.shape) == size:
        return lambda x, flag: elementwise.flagged(flag, x)
    return Node.__mul__


def _broadcast(g: Arrays, form: Any, x: Array, *, broadcast_dimensions: Any) -> Array:
    axes = list(zip(broadcast_dimensions, x.shape, strict=True))
    x = x if math.prod(x.shape) == math.prod(form.shape) else g.settled(x)
    return _moved(g, form, x, lambda index: [index[k] if size > 1 else 0 for k, size in axes])


def _reshape(g: Arrays, form: Any, x: Array, *, dimensions: Any = None) -> Array:
    if dimensions is not None:
        turned = Array(tuple(x.shape[k] for k in dimensions), x.dtype)
        x = _transpose(g, turned, x, permutation=dimensions)
    if x.formula is None:
        return Array(form.shape, x.dtype, x.cells, x.buffer, reads=x.reads)
    if [n for n in x.shape if n > 1] != [n for n in form.shape if n > 1]:
        return _moved(g, form, x, lambda index: unravel(sum(ravel(index, form.shape)), x.shape))

    def source(index: Index) -> Index:
        long = (at for at, size in zip(index, form.shape, strict=True) if size > 1)
        return [next(long) if size > 1 else 0 for size in x.shape]

    return _moved(g, form, x, source)


def _transpose(g: Arrays, form: Any, x: Array, *, permutation: Any) -> Array:
    back = np.argsort(permutation).tolist()
    return _moved(g, form, x, lambda index: [index[k] for k in back])


def _slice(g: Arrays, form: Any, x: Array, *, start_indices: Any, strides: Any) -> Array:
    axes = list(enumerate(zip(start_indices, strides or itertools.repeat(1), strict=False)))
    return _moved(g, form, x, lambda index: [index[k] * by + first for k, (first, by) in axes])


def _reverse(g: Arrays, form: Any, x: Array, *, dimensions: Any) -> Array:
    def source(index: Index) -> Index:
        return [x.shape[k] - 1 - at if k in dimensions else at for k, at in enumerate(index)]

    return _moved(g, form, x, source)


def _tile(g: Arrays, form: Any, x: Array) -> Array:
    return _moved(g, form, g.settled(x), lambda i: [i[k] % n for k, n in enumerate(x.shape)])


def _iota(g: Arrays, form: Any, *, dimension: int) -> Array:
    return g.build(form, lambda index: g.node(index[dimension]).to(form.dtype), [])


def _concatenate(g: Arrays, form: Any, *parts: Array, dimension: int) -> Array:
    starts = list(itertools.accumulate((part.shape[dimension] for part in parts), initial=0))
    owners = [k for k, part in enumerate(parts) for _ in range(part.shape[dimension])]

    def element(index: Index) -> Node:
        k = owners[index[dimension]]
        return g.at(parts[k], _spliced(index, dimension, index[dimension] - starts[k]))

    if g.is_small(form):
        return g.build(form, element, parts)
    whole = g.blank(form.shape, form.dtype)
    for part, start in zip(parts, starts, strict=False):
        paste(g, whole, part, _spliced([0] * len(form.shape), dimension, start))
    return whole


def _stack(g: Arrays, form: Any, *parts: Array, axis: int) -> Array:
    row = Array(tuple(_spliced(form.shape, axis, 1)), form.dtype)
    return _concatenate(g, form, *(_reshape(g, row, part) for part in parts), dimension=axis)


def _unstack(g: Arrays, forms: Any, x: Array, *, axis: int) -> list[Array]:
    def row(k: int) -> Array:
        return _moved(g, forms[k], x, lambda index: _spliced(index, axis, k, drop=0))

    return list(map(row, range(len(forms))))


def _split(g: Arrays, forms: Any, x: Array, *, sizes: Any, axis: int) -> list[Array]:
    starts = itertools.accumulate(map(int, sizes), initial=0)
    corners = (_spliced([0] * len(x.shape), axis, start) for start in starts)
    pairs = zip(forms, corners, strict=False)
    return [_slice(g, form, x, start_indices=corner, strides=None) for form, corner in pairs]


def _pad(g: Arrays, form: Any, x: Array, filler: Array, *, padding_config: Any) -> Array:
    fill = g.at(filler, ())

    def element(index: Index) -> Node:
        inside, source = g.constant(0 not in x.shape, BOOL), []
        for at, (low, _, gap), size in zip(index, padding_config, x.shape, strict=True):
            at, gap = at - int(low), int(gap) + 1
            if isinstance(at, Node):
                inside &= (
                    (at >= 0) & (at < size * gap) & ((at % gap).equals(0) if gap > 1 else True)
                )
            else:
                inside &= 0 <= at < size * gap and at % gap == 0
            source.append(clamp(at // gap, size - 1))
        outside = inside.name == "constant" and not inside.detail
        return fill if outside else inside.pick(g.at(x, source), fill)

    return g.build(form, element, [x], 1)


def _identity(how: str, dtype: Any) -> Any:
    if how in ("add", "or", "xor", "mul"):
        return int(how == "mul")
    if dtype.kind == "f":
        return np.inf if how == "min" else -np.inf
    if how == "and" or dtype == BOOL:
        return np.zeros((), dtype) if how == "max" else ~np.zeros((), dtype)
    return np.iinfo(dtype).max if how == "min" else np.iinfo(dtype).min


def _interleave(rank: int, *groups: tuple[Sequence[int], Index], rest: Index) -> Index:
    """An index with these values on these axes, and `rest` on the others."""
    given = {axis: at for axes, values in groups for axis, at in zip(axes, values, strict=True)}
    others = iter(rest)
    return [given[axis] if axis in given else next(others) for axis in range(rank)]


def _total(g: Arrays, how: str, dtype: Any, shape: Any, term: Callable[[Index], Node]) -> Node:
    start, combine = g.constant(_identity(how, dtype), dtype), elementwise.RULES[how]

    def add(index: Index, total: Sequence[Node]) -> list[Node]:
        return [term(index) if total[0] is start else combine(total[0], term(index))]

    return g.fold(shape, [start], add)[0]


def _reduce(how: str, g: Arrays, form: Any, x: Array, *, axes: Any) -> Array:
    extent, x = tuple(x.shape[axis] for axis in axes), x if g.nests_sums else g.settled(x)

    def element(index: Index) -> Node:
        def term(at: Index) -> Node:
            return g.at(x, _interleave(len(x.shape), (axes, at), rest=index))

        return _total(g, how, form.dtype, extent, term)

    return g.build(form, element, [x], math.prod(extent) or 1)


def _dot(g: Arrays, form: Any, *factors: Array, dimension_numbers: Any) -> Array:
    (left, right), (summed, paired) = map(g.settled, factors), dimension_numbers
    extent, first = tuple(left.shape[axis] for axis in summed[0]), len(paired[0])
    split = len(left.shape) - len(extent)
    work = math.prod(extent) or 1
    add, multiply = "add", product_of(left, right, math.prod(form.shape) * work)
    if form.dtype == BOOL:
        add, multiply = "or", Node.__and__

    def element(index: Index) -> Node:
        def factor(k: int, x: Array, own: Index, at: Index) -> Node:
            groups = (summed[k], at), (paired[k], index[:first])
            return g.at(x, _interleave(len(x.shape), *groups, rest=own)).to(form.dtype)

        def term(at: Index) -> Node:
            a, b = factor(0, left, index[first:split], at), factor(1, right, index[split:], at)
            return multiply(a, b)

        return _total(g, add, form.dtype, extent, term)

    if g.has_many_alike(form, work):
        return g.stored(g.rolled(form, element, [left, right], work))
    return g.build(form, element, [left, right], work)


def _convolve(
    g: Arrays, form: Any, x: Array, weights: Array, *,
    window_strides: Any, padding: Any, lhs_dilation: Any, rhs_dilation: Any,
    dimension_numbers: Any, feature_group_count: int, batch_group_count: int,
) -> Array:  # fmt: skip
    of_x, of_weights, of_result = dimension_numbers  # batch or output, feature, and spatial axes
    config = [(0, 0, 0)] * len(x.shape)
    for axis, (low, high), spacing in zip(of_x[2:], padding, lhs_dilation, strict=True):
        config[axis] = (low, high, spacing - 1)
    axes = zip(x.shape, config, strict=True)
    shape = tuple(low + size + high + max(size - 1, 0) * gap for size, (low, high, gap) in axes)
    zero = g.zeros(Array((), x.dtype))
    x = g.settled(_pad(g, Array(shape, x.dtype), x, zero, padding_config=config))
    weights, extent = g.settled(weights), tuple(weights.shape[k] for k in of_weights[1:])
    batches, outputs = (form.shape[k] for k in of_result[:2])

    def element(index: Index) -> Node:
        batch, output, *corner = (index[k] for k in of_result)
        if batch_group_count > 1:
            batch += output // (outputs // batch_group_count) * batches
        group = output // (outputs // feature_group_count) if feature_group_count > 1 else 0

        def term(at: Index) -> Node:
            window = zip(corner, window_strides, at[1:], rhs_dilation, strict=True)
            place = [batch, group * extent[0] + at[0], *(i * s + k * d for i, s, k, d in window)]
            value = g.at(x, _interleave(len(shape), (of_x, place), rest=()))
            weight = g.at(weights, _interleave(len(shape), (of_weights, (output, *at)), rest=()))
            return value.to(form.dtype) * weight.to(form.dtype)

        return _total(g, "add", form.dtype, extent, term)

    return g.settled(g.build(form, element, [x, weights], math.prod(extent) or 1))


def _place_of(beats: Any, g: Arrays, form: Any, x: Array, *, axes: Any) -> Array:
    """The first extreme, or the first NaN."""
    (axis,) = axes

    def element(index: Index) -> Node:
        def compare(at: Index, best: Sequence[Node]) -> list[Node]:
            value = g.at(x, _spliced(index, axis, at[0] + 1, drop=0))
            wins = beats(value, best[0]) | (value.differs(value) & best[0].equals(best[0]))
            return [wins.pick(value, best[0]), wins.pick(at[0] + 1, best[1])]

        start = [g.at(x, _spliced(index, axis, 0, drop=0)), g.node(0)]
        return g.fold((x.shape[axis] - 1,), start, compare)[1].to(form.dtype)

    return g.build(form, element, [x], x.shape[axis])


def _running(how: str, g: Arrays, form: Any, x: Array, *, axis: int, reverse: bool) -> Array:
    last = x.shape[axis] - 1

    def extend(index: Index) -> None:
        at = index[axis]
        places = (last - at, last - at - 1) if reverse else (at, at + 1)
        before, here = (_spliced(index, axis, place) for place in places)
        g.put(x, here, elementwise.RULES[how](g.at(x, before), g.at(x, here)))

    g.each(tuple(_spliced(x.shape, axis, max(last, 0))), extend, len(x.cells or [0]))
    return x


def _platform(g: Arrays, form: Any, *, platforms: Any) -> Array:
    k = next(k for k, names in enumerate(platforms) if names is None or g.platform in names)
    return g.known(np.asarray(k, form.dtype))


def _exchange(g: Arrays, form: Any, peer: Array, wanted: Array, inputs: Array, *, size: int) -> Any:
    sent = [g.at(wanted, ()).to(form.dtype), *(g.at(inputs, (k,)) for k in range(*inputs.shape))]
    return Array(form.shape, form.dtype, g.exchange(g.at(peer, ()), sent, size))


_TOTALS = {"sum": "add", "prod": "mul", "max": "max", "min": "min"}
_RUNNING = {f"cum{name}": how for name, how in _TOTALS.items()}
_TOTALS |= {how: how for how in ("and", "or", "xor")}

IN_PLACE = frozenset([*WRITERS, *_RUNNING])  # these change operand 0
RULES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast, "reshape": _reshape, "transpose": _transpose, "slice": _slice,
    "squeeze": lambda g, form, x: _reshape(g, form, x), "rev": _reverse, "tile": _tile,
    "iota": _iota, "concatenate": _concatenate, "stack": _stack, "unstack": _unstack, "pad": _pad,
    "split": _split, "dot_general": _dot, "platform_index": _platform,
    "argmin": functools.partial(_place_of, Node.__lt__),
    "argmax": functools.partial(_place_of, Node.__gt__),
    "conv_general_dilated": _convolve, "exchange": _exchange,
    **READERS, **WRITERS, **factorisations.RULES, **keys.RULES, **sorting.RULES,
    **{name: functools.partial(_running, how) for name, how in _RUNNING.items()},
    **{f"reduce_{name}": functools.partial(_reduce, how) for name, how in _TOTALS.items()},
    **dict.fromkeys(("empty", "empty2"), lambda g, form: g.zeros(form)),
}  # fmt: skip
