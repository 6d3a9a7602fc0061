"""What every `[sensors.NAME]` table has."""

import abc
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.numerics.linalg import rotation
from mcdisp.kernels.sensors.base import MeasurementModel, Observable, Sensor
from mcdisp.kernels.sensors.bias import GaussMarkov
from mcdisp.kernels.sensors.coverage import Limited
from mcdisp.kernels.sensors.instrument import Instrument
from mcdisp.scenario.fields import Duration, Length, Quantity, Rotation
from mcdisp.scenario.section import Kind, Problem, Section
from mcdisp.scenario.timing import SNAP

if TYPE_CHECKING:
    from mcdisp.scenario.build import Build
    from mcdisp.scenario.settings import Settings


class Channel(NamedTuple):
    """One number that a sensor reports."""

    name: str
    units: str


def by_channel(*groups: tuple[Any, int]) -> Array:
    """One number a channel, from pairs of a field and its channel count. An omitted one is 0."""
    return jnp.concatenate(
        [jnp.broadcast_to(0.0 if value is None else jnp.asarray(value), n) for value, n in groups]
    )


class Outage(Section):
    """A time in which a sensor reports nothing."""

    switches = ("start", "duration")

    start: Annotated[Any, Quantity("s", at_least=0)]
    """Time from the start of the run. A sample due at this instant is lost."""
    duration: Annotated[Any, Quantity("s", at_least=0)]
    """Its length. A sample due at its end is taken."""


class SensorSpec(Kind):
    """A sensor. Its true values build the instrument, its nominal ones the filter's model."""

    role = "sensor"
    linear: ClassVar[bool] = False  # whether it reports the leading states themselves
    invertible: ClassVar[bool] = False  # whether its observable has `invert`
    switches: ClassVar[tuple[str, ...]] = ("min_range", "max_range")

    period: Duration = None
    """Time between samples, a whole number of steps; every step if omitted."""
    min_range: Annotated[Any, Quantity("m", at_least=0)] = None
    """True range below which it reports nothing."""
    max_range: Length = None
    """True range beyond which it reports nothing."""
    outages: tuple[Outage, ...] = ()
    """Times in which it reports nothing."""

    @abc.abstractmethod
    def channels(self) -> tuple[Channel, ...]:
        """What it reports, in order."""

    @abc.abstractmethod
    def build(self, build: "Build") -> Sensor:
        """The true sensor."""

    @abc.abstractmethod
    def model(self, build: "Build") -> MeasurementModel:
        """What a filter believes about it."""

    def random_bias(self) -> GaussMarkov | None:
        """The process that its random biases follow, if it has any."""
        return None

    def has_random_bias(self) -> bool:
        """Whether it has any."""
        return False

    def assemble(self, build: "Build") -> Sensor:
        """The true sensor, within its range limits and outages."""
        sensor = self.build(build)
        if self.min_range is None and self.max_range is None and not self.outages:
            return sensor
        # Rounding must not decide whether a sample on the edge of an outage is taken.
        early = SNAP * build.timeline.step
        outages = tuple((o.start - early, o.start + o.duration - early) for o in self.outages)
        return Limited(sensor, self.min_range, self.max_range, outages)

    def check(self, settings: "Settings") -> Iterator[Problem]:
        yield from settings.time.check_period("period", self.period)
        if None not in (self.min_range, self.max_range) and self.min_range >= self.max_range:
            yield Problem("min_range", f"must be below max_range ({self.max_range:g} m)")


class InstrumentSpec(SensorSpec):
    """A sensor that reports an observable with white noise and the usual errors."""

    misalignment: Rotation = None
    """Rotation vector that turns the sensor's axes away from RTN. The filter does not know it."""
    bias_time_constant: Annotated[Any, Quantity("s", above=0)] = None
    """Correlation time of the random (Gauss-Markov) biases; if omitted, they last the whole run."""

    @abc.abstractmethod
    def observable(self) -> Observable:
        """What it measures."""

    @abc.abstractmethod
    def sigmas(self) -> Array:
        """The white noise of each channel."""

    @abc.abstractmethod
    def biases(self) -> Array | None:
        """The constant bias of each channel, or None if it has none."""

    def bias_sigmas(self) -> Array:
        """The sigma of each channel's random bias, from the fields named `...bias_sigma`."""
        return jnp.zeros(len(self.channels()))

    def has_random_bias(self) -> bool:
        return any(key.endswith("bias_sigma") and value is not None for key, value in self)

    def random_bias(self) -> GaussMarkov | None:
        if not self.has_random_bias():
            return None
        sigma, time = self.bias_sigmas(), self.bias_time_constant
        return GaussMarkov(sigma, jnp.full_like(sigma, 0.0 if time is None else 1 / time))

    def build(self, build: "Build") -> Sensor:
        turned = None if self.misalignment is None else rotation(self.misalignment).T
        schedule = build.schedule(self.period)
        return Instrument(
            self.observable(), self.sigmas(), schedule, self.biases(), turned, self.random_bias()
        )

    def model(self, build: "Build") -> MeasurementModel:
        return MeasurementModel(self.observable(), self.sigmas())

    def check(self, settings: "Settings") -> Iterator[Problem]:
        yield from super().check(settings)
        if self.bias_time_constant is not None and not self.has_random_bias():
            yield Problem("bias_time_constant", "there is no random bias; give its sigma too")
