"""Signals that change by whole steps."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from mcdisp.kernels.operations import signals
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem, unknown_names
from mcdisp.scenario.tables.conditions import SignalSpec
from mcdisp.scenario.tables.time import check_epoch


class TimeSpec(SignalSpec):
    """Time since the start of the run."""

    kind = "time"
    units, bounds = "s", (0, None)

    def build(self, build: Build) -> signals.Signal:
        return signals.Time()

    def check_in(self, phases: Sequence[Any], settings: Context) -> Iterator[Problem]:
        durations = [phase.duration or math.inf for phase in settings.phases]
        ends = dict(zip(settings.phase_names(), np.cumsum(durations), strict=False))
        slack = len(ends) * settings.time.step  # each may be put off to the next step
        last = max(ends.get(phase.name, math.inf) for phase in phases) + slack
        if (low := self.min or 0.0) > last:
            yield Problem("", f"time can never reach {low:g} s: the phase is over by {last:g} s")


class PhaseTimeSpec(SignalSpec):
    """Time since the start of this run's phase."""

    kind = "phase_time"
    units, bounds = "s", (0, None)

    def build(self, build: Build) -> signals.Signal:
        return signals.PhaseTime()

    def check_in(self, phases: Sequence[Any], settings: Context) -> Iterator[Problem]:
        if (low := self.min or 0.0) > max(phase.duration or math.inf for phase in phases):
            yield Problem("", f"phase_time can never reach {low:g} s: the duration is shorter")


class TimeSinceMeasurementSpec(SignalSpec):
    """Time since the filter last accepted a reading, or since the start of the run."""

    kind = "time_since_measurement"
    units, bounds = "s", (0, None)

    sensor: str | None = None
    """The one sensor that counts; any if omitted."""

    def build(self, build: Build) -> signals.Signal:
        heard = (k for k, name in enumerate(build.settings.sensors) if self.sensor in (None, name))
        return signals.TimeSinceMeasurement(tuple(heard))

    def needs(self, settings: Context) -> str | None:
        return None if settings.sensors else "a sensor, and the scenario has none"

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.sensor is not None:
            yield from unknown_names("sensor", [self.sensor], list(settings.sensors), "sensor")


class SunlitSpec(SignalSpec):
    """1 if the target is lit on its nominal orbit, else 0."""

    kind = "sunlit"
    bounds = (0, 1)

    def build(self, build: Build) -> signals.Signal:
        return signals.Scheduled(jnp.asarray(build.sunlight(build.orbit).lit, float))

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        yield from check_epoch("signal", settings)
        if self.min in (None, 0) and self.max in (None, 1):
            yield Problem("", "this always holds; write min = 1 for day, or max = 0 for night")
