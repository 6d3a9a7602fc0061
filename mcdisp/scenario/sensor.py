"""What every `[sensors.NAME]` table has."""

import abc
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.numerics.linalg import rotation
from mcdisp.kernels.sensors.base import MeasurementModel, Observable, Sensor
from mcdisp.kernels.sensors.instrument import Instrument
from mcdisp.scenario.fields import Duration, Rotation
from mcdisp.scenario.section import Kind, Problem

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


class SensorSpec(Kind):
    """A sensor. Its true values build the instrument, its nominal ones the filter's model."""

    role = "sensor"
    linear: ClassVar[bool] = False  # whether it reports the leading states themselves

    period: Duration = None
    """Time between samples, a whole number of steps; every step if omitted."""

    @abc.abstractmethod
    def channels(self) -> tuple[Channel, ...]:
        """What it reports, in order."""

    @abc.abstractmethod
    def build(self, build: "Build") -> Sensor:
        """The true sensor."""

    @abc.abstractmethod
    def model(self, build: "Build") -> MeasurementModel:
        """What a filter believes about it."""

    def check(self, settings: "Settings") -> Iterator[Problem]:
        yield from settings.time.check_period("period", self.period)


class InstrumentSpec(SensorSpec):
    """A sensor that reports an observable with white noise and the usual errors."""

    misalignment: Rotation = None
    """Rotation vector that turns the sensor's axes away from RTN. The filter does not know it."""

    @abc.abstractmethod
    def observable(self) -> Observable:
        """What it measures."""

    @abc.abstractmethod
    def sigmas(self) -> Array:
        """The white noise of each channel."""

    @abc.abstractmethod
    def biases(self) -> Array | None:
        """The constant bias of each channel, or None if it has none."""

    def build(self, build: "Build") -> Sensor:
        turned = None if self.misalignment is None else rotation(self.misalignment).T
        schedule = build.schedule(self.period)
        return Instrument(self.observable(), self.sigmas(), schedule, self.biases(), turned)

    def model(self, build: "Build") -> MeasurementModel:
        return MeasurementModel(self.observable(), self.sigmas())
