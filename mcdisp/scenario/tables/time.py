"""The `[time]` table."""

import math
from collections.abc import Iterator
from typing import Annotated

from pydantic import BeforeValidator

from mcdisp.environment.ephemerides import LAST_YEAR
from mcdisp.formats.epochs import read_epoch
from mcdisp.kernels.timeline import SNAP
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Duration, PlannedDuration
from mcdisp.scenario.section import Section

MOST_STEPS = 5_000_000
_STEPS_PER_ORBIT = 200  # with fewer, RK4 errs by metres per orbit


def check_epoch(user: str, settings: Context, uses_ephemeris: bool = True) -> Iterator[Problem]:
    """Ask for the date that `user` needs. With `uses_ephemeris`, that must reach it."""
    epoch = settings.time.epoch
    if epoch is None:
        yield Problem("/time.epoch", f'{user} needs a date, as "2026-03-20T12:00:00"')
    elif uses_ephemeris and int(epoch[:4]) > LAST_YEAR:
        message = f"{user} needs the ephemeris of the Sun and Moon, which ends with {LAST_YEAR}"
        yield Problem("/time.epoch", message)


class Time(Section):
    """The time grid."""

    step: Duration
    """Step of the truth, the filter and the control law."""
    record_every: PlannedDuration = None
    """Spacing of the dataset's records, a whole number of steps; about 200 records if omitted."""
    duration: PlannedDuration = None
    """Length of a run without phases. With phases, a run that ends sooner coasts until then."""
    epoch: Annotated[str | None, BeforeValidator(read_epoch, json_schema_input_type=str)] = None
    """Date of t = 0, for forces, lighting and orbit files; the target's file's if omitted."""

    def steps_in(self, period: float) -> int:
        """The whole number of steps nearest to a period."""
        return round(min(period / self.step, 2.0**31 - 1))

    def check_period(self, key: str, period: float | None) -> Iterator[Problem]:
        """Refuse a period that is not a whole number of steps."""
        if period is None or period / self.step > MOST_STEPS:  # it outlasts any run
            return
        steps = max(self.steps_in(period), 1)
        if abs(period / self.step - steps) > SNAP:
            yield Problem(
                key,
                f"{period:g} s is not a whole number of steps of {self.step:g} s; "
                f"use {steps * self.step:.10g} s, or change time.step",
            )

    def check_length(self, seconds: float) -> Iterator[Problem]:
        """Refuse a run of too many steps."""
        if not (steps := seconds / self.step) <= MOST_STEPS:
            message = f"a run would take {steps:.3g} steps, and the limit is {MOST_STEPS:,}"
            yield Problem("/time.step", message)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from self.check_period("record_every", self.record_every)
        flights = [view.phases for view in settings.views().values()]
        if self.duration is None and not any(flights):
            yield Problem("duration", "a scenario without phases needs this")
        stated = max(sum(phase.duration or 0.0 for phase in own) for own in flights)
        yield from self.check_length(max(stated, self.duration or 0.0))
        if self.duration is not None and self.duration < self.step * (1 - SNAP):
            yield Problem("step", "it is longer than time.duration", warning=True)
        longest = math.tau / settings.target.orbit.perigee_rate() / _STEPS_PER_ORBIT
        if self.step > longest and settings.environment.truth != "hcw":
            message = f"too coarse for this orbit; use at most {longest:.3g} s"
            yield Problem("step", message, warning=True)
