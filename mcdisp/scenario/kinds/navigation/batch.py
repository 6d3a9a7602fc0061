"""The `batch` filter."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
from jax import Array
from pydantic import Field

from mcdisp.kernels.navigation.base import Navigation
from mcdisp.kernels.navigation.batch import BatchFilter, ConsiderBias, LeastSquares
from mcdisp.kernels.navigation.ekf import Ekf
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Count, Duration, Quantity
from mcdisp.scenario.kinds.navigation.kalman import FilterSpec
from mcdisp.scenario.kinds.phases.cycle import CycledPhaseSpec
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.unused_keys import unused_keys

_MOST_SLOTS = 2000


class BatchSpec(FilterSpec):
    """Least squares on the latest readings, with dead reckoning between solutions.

    It solves at the end of each phase, and of each observation in a phase that has them.
    Where phase times vary by run, only the solutions of each `period` are sure to be on time.

    A fit is by Gauss-Newton, and takes the model as exact within its window; process noise only
    widens the covariance between fits. The first guess is a linear fit to the readings as position
    fixes, or the reckoned state for sensors that give no fix. The prior serves only until the first
    fit. A fit that does not converge, lacks readings or leaves a state undetermined is dropped, and
    counted in `failed_solutions`.
    """

    kind = "batch"
    whole_step_keys = ("window", "period")
    nonlinear_keys = ("tolerance", "iterations")

    window: Duration
    """How far back the readings of a solution reach."""
    period: Duration = None
    """Time between solutions in phases without observations; `window` if omitted."""
    tolerance: Annotated[Any, Quantity(above=0, below=1, traced=False)] = 1e-3
    """A solution has converged when its RMS residual changes by less than this fraction."""
    iterations: Annotated[int, Field(strict=True, ge=2, le=50)] = 8
    """The most corrections after the first guess."""
    min_readings: Count = 6
    """With fewer readings in the window there is no solution."""

    def build(self, build: Build) -> Navigation:
        reckoner, time = self.recursive(Ekf, build), build.settings.time
        sensors, slots = [*build.settings.sensors.values()], [*self._slots(build.settings).values()]
        invertible = tuple(sensor.invertible for sensor in sensors)
        biases = {
            k: ConsiderBias(
                bias.sigma, bias.decay(jnp.asarray(sensors[k].steps_between(time) * time.step))
            )
            for k, bias in self.assumed_biases(build).items()
        }
        delays = {k: delay for k, sensor in enumerate(sensors) if (delay := sensor.delay(build))}
        for k, delay in delays.items():
            slots[k] += math.ceil(delay.latency / delay.period)
        fit = LeastSquares(reckoner.models, self.tolerance, invertible, self.iterations, biases)
        solving = self._solving(build)
        return BatchFilter(reckoner, fit, solving, tuple(slots), self.min_readings, delays)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        phases = settings.all_phases()
        cycled = [isinstance(phase, CycledPhaseSpec) and phase.move is not None for phase in phases]
        if any(cycled) and _has_variable_starts(settings):
            message = (
                "runs have their own phase times, so it solves every period, not after observing"
            )
            yield Problem("kind", message, warning=True)
        elif cycled and all(cycled):
            yield from unused_keys(self, settings, "every phase has observations", "period")
        if settings.sensors and not any(sensor.invertible for sensor in settings.sensors.values()):
            name, sensor = next(iter(settings.sensors.items()))
            reason = f"a reading of sensor {name!r} ({sensor.kind}) is not a position fix"
            yield Problem("kind", f'batch cannot serve: {reason}; add one, or use "ekf" or "ukf"')
        slots = self._slots(settings)
        if sum(slots.values()) < self.min_readings:
            held = f"it holds {sum(slots.values())} readings, and min_readings is"
            yield Problem(
                "window", f"{held} {self.min_readings}; lengthen it, or sample more often"
            )
        for name, count in slots.items():
            if count > _MOST_SLOTS:
                held = f"it holds {count:,} readings of sensor {name!r}"
                yield Problem("window", f"{held}, and the limit is {_MOST_SLOTS:,}; shorten it")

    def metrics(self, settings: Context) -> dict[str, Metric]:
        failed = Metric.size("1", "batch solutions that lacked readings or did not converge")
        return super().metrics(settings) | {"failed_solutions": failed}

    def _slots(self, settings: Context) -> dict[str, int]:
        time = settings.time
        return {
            name: -(-time.steps_in(self.window) // sensor.steps_between(time))
            for name, sensor in settings.sensors.items()
        }

    def _solving(self, build: Build) -> Array:
        ticks, regular = build.timeline.ticks, build.schedule(self.period or self.window)
        solving = (True if regular is None else regular) & (ticks.dt > 0)
        for k, phase in enumerate(build.settings.phases):
            if isinstance(phase, CycledPhaseSpec) and not _has_variable_starts(build.settings):
                cycle = phase.cycle(ticks.time[jnp.argmax(ticks.phase == k)])
                if cycle is not None:
                    number = cycle.number(ticks)
                    solving = jnp.where(ticks.phase == k, jnp.roll(number, -1) > number, solving)
        return solving | jnp.roll(ticks.entering & (ticks.phase > 0), -1) | build.timeline.is_last


def _has_variable_starts(settings: Context) -> bool:
    return any(map(settings.has_variable_start, settings.phase_names()))
