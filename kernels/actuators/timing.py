"""Thrust that fills only a part of a step. The truth flies its mean, and is then corrected."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import SNAP


class Jets(NamedTuple):
    """A step's thrust as steady parts, each with its own time. Arrays run over the parts."""

    begin: Array  # s from the step's start
    end: Array
    output: Array  # (jets, 4) m/s^2 while it is on: its acceleration in RTN, and what that costs
    # (n, 6): the acceleration and the torque of the first n, which are fixed in the body.
    body: Array | None = None
    exhaust_speed: Array | None = None  # m/s, if the outputs are those at the step's first mass

    def joined(self, other: "Jets") -> "Jets":
        """These, and then others that are not fixed in the body."""
        pairs = zip(self[:3], other[:3], strict=True)
        begin, end, output = (jnp.concatenate(pair) for pair in pairs)
        return self._replace(begin=begin, end=end, output=output)

    def mean_width(self) -> Array:
        """s for which they are on, weighted by their delta-v; 0 if none is."""
        widths = self.end - self.begin
        delta_v = widths * self.output[:, 3]
        return (delta_v * widths).sum() * safe.reciprocal(delta_v.sum())

    def peak(self, dt: Array, are_centred: bool = False) -> Array:
        """m/s^2: the most that those which are on together give, in a step of `dt` s.

        The sum changes only where one starts or ends, and symmetrically if all are centred in the
        step. It is taken just after those times, so that rounding makes no pulse.
        """
        edges = self.begin if are_centred else jnp.concatenate([self.begin, self.end])
        times = edges[:, None] + SNAP * dt
        sums_rtn = ((self.begin <= times) & (times < self.end)).astype(float) @ self.output[:, :3]
        return safe.sqrt((sums_rtn**2).sum(axis=1).max())


def leads(begin: ArrayLike, end: ArrayLike, dt: Array) -> tuple[Array, Array]:
    """The mean of the time left in a step, and of its square, in a part less in all of it."""
    most, least = dt - begin, dt - end
    return (most + least - dt) / 2, (most**2 + most * least + least**2 - dt**2) / 3


def beyond_mean(first_rtn: Array, second_rtn: Array, frame_rate: Array) -> Array:
    """(6,): what thrust does beyond its mean, given its delta-v times each of its `leads`.

    It is HCW's transition matrix to second order in the time left.
    """
    (x, y, z), n = second_rtn, frame_rate
    position = first_rtn + n * jnp.array([y, -x, 0.0])
    turned = 2 * n * jnp.array([first_rtn[1], -first_rtn[0], 0.0])
    return jnp.concatenate([position, turned - n**2 / 2 * jnp.array([x, 4 * y, z])])


def lightening(delta_v: Array, exhaust_speed: Array | None) -> Array | float:
    """By how much the mass that it burns raises a small delta-v (the rocket equation)."""
    if exhaust_speed is None:
        return 1.0
    share = delta_v / exhaust_speed
    return 1 + share / 2 + share**2 / 3
