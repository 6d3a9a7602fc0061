"""The `ideal` actuator."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np

from mcdisp.kernels.actuators.base import Actuator
from mcdisp.kernels.actuators.burns import FiniteBurns, RatedImpulses
from mcdisp.kernels.actuators.gates import Gates
from mcdisp.kernels.actuators.ideal import IdealActuator, Propulsion
from mcdisp.kernels.constants import STANDARD_GRAVITY
from mcdisp.kernels.numerics.linalg import rotation
from mcdisp.kernels.operations.probes import BurnTime, Probe
from mcdisp.planning.ignition import ignitions
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Flag, Quantity, Rotation
from mcdisp.scenario.kinds.actuators.base import PROPELLANT, RocketSpec
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import Section
from mcdisp.scenario.tables.time import check_epoch
from mcdisp.scenario.unused_keys import unused_keys

# Of an orbit: the longest burn that is like an impulse to 0.1 %, and to 3 %.
_BRIEF, _LONGEST_IMPULSE = 0.02, 0.125
_CROWDED = 0.2  # of its phase


class GatesSpec(Section):
    """Random errors of an impulsive burn, as four independent sigmas. Filters allow for them."""

    fixed_magnitude: Annotated[Any, Quantity("m/s", at_least=0)] = 0.0
    """Along the burn, whatever its size."""
    proportional_magnitude: Annotated[Any, Quantity(at_least=0)] = 0.0
    """Along the burn, as a fraction of its size."""
    fixed_pointing: Annotated[Any, Quantity("m/s", at_least=0)] = 0.0
    """On each axis across the burn, whatever its size."""
    proportional_pointing: Annotated[Any, Quantity("rad", at_least=0)] = 0.0
    """Angle about each axis across the burn."""

    def build(self) -> Gates:
        """The kernel."""
        return Gates(**dict(self))


class IdealSpec(RocketSpec):
    """Thrust in any direction at once. It is what a scenario without `[actuator]` flies with."""

    kind = "ideal"
    switches = ("min_impulse", "needs_sunlight")

    max_thrust: Annotated[Any, Quantity("N", above=0)] = None
    """Limit on continuous thrust. A run fails if an impulse would take too long at it."""
    burn_thrust: Annotated[Any, Quantity("N", above=0)] = None
    """Burns are flown at this thrust, for as long as they take; as impulses if omitted."""
    specific_impulse: Annotated[Any, Quantity("s", above=0)] = None
    """With it, propellant is counted and the vehicle grows lighter."""
    scale_error: Annotated[Any, Quantity(above=-1, absent=0.0)] = None
    """Fraction by which thrust exceeds the command. The flight software does not know it."""
    pointing_error: Rotation = None
    """Rotation vector, in RTN, from the commanded to the true direction of thrust."""
    min_impulse: Annotated[Any, Quantity("m/s", at_least=0)] = None
    """An impulsive burn smaller than this is not fired."""
    gates: GatesSpec | None = None
    """Execution errors of impulsive burns."""
    needs_sunlight: Flag | None = None
    """Whether it is off in the shadow. A burn at `burn_thrust` then waits; an impulse is lost."""
    duty: Annotated[Any, Quantity(above=0, at_most=1, absent=1.0)] = None
    """Share of the time for which it can fire. It scales `max_thrust` and `burn_thrust`."""

    def is_solar_powered(self) -> bool:
        return bool(self.inherited("needs_sunlight"))

    def rated(self, mean_thrust: Any) -> Any:
        return mean_thrust / self._derated(1.0)

    def _derated(self, thrust: Any) -> Any:
        duty = self.inherited("duty")
        return thrust if thrust is None or duty is None else thrust * duty

    def propulsion(self, settings: Context) -> Propulsion:
        """This engine on the chaser of `settings`."""
        impulse = self.specific_impulse
        exhaust_speed = None if impulse is None else impulse * STANDARD_GRAVITY
        gates = None if self.gates is None else self.gates.build()
        thrust = self._derated(self.max_thrust)
        return Propulsion(settings.chaser.mass, thrust, exhaust_speed, self.min_impulse, gates)

    def burn_engine(self, settings: Context) -> Propulsion | None:
        if self.burn_thrust is None:
            return None
        return self.propulsion(settings).replace(max_thrust=self._derated(self.burn_thrust))

    def switch_probes(self, settings: Context, path: str) -> Iterator[Probe]:
        key = "max_thrust" if self.burn_thrust is None else "burn_thrust"
        if getattr(self, key) is not None and settings.seen_by(self).demand().burns:
            yield BurnTime(f"{path}.{key}")

    def place_burns(
        self, settings: Context, start: float, plan: Any, margin: float
    ) -> tuple[tuple[float, ...], list[str]]:
        engine = self.burn_engine(settings) or self.propulsion(settings)
        if engine.max_thrust is None or not plan.burn_sizes:
            return plan.burn_times, []
        times, sizes = np.array(plan.burn_times), np.array(plan.burn_sizes)
        lengths = np.asarray(engine.burn_length(sizes, sizes.cumsum() - sizes))  # type: ignore[arg-type]
        if self.burn_thrust is not None:
            return tuple(ignitions(times, lengths, start, start + plan.duration, margin)), []
        k, period = lengths.argmax(), settings.target.orbit.period()
        if lengths[k] <= min(_BRIEF * period, _CROWDED * plan.duration):
            return plan.burn_times, []
        return plan.burn_times, [
            f"its burn of {sizes[k]:.3g} m/s would take {lengths[k]:,.0f} s at actuator.max_thrust "
            f"({self.max_thrust:g} N), but is flown as an impulse; a run fails if a burn has no "
            f"room or would take over {_LONGEST_IMPULSE * period:,.0f} s. "
            "Give actuator.burn_thrust to fly its real length"
        ]

    def build(self, build: Build) -> Actuator:
        settings, nominal = build.settings, build.settings.actuator
        misalignment: Any = None if self.pointing_error is None else rotation(self.pointing_error)
        path, told = settings.actuator_path, settings.known_paths()
        known = [f"{path}.{key}" in told for key in ("scale_error", "pointing_error")]
        calibration: Any = (1 + self.scale_error if known[0] else 1) * (
            misalignment if known[1] else jnp.eye(3)
        )  # type: ignore[operator]
        true, believed = self.propulsion(build.true), nominal.propulsion(settings)
        ideal = IdealActuator(
            true, believed, self.scale_error, misalignment, calibration if any(known) else None
        )
        if not build.timeline.has_burns or (self.burn_thrust is None and self.max_thrust is None):
            return ideal
        if self.burn_thrust is not None:
            return finite_burns(build, ideal)
        longest = _LONGEST_IMPULSE * 2 * math.pi / build.frame_rate
        return RatedImpulses(
            ideal, believed.replace(max_thrust=true.max_thrust), longest, build.duration
        )

    def check(self, settings: Context) -> Iterator[Problem]:
        for key in ("max_thrust", "burn_thrust", "specific_impulse"):
            if getattr(self, key) is not None and settings.chaser.mass is None:
                yield Problem(key, "this needs chaser.mass")
        yield from super().check(settings)
        if self.is_solar_powered():
            yield from check_epoch("needs_sunlight", settings)
        asked, phase = settings.demand(), "phase that uses it" if settings.actuators else "phase"
        if not asked.thrust:
            reason = "no phase has a burn or a control law"
            keys = () if settings.actuators else tuple(type(self).model_fields)  # else said once
            yield from unused_keys(self, settings, reason, *keys)
            return
        if not asked.burns:
            keys = ("burn_thrust", "min_impulse", "gates")
            yield from unused_keys(self, settings, f"no {phase} has a burn", *keys)
        if self.burn_thrust is not None and not asked.acceleration:
            reason = f"burns use burn_thrust, and no {phase} has a control law"
            yield from unused_keys(self, settings, reason, "max_thrust")
        if self.max_thrust is None and (self.burn_thrust is None or not asked.burns):
            reason = "there is no max_thrust or burn_thrust for it to lower"
            yield from unused_keys(self, settings, reason, "duty")

    def metrics(self, settings: Context) -> dict[str, Metric]:
        metrics = {} if self.specific_impulse is None else {"propellant": PROPELLANT}
        if self.is_solar_powered():
            words = "time for which thrust was withheld in the shadow"
            metrics["shadowed_time"] = Metric.size("s", words, yields_name=True)
        if self.is_solar_powered() and self.burn_thrust is None and settings.demand().burns:
            metrics["shadowed_burns"] = Metric.size(
                "1",
                "impulses that were not fired in the shadow",
                yields_name=True,
                warning="lost a burn in the shadow; with burn_thrust it would wait for sunlight",
            )
        return metrics


def finite_burns(build: Build, inner: Actuator) -> FiniteBurns:
    """An actuator's impulses, flown at the scenario's `actuator.burn_thrust`."""
    settings, names = build.settings, build.settings.phase_names()
    true, nominal = (own.actuator.burn_engine(own) for own in (build.true, settings))
    return FiniteBurns(
        inner,
        nominal,
        true.max_thrust / nominal.max_thrust,
        build.frame_rate,
        build.orbit.mean_motion,
        build.duration,
        tuple(names.index(abort.phases[0].name) for abort in settings.aborts),
        build.timeline.step,
        settings.burns_in_own_axes(),
    )
