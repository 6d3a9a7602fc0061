"""The `drag` actuator."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax
import jax.numpy as jnp

from mcdisp.kernels.actuators.base import Actuator
from mcdisp.kernels.actuators.drag import DragActuator, Panels
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.numerics import safe
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.actuators.base import ActuatorSpec

_SAMPLES = 64  # of the first orbit


class DragSpec(ActuatorSpec):
    """No thrust: the chaser's area moves about `chaser.area`, to brake it more or less."""

    kind = "drag"
    gives_burns = has_exhaust = False

    min_area: Annotated[Any, Quantity("m^2", at_least=0)]
    """The least cross-section."""
    max_area: Annotated[Any, Quantity("m^2", above=0)]
    """The greatest."""

    def build(self, build: Build) -> Actuator:
        orbit = build.orbit
        spacing: Any = 2 * jnp.pi / build.orbit.mean_motion / _SAMPLES
        states_eci, times = orbit.track(spacing, _SAMPLES), spacing * jnp.arange(_SAMPLES)
        unit = orbit.chaser_forces.replace(ballistic=1.0)
        drags = jax.vmap(unit.drag)(states_eci[:, :3], states_eci[:, 3:], times)
        return DragActuator(
            _panels(build.true), _panels(build.settings), jax.vmap(safe.norm)(drags).mean()
        )

    def check(self, settings: Context) -> Iterator[Problem]:
        environment, area = settings.environment, settings.chaser.area
        if environment.atmosphere is None:
            yield Problem("kind", "drag needs environment.atmosphere")
        if environment.truth in LINEAR_MODELS:
            reason = f"the truth model '{environment.truth}' cannot change its drag"
            yield Problem("kind", f'drag cannot serve: {reason}; use "cowell"')
        if self.min_area >= self.max_area:
            yield Problem("min_area", f"must be below max_area ({self.max_area:g} m^2)")
        elif area is not None and not self.min_area <= area <= self.max_area:
            yield Problem(
                "/chaser.area", "the chaser coasts with this, so it must be within the actuator's"
            )
        for phase in (phase for phase in settings.demand().phases if phase.has_burns):
            yield Problem(
                "kind", f"drag cannot serve: phase {phase.name!r} ({phase.kind}) needs burns"
            )
        if not settings.actuators and not settings.thrusts():
            yield Problem("", "no phase has a control law, so the area never moves", warning=True)


def _panels(settings: Context) -> Panels:
    chaser, limits = settings.chaser, settings.actuator
    return Panels(
        chaser.area, limits.min_area, limits.max_area, chaser.drag_coefficient / chaser.mass
    )
