"""The `match-energy` and `match-inclination` phases: one burn each, to stop a drift."""

from collections.abc import Iterator
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np

from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.energy import EnergyMatching, energy_matching_burn
from mcdisp.kernels.guidance.impulsive import Aims, Impulsive
from mcdisp.scenario.build import Build
from mcdisp.scenario.elements import MeanElements, check_node, frame_at, j2_of
from mcdisp.scenario.fields import one_of
from mcdisp.scenario.impulsive import Manoeuvres, truth_model
from mcdisp.scenario.phase import Leg, PhaseSpec, Plan, Planning
from mcdisp.scenario.section import Problem
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.targeting.dynamics import Burns, Dynamics

_DIX = 4
_SAMPLES = 1024  # of an orbit, to find its nodes


class MatchEnergySpec(PhaseSpec):
    """A burn at the start gives the chaser the target's energy, and so its period; then a coast."""

    kind = "match-energy"

    def plan(self, planning: Planning) -> Plan:
        dynamics = _dynamics(planning, self.duration)
        frame = frame_at(dynamics.orbit, np.float64(planning.start))
        impulse = np.asarray(_energy_burn(frame, planning.start_rtn, j2_of(dynamics.orbit)))
        if not np.isfinite(impulse).all():
            raise ValueError("the chaser is too high for any speed to give the target's energy")
        return _one_burn(dynamics, planning, planning.start, impulse, np.zeros((3, 6)))

    def build(self, build: Build, leg: Leg) -> Guidance:
        return EnergyMatching(frame_at(build.orbit, leg.start), j2_of(build.orbit))


class MatchInclinationSpec(PhaseSpec):
    """A cross-track burn at a node nulls the mean dix, through which J2 makes diy drift."""

    kind = "match-inclination"

    node: Annotated[str, one_of("next", "ascending", "descending", noun="node")] = "next"
    """The target's crossing of the equator at which to burn."""

    def plan(self, planning: Planning) -> Plan:
        dynamics = _dynamics(planning, self.duration)
        time = self._node_time(planning)
        if time > dynamics.end:
            wait = time - planning.start
            raise ValueError(f"the node is {wait:.6g} s from its start; lengthen the duration")
        coast = dynamics.fly(planning.start_rtn, Burns(np.array([time]), np.zeros((1, 3))))
        before_rtn = coast.states_rtn[coast.burn_nodes[0]]
        elements = MeanElements(dynamics.orbit, time)
        slope = elements.slope(before_rtn)[_DIX]
        per_metre = np.array([0, 0, 1 / slope[5]])
        impulse = -per_metre * elements.of(before_rtn)[_DIX]
        return _one_burn(dynamics, planning, time, impulse, np.outer(per_metre, slope))

    def build(self, build: Build, leg: Leg) -> Guidance:
        return Impulsive(leg.data.aims, jnp.zeros(6))

    def check(self, settings: Settings) -> Iterator[Problem]:
        yield from check_node("kind", settings, "use a transfer phase")

    def _node_time(self, planning: Planning) -> float:
        period = planning.settings.target.orbit.period()
        times = planning.start + np.linspace(0, 1.1 * period, _SAMPLES)
        heights = np.asarray(_heights(planning.settings.reference_orbit(times[-1]), times))
        before, after = heights[:-1], heights[1:]
        rising, falling = (before <= 0) & (after > 0), (before >= 0) & (after < 0)
        crossing = {"ascending": rising, "descending": falling, "next": rising | falling}
        k = np.argmax(crossing[self.node])
        return float(times[k] + (times[k + 1] - times[k]) * before[k] / (before[k] - after[k]))


_energy_burn = jax.jit(energy_matching_burn, static_argnames="j2")


@jax.jit
def _heights(orbit: ReferenceOrbit, times: jax.Array) -> jax.Array:
    return jax.vmap(orbit.ephemeris().at)(times)[:, 2]


def _dynamics(planning: Planning, duration: float) -> Dynamics:
    settings, end = planning.settings, planning.start + duration
    return Dynamics(settings.reference_orbit(end), truth_model(settings), planning.start, end)


def _one_burn(
    dynamics: Dynamics, planning: Planning, time: float, impulse_rtn: np.ndarray, gain: np.ndarray
) -> Plan:
    """The plan of a burn that changes by `-gain` (3, 6) times the error of the state before it."""
    flown = dynamics.fly(planning.start_rtn, Burns(np.array([time]), impulse_rtn[None]))
    before_rtn = flown.states_rtn[flown.burn_nodes]
    aims = Aims._make((before_rtn, impulse_rtn[None], np.eye(6)[None], gain[None]))
    size = np.asarray(flown.burns.total)
    data = Manoeuvres(aims, np.array([False]), flown.end_rtn, np.zeros(()), size)
    return Plan(dynamics.end - dynamics.start, (time,), data, flown.end_rtn)
