"""Assembling every vehicle of a run. Those that are built by the same operations are stacked."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.compile.rerolling import rerolled
from mcdisp.engine.operations import tells_thrust
from mcdisp.engine.structure import Structure
from mcdisp.engine.vehicle import vehicle_loop
from mcdisp.kernels.closed_loop import Loop
from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.fleet.flight import Fleet
from mcdisp.kernels.fleet.member import Member
from mcdisp.kernels.fleet.members import Members
from mcdisp.kernels.fleet.pair_drift import PairDrifts
from mcdisp.kernels.fleet.relay import Relay
from mcdisp.kernels.module import Tree
from mcdisp.kernels.monitors.approach import Zones
from mcdisp.kernels.monitors.separation import Separations
from mcdisp.kernels.numerics.series import Series
from mcdisp.kernels.per_phase import PerPhase
from mcdisp.kernels.timeline import Timeline
from mcdisp.scenario.build import Build
from mcdisp.scenario.document.owners import TARGET, owner_of
from mcdisp.scenario.document.paths import with_values
from mcdisp.scenario.fleet import roster
from mcdisp.scenario.kinds.phases.base import Leg
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.ranges import perigee_rate
from mcdisp.scenario.views import partner_of, view

Values = Mapping[str, Array]
Legs = tuple[Leg, ...]
_COLUMNS = ("node", "counters", "earliest_end", "own_end", "last")


def differences(timeline: Timeline, chasers: Timeline) -> Timeline:
    """A timeline with None for each column that is as the chaser's, so that tables are shared."""

    def own(column: Any, other: Any) -> Any:
        return None if np.array_equal(column, other) else column

    ticks = jax.tree.map(own, timeline.ticks, chasers.ticks)
    columns = {key: own(getattr(timeline, key), getattr(chasers, key)) for key in _COLUMNS}
    return timeline.replace(ticks=ticks, count=None, **columns)


def _completed(timeline: Timeline, chasers: Timeline) -> Timeline:
    def filled(own: Any, other: Any, keys: Any) -> dict[str, Any]:
        return {key: getattr(other, key) for key in keys if getattr(own, key) is None}

    ticks = timeline.ticks.replace(**filled(timeline.ticks, chasers.ticks, vars(chasers.ticks)))
    return timeline.replace(ticks=ticks, count=chasers.count, **filled(timeline, chasers, _COLUMNS))


@dataclasses.dataclass
class Parts:
    """A scenario's structure, with its values as the flight software knows them and as they are."""

    structure: Structure
    flight: Values
    true: Values
    expansion: Series | None

    def loop(self, flight: Settings, true: Settings, timeline: Timeline, legs: Legs) -> Loop:
        """That of the vehicle whose views these are."""
        totals = self.structure.totals[flight.chaser.known_as]
        return vehicle_loop(self._build(flight, true, timeline), flight, true, legs, totals)

    def fleet(
        self, timeline: Timeline, legs: Legs, others: tuple[tuple[Timeline, Legs], ...]
    ) -> Fleet:
        """Of the chaser with this timeline and these legs, and of the others."""
        settings = self.structure.settings
        names, listed = list(settings.views()), roster(settings)
        timelines = [timeline, *(_completed(own, timeline) for own, _ in others)]

        def member(k: int, given: Tree) -> Member:
            flight, true = (view(whole, names[k]) for whole in self._with(given[0]))
            loop = self.loop(flight, true, timelines[k], given[1])
            kinds = (flight.partner_manoeuvres, tells_thrust(flight))
            return Member(loop, Relay(true.actuator.is_pulsed), *kinds)

        own = [self._own(name, partner_of(settings, name)) for name in names]
        members = _alike(member, list(zip(own, [legs, *(each for _, each in others)], strict=True)))
        orbit = with_values(settings, self.true).reference_orbit(0.0)
        separations = Separations(perigee_rate(orbit), len(listed.listed), settings.time.step)
        drifts = None
        if listed.drifting:
            is_linear = settings.environment.truth in LINEAR_MODELS
            gravity = None if is_linear else Forces(orbit.target_forces.j2, body=orbit.body)
            drifts = PairDrifts(self._drifts(timeline, listed.drifting), gravity, listed.drifting)
        return Fleet(timeline, Members(members, listed), separations, drifts)

    def _drifts(self, timeline: Timeline, pairs: tuple[tuple[int, int], ...]) -> PerPhase:
        names = self.structure.settings.vehicle_names()

        def monitor(k: int, given: Tree) -> Tree:
            first, second = (names[place] for place in pairs[k])
            flight, true = (view(whole, second, first) for whole in self._with(given))
            return true.safety.passive.monitor(
                self._build(flight, true, timeline), Zones(None, None)
            )

        return _alike(monitor, [self._own(names[b], names[a]) for a, b in pairs])

    def _build(self, flight: Settings, true: Settings, timeline: Timeline) -> Build:
        return Build(flight, true, timeline, self.structure.span, expansion=self.expansion)

    def _own(self, name: str, partner: str | None) -> tuple[dict[str, Array], ...]:
        """The values of a vehicle and its partner that no others share.

        They are arguments of its assembly, so that its trace is the same whichever are dispersed.
        """
        owners = {name, partner} - {TARGET, None}
        paths = [p for p in self.true if owner_of(p)[0] in owners and not p.startswith("safety.")]
        return tuple({path: values[path] for path in paths} for values in (self.flight, self.true))

    def _with(self, own: tuple[Values, ...]) -> list[Settings]:
        pairs = zip((self.flight, self.true), own, strict=True)
        return [with_values(self.structure.settings, {**shared, **x}) for shared, x in pairs]


def _alike(function: Any, arguments: list[Tree]) -> PerPhase:
    groups = rerolled(function, jax.tree.map(jnp.asarray, arguments), lambda _: 2, np.inf)
    calls, results, stacked = zip(*groups, strict=True)
    return PerPhase(results, calls, stacked)
