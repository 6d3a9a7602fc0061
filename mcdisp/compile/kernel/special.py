"""Special functions of doubles, in arithmetic that vectorises."""

import math
from collections.abc import Callable

import numpy as np

from mcdisp.compile.kernel.functions import cos, exp, in_double, log, log1p, polynomial, sin
from mcdisp.compile.kernel.graph import DOUBLE, Node

# erfinv(x) / x in w - 3.125, sqrt(w) - 3.25 and sqrt(w) - 5, where w = -log(1 - x^2), highest power
# first (Giles, 2012). XLA has the same, so that `jax.random.normal` draws the same.
_ERFINV = (
    (-3.64441206401782e-21, -1.6850591381820166e-19, 1.28584807152564e-18, 1.1157877678025181e-17,
     -1.333171662854621e-16, 2.0972767875968562e-17, 6.637638134358324e-15, -4.054566272975207e-14,
     -8.151934197605472e-14, 2.6335093153082323e-12, -1.2975133253453532e-11,
     -5.415412054294628e-11, 1.0512122733215323e-09, -4.112633980346984e-09,
     -2.9070369957882005e-08, 4.2347877827932404e-07, -1.3654692000834679e-06,
     -1.3882523362786469e-05, 0.00018673420803405714, -0.000740702534166267, -0.006033670871430149,
     0.24015818242558962, 1.6536545626831027),
    (2.2137376921775787e-09, 9.075656193888539e-08, -2.7517406297064545e-07, 1.8239629214389228e-08,
     1.5027403968909828e-06, -4.013867526981546e-06, 2.9234449089955446e-06, 1.2475304481671779e-05,
     -4.7318229009055734e-05, 6.828485145957318e-05, 2.4031110387097894e-05, -0.0003550375203628475,
     0.0009532893797373805, -0.0016882755560235047, 0.002491442096107851, -0.003751208507569241,
     0.005370914553590064, 1.0052589676941592, 3.0838856104922208),
    (-2.7109920616438573e-11, -2.555641816996525e-10, 1.5076572693500548e-09,
     -3.789465440126737e-09, 7.61570120807834e-09, -1.496002662714924e-08, 2.914795345090108e-08,
     -6.771199775845234e-08, 2.2900482228026655e-07, -9.9298272942317e-07, 4.526062597223154e-06,
     -1.968177810553167e-05, 7.599527703001776e-05, -0.00021503011930044477,
     -0.00013871931833623122, 1.0103004648645344, 4.849906401408584),
)  # fmt: skip
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)  # B2, B4 and so on


def _erf_inv(x: Node) -> Node:
    """Of either width, since 1 - x^2 must be rounded as in XLA."""
    w = -log1p((x * -x).to(DOUBLE))
    graph, ratio = x.graph, polynomial(w - 3.125, _ERFINV[0][::-1])
    with graph.inside(tails := graph.branch(w >= 6.25)):  # one normal draw in a thousand
        root = w.apply("sqrt")
        near, far = (
            polynomial(root - 3.25, _ERFINV[1][::-1]),
            polynomial(root - 5, _ERFINV[2][::-1]),
        )
        tail = (w < 16).pick(near, w.equals(np.inf).pick(w, far))
    return graph.join(tails, [(tail, ratio)])[0].to(x.dtype) * x


def _digamma(x: Node) -> Node:
    """By reflection, ten steps of the recurrence, and the asymptotic series (DLMF 5.5, 5.11)."""
    y = (x < 0).pick(1 - x, x)
    far = y + 10
    square = 1 / (far * far)
    series = square * polynomial(square, [b / (2 * k) for k, b in enumerate(_BERNOULLI, 1)])
    value = log(far) - 0.5 / far - series - sum(1 / (y + k) for k in range(9, -1, -1))
    angle = math.pi * (x - x.apply("roundeven"))
    reflected = angle.equals(0).pick(np.nan, value - math.pi * cos(angle) / sin(angle))
    return (x <= 0).pick(reflected, value)


def _bessel(order: int, x: Node) -> Node:
    """exp(-|x|) I(x), by its power series or its asymptotic one (DLMF 10.25.2, 10.40.1)."""
    size = abs(x)
    rising = [1 / (math.factorial(k) * math.factorial(k + order)) for k in range(36)]
    falling = np.cumprod([1, *(((2 * k - 1) ** 2 - 4 * order**2) / (8 * k) for k in range(1, 24))])
    near = polynomial(0.25 * x * x, rising) * exp(-size) * (0.5 * size if order else 1)
    far = polynomial(1 / size, falling.tolist()) / (2 * math.pi * size).apply("sqrt")
    value = (size < 20).pick(near, far)
    return value.apply("copysign", x) if order else value


RULES: dict[str, Callable[..., Node]] = {
    "erf_inv": _erf_inv,
    "digamma": in_double(_digamma),
    "bessel_i0e": in_double(lambda x: _bessel(0, x)),
    "bessel_i1e": in_double(lambda x: _bessel(1, x)),
}
