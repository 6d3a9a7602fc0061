"""The `[attitude_sensors.NAME]` tables, and the `pose` sensor."""

import abc
import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

import jax.numpy as jnp

from mcdisp.kernels.numerics.linalg import rotation
from mcdisp.kernels.operations.probes import BodyRate, Probe
from mcdisp.kernels.rotation.models import AttitudeModel, GyroModel, VectorModel
from mcdisp.kernels.rotation.sensors import AttitudeSensor, BodyFix, Gyro, RangedNoise
from mcdisp.kernels.sensors.base import MeasurementModel, Sensor
from mcdisp.kernels.sensors.cartesian import Cartesian
from mcdisp.kernels.sensors.coverage import InView
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Duration, Quantity, Rotation
from mcdisp.scenario.kinds.sensors.base import Channel, OpticalSpec, by_channel
from mcdisp.scenario.section import Kind
from mcdisp.scenario.tables.mount import mounted

AngleSigmas = Annotated[Any, Quantity("rad", 3, at_least=0, collapses=True)]
# What an attitude sensor can measure: the length of a reading, and the filter's model of one.
MEASURED = {"rate": (3, GyroModel), "attitude": (4, AttitudeModel), "vector": (3, VectorModel)}


class AttitudeSensorSpec(Kind):
    """A sensor of the chaser's own attitude or rate. Vectors are in body axes."""

    role = "attitude sensor"
    measures: ClassVar[str] = ""  # a key of `MEASURED`

    @property
    def reading_length(self) -> int:
        """How many numbers a reading has."""
        return MEASURED.get(self.measures, MEASURED["vector"])[0]  # the filter's check names others

    @abc.abstractmethod
    def build(self, build: Build) -> Sensor:
        """The true sensor."""

    @abc.abstractmethod
    def model(self, build: Build) -> GyroModel | AttitudeModel | VectorModel:
        """What the filter believes about it."""


class _MisalignedSpec(AttitudeSensorSpec):
    misalignment: Rotation = None
    """Rotation vector from the body's axes to its own. The filter does not know it."""


class GyroSpec(_MisalignedSpec):
    """The mean inertial rate over each step."""

    kind = "gyro"
    measures = "rate"

    noise: Annotated[Any, Quantity("rad/s^0.5", 3, at_least=0, collapses=True)]
    """Angle random walk."""
    bias_sigma: Annotated[Any, Quantity("rad/s", 3, at_least=0, collapses=True)] = 0.0
    """Random bias at t = 0."""
    bias_walk: Annotated[Any, Quantity("rad/s^1.5", 3, at_least=0, collapses=True)] = 0.0
    """Random walk of the bias."""
    bias: Annotated[Any, Quantity("rad/s", 3)] = (0.0, 0.0, 0.0)
    """Constant error."""
    scale_error: Annotated[Any, Quantity("", 3, above=-1, absent=0.0)] = None
    """Fraction by which each axis reads too much. The filter does not know it."""

    def build(self, build: Build) -> Sensor:
        distortion = None if self.misalignment is None else rotation(self.misalignment).T
        if self.scale_error is not None:
            axes = jnp.eye(3) if distortion is None else distortion
            distortion = (1 + self.scale_error[:, None]) * axes
        errors = (self.noise, self.bias_walk, self.bias_sigma, self.bias)
        return Gyro(*errors, distortion, build.timeline.step)

    def model(self, build: Build) -> GyroModel:
        return GyroModel(self.noise, self.bias_walk, self.bias_sigma)


class StarTrackerSpec(_MisalignedSpec):
    """The attitude in the inertial frame."""

    kind = "star-tracker"
    measures = "attitude"
    whole_step_keys = design_keys = ("period",)
    switches = ("max_rate",)
    searched_switches = switches

    sigma: AngleSigmas
    """White noise about each axis."""
    period: Duration = None
    """Time between samples, a whole number of steps; every step if omitted."""
    max_rate: Annotated[Any, Quantity("rad/s", above=0)] = None
    """It reports nothing while the chaser rotates faster than this."""

    def build(self, build: Build) -> Sensor:
        schedule = build.schedule(self.period)
        return AttitudeSensor(self.sigma, self.misalignment, schedule, self.max_rate)

    def model(self, build: Build) -> AttitudeModel:
        return AttitudeModel(self.sigma)

    def switch_probes(self, settings: Context, path: str) -> Iterator[Probe]:
        """The signal behind `max_rate`."""
        if self.max_rate is not None and settings.attitude_navigation is not None:
            yield BodyRate(f"{path}.max_rate", path)


class PoseSpec(OpticalSpec):
    """The target's position and attitude in the chaser's body axes.

    The position goes to `[navigation]`, rotated into RTN by the believed attitude. The attitude
    goes to `[attitude_navigation]`.
    """

    kind = "pose"
    linear = True
    invertible = True
    measures_attitude = True
    switches = (*OpticalSpec.switches, "field_of_view")
    searched_switches = switches

    position_sigma: Annotated[Any, Quantity("m", at_least=0)]
    """White noise on each axis."""
    range_share: Annotated[Any, Quantity(at_least=0)] = 0.0
    """Further white noise on each axis, as a fraction of the range."""
    attitude_sigma: AngleSigmas
    """White noise of the relative attitude, about each body axis."""
    bias: Annotated[Any, Quantity("m", 3, absent=0.0)] = None
    """Constant error of the position, in body axes."""
    misalignment: Rotation = None
    """Rotation vector from the body's axes to its own. The filters do not know it."""
    field_of_view: Annotated[Any, Quantity("rad", above=0, at_most=2 * math.pi)] = None
    """Full angle of the cone about its mount's boresight in which it sees; the sky if omitted."""

    def channels(self) -> tuple[Channel, ...]:
        return tuple(Channel(f"position_{axis}", "m") for axis in "rtn")

    def build(self, build: Build) -> Sensor:
        errors = (self.position_sigma, self.range_share, self.bias, self.misalignment)
        return BodyFix(*errors, build.schedule(self.period))

    def attitude_half(self, build: Build) -> Sensor:
        """The true sensor of the relative attitude, which sees whenever the other half does."""
        schedule = build.schedule(self.period)
        sensor = AttitudeSensor(self.attitude_sigma, self.misalignment, schedule, relative=True)
        return mounted(self.screened(sensor, build), build, self.name_in(build), corrected=False)

    def attitude_model(self, build: Build) -> AttitudeModel:
        """What the attitude filter believes about that half."""
        return AttitudeModel(self.attitude_sigma)

    def screened(self, sensor: Sensor, build: Build) -> Sensor:
        if self.field_of_view is not None:
            sensor = InView(sensor, jnp.cos(self.field_of_view / 2), None)
        return super().screened(sensor, build)

    def model(self, build: Build) -> MeasurementModel:
        sigma = by_channel((self.position_sigma, 3))
        return RangedNoise(Cartesian(3), sigma, self.range_share)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if settings.chaser.inertia is None:
            yield Problem("kind", "a pose is measured in the body, so it needs chaser.inertia")
        if self.latency:
            yield Problem("latency", "the attitude filter cannot allow for a latency")
        if settings.attitude_navigation is None:
            message = "this has no effect without [attitude_navigation]: attitudes are known"
            yield Problem("attitude_sigma", message, warning=True)
