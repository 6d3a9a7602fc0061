"""The `keep-roe` phase."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np

from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.keeping import AIM, PAIR_SHIFT, SHORTEST_CYCLE, Keeping, MeanOrbit
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.formation import ELEMENT_ERRORS, ElementErrors
from mcdisp.planning.elements import MeanElements
from mcdisp.planning.target_track import frame_at
from mcdisp.scenario.build import Build, optional
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.phases.base import Leg, PhaseSpec, Plan, Planning
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.tables.vehicles import roe_refusal

_MOST_ECCENTRICITY = 0.02  # a burn's effect errs by twice this
_FEWEST_STEPS = 32  # in an orbit; a burn then comes within 6 degrees of its place
_ELEMENTS = ("da", "dlambda", "dex", "dey", "dix", "diy")
_WORDS = ("any mean element", "mean da", "mean dlambda", "mean dex or dey", "mean dix or diy")


class KeepRoeSpec(PhaseSpec):
    """Keep a formation by burns, which each run decides on from its own estimate.

    Pairs of along-track burns keep the e vector and dlambda, and cross-track burns the i vector.
    """

    kind = "keep-roe"
    yields_name = True
    burns_unplanned = True
    differentiable = False  # whether and when it burns are jumps

    to_roe: Annotated[Any, Quantity("m", 6)]
    """The mean relative orbital elements to keep: a [da, dlambda, dex, dey, dix, diy]."""
    dead_band: Annotated[Any, Quantity("m", 6, above=0, collapses=True)]
    """How far each may stray to either side."""

    def reads_orbit(self) -> bool:
        return True

    def expected_end(self, plan: Plan, planning: Planning) -> np.ndarray:
        end = planning.start + plan.duration
        orbit = planning.settings.reference_orbit(end)
        return MeanElements(orbit, frame_at(orbit, end, planning.track)).state_rtn(self.to_roe)

    def build(self, build: Build, leg: Leg) -> Guidance:
        settings = build.settings
        timed = settings.actuator.burn_engine(settings)
        engine = timed or settings.actuator.propulsion(settings)
        return Keeping(
            jnp.asarray(self.to_roe),
            jnp.broadcast_to(jnp.asarray(self.dead_band), 6),
            build.once(MeanOrbit.of)(build.orbit),
            leg.end,
            optional(engine.min_impulse),
            None if engine.max_thrust is None else jnp.asarray(engine.max_thrust / engine.mass),
            timed is not None,
            build.timeline.step,
        )

    def metrics(self, settings: Context) -> dict[str, Metric]:
        if not self._is_first(settings):
            return {}
        goal = (path for each in _keeping(settings).values() for path in each.goal_paths(settings))
        own: dict[str, Any] = {
            "goal": tuple(dict.fromkeys(f"{path}.to_roe" for path in goal)),
            "scope": "while a formation is kept",
            "yields_name": True,
        }
        pairs = zip(ELEMENT_ERRORS, _WORDS, strict=True)
        return {name: Metric.size("m", f"largest error of {words}", **own) for name, words in pairs}

    def monitors(self, build: Build) -> list[Monitor]:
        if not self._is_first(build.settings):
            return []
        phases = _keeping(build.settings)
        goals = jnp.stack([jnp.asarray(each.to_roe) for each in phases.values()])
        orbit = build.once(MeanOrbit.of)(build.true_orbit)
        return [ElementErrors(goals, orbit, build.duration, tuple(phases))]

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        elements, period = settings.target.orbit.elements(), settings.target.orbit.period()
        if (e := float(elements.e)) > _MOST_ECCENTRICITY:
            limit = (
                f"keep-roe serves eccentricities up to {_MOST_ECCENTRICITY}, and this is {e:.3g}"
            )
            yield Problem("kind", f"{limit}; use hold-roe, or repeat an optimal-transfer")
        elif reason := roe_refusal(elements, self.to_roe, "use a hold phase"):
            yield Problem("to_roe", reason)
        elif not settings.actuator.gives_burns:
            yield Problem("kind", "keep-roe needs burns, and the actuator gives none; use hold-roe")
        elif settings.time.step > period / _FEWEST_STEPS:
            message = (
                f"keep-roe burns at the ends of steps; use at most {period / _FEWEST_STEPS:.3g} s"
            )
            yield Problem("/time.step", message)
        else:
            if self.duration < SHORTEST_CYCLE * period:
                need = f"keep-roe may need {SHORTEST_CYCLE * period:.0f} s to observe and to burn"
                yield Problem("duration", f"{need}, so it may do nothing", warning=True)
            yield from self._check_da(settings)
            yield from self._check_band(settings)

    def _is_first(self, settings: Context) -> bool:
        """One phase's monitor watches them all."""
        return self.name == next(iter(_keeping(settings).values()), self).name

    def _check_da(self, settings: Context) -> Iterator[Problem]:
        """Under J2, dlambda stands still at da = -3.5 J2 (R / a)^2 sin 2i dix."""
        oblateness, i = _oblateness(settings)
        da, still = self.to_roe[0], -3.5 * oblateness * math.sin(2 * i) * self.to_roe[4] + 0.0
        if abs(da - still) > (1 - AIM) * np.ravel(self.dead_band)[0]:
            drift = f"drifts {3 * math.pi * abs(da - still):.4g} m along-track in an orbit"
            message = f"a da of {da:g} m {drift}; to keep dlambda, da is kept about {still:.3g} m"
            yield Problem("to_roe", message, warning=True)

    def _check_band(self, settings: Context) -> Iterator[Problem]:
        band, n = np.broadcast_to(self.dead_band, 6), math.tau / settings.target.orbit.period()
        oblateness, i = _oblateness(settings)
        turn = 1.5 * math.pi * oblateness * SHORTEST_CYCLE
        de = turn * abs(5 * math.cos(i) ** 2 - 1) * math.hypot(*self.to_roe[2:4])
        di = 2 * turn * math.sin(i) ** 2 * abs(self.to_roe[4])
        least = (settings.actuator.propulsion(settings).min_impulse or 0.0) / n
        navigation = settings.navigation
        noise = np.zeros(6) if navigation is None else navigation.element_noise(settings)
        floors = {
            "the navigation's error": 2 * noise,
            # Half the least burn may be left in da, which then drifts for a cycle.
            "the least burn": least * np.array([2, 3 * math.pi * SHORTEST_CYCLE, 2, 2, 1, 1]),
            "the drift from J2": np.array([de, PAIR_SHIFT * de, de / 2, de / 2, 0, di / 2]) / AIM,
        }
        for cause, floor in floors.items():
            if (ratio := floor / band)[k := ratio.argmax()] > 1:
                small = f"{band[k]:g} m in {_ELEMENTS[k]} is too small for {cause}"
                message = f"{small}, and will be left or cost needless burns; use {floor[k]:.2g} m"
                yield Problem("dead_band", f"{message} or more", warning=True)


def _keeping(settings: Context) -> dict[int, KeepRoeSpec]:
    """The phases of this kind, by their numbers."""
    phases = enumerate(settings.all_phases())
    return {k: phase for k, phase in phases if isinstance(phase, KeepRoeSpec)}


def _oblateness(settings: Context) -> tuple[float, float]:
    """J2 (R / a)^2, and the inclination in rad."""
    environment, elements = settings.environment, settings.target.orbit.elements()
    ratio = environment.body.radius / float(elements.a)
    return environment.oblate * environment.body.j2 * ratio**2, float(elements.i)
