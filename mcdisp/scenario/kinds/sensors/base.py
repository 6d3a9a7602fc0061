"""What every `[sensors.NAME]` table has."""

import abc
import inspect
import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.numerics.linalg import rotation
from mcdisp.kernels.operations.probes import Limit, Probe
from mcdisp.kernels.sensors.base import MeasurementModel, Observable, Sensor
from mcdisp.kernels.sensors.bias import GaussMarkov
from mcdisp.kernels.sensors.coverage import Lighted, Limited
from mcdisp.kernels.sensors.instrument import Instrument
from mcdisp.kernels.sensors.latency import Delay, Late
from mcdisp.kernels.timeline import SNAP
from mcdisp.planning.dynamics import least_range
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Grid, Problem
from mcdisp.scenario.fields import Duration, Flag, Length, Quantity, Rotation
from mcdisp.scenario.kinds.sensors.visibility import longest_flight, stated_route_rtn
from mcdisp.scenario.section import Kind, Section
from mcdisp.scenario.tables.mount import Mount, mounted
from mcdisp.scenario.tables.time import check_epoch

_LONGEST_LATENCY = 2000  # steps: every run keeps that many readings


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
    searched_switches = switches  # by its sensor's probe

    start: Annotated[Any, Quantity("s", at_least=0)]
    """Time from the start of the run. A sample due at this instant is lost."""
    duration: Annotated[Any, Quantity("s", at_least=0)]
    """Its length. A sample due at its end is taken."""

    def check(self, settings: Context) -> Iterator[Problem]:
        if self.start > (end := longest_flight(settings)):
            yield Problem("start", f"the flight is over by then, at {end:g} s", warning=True)


class SensorSpec(Kind):
    """A sensor. Its true values build the instrument, its nominal ones the filter's model."""

    role = "sensor"
    linear: ClassVar[bool] = False  # whether it reports the leading states themselves
    invertible: ClassVar[bool] = False  # whether its observable has `invert`
    # Whether it also gives the relative attitude, by `attitude_half` and `attitude_model`.
    measures_attitude: ClassVar[bool] = False
    whole_step_keys = design_keys = ("period",)
    switches: ClassVar[tuple[str, ...]] = ("min_range", "max_range")
    searched_switches = switches  # see `switch_probes`

    period: Duration = None
    """Time between samples, a whole number of steps; every step if omitted."""
    latency: Annotated[Any, Quantity("s", at_least=0, traced=False)] = None
    """Time from a sample until its reading reaches the flight software, which knows its time."""
    min_range: Annotated[Any, Quantity("m", at_least=0)] = None
    """True range below which it reports nothing."""
    max_range: Length = None
    """True range beyond which it reports nothing."""
    outages: tuple[Outage, ...] = ()
    """Times in which it reports nothing."""
    mount: Mount | None = None
    """Its place in a chaser that has an inertia; if omitted, the centre of mass, facing +Z."""

    @abc.abstractmethod
    def channels(self) -> tuple[Channel, ...]:
        """What it reports, in order."""

    @abc.abstractmethod
    def build(self, build: Build) -> Sensor:
        """The true sensor."""

    @abc.abstractmethod
    def model(self, build: Build) -> MeasurementModel:
        """What a filter believes about it."""

    def random_bias(self) -> GaussMarkov | None:
        """The process that its random biases follow, if it has any."""
        return None

    def has_random_bias(self) -> bool:
        """Whether it has any."""
        return False

    def steps_between(self, time: Grid) -> int:
        """Its period, in steps."""
        return max(time.steps_in(self.period or 0.0), 1)

    def steps_late(self, time: Grid) -> int:
        """Its latency, in whole steps."""
        heirs = (cls for cls in type(self).__mro__ if cls is not SensorSpec)
        if any("latency" in inspect.get_annotations(cls) for cls in heirs):
            return 0  # a user's key of the same name, which their own kernel serves
        return math.ceil((self.latency or 0.0) / time.step - SNAP)

    def delay(self, build: Build) -> Delay | None:
        """The times of its samples and of their arrivals, if those differ."""
        time = build.settings.time
        if not (latency := self.steps_late(time)):
            return None
        period, since = self.steps_between(time), build.timeline.node - latency
        arriving = (since >= 0) & (since % period == 0)
        return Delay(build.schedule(self.period), arriving, period, latency)

    def name_in(self, build: Build) -> str:
        """The name of this true sensor."""
        return next(name for name, sensor in build.true.sensors.items() if sensor is self)

    def bias_is_modelled(self, build: Build) -> bool:
        """Whether the filter allows for this true sensor's biases."""
        navigation = build.settings.navigation
        return navigation is not None and navigation.models_bias(self.name_in(build))

    def screened(self, sensor: Sensor, build: Build) -> Sensor:
        """The true sensor, silent where and when it cannot work."""
        if self.min_range is None and self.max_range is None and not self.outages:
            return sensor
        # Rounding must not decide whether a sample on the edge of an outage is taken.
        early = SNAP * build.timeline.step
        outages = tuple((o.start - early, o.start + o.duration - early) for o in self.outages)
        return Limited(sensor, self.min_range, self.max_range, outages)

    def limit_keys(self) -> tuple[str, ...]:
        """The switches whose margins its readings report, where they are set."""
        return self.searched_switches

    def switch_probes(self, settings: Context, path: str) -> Iterator[Probe]:
        """The signal behind each of its limits, and behind each outage whose time is dispersed."""
        index = next(k for k, each in enumerate(settings.sensors.values()) if each is self)
        keys = [key for key in self.limit_keys() if getattr(self, key) is not None]
        for key in (f"outages.{k}" for k in range(len(self.outages))):
            if {f"{path}.{key}.start", f"{path}.{key}.duration"} & settings.varied_paths():
                keys.append(key)
        return (Limit(f"{path}.{key}", index, key) for key in keys)

    def assemble(self, build: Build) -> Sensor:
        """The true sensor as the flight software meets it."""
        sensor = self.screened(self.build(build), build)
        if self.mount is not None:
            sensor = mounted(sensor, build, self.name_in(build))
        if (delay := self.delay(build)) is None:
            return sensor
        return Late(sensor, delay, len(self.channels()), self.bias_is_modelled(build))

    def check(self, settings: Context) -> Iterator[Problem]:
        if None not in (self.min_range, self.max_range) and self.min_range >= self.max_range:
            yield Problem("min_range", f"must be below max_range ({self.max_range:g} m)")
        yield from self._check_latency(settings)
        for key, reason in self._blindness(settings):
            yield Problem(key, f"{reason}, so the sensor may never see the target", warning=True)

    def _check_latency(self, settings: Context) -> Iterator[Problem]:
        time, navigation = settings.time, settings.navigation
        if not (steps := self.steps_late(time)):
            return
        if steps > _LONGEST_LATENCY:
            yield Problem(
                "latency", f"it is {steps:,} steps, and the limit is {_LONGEST_LATENCY:,}"
            )
        elif navigation is not None and not navigation.allows_for_latency:
            yield Problem("latency", f"the filter {navigation.kind!r} cannot allow for a latency")
        elif steps * time.step > longest_flight(settings) + SNAP * time.step:
            yield Problem("latency", "no reading arrives before the flight is over", warning=True)
        elif steps - self.latency / time.step > SNAP:
            message = f"readings wait for a step's end, so this acts as {steps * time.step:g} s"
            yield Problem("latency", message, warning=True)

    def _blindness(self, settings: Context) -> Iterator[tuple[str, str]]:
        """Keys that seem to leave it no sample at all, and why."""
        silent_until = 0.0
        for start, duration in sorted((o.start, o.duration) for o in self.outages):
            if start <= silent_until:
                silent_until = max(silent_until, start + duration)
        if silent_until >= longest_flight(settings):
            yield "outages", "they last for the whole flight"
        if self.mount is not None or (route_rtn := stated_route_rtn(settings)) is None:
            return
        nearest, farthest = least_range(route_rtn), np.linalg.norm(route_rtn, axis=1).max()
        if self.max_range is not None and nearest > self.max_range:
            yield "max_range", f"the way from the start through the goals keeps {nearest:.4g} m off"
        if self.min_range is not None and farthest < self.min_range:
            yield "min_range", f"the start and the goals are all within {farthest:.4g} m"


class InstrumentSpec(SensorSpec):
    """A sensor that reports an observable with white noise and the usual errors."""

    misalignment: Rotation = None
    """Rotation vector from RTN to the sensor's axes. The filter does not know it."""
    bias_time_constant: Annotated[Any, Quantity("s", above=0)] = None
    """Correlation time of the random (Gauss-Markov) biases; if omitted, they last the whole run."""

    @abc.abstractmethod
    def observable(self) -> Observable:
        """What it measures."""

    @abc.abstractmethod
    def sigmas(self) -> Array:
        """The white noise of each channel."""

    def biases(self) -> Array | None:
        """The constant bias of each channel, or None if it has none."""
        return None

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

    def build(self, build: Build) -> Sensor:
        dcm_sensor_rtn = None if self.misalignment is None else rotation(self.misalignment).T
        errors = (self.biases(), dcm_sensor_rtn, self.random_bias())
        return Instrument(self.observable(), self.sigmas(), build.schedule(self.period), *errors)

    def model(self, build: Build) -> MeasurementModel:
        return MeasurementModel(self.observable(), self.sigmas())

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.bias_time_constant is not None and not self.has_random_bias():
            yield Problem("bias_time_constant", "there is no random bias; give its sigma too")


class GroupedSpec(InstrumentSpec):
    """An instrument whose channels form groups, each with its own keys for noise and biases."""

    # For each group in order: the prefix of its `sigma`, `bias` and `bias_sigma`, and its size.
    # The last group is not measured if its `sigma` is omitted.
    groups: ClassVar[tuple[tuple[str, int], ...]]

    def sigmas(self) -> Array:
        return self._by_channel("sigma")

    def biases(self) -> Array | None:
        is_biased = any(getattr(self, f"{prefix}bias") is not None for prefix, _ in self.groups)
        return self._by_channel("bias") if is_biased else None

    def bias_sigmas(self) -> Array:
        return self._by_channel("bias_sigma")

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        last, _ = self.groups[-1]
        for key in (f"{last}bias", f"{last}bias_sigma"):
            if getattr(self, key) is not None and getattr(self, f"{last}sigma") is None:
                words = last.replace("_", " ")
                yield Problem(key, f"the {words}is not measured; give {last}sigma too")

    def _by_channel(self, key: str) -> Array:
        groups = ((getattr(self, prefix + key), size) for prefix, size in self.groups)
        return by_channel(*groups)[: len(self.channels())]


class OpticalSpec(SensorSpec):
    """A sensor that depends on the light."""

    switches = (*SensorSpec.switches, "sun_exclusion")
    searched_switches = switches

    needs_sunlight: Flag = False
    """It reports nothing while the target is in the central body's shadow."""
    sun_exclusion: Annotated[Any, Quantity("rad", at_least=0, at_most=math.pi)] = None
    """It reports nothing while the Sun shines from within this angle of the target."""

    def screened(self, sensor: Sensor, build: Build) -> Sensor:
        if self.needs_sunlight or self.sun_exclusion is not None:
            cosine = None if self.sun_exclusion is None else jnp.cos(self.sun_exclusion)
            sensor = Lighted(sensor, build.sunlight(build.true_orbit), cosine, self.needs_sunlight)
        return super().screened(sensor, build)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.needs_sunlight:
            yield from check_epoch("needs_sunlight", settings)
        if self.sun_exclusion is not None:
            yield from check_epoch("sun_exclusion", settings)


class PointedSensorSpec(OpticalSpec):
    """A sensor that looks along body +Z, and reports range, azimuth and elevation."""

    @abc.abstractmethod
    def half_field(self) -> Array:
        """Tangents (2,) of half its field of view."""
