"""The `hold-roe` phase."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.formation import Formation, FormationState
from mcdisp.planning.elements import MeanElements
from mcdisp.planning.target_track import frame_at
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.kinds.phases.base import Leg, Plan, Planning, TrackedPhaseSpec
from mcdisp.scenario.kinds.phases.elements import ElementsPhaseSpec

_MOST_TABLES = 4  # each has every step of the flight, so more cost more than they save


class HoldRoeSpec(TrackedPhaseSpec, ElementsPhaseSpec):
    """Keep a formation: the control law tracks the motion that has these mean elements."""

    kind = "hold-roe"

    def plan(self, planning: Planning) -> Plan:
        end = planning.start + self.duration
        orbit = planning.settings.reference_orbit(end)
        elements = MeanElements(orbit, frame_at(orbit, end, planning.track))
        return Plan(self.duration, end_rtn=elements.state_rtn(self.to_roe))

    def build(self, build: Build, leg: Leg) -> Guidance:
        holds = sum(isinstance(each, HoldRoeSpec) for each in build.settings.all_phases())
        # A table ends with the flight, and a predictive law looks beyond that.
        if build.settings.looks_ahead() or holds > _MOST_TABLES or not build.timeline.is_tabulated:
            return FormationState(self.time_varying_goal(build), accelerates=True)
        orbit = build.orbit
        return Formation.of(jnp.asarray(self.to_roe), orbit.j2, orbit, build.timeline)

    def true_guidance(self, build: Build, leg: Leg) -> Guidance:
        return FormationState(self.time_varying_goal(build.on_true_orbit()))

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if da := self.to_roe[0]:
            drift = f"a da of {da:g} m drifts {3 * np.pi * abs(da):.4g} m along-track in an orbit"
            mend = "to stay above or below the target, use a hold phase"
            yield Problem("to_roe", f"{drift}, so no law can hold it; {mend}", warning=True)
