"""The `[time]` table."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from mcdisp.scenario.fields import Duration
from mcdisp.scenario.section import Problem, Section

if TYPE_CHECKING:
    from mcdisp.scenario.settings import Settings

SNAP = 1e-6  # of a step: times closer than this are one instant
_STEPS_PER_ORBIT = 200  # with fewer, RK4 errs by metres per orbit


class Time(Section):
    """The time grid."""

    step: Duration
    """Step of the truth, the filter and the control law."""
    record_every: Duration = None
    """Spacing of the dataset's records, a whole number of steps; about 200 records if omitted."""
    duration: Duration = None
    """Length of a run without phases. With phases, any time after the last one is a coast."""

    def steps_in(self, period: float) -> int:
        """The whole number of steps nearest to a period."""
        return round(min(period / self.step, 2.0**31 - 1))

    def check_period(self, key: str, period: float | None) -> Iterator[Problem]:
        """Refuse a period that is not a whole number of steps."""
        if period is None:
            return
        steps = max(self.steps_in(period), 1)
        if abs(period / self.step - steps) > SNAP:
            yield Problem(
                key,
                f"{period:g} s is not a whole number of steps of {self.step:g} s; "
                f"use {steps * self.step:.10g} s, or change time.step",
            )

    def check(self, settings: "Settings") -> Iterator[Problem]:
        yield from self.check_period("record_every", self.record_every)
        if self.duration is None and not settings.phases:
            yield Problem("duration", "a scenario without phases needs this")
        e = settings.target.orbit.elements().e
        # The perigee passage sets the pace on an eccentric orbit.
        longest = (
            settings.target.orbit.period() * (1 - e) ** 1.5 / (1 + e) ** 0.5 / _STEPS_PER_ORBIT
        )
        if self.step > longest and settings.environment.truth != "hcw":
            message = f"too coarse for this orbit; use at most {longest:.3g} s"
            yield Problem("step", message, warning=True)
