"""Elementary functions in arithmetic that vectorises, where the C library's would not.

Each is within a few units in the last place. As in XLA, subnormal numbers count as zero.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mcdisp.compile.kernel.graph import DOUBLE, INDEX, LONG, Node

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)  # the first has 32 bits (Cody and Waite)
# Parts of pi / 2. All but the last have 33 bits, so their multiples are exact up to 2^20.
_QUARTER_TURN = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487111665e-21,
                 8.4784276603689e-32)  # fmt: skip
_LARGEST_ANGLE = 1.6e6
# (1 - arctan(t) / t) / t^2 in t^2, for |t| <= 7 / 16 (fdlibm's minimax coefficients).
_ARCTAN = (
    3.33333333333329318027e-01, -1.99999999998764832476e-01, 1.42857142725034663711e-01,
    -1.11111104054623557880e-01, 9.09088713343650656196e-02, -7.69187620504482999495e-02,
    6.66107313738753120669e-02, -5.83357013379057348645e-02, 4.97687799461593236017e-02,
    -3.65315727442169155270e-02, 1.62858201153657823623e-02,
)  # fmt: skip


def polynomial(x: Node, terms: Sequence[float]) -> Node:
    """By Horner's rule in x^2, on odd and even terms side by side, which halves the wait."""

    def horner(terms: Sequence[float]) -> Node:
        total = x.graph.constant(terms[-1], x.dtype)
        for term in terms[-2::-1]:
            total = total * (x * x) + term
        return total

    return horner(terms[::2]) + x * horner(terms[1::2])


def in_double(function: Callable[..., Node]) -> Callable[..., Node]:
    """A function of doubles, for floats of either width."""
    return lambda *inputs: function(*(x.to(DOUBLE) for x in inputs)).to(inputs[0].dtype)


def _exponential(x: Node, lowest: float) -> tuple[Node, Node]:
    """exp(x) as 2 h (1 + m): h, a power of two, and m. Halving lets it reach the largest double."""
    x = (x < lowest).pick(lowest, x)
    x = (x > 710.0).pick(710.0, x)
    shifted = x * math.log2(math.e) + (_ROUNDER + 1022)
    power = shifted - (_ROUNDER + 1022)
    rest = x - power * _LOG_2[0] - power * _LOG_2[1]
    series = polynomial(rest, [1 / math.factorial(k) for k in range(2, 14)])
    return (shifted.bits_as(LONG) << 52).bits_as(DOUBLE), rest + rest * rest * series


def exp(x: Node) -> Node:
    """Zero below 4e-308."""
    half, rest = _exponential(x, -708.5)
    return half * (2.0 * rest + 2.0)


def expm1(x: Node) -> Node:
    half, rest = _exponential(x, -40.0)
    return (abs(x) < 0.34).pick(x.equals(0).pick(x, rest), 2.0 * (half * rest + (half - 0.5)))


def log(x: Node) -> Node:
    """Of either width, since noise takes it of float32."""
    integer, digits = np.dtype(f"i{x.dtype.itemsize}"), int(np.finfo(x.dtype).nmant)
    bits = x.bits_as(integer)
    whole = (bits - np.array(0.5**0.5, x.dtype).view(integer)) >> digits
    excess = (bits - (whole << digits)).bits_as(x.dtype) - 1.0
    ratio, power = excess / (excess + 2.0), whole.to(INDEX).to(x.dtype)
    square = ratio * ratio
    series = square * polynomial(square, [2 / (2 * k + 3) for k in range(digits // 5)])
    result = excess - ratio * (excess - series)
    if x.dtype == DOUBLE:
        result = power * _LOG_2[0] + (result + power * _LOG_2[1])
    else:
        result = power * math.log(2) + result
    special = x.equals(0).pick(x.graph.constant(-np.inf, x.dtype), (x < 0).pick(np.nan, x))
    return ((x > 0) & (x < np.inf)).pick(result, special)


def log1p(x: Node) -> Node:
    """The logarithm of the rounded sum, corrected for that rounding."""
    total = 1.0 + x
    corrected = log(total) + ((total > 0) & (x < 1e17)).pick((x - (total - 1.0)) / total, 0.0)
    return total.equals(1).pick(x, corrected)


def _sine(x: Node, quarters: int, library: str) -> Node:
    """sin(x + quarters * pi / 2). The sine and cosine of one angle share nearly all their work."""
    shifted = x * (2 / math.pi) + _ROUNDER
    turns, rest = shifted - _ROUNDER, x
    for part in _QUARTER_TURN:
        rest = rest - turns * part
    square = rest * rest
    odd, even = (
        polynomial(square, [(-1) ** (k // 2) / math.factorial(k) for k in range(first, 18, 2)])
        for first in (3, 2)
    )
    quadrant = shifted.bits_as(LONG) + quarters
    value = (quadrant & 1).equals(0).pick(rest + rest * square * odd, 1.0 + square * even)
    value = (value.bits_as(LONG) ^ ((quadrant & 2) << 62)).bits_as(DOUBLE)
    graph, far = x.graph, abs(x) > _LARGEST_ANGLE
    if graph.platform != "cpu":  # no library; fused multiply-adds keep the reduction exact
        return (abs(x) > 1e15).pick(np.nan, value)
    if far.name == "constant" and not far.detail:
        return value
    with graph.inside(branch := graph.branch(far)):
        exact = x.apply(f"library {library}")
    return graph.join(branch, [(exact, value)])[0]


def sin(x: Node) -> Node:
    return x.equals(0).pick(x, _sine(x, 0, "sin"))


def cos(x: Node) -> Node:
    return _sine(x, 1, "cos")


def atan2(y: Node, x: Node) -> Node:
    steep = abs(y) > abs(x)
    low, high = steep.pick(abs(x), abs(y)), steep.pick(abs(y), abs(x))
    ratio = low.equals(high).pick(high.equals(0).pick(0.0, 1.0), low / high)
    shifted = ratio > 0.4375
    ratio = shifted.pick((ratio - 1.0) / (ratio + 1.0), ratio)
    angle = ratio - ratio * (ratio * ratio) * polynomial(ratio * ratio, _ARCTAN)
    angle = shifted.pick(math.pi / 4 + (angle + 3.061616997868383e-17), angle)
    angle = steep.pick(math.pi / 2 - angle, angle)
    return (x.bits_as(LONG) < 0).pick(math.pi - angle, angle).apply("copysign", y)


def _leg(x: Node) -> Node:
    return ((1.0 - x) * (1.0 + x)).apply("sqrt")


def _tanh(x: Node) -> Node:
    grown = expm1(2.0 * abs(x))
    return (abs(x) > 20.0).pick(1.0, grown / (grown + 2.0)).apply("copysign", x)


def _sinh(x: Node) -> Node:
    grown = expm1(abs(x))
    near = 0.5 * (grown + grown / (grown + 1.0))
    return (abs(x) > 700.0).pick(_cosh(x), near).apply("copysign", x)


def _cosh(x: Node) -> Node:
    root = exp(0.5 * abs(x))  # so that it does not overflow early
    return (0.5 * root) * root + 0.5 / (root * root)


def _power(x: Node, y: Node) -> Node:
    if x.graph.platform == "cpu":
        return x.apply("library pow", y)
    size = (y.equals(0) | abs(x).equals(1) & y.equals(y)).pick(1.0, exp(y * log(abs(x))))
    whole, even = (z.equals(z.apply("floor")) for z in (y, 0.5 * y))
    return ((x < 0) & ~whole).pick(np.nan, (whole & ~even).pick(size.apply("copysign", x), size))


OF_DOUBLES: dict[str, Callable[..., Node]] = {
    "exp": exp,
    "expm1": expm1,
    "log1p": log1p,
    "sin": sin,
    "cos": cos,
    "tan": lambda x: sin(x) / cos(x),
    "atan2": atan2,
    "atan": lambda x: atan2(x, x.graph.constant(1, DOUBLE)),
    "asin": lambda x: atan2(x, _leg(x)),
    "acos": lambda x: atan2(_leg(x), x),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "logistic": lambda x: 1.0 / (1.0 + exp(-x)),
    "pow": _power,
    **{
        name: lambda x, name=name: x.apply(f"library {name}")  # type: ignore[misc]
        for name in ("acosh", "asinh", "atanh", "cbrt", "erf", "erfc", "exp2", "lgamma", "log2")
    },
}
