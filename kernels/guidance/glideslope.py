"""The glideslope: a straight line along which speed changes in proportion to distance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.module import Tree
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.timeline import Tick

_NEWTON_STEPS = 40
_SHORTEST = 1e-9  # m; a run that starts at its goal still has speeds to divide by
GREATEST_RATIO = 100  # of a stated speed to the mean speed; the other speed falls as exp(-ratio)


def _growth(x: Array) -> Array:
    """(exp(x) - 1) / x, smooth through zero."""
    small = abs(x) < 1e-4
    divisor = jnp.where(small, 1.0, x)
    return jnp.where(small, 1 + x / 2 * (1 + x / 3 * (1 + x / 4)), jnp.expm1(divisor) / divisor)


def travel_time(length: Array, start_speed: Array, end_speed: Array) -> Array:
    """s: L ln(v1 / v0) / (v1 - v0), which is L / v0 for equal speeds."""
    return length / (start_speed * _growth(jnp.log(end_speed / start_speed)))


def other_speed(length: Array, duration: Array, speed: Array) -> Array:
    """The speed (m/s) at one end, given the other's: Newton's method on `travel_time`."""
    wanted = jnp.log(length / (duration * speed))

    def newton(_: Array, exponent: Array) -> Array:
        value, derivative = jax.value_and_grad(lambda x: jnp.log(_growth(x)))(exponent)
        return exponent - (value - wanted) / derivative

    return speed * jnp.exp(jax.lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.zeros_like(wanted)))


def speeds_of(
    length: Array, duration: Array, start: Array | None, end: Array | None
) -> tuple[Array, Array]:
    """m/s at both ends of a line. An omitted one is that with which it takes `duration`."""
    if start is not None and end is not None:
        return start, end
    if (given := end if start is None else start) is None:
        return length / duration, length / duration
    other = other_speed(length, jnp.minimum(duration, GREATEST_RATIO * length / given), given)
    return (other, given) if start is None else (given, other)


class Glideslope(Guidance):
    """Speed v0 exp(alpha t), alpha = (v1 - v0) / L: inbound it falls, outbound it rises.

    If the phase outlasts the line, the reference waits at the goal.
    """

    from_rtn: Array  # (3,) m
    to_rtn: Array  # (3,) m
    start_speed: Array  # m/s
    end_speed: Array  # m/s
    start: Array  # s
    final_velocity_rtn: Array | None = None  # (3,) m/s; if given, a burn starts it and one ends it

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        line = self.to_rtn - self.from_rtn
        length, direction = safe.norm(line), safe.unit(line)
        alpha = (self.end_speed - self.start_speed) * safe.reciprocal(length)
        arrival = travel_time(length, self.start_speed, self.end_speed)
        moving = tick.time - self.start < arrival
        elapsed = jnp.where(moving, tick.time - self.start, arrival)
        covered = self.start_speed * elapsed * _growth(alpha * elapsed)
        velocity = jnp.where(moving, self.start_speed + alpha * covered, 0.0) * direction
        state_rtn = jnp.concatenate([self.from_rtn + covered * direction, velocity])
        impulse = None
        if self.final_velocity_rtn is not None:
            wanted = jnp.where(tick.burn == 0, velocity, self.final_velocity_rtn)
            impulse = jnp.where(tick.burn >= 0, wanted - estimate_rtn[3:], 0.0)
        return state, Reference(state_rtn, alpha * velocity, impulse)


class Line(NamedTuple):
    from_rtn: Array  # (3,) m
    start_speed: Array  # m/s
    end_speed: Array
    duration: Array  # s


class GlideslopeFromHere(Guidance):
    """The line starts at the estimate with which a run enters the phase."""

    planned: Glideslope  # whose speeds are None where they follow from the duration
    duration: Array | None  # s; None ends the phase on arrival

    def init(self) -> Line:
        return Line(self.planned.to_rtn, jnp.ones(()), jnp.ones(()), jnp.zeros(()))

    def step(self, state: Line, tick: Tick, estimate_rtn: Array) -> tuple[Line, Reference]:
        line = jax.lax.cond(tick.entering, lambda: self._line_from(estimate_rtn[:3]), lambda: state)
        own = self.planned.replace(
            from_rtn=line.from_rtn, start_speed=line.start_speed, end_speed=line.end_speed
        )
        _, reference = own.step((), tick, estimate_rtn)
        return line, reference._replace(duration=line.duration)

    def _line_from(self, from_rtn: Array) -> Line:
        length = jnp.maximum(safe.norm(self.planned.to_rtn - from_rtn), _SHORTEST)
        speeds = (self.planned.start_speed, self.planned.end_speed)
        if self.duration is None:
            return Line(from_rtn, *speeds, travel_time(length, *speeds))
        return Line(from_rtn, *speeds_of(length, self.duration, *speeds), self.duration)
