"""Thrust pulses shorter than a step: the truth integrates their mean, and is then corrected.

With s the time left in the step, a thrust a(s) adds the integral of Phi(s) B a(s) ds to the state,
where B = [0; I]. Expand HCW's Phi(s) B in s. The constant term is the same for a pulse as for its
mean over the step, so their difference depends on the moments m1 = dv (E_pulse[s] - E_step[s]) and
m2 = dv (E_pulse[s^2] - E_step[s^2]), with dv the pulse's delta-v and E a mean over time.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import SNAP


class Jets(NamedTuple):
    """A step's thrust as constant pulses, each on its own interval. Arrays run over the pulses."""

    begin: Array  # s from the step's start
    end: Array
    output: Array  # (jets, 4) m/s^2 while it is on: its acceleration in RTN, and what that costs
    # (n, 6): the acceleration and the torque of the first n, which are fixed in the body.
    body: Array | None = None
    exhaust_speed: Array | None = None  # m/s, if the outputs are those at the step's first mass

    def joined(self, other: "Jets") -> "Jets":
        """These pulses, followed by others that are not fixed in the body."""
        pairs = zip(self[:3], other[:3], strict=True)
        begin, end, output = (jnp.concatenate(pair) for pair in pairs)
        return self._replace(begin=begin, end=end, output=output)

    def delta_v_rtn(self) -> Array:
        """(jets, 3) m/s, of each."""
        given_rtn = (self.end - self.begin)[:, None] * self.output
        return given_rtn[:, :3] * lightening(given_rtn[:, 3].sum(), self.exhaust_speed)

    def mean_width(self) -> Array:
        """The mean pulse width, s, weighted by delta-v; 0 if nothing fires."""
        widths = self.end - self.begin
        delta_v = widths * self.output[:, 3]
        return (delta_v * widths).sum() * safe.reciprocal(delta_v.sum())

    def peak(self, dt: Array, are_centred: bool = False) -> Array:
        """The peak magnitude, m/s^2, of the summed acceleration in a step of `dt` s.

        The sum changes only at a pulse's edges, and symmetrically if all are centred in the step.
        It is sampled just after each edge, so that rounding cannot create an overlap.
        """
        edges = self.begin if are_centred else jnp.concatenate([self.begin, self.end])
        times = edges[:, None] + SNAP * dt
        sums_rtn = ((self.begin <= times) & (times < self.end)).astype(float) @ self.output[:, :3]
        return safe.sqrt((sums_rtn**2).sum(axis=1).max())


def leads(begin: ArrayLike, end: ArrayLike, dt: Array) -> tuple[Array, Array]:
    """m1 / dv and m2 / dv, in s and s^2, of a pulse from `begin` to `end` in a step of `dt` s."""
    most, least = dt - begin, dt - end
    return (most + least - dt) / 2, (most**2 + most * least + least**2 - dt**2) / 3


def beyond_mean(first_rtn: Array, second_rtn: Array, frame_rate: Array) -> Array:
    """The state correction (6,) for the moments m1 and m2 (3,), in a frame rotating at n rad/s.

    With C (x, y, z) = (y, -x, 0), it is m1 + n C m2 in position and 2 n C m1 - n^2 / 2 diag(1, 4,
    1) m2 in velocity: HCW's transition matrix to second order.
    """
    (x, y, z), n = second_rtn, frame_rate
    position = first_rtn + n * jnp.array([y, -x, 0.0])
    coriolis = 2 * n * jnp.array([first_rtn[1], -first_rtn[0], 0.0])
    return jnp.concatenate([position, coriolis - n**2 / 2 * jnp.array([x, 4 * y, z])])


def lightening(delta_v: Array, exhaust_speed: Array | None) -> Array | float:
    """The gain in delta-v from mass loss: -ln(1 - x) / x to order x^2, with x = delta_v / v_e."""
    if exhaust_speed is None:
        return 1.0
    share = delta_v / exhaust_speed
    return 1 + share / 2 + share**2 / 3
