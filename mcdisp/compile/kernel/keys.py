"""The keys of `jax.random`. A Threefry key is held as one 64-bit word, like any other scalar."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mcdisp.compile.kernel.arrays import Array, Arrays, Index
from mcdisp.compile.kernel.graph import Node

KEY, WORD = np.dtype(np.uint64), np.dtype(np.uint32)
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def is_key(form: Any) -> bool:
    """Whether it is an array of typed keys of the default generator."""
    return getattr(getattr(form, "dtype", None), "name", "") == "key<fry>"


def _lowered(x: Node, bits: int) -> Node:
    return x.apply("lshr", x.graph.constant(bits, x.dtype))


def _joined(first: Node, second: Node) -> Node:
    return first.to(KEY) << 32 | second.to(KEY)


def _half(key: Node, which: Any) -> Node:
    return key.graph.node(which).equals(0).pick(_lowered(key, 32), key).to(WORD)


def wrap(g: Arrays, form: Any, words: Array, *, impl: Any = None) -> Array:
    """Keys, from their two words on a last axis."""
    return g.build(form, lambda i: _joined(g.at(words, (*i, 0)), g.at(words, (*i, 1))), [words], 1)


def _unwrap(g: Arrays, form: Any, keys: Array) -> Array:
    return g.build(form, lambda index: _half(g.at(keys, index[:-1]), index[-1]), [keys], 1)


def _hash(first: Node, second: Node, x: Node, y: Node) -> Node:
    """Threefry-2x32 with 20 rounds (Salmon et al., 2011), of a key and a counter."""
    schedule = (first, second, first ^ second ^ 0x1BD11BDA)
    x, y = x + first, y + second
    for k in range(1, 6):
        for bits in _ROTATIONS[1 - k % 2]:
            x = x + y
            y = x ^ (y << bits | _lowered(y, 32 - bits))
        x, y = x + schedule[k % 3], y + schedule[(k + 1) % 3] + k
    return _joined(x, y)


def _threefry(g: Arrays, forms: Any, *operands: Array) -> list[Array]:
    def both(index: Index) -> Node:
        return _hash(*(g.broadcast_at(x, index) for x in operands))

    pairs = g.settled(g.build(Array(forms[0].shape, KEY), both, operands, 120))

    def half(which: int, index: Index) -> Node:
        return _half(g.at(pairs, index), which)

    return [g.build(form, functools.partial(half, k), [pairs]) for k, form in enumerate(forms)]


RULES: dict[str, Callable[..., Any]] = {
    "random_wrap": wrap,
    "random_unwrap": _unwrap,
    "threefry2x32": _threefry,
}
