"""What the flight software can wait for, or abort on."""

import abc
import functools
import math
import operator
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.ideal import Propulsion
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.monitors.docking import Corridor, Port
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.angles import arctan2, wrap
from mcdisp.kernels.orbits.body import Body
from mcdisp.kernels.orbits.conic import Conic
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.rotation.controller import AttitudeController
from mcdisp.kernels.rotation.state import AttitudeStates, DockingGeometry
from mcdisp.kernels.timeline import Tick


class Knowledge(NamedTuple):
    """What the flight software knows at the end of a step."""

    tick: Tick
    phase_start: Array  # s
    estimate_rtn: Array  # (6,)
    covariance: Array  # (6, 6); zero with perfect navigation
    reference_rtn: Array  # (3,); NaN in a phase that tracks none
    heard: tuple[Array, ...]  # s: when each sensor last gave a reading that was accepted
    spent: Array  # m/s, as believed
    attitudes: AttitudeStates | None = None  # as believed, where a vehicle rotates
    frame: RtnFrame | None = None  # the partner's, if a table says that it `reads_orbit`

    @property
    def time(self) -> Array:
        """s."""
        return self.tick.time + self.tick.dt

    @property
    def own_eci(self) -> Array:
        """(6,): the vehicle's inertial state, for a signal that `reads_orbit`."""
        assert self.frame is not None
        return self.frame.inertial(self.estimate_rtn)


class Signal(Module, abc.ABC):
    """One number, in SI. NaN meets no limit."""

    # Whether it moves smoothly with a run's random numbers, and not by whole steps.
    is_continuous: ClassVar[bool] = True

    def sensors_lost(self, sensor: int) -> tuple[int, ...]:
        """The sensors that must all lose their readings, for this one's loss to make it grow."""
        return ()

    @abc.abstractmethod
    def value(self, known: Knowledge) -> Array:
        """Its value now."""


class Clock(Signal):
    """A signal that moves by whole steps."""

    is_continuous = False


class Time(Clock):
    """s from the start of the run."""

    def value(self, known: Knowledge) -> Array:
        return known.time


class PhaseTime(Clock):
    """s from the start of this run's phase."""

    def value(self, known: Knowledge) -> Array:
        return known.time - known.phase_start


class Range(Signal):
    """m, estimated."""

    def value(self, known: Knowledge) -> Array:
        return safe.norm(known.estimate_rtn[:3])


class ClosingRate(Signal):
    """m/s at which the estimated range falls."""

    def value(self, known: Knowledge) -> Array:
        return -safe.unit(known.estimate_rtn[:3]) @ known.estimate_rtn[3:]


class TrackingError(Signal):
    """m from the estimate to the reference."""

    def value(self, known: Knowledge) -> Array:
        return safe.norm(known.estimate_rtn[:3] - known.reference_rtn)


class PositionSigma(Signal):
    """m: the root of the sum of the filter's three variances of position."""

    def sensors_lost(self, sensor: int) -> tuple[int, ...]:
        return (sensor,)

    def value(self, known: Knowledge) -> Array:
        return safe.sqrt(known.covariance[0, 0] + known.covariance[1, 1] + known.covariance[2, 2])


class CorridorMargin(Signal):
    """m, of the estimate; negative outside the corridor."""

    port: Port
    corridor: Corridor
    geometry: DockingGeometry | None = None  # if they rotate; `port` is in the target's axes

    def value(self, known: Knowledge) -> Array:
        state = known.estimate_rtn
        if self.geometry is not None and known.attitudes is not None:
            state = self.geometry.port_state(state, known.attitudes)
        return self.corridor.margin(self.port, state[:3])


class TimeSinceMeasurement(Clock):
    """s since any of some sensors was heard, or since t = 0."""

    sensors: tuple[int, ...] = static()

    def sensors_lost(self, sensor: int) -> tuple[int, ...]:
        return self.sensors

    def value(self, known: Knowledge) -> Array:
        return known.time - functools.reduce(jnp.maximum, (known.heard[k] for k in self.sensors))


class Propellant(Signal):
    """kg used, going by the thrust that the software believes in."""

    propulsion: Propulsion

    def value(self, known: Knowledge) -> Array:
        return self.propulsion.propellant(known.spent)


class TrueAnomaly(Signal):
    """rad, 0 to 2 pi, on the vehicle's own osculating orbit."""

    body: Body

    def value(self, known: Knowledge) -> Array:
        conic = Conic.of(known.own_eci, self.body.mu)
        return math.pi + wrap(arctan2(conic.e_sin, conic.e_cos) - math.pi)


class Altitude(Signal):
    """m above the body's sphere."""

    body: Body

    def value(self, known: Knowledge) -> Array:
        return safe.norm(known.own_eci[:3]) - self.body.radius


class AttitudeError(Signal):
    """rad from the believed attitude to the phase's goal; NaN in a phase without one."""

    controller: AttitudeController

    def value(self, known: Knowledge) -> Array:
        assert known.attitudes is not None
        error, held = self.controller.error(known.tick.phase, known.attitudes, known.estimate_rtn)
        angle = 2 * arctan2(safe.norm(error.quaternion[1:]), abs(error.quaternion[0]))
        return jnp.where(held, angle, jnp.nan)


class Scheduled(Clock):
    """A value that depends on the time alone."""

    values: Array  # (steps,), at the end of each

    def value(self, known: Knowledge) -> Array:
        return known.tick.row(self.values)


class Condition(Module):
    """A signal within limits, either of which may be None."""

    signal: Signal
    low: Array | None
    high: Array | None

    @property
    def awaits_loss(self) -> bool:
        """Whether lost readings bring it nearer to holding."""
        return self.low is not None and bool(self.signal.sensors_lost(0))

    def margin(self, known: Knowledge) -> Array:
        """How far within its limits it is, relative to them; infinite unless it is continuous."""
        if not self.signal.is_continuous:
            return jnp.where(self.holds(known), jnp.inf, -jnp.inf)
        value, least = self.signal.value(known), jnp.array(jnp.inf)
        for limit, sign in ((self.low, 1), (self.high, -1)):
            if limit is not None:
                least = jnp.minimum(least, sign * (value - limit) / (abs(limit) + (limit == 0)))
        return jnp.where(value == value, least, -jnp.inf)

    def holds(self, known: Knowledge) -> Array:
        """Whether it does now."""
        value = self.signal.value(known)
        above = True if self.low is None else value >= self.low
        return jnp.asarray(above if self.high is None else above & (value <= self.high))


class AngleWindow(Condition):
    """An angle on the arc that rises from `low` to `high` (rad), through 0 if `low` is greater."""

    def margin(self, known: Knowledge) -> Array:
        """The angle to the arc's nearer end, in turns."""
        assert self.low is not None and self.high is not None
        half = (self.high - self.low) / 2 + math.pi * (self.high < self.low)
        margin = (half - abs(wrap(self.signal.value(known) - self.low - half))) / math.tau
        return jnp.where(margin == margin, margin, -jnp.inf)

    def holds(self, known: Knowledge) -> Array:
        return self.margin(known) >= 0


def all_hold(conditions: tuple[Condition, ...], known: Knowledge) -> Array:
    """Whether every one does, of at least one."""
    return functools.reduce(operator.and_, (condition.holds(known) for condition in conditions))
