"""The `burn` phase."""

import math
from collections.abc import Iterator
from typing import Annotated

import jax.numpy as jnp
import numpy as np

from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.burn import StatedBurn
from mcdisp.kernels.orbits.frames import dcm_rtn_eci
from mcdisp.planning.target_track import frame_at
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Velocity, one_of
from mcdisp.scenario.kinds.phases.base import Leg, PhaseSpec, Plan, Planning
from mcdisp.scenario.tables.vehicles import state_in_rtn


class BurnSpec(PhaseSpec):
    """A stated burn starts the phase, and the rest is a coast."""

    kind = "burn"

    delta_v: Velocity
    """The burn."""
    frame: Annotated[str | None, one_of("rtn", "lvlh", "own", noun="frame")] = None
    """Its axes: the partner's `rtn` if omitted, its `lvlh`, or the vehicle's `own` RTN."""

    @property
    def burns_in_own_axes(self) -> bool:
        return self.frame == "own"

    def plan(self, planning: Planning) -> Plan:
        return Plan(self.duration, (planning.start,), burn_sizes=(math.hypot(*self.delta_v),))

    def expected_end(self, plan: Plan, planning: Planning) -> np.ndarray:
        settings, start = planning.settings, planning.start
        engine, state_rtn = settings.actuator.burn_engine(settings), planning.start_rtn
        if engine is not None:  # to first order, a long burn is an impulse at its middle
            middle = start + float(engine.burn_length(np.asarray(plan.burn_sizes[0]), 0.0)) / 2
            state_rtn, start = planning.drift(state_rtn, start, middle), middle
        change_rtn = np.asarray(state_in_rtn(None, self.delta_v, self.frame))
        if self.burns_in_own_axes and settings.environment.truth not in LINEAR_MODELS:
            frame = frame_at(settings.reference_orbit(start), start, planning.track)
            dcm_rtn_own = frame.dcm_rtn_eci @ dcm_rtn_eci(frame.inertial(jnp.asarray(state_rtn))).T
            change_rtn = np.append(np.zeros(3), dcm_rtn_own @ change_rtn[3:])
        state_rtn = state_rtn + change_rtn
        return planning.drift(state_rtn, start, planning.start + plan.duration)

    def build(self, build: Build, leg: Leg) -> Guidance:
        return StatedBurn(state_in_rtn(None, self.delta_v, self.frame)[3:], self.burns_in_own_axes)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.frame is None and settings.chaser.frame != "rtn":
            message = "the burn is read in rtn, though the chaser starts in lvlh; state the frame"
            yield Problem("frame", message, warning=True)
