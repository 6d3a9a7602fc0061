"""Signals of the vehicle's own orbit and attitude, as it believes them to be."""

import math
from collections.abc import Iterator

from mcdisp.kernels.operations import signals
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.tables.conditions import SignalSpec

# Under J2, the osculating eccentricity vector of a low orbit circles at about 0.001 from the mean.
_ROUND_UNDER_J2, _ROUND = 2e-3, 1e-4


class TrueAnomalySpec(SignalSpec):
    """Its own osculating true anomaly, 0 to 360 deg. With `min` over `max`, the window spans 0."""

    kind = "true_anomaly"
    yields_name = True
    units, bounds = "rad", (0, math.tau)
    is_cyclic = True

    def reads_orbit(self) -> bool:
        return True

    def build(self, build: Build) -> signals.Signal:
        return signals.TrueAnomaly(build.orbit.body)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        orbit = settings.chaser.orbit or settings.target.orbit
        e = float(orbit.elements().e)
        if e < (_ROUND_UNDER_J2 if settings.environment.oblate else _ROUND):
            message = f"the orbit starts with an eccentricity of {e:.2g}, so its perigee may be"
            yield Problem("signal", f"{message} anywhere, and may move with the vehicle", True)
        low, high = self.min or 0.0, math.tau if self.max is None else self.max
        width = high - low + math.tau * (high < low)
        rate = orbit.perigee_rate() * ((1 + e * math.cos(low + width / 2)) / (1 + e)) ** 2
        if width < (swept := rate * settings.time.step):
            message = f"a step sweeps {math.degrees(swept):.3g} deg here, and may pass over"
            yield Problem("", f"{message} this window; widen it", warning=True)


class AltitudeSpec(SignalSpec):
    """Its own height above the central body's equatorial radius."""

    kind = "altitude"
    yields_name = True
    units = "m"

    def reads_orbit(self) -> bool:
        return True

    def build(self, build: Build) -> signals.Signal:
        return signals.Altitude(build.orbit.body)


class AttitudeErrorSpec(SignalSpec):
    """Angle from its believed attitude to the phase's attitude goal. With none, it never holds."""

    kind = "attitude_error"
    yields_name = True
    units, bounds = "rad", (0, math.pi)

    def build(self, build: Build) -> signals.Signal:
        return signals.AttitudeError(build.settings.attitude_control.build(build.settings))

    def needs(self, settings: Context) -> str | None:
        lacks = settings.attitude_control is None
        return "an attitude goal, and the scenario has no [attitude_control]" if lacks else None
