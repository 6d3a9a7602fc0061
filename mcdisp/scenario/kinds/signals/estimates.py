"""Signals that are continuous functions of what the flight software believes."""

import numpy as np

from mcdisp.kernels.operations import signals
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context
from mcdisp.scenario.tables.conditions import SignalSpec
from mcdisp.scenario.tables.ports import docking_geometry


class RangeSignalSpec(SignalSpec):
    """Estimated distance from the target."""

    kind = "range"
    units, bounds = "m", (0, None)

    def build(self, build: Build) -> signals.Signal:
        return signals.Range()


class ClosingRateSpec(SignalSpec):
    """Speed at which the estimated range falls."""

    kind = "closing_rate"
    units = "m/s"

    def build(self, build: Build) -> signals.Signal:
        return signals.ClosingRate()


class TrackingErrorSpec(SignalSpec):
    """Distance from the estimate to a law's reference."""

    kind = "tracking_error"
    units, bounds = "m", (0, None)
    from_reference = True

    def build(self, build: Build) -> signals.Signal:
        return signals.TrackingError()


class PositionSigmaSpec(SignalSpec):
    """Root of the sum of the filter's three variances of position."""

    kind = "position_sigma"
    units, bounds = "m", (0, None)

    def build(self, build: Build) -> signals.Signal:
        return signals.PositionSigma()

    def needs(self, settings: Context) -> str | None:
        if settings.navigation is None:
            return "a filter, and the scenario has no [navigation]"
        prior = getattr(settings.navigation, "position_sigma", None)
        first = 0.0 if prior is None else float(np.linalg.norm(np.broadcast_to(prior, 3)))
        if not settings.sensors and self.max is not None and self.max < first:
            return f"a sensor: it starts at {first:.3g} m, and can never fall to this without one"
        return None


class CorridorMarginSpec(SignalSpec):
    """Distance of the estimate inside `[safety.corridor]`; negative outside it."""

    kind = "corridor_margin"
    units = "m"
    reads = ("safety",)

    def build(self, build: Build) -> signals.Signal:
        port, corridor = build.settings.safety.port_and_corridor()
        if not build.settings.rotates:
            return signals.CorridorMargin(port, corridor)
        ports = docking_geometry(build.settings)
        return signals.CorridorMargin(port.replace(position_rtn=ports.target_port), corridor, ports)

    def needs(self, settings: Context) -> str | None:
        lacks = settings.safety is None or settings.safety.corridor is None
        return "[safety.corridor]" if lacks else None


class PropellantSpec(SignalSpec):
    """Mass of propellant used, going by the thrust that the software believes in."""

    kind = "propellant"
    units, bounds = "kg", (0, None)

    def build(self, build: Build) -> signals.Signal:
        return signals.Propellant(build.settings.actuator.propulsion(build.settings))

    def needs(self, settings: Context) -> str | None:
        lacks = settings.actuator.propulsion(settings).exhaust_speed is None
        return "actuator.specific_impulse" if lacks else None
