"""JAX's elementwise primitives on scalars, with XLA's answers at the edges."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import lax

from mcdisp.compile.kernel import functions, special
from mcdisp.compile.kernel.graph import Node, UnsupportedError


def _extreme(beats: Callable[[Node, Node], Node], a: Node, b: Node) -> Node:
    """NaN if either is."""
    a, b = (b, a) if b.name == "constant" else (a, b)
    best = beats(a, b).pick(a, b)
    return a.differs(a).pick(a, best) if a.dtype.kind == "f" else best


minimum = functools.partial(_extreme, operator.lt)
maximum = functools.partial(_extreme, operator.gt)


def total_order(x: Node) -> Node:
    """An integer in the order of IEEE 754: -NaN, -inf, ..., -0, 0, ..., inf, NaN."""
    if x.dtype.kind != "f":
        return x
    bits = x.bits_as(np.dtype(f"i{x.dtype.itemsize}"))
    return (bits < 0).pick(bits ^ np.iinfo(bits.dtype).max, bits)


def _in_total_order(compare: Callable[[Node, Node], Node]) -> Callable[[Node, Node], Node]:
    return lambda a, b: compare(total_order(a), total_order(b))


def flagged(flag: Node, x: Node) -> Node:
    """`x` times a boolean that was made a float. XLA makes that a choice, so 0 * NaN is 0 here.

    The derivatives of `max` and `min` along an axis have such a product.
    """
    if flag.name == "constant":
        return flag * x
    is_fresh = flag.name == "convert" and flag.inputs[0].dtype == bool
    return (flag.inputs[0] if is_fresh else flag.differs(0)).pick(x, 0)


def _divisor(a: Node, b: Node) -> Node:
    """`b`, or 1 where the processor would trap."""
    traps = b.equals(0)
    if a.dtype.kind == "i":
        traps |= a.equals(np.iinfo(a.dtype).min) & b.equals(-1)
    return traps.pick(1, b)


def _divide(a: Node, b: Node) -> Node:
    if a.dtype.kind == "f":
        return a / b
    return b.equals(0).pick(~np.zeros((), a.dtype), a // _divisor(a, b))


def _remainder(a: Node, b: Node) -> Node:
    return a % b if a.dtype.kind == "f" else b.equals(0).pick(a, a % _divisor(a, b))


def _shift(name: str, x: Node, by: Node) -> Node:
    last = 8 * x.dtype.itemsize - 1
    within = (by >= 0) & (by <= last)
    shifted = x.apply(name, within.pick(by, last))
    return shifted if name == "ashr" else within.pick(shifted, 0)


def _integer_pow(x: Node, *, y: int) -> Node:
    if y <= 0:
        return 1 / _integer_pow(x, y=-y) if y else x.graph.constant(1, x.dtype)
    half = _integer_pow(x * x, y=y // 2)
    return half * x if y % 2 else half


def _polynomial(x: Node, *rising: Node) -> Node:
    return functools.reduce(lambda total, term: total * x + term, reversed(rising))


def _sign(x: Node) -> Node:
    return (x > 0).pick(1, x if x.dtype.kind == "u" else (x < 0).pick(-1, x))


def _select(which: Node, result: Node, *others: Node) -> Node:
    for k, other in enumerate(others, 1):
        result = (which if which.dtype == bool else which >= k).pick(other, result)
    return result


def _reduce_precision(x: Node, *, exponent_bits: int, mantissa_bits: int) -> Node:
    if exponent_bits < np.finfo(x.dtype).nexp or mantissa_bits < np.finfo(x.dtype).nmant:
        raise UnsupportedError("no rule for `reduce_precision`")
    return x


def _round(x: Node, *, rounding_method: Any) -> Node:
    away = rounding_method == lax.RoundingMethod.AWAY_FROM_ZERO
    return x.apply("round" if away else "roundeven")


RULES: dict[str, Callable[..., Node]] = {
    "add": operator.add, "add_any": operator.add, "sub": operator.sub, "mul": operator.mul,
    "neg": operator.neg, "abs": abs, "div": _divide, "rem": _remainder, "sign": _sign,
    "and": operator.and_, "or": operator.or_, "xor": operator.xor, "not": operator.invert,
    "lt": operator.lt, "le": operator.le, "gt": operator.gt, "ge": operator.ge,
    "eq": Node.equals, "ne": Node.differs, "min": minimum, "max": maximum, "select_n": _select,
    "lt_to": _in_total_order(operator.lt), "le_to": _in_total_order(operator.le),
    "clamp": lambda low, x, high: minimum(maximum(x, low), high),
    "shift_left": functools.partial(_shift, "shl"),
    "shift_right_logical": functools.partial(_shift, "lshr"),
    "shift_right_arithmetic": functools.partial(_shift, "ashr"),
    "floor": lambda x: x.apply("floor"), "ceil": lambda x: x.apply("ceil"),
    "sqrt": lambda x: x.apply("sqrt"), "rsqrt": lambda x: 1.0 / x.apply("sqrt"),
    "square": lambda x: x * x, "is_finite": lambda x: abs(x) < np.inf, "log": functions.log,
    "one_minus_square": lambda x: (1 - x) * (1 + x), "polynomial": _polynomial,
    "fmuladd": lambda a, b, c: a * b + c,
    "round": _round, "integer_pow": _integer_pow, "reduce_precision": _reduce_precision,
    "convert_element_type": lambda x, *, new_dtype: x.to(new_dtype),
    "bitcast_convert_type": lambda x, *, new_dtype: x.bits_as(new_dtype),
    **{name: functions.in_double(function) for name, function in functions.OF_DOUBLES.items()},
    **special.RULES,
}  # fmt: skip
