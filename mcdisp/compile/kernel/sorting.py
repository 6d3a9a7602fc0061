"""Sorting by a fixed network of exchanges, which every run can follow together."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcdisp.compile.kernel.arrays import Array, Arrays, Index
from mcdisp.compile.kernel.elementwise import total_order
from mcdisp.compile.kernel.graph import INDEX, Node, UnsupportedError

_LONGEST = 10_000  # values, whose network has 425,000 exchanges
_OPERATIONS = 16  # about those of one exchange


@functools.lru_cache(16)
def _network(count: int) -> np.ndarray:
    """The pairs (exchanges, 2) of Batcher's merge exchange (Knuth, algorithm 5.2.2M)."""
    pairs, places = [np.zeros((0, 2), int)], np.arange(count)
    p = top = 2 ** max(count - 1, 0).bit_length() // 2
    while p:
        q, r, d = top, 0, p
        while d:
            low = places[(places + d < count) & (places & p == r)]
            pairs.append(np.stack([low, low + d], 1))
            q, r, d = q // 2, p, q - p
        p //= 2
    return np.concatenate(pairs).astype(INDEX)


def ordered(g: Arrays, keys: Sequence[Array], others: Sequence[Array]) -> list[Array]:
    """The places that sort some vectors of integer keys, stably; and `others` in that order."""
    (count,) = keys[0].shape
    if count > _LONGEST:
        raise UnsupportedError(f"no rule for sorting over {_LONGEST:,} values")
    places = g.build(Array((count,), INDEX), lambda index: g.node(index[0]), [])
    rows, pairs = [*keys, places, *others], _network(count)

    def exchange(low: Any, high: Any) -> None:
        values = [(g.at(row, (low,)), g.at(row, (high,))) for row in rows]
        swaps = values[len(keys)][1] < values[len(keys)][0]
        for a, b in reversed(values[: len(keys)]):
            swaps = (b < a) | (b.equals(a) & swaps)
        for row, (a, b) in zip(rows, values, strict=True):
            g.put(row, (low,), swaps.pick(b, a))
            g.put(row, (high,), swaps.pick(a, b))

    if len(pairs) * _OPERATIONS <= g.most_unrolled:
        rows = [Array(row.shape, row.dtype, list(g.cells(row))) for row in rows]
        for pair in pairs.tolist():
            exchange(*pair)
    else:
        rows, table = list(map(g.stored, rows)), g.argument(pairs, pairs.shape, False)
        g.each((len(pairs),), lambda k: exchange(g.at(table, (*k, 0)), g.at(table, (*k, 1))))
    return rows[len(keys) :]


def sort_key(x: Node) -> Node:
    """An integer in the order of `jnp.sort`: both zeros are equal, and every NaN is last."""
    if x.dtype.kind != "f":
        return x
    key = total_order(x.equals(0).pick(0, x))
    return x.differs(x).pick(np.iinfo(key.dtype).max, key)


def _keys(g: Arrays, x: Array, key: Any) -> Array:
    def element(index: Index) -> Node:
        return key(g.at(x, index))

    return g.build(Array(x.shape, key(g.constant(0, x.dtype)).dtype), element, [x], 1)


def _sort(
    g: Arrays, forms: Any, *operands: Array, dimension: int, is_stable: bool, num_keys: int
) -> list[Array]:
    vectors = list(map(g.settled, operands))
    return ordered(g, [_keys(g, x, sort_key) for x in vectors[:num_keys]], vectors)[1:]


def _top_k(
    g: Arrays, forms: Any, x: Array, *, k: int, axis: int, is_stable: bool = True
) -> list[Array]:
    x = g.settled(x)
    places, values = ordered(g, [_keys(g, x, lambda x: ~total_order(x))], [x])
    pairs = zip(forms, (values, places), strict=True)
    return [g.build(form, functools.partial(g.at, row), [row]) for form, row in pairs]


# Of vectors; `equivalents` maps them over other axes.
RULES: dict[str, Callable[..., Any]] = {"sort": _sort, "top_k": _top_k}
