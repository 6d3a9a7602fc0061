"""The `on-off` actuator."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp

from mcdisp.kernels.actuators.base import Actuator
from mcdisp.kernels.actuators.ideal import Propulsion
from mcdisp.kernels.actuators.on_off import OnOffThrusters
from mcdisp.kernels.constants import STANDARD_GRAVITY
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Duration, Quantity
from mcdisp.scenario.kinds.actuators.base import PROPELLANT, RocketSpec
from mcdisp.scenario.kinds.phases.burn import BurnSpec
from mcdisp.scenario.kinds.phases.impulsive import ImpulsivePhaseSpec
from mcdisp.scenario.metric import Metric


class OnOffSpec(RocketSpec):
    """Three pulse-width modulated thrusters, which push along body +X, -X and +Y."""

    kind = "on-off"
    differentiable = False
    gives_burns = False
    is_pulsed = True
    whole_step_keys = software_keys = ("period",)

    thrust: Annotated[Any, Quantity("N", above=0)]
    """Of each thruster."""
    specific_impulse: Annotated[Any, Quantity("s", above=0)]
    """Of each thruster."""
    period: Duration = None
    """Of the modulation, a whole number of steps; one step if omitted."""
    min_pulse: Annotated[Any, Quantity("s", at_least=0)] = 0.0
    """The shortest time for which a thruster can be on."""

    def propulsion(self, settings: Context) -> Propulsion:
        """One thruster on the chaser of `settings`."""
        exhaust_speed = self.specific_impulse * STANDARD_GRAVITY
        return Propulsion(settings.chaser.mass, self.thrust, exhaust_speed)

    def build(self, build: Build) -> Actuator:
        nominal, ending = build.settings.actuator, build.schedule(self.period)
        assert isinstance(nominal, OnOffSpec)
        return OnOffThrusters(
            self.propulsion(build.true),
            nominal.propulsion(build.settings),
            self.period or build.timeline.step,
            self.min_pulse,
            None if ending is None else jnp.append(False, ending[:-1]),
            build.orbit.mean_motion,
        )

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if settings.chaser.mass is None:
            yield Problem("thrust", "this needs chaser.mass")
        if settings.pointing is None:
            yield Problem("kind", "on-off thrusters are fixed in the body; add a [pointing] table")
        if self.min_pulse > (period := self.period or settings.time.step):
            yield Problem("min_pulse", f"this is longer than the period of {period:g} s")
        for phase in settings.demand().phases:
            if isinstance(phase, ImpulsivePhaseSpec | BurnSpec):
                reason = f"phase {phase.name!r} ({phase.kind}) needs impulsive burns"
                yield Problem("kind", f'on-off cannot serve: {reason}; use "ideal"')
        others = (settings.with_engine(k) for k, x in settings.actuators.items() if x is not self)
        if any(own.demand().acceleration for own in others):
            message = "the body slews for these thrusters even while another actuator thrusts"
            yield Problem("", message, warning=True)

    def metrics(self, settings: Context) -> dict[str, Metric]:
        return {
            "propellant": PROPELLANT,
            "pulses": Metric.size("1", "pulses fired by all thrusters", is_budget=True),
        }
