"""The `batch` filter."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
from jax import Array
from pydantic import Field

from mcdisp.kernels.navigation.base import Navigation
from mcdisp.kernels.navigation.batch import BatchFilter, LeastSquares
from mcdisp.kernels.navigation.ekf import Ekf
from mcdisp.scenario.build import Build
from mcdisp.scenario.cycle import CycledPhaseSpec
from mcdisp.scenario.fields import Count, Duration, Quantity
from mcdisp.scenario.kinds.kalman import FilterSpec
from mcdisp.scenario.section import Metric, Problem
from mcdisp.scenario.settings import Settings

_MOST_SLOTS = 2000


class BatchSpec(FilterSpec):
    """Least squares on the latest readings, with dead reckoning between solutions.

    It solves at the end of each phase, and of each observation in a phase that has them.
    """

    kind = "batch"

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
        reckoner = self.recursive(Ekf, build)
        invertible = tuple(sensor.invertible for sensor in build.settings.sensors.values())
        return BatchFilter(
            reckoner,
            LeastSquares(reckoner.models, self.tolerance, invertible, self.iterations),
            self._solving(build),
            tuple(self._slots(build.settings).values()),
            self.min_readings,
        )

    def check(self, settings: Settings) -> Iterator[Problem]:
        yield from super().check(settings)
        yield from settings.time.check_period("window", self.window)
        yield from settings.time.check_period("period", self.period)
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

    def metrics(self, settings: Settings) -> dict[str, Metric]:
        failed = Metric("1", "batch solutions that lacked readings or did not converge")
        return super().metrics(settings) | {"failed_solutions": failed}

    def _slots(self, settings: Settings) -> dict[str, int]:
        time = settings.time
        return {
            name: -(-time.steps_in(self.window) // max(time.steps_in(sensor.period or 0.0), 1))
            for name, sensor in settings.sensors.items()
        }

    def _solving(self, build: Build) -> Array:
        ticks, regular = build.timeline.ticks, build.schedule(self.period or self.window)
        solving = (True if regular is None else regular) & (ticks.dt > 0)
        for k, phase in enumerate(build.settings.phases):
            if isinstance(phase, CycledPhaseSpec):
                cycle = phase.cycle(ticks.time[jnp.argmax(ticks.phase == k)])
                if cycle is not None:
                    number = cycle.number(ticks)
                    solving = jnp.where(ticks.phase == k, jnp.roll(number, -1) > number, solving)
        return solving | jnp.append(ticks.entering[1:] & (ticks.phase[1:] > 0), True)
