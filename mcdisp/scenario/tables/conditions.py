"""The conditions of a phase's `until` and of an abort's `when`."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from pydantic import ValidationInfo, field_validator

from mcdisp.errors import suggestion
from mcdisp.kernels.monitors import docking
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.operations import signals
from mcdisp.kernels.timeline import SNAP
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity, one_of
from mcdisp.scenario.section import Section
from mcdisp.scenario.tables.lighting import check_epoch, sunlight
from mcdisp.scenario.tables.ports import mating

_LENGTH, _TIME = Quantity("m", at_least=0), Quantity("s", at_least=0)
SIGNALS = {
    "time": _TIME,
    "phase_time": _TIME,
    "range": _LENGTH,
    "closing_rate": Quantity("m/s"),
    "tracking_error": _LENGTH,
    "position_sigma": _LENGTH,
    "corridor_margin": Quantity("m"),
    "time_since_measurement": _TIME,
    "propellant": Quantity("kg", at_least=0),
    "sunlit": Quantity(at_least=0, at_most=1),
}
_PLAIN = {
    "time": signals.Time,
    "phase_time": signals.PhaseTime,
    "range": signals.Range,
    "closing_rate": signals.ClosingRate,
    "tracking_error": signals.TrackingError,
    "position_sigma": signals.PositionSigma,
}


class Condition(Section):
    """A signal within limits. It is judged at each step, on what the flight software knows."""

    switches = ("min", "max")
    searched_switches = switches  # by the probe of their abort or phase

    signal: Annotated[str, one_of(*SIGNALS, noun="signal")]
    """What is watched."""
    min: Any = None
    """Least value at which it holds, in the signal's dimension."""
    max: Any = None
    """Greatest value at which it holds."""
    sensor: str | None = None
    """For `time_since_measurement`, the one sensor that counts; any if omitted."""

    @field_validator("min", "max")
    @classmethod
    def _in_si(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(signal := info.data.get("signal"), str):
            return value  # the signal is reported
        return SIGNALS[signal].parse(value, (info.context or {}).get("period"))

    def quantity(self, field: str) -> Quantity | None:
        return (
            SIGNALS[self.signal]
            if field in ("min", "max") and isinstance(self.signal, str)
            else None
        )

    def build(self, build: Build) -> signals.Condition:
        """The kernel."""
        # Rounding must not decide the step in which a time is reached.
        slack = SNAP * build.timeline.step * (SIGNALS[self.signal] is _TIME)
        low = None if self.min is None else self.min - slack
        return signals.Condition(
            self._signal(build), low, None if self.max is None else self.max + slack
        )

    def _signal(self, build: Build) -> signals.Signal:
        settings = build.settings
        if self.signal in _PLAIN:
            return _PLAIN[self.signal]()  # type: ignore[abstract]
        if self.signal == "time_since_measurement":
            heard = (k for k, name in enumerate(settings.sensors) if self.sensor in (None, name))
            return signals.TimeSinceMeasurement(tuple(heard))
        if self.signal == "propellant":
            return signals.Propellant(settings.actuator.propulsion(settings))
        if self.signal == "sunlit":
            return signals.Scheduled(jnp.asarray(sunlight(build, true=False).lit, float))
        port, cone = settings.safety.port, settings.safety.corridor
        extent = settings.safety.keep_out_radius if cone.range is None else cone.range
        ports = mating(settings) if settings.rotates else None
        return signals.CorridorMargin(
            docking.Port(
                port.position if ports is None else ports.target_port,
                safe.unit(port.axis),
                port.reach,
            ),
            docking.Corridor(cone.half_angle, cone.radius, extent),
            ports,
        )

    def check(self, settings: Context) -> Iterator[Problem]:
        if self.min is None and self.max is None:
            yield Problem("", "give min, max or both")
        if self.sensor is not None and self.signal != "time_since_measurement":
            yield Problem("sensor", "only the signal time_since_measurement has a sensor")
        elif self.sensor is not None and self.sensor not in settings.sensors:
            hint = suggestion(self.sensor, settings.sensors)
            yield Problem("sensor", f"no sensor is named {self.sensor[:100]!r}{hint}")
        if lack := self._lack(settings):
            yield Problem("signal", f"{self.signal} {lack}")
        if self.signal == "sunlit":
            yield from check_epoch("signal", settings)
            if self.min in (None, 0) and self.max in (None, 1):
                yield Problem("", "this always holds; write min = 1 for day, or max = 0 for night")

    def _lack(self, settings: Context) -> str | None:
        """Why this scenario cannot give the signal, or bring it within the limits."""
        match self.signal:
            case "time_since_measurement" if not settings.sensors:
                return "needs a sensor, and the scenario has none"
            case "corridor_margin" if settings.safety is None or settings.safety.corridor is None:
                return "needs [safety.corridor]"
            case "propellant" if settings.actuator.propulsion(settings).exhaust_speed is None:
                return "needs actuator.specific_impulse"
            case "position_sigma" if settings.navigation is None:
                return "is a filter's, and the scenario has no [navigation]"
            case "position_sigma" if not settings.sensors and self.max is not None:
                prior = getattr(settings.navigation, "position_sigma", None)
                first = 0.0 if prior is None else float(np.linalg.norm(np.broadcast_to(prior, 3)))
                if self.max < first:
                    return (
                        f"starts at {first:.3g} m, and without a sensor it can never fall to this"
                    )
        return None


def goal_paths(
    conditions: Sequence[Condition], phases: Sequence[Any], settings: Context
) -> tuple[str, ...]:
    """The paths of the references that these conditions are measured from, in these phases."""
    if not any(_PLAIN.get(each.signal, signals.Signal).from_reference for each in conditions):
        return ()
    return tuple(dict.fromkeys(path for each in phases for path in each.goal_paths(settings)))


def check_together(
    key: str, conditions: Sequence[Condition], phases: Sequence[Any], settings: Context
) -> Iterator[Problem]:
    """Refuse conditions that can never all hold in any of these phases."""
    for signal in dict.fromkeys(each.signal for each in conditions):
        for sensor in {each.sensor for each in conditions if each.signal == signal}:
            same = [each for each in conditions if (each.signal, each.sensor) == (signal, sensor)]
            low = max((each.min for each in same if each.min is not None), default=-math.inf)
            high = min((each.max for each in same if each.max is not None), default=math.inf)
            if low > high:
                yield Problem(key, f"{signal} can never be at least {low:g} and at most {high:g}")
        if signal == "phase_time" and all(low > (p.duration or math.inf) for p in phases):
            yield Problem(key, f"phase_time can never reach {low:g} s: the duration is shorter")
        if signal == "time" and low > (last := _latest_end(phases, settings)):
            yield Problem(key, f"time can never reach {low:g} s: the phase is over by {last:g} s")
        if signal == "tracking_error" and all(p.law(settings) is None for p in phases):
            yield Problem(key, "tracking_error needs a phase in which a law tracks a reference")


def _latest_end(phases: Sequence[Any], settings: Context) -> float:
    """s, as far as the stated durations tell."""
    durations = (phase.duration or math.inf for phase in settings.phases)
    ends = dict(zip(settings.phase_names(), np.cumsum(list(durations)), strict=False))
    slack = len(ends) * settings.time.step  # each may be put off to the next step
    return max((ends.get(phase.name, math.inf) for phase in phases), default=math.inf) + slack
