"""The `match-energy` and `match-inclination` phases: one burn each, to stop a drift."""

import functools
import math
from collections.abc import Iterator
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np

from mcdisp.compile.xla import quick_jit
from mcdisp.kernels.dynamics.reference import Ephemeris, ReferenceOrbit
from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.energy import EnergyMatching, energy_matching_burn
from mcdisp.kernels.guidance.impulsive import Impulsive
from mcdisp.kernels.guidance.nodes import DIX, InclinationMatching
from mcdisp.planning.dynamics import NO_BURNS, Burns, Dynamics
from mcdisp.planning.elements import MeanElements
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Duration, one_of
from mcdisp.scenario.kinds.phases.base import Leg, PhaseSpec, Plan, Planning
from mcdisp.scenario.kinds.phases.impulsive import Manoeuvres, dynamics_of

_SAMPLES = 1024  # of an orbit, to find its nodes


class _MatchingSpec(PhaseSpec):
    def built_goal_rtn(self, build: Build, leg: Leg) -> jax.Array | None:
        return None if build.settings.has_variable_start(self.name) else leg.data.goal_rtn


class MatchEnergySpec(_MatchingSpec):
    """One burn gives the chaser the target's energy, and so its period; then a coast."""

    kind = "match-energy"

    within: Duration = None
    """The burn is at its cheapest time within this long of the start; if omitted, at the start."""

    def plan(self, planning: Planning) -> Plan:
        dynamics = dynamics_of(planning, self.duration)
        times, states_rtn = np.array([planning.start]), planning.start_rtn[None]
        if self.within is not None:
            coast = dynamics.fly(planning.start_rtn, NO_BURNS)
            early = coast.times <= planning.start + self.within
            times, states_rtn = coast.times[early], coast.states_rtn[early]
        impulses = np.asarray(_energy_burns(dynamics.orbit, times, states_rtn))
        if np.isnan(sizes := np.linalg.norm(impulses, axis=1)).all():
            raise ValueError("the chaser is too high for any speed to give the target's energy")
        best = np.nanargmin(sizes)
        return _one_burn(dynamics, planning, times[best], impulses[best], np.zeros((3, 6)))

    def build(self, build: Build, leg: Leg) -> Guidance:
        orbit, frame = build.orbit, build.ephemeris()
        if not build.settings.has_variable_start(self.name):
            frame = build.once(Ephemeris.frame)(frame, leg.burn_times[0])
        return EnergyMatching(frame, orbit.j2, orbit.body)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.within is not None and self.within > self.duration:
            yield Problem("within", f"the phase lasts only {self.duration:g} s")
        elif self.within is not None and settings.has_variable_start(self.name):
            message = "the time is sought for one start, but runs start this phase at their own"
            yield Problem("within", f"{message}; remove this key")


class MatchInclinationSpec(_MatchingSpec):
    """A cross-track burn at a node nulls the mean dix, through which J2 makes diy drift."""

    kind = "match-inclination"

    node: Annotated[str, one_of("next", "ascending", "descending", noun="node")] = "next"
    """The target's crossing of the equator at which to burn."""

    def plan(self, planning: Planning) -> Plan:
        dynamics = dynamics_of(planning, self.duration)
        nodes = self._nodes(planning, 0.0 if planning.origins else planning.start)
        time = nodes[nodes >= planning.start][0]
        if planning.origins and (gap := np.diff(nodes).max()) > self.duration:
            raise ValueError(f"a run may wait {gap:.6g} s for the node; lengthen the duration")
        if time > dynamics.end:
            wait = time - planning.start
            raise ValueError(f"the node is {wait:.6g} s from its start; lengthen the duration")
        coast = dynamics.fly(planning.start_rtn, Burns(np.array([time]), np.zeros((1, 3))))
        before_rtn = coast.states_rtn[coast.burn_nodes[0]]
        elements = MeanElements(dynamics.orbit, dynamics.frame(time))
        gradient = elements.jacobian(before_rtn)[DIX]
        per_metre = np.array([0, 0, 1 / gradient[5]])
        impulse = -per_metre * elements.of(before_rtn)[DIX]
        plan = _one_burn(dynamics, planning, time, impulse, np.outer(per_metre, gradient))
        # A run with a start time of its own finds its node among these.
        return plan._replace(burn_times=(dynamics.end,), data=nodes) if planning.origins else plan

    def build(self, build: Build, leg: Leg) -> Guidance:
        if not build.settings.has_variable_start(self.name):
            return Impulsive(leg.data.aims, jnp.zeros(6))
        orbit = build.orbit
        return InclinationMatching(
            leg.data, leg.start, build.ephemeris(), orbit.roe_axes(), orbit.j2
        )

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if any(path.startswith("target.orbit.") for path in settings.known_paths()):
            yield Problem(
                "kind", "it burns at a node of the nominal orbit, and cannot serve a known one"
            )

    def _nodes(self, planning: Planning, first: float) -> np.ndarray:
        """The times (s) of its kind of node, from `first` to two orbits after the phase's start."""
        period = planning.settings.target.orbit.period()
        last = planning.start + (2.1 if planning.origins else 1.1) * period
        times = np.linspace(first, last, _SAMPLES * math.ceil((last - first) / (1.2 * period)))
        heights = np.asarray(_heights(planning.settings.reference_orbit(times[-1]), times))
        before, after = heights[:-1], heights[1:]
        rising, falling = (before <= 0) & (after > 0), (before >= 0) & (after < 0)
        crossing = {"ascending": rising, "descending": falling, "next": rising | falling}
        k = np.flatnonzero(crossing[self.node])
        return times[k] + (times[k + 1] - times[k]) * before[k] / (before[k] - after[k])


@quick_jit(loops=False)
def _energy_burns(orbit: ReferenceOrbit, times: jax.Array, states_rtn: jax.Array) -> jax.Array:
    frames = jax.vmap(orbit.ephemeris().frame)(times)
    burn = functools.partial(energy_matching_burn, j2=orbit.j2, body=orbit.body)
    return jax.vmap(burn)(frames, states_rtn)


@quick_jit(loops=False)
def _heights(orbit: ReferenceOrbit, times: jax.Array) -> jax.Array:
    return jax.vmap(orbit.ephemeris().at)(times)[:, :3] @ orbit.roe_axes().dcm[2]


def _one_burn(
    dynamics: Dynamics, planning: Planning, time: float, impulse_rtn: np.ndarray, gain: np.ndarray
) -> Plan:
    """The plan of a burn that changes by `-gain` (3, 6) times the error of the state before it."""
    flown = dynamics.fly(planning.start_rtn, Burns(np.array([time]), impulse_rtn[None]))
    aims = flown.aims(gain[None])._replace(transition=np.eye(6)[None])  # type: ignore[arg-type]
    size = np.asarray(flown.burns.total)
    data = Manoeuvres(aims, np.array([False]), flown.end_rtn, np.zeros(()), size)
    return Plan(dynamics.end - dynamics.start, (time,), data, flown.end_rtn, (float(size),))
