"""A run of several vehicles, which is flown as that of one is."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.closed_loop import ClosedLoop, Edit, Loop, LoopState
from mcdisp.kernels.dynamics.inertial import InertialTruth
from mcdisp.kernels.fleet.member import Member, Message
from mcdisp.kernels.fleet.members import Members, rows_of, stacked
from mcdisp.kernels.fleet.pair_drift import PairDrifts
from mcdisp.kernels.module import Tree
from mcdisp.kernels.monitors.passive_search import OVER_SEARCHES
from mcdisp.kernels.monitors.separation import Separations
from mcdisp.kernels.records import Snapshot
from mcdisp.kernels.roster import Roster, of_vehicle
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.status import Status
from mcdisp.kernels.timeline import Streams

Sent = dict[int, Message]  # by the vehicle's number


class FleetState(NamedTuple):
    """Everything that changes during a run."""

    batches: tuple[LoopState, ...]
    pairs: Tree  # of `Separations`, and of `PairDrifts`

    @property
    def ledger(self) -> Tree:
        """What only the metrics read."""
        return tuple(each.ledger for each in self.batches), self.pairs

    def with_ledger(self, ledger: Tree) -> "FleetState":
        """The same, with another ledger, which cannot affect the run."""
        ledgers, pairs = ledger or ((None,) * len(self.batches), None)
        own = (each.with_ledger(x) for each, x in zip(self.batches, ledgers, strict=True))
        return FleetState(tuple(own), pairs)


class Fleet(ClosedLoop):
    """Its timeline is the chaser's. A partner steps before those that fly about it.

    Where vehicles fly about each other, all of them move before any senses.
    """

    members: Members
    separations: Separations
    drifts: PairDrifts | None

    @property
    def noise_sources(self) -> tuple[str, ...]:
        numbers = range(len(self.members))
        return tuple(name for k in numbers for name in self.members.sources(k).values())

    @property
    def flies_stretches(self) -> bool:
        """Whether one vehicle may fly several steps before the next does, as in `stretch`."""
        return self.timeline.earliest_end is None and not (self._called or self._roster.circling)

    def edited(self, edit: Edit) -> "Fleet":
        edits = (*self.members.edits, edit)
        drifts = self.drifts and self.drifts.replace(edits=edits)
        return self.replace(members=self.members.replace(edits=edits), drifts=drifts)

    def vehicle(self, number: int) -> Loop:
        return self.members[number].loop

    def state_of(self, state: FleetState, number: int) -> LoopState:
        return self.members.place(number).read(state.batches)

    def with_state(self, state: FleetState, number: int, own: LoopState) -> FleetState:
        return state._replace(batches=self.members.place(number).write(state.batches, own))

    def init(self, streams: Streams) -> FleetState:
        members = self.members
        batches = tuple(
            members.map(batch, lambda one, own: one.loop.init(own), members.streams(batch, streams))
            for batch in members.batches
        )
        states = self._absolute(batches, jnp.zeros(()))
        drifts = self.drifts and self.drifts.init(states)
        return FleetState(batches, (self.separations.init(states), drifts))

    def step(self, state: FleetState, index: Array, streams: Streams) -> FleetState:
        """A run goes on until every vehicle has ended."""
        has_ended, tick = self.has_ended(state), self.timeline.tick(index)
        needed = list[Array]()
        for number in self._called:
            own = self.vehicle(number).call(self.state_of(state, number), index, has_ended)
            state = self.with_state(state, number, own)
            needed.append(tick.row(self.vehicle(number).timeline.calls))
        if has_ended is None:
            return self._exchange(state, index, streams)
        # A step is skipped only if it is there for burns, and no vehicle has one due in it.
        offered, due = zip(
            *self.members.each(functools.partial(_burns, index), state.batches), strict=True
        )
        needed += [*due, ~functools.reduce(operator.or_, offered)]
        is_flown = functools.reduce(operator.or_, needed) & ~has_ended
        return when(is_flown, lambda: self._exchange(state, index, streams), state)

    def stretch(
        self, state: FleetState, first: Array, count: Array, most: int, streams: Streams
    ) -> FleetState:
        """`step` for `count` steps from `first`, and at `most` so many, one vehicle after another.

        A vehicle's state then stays in the processor's registers and nearest cache.
        """
        numbers = np.arange(most, dtype=np.int32)

        def fly(member: Member, own: tuple[LoopState, Streams], partner: Message | None) -> Tree:
            @jax.jit  # so that it is traced once
            def step(state: LoopState, k: Array, partner: Message | None) -> Tree:
                return member.step(state, first + k, own[1], partner)

            def advance(state: LoopState, row: Tree) -> Tree:
                forms = step.eval_shape(state, *row)[1]
                idle = jax.tree.map(lambda form: jnp.zeros(form.shape, form.dtype), forms)
                return when(row[0] < count, lambda: step(state, *row), (state, idle))

            return jax.lax.scan(advance, own[0], (numbers, partner))

        def watch(pairs: Tree, row: Tree) -> tuple[Tree, None]:
            k, sent = row
            return when(k < count, lambda: self._watch(pairs, first + k, sent), pairs), None

        batches, sent = self._fly(fly, list(state.batches), streams, {})
        return FleetState(batches, jax.lax.scan(watch, state.pairs, (numbers, sent))[0])

    def has_ended(self, state: FleetState) -> Array | None:
        if self.timeline.earliest_end is None:
            return None
        return jnp.hstack([own.monitoring.end for own in state.batches]).min() >= 0  # type: ignore[misc]

    def snapshot(self, state: FleetState) -> Snapshot:
        """The chaser's, with the first failure of any vehicle, and some series of each."""
        snapshots = self.members.each(lambda member, own: member.loop.snapshot(own), state.batches)
        status, series = snapshots[0].status, dict(snapshots[0].series or {})
        time: Tree = self.state_of(state, 0).monitoring.time
        states = self._absolute(state.batches, time)
        for k, own in enumerate(snapshots):
            status = jnp.where(status == Status.OK.value, own.status, status)
            vectors, place = {"delta_v": own.delta_v[None]}, self._roster.listed.index(k)
            if place and self._roster.partners[k] == self._roster.listed[0]:
                vectors["state"] = own.state_rtn
            elif place:
                vectors["state"] = self._about_target(states[0], states[place], time)
            elif isinstance(self.members.alike.form(k).loop.world.truth, InertialTruth):
                vectors["eci"] = states[0]
            if self.members.alike.form(k).loop.software.navigation is not None:
                vectors |= {"nav_error": own.estimate_rtn - own.state_rtn, "nees": own.nees[None]}
            series |= {f"vehicle/{place}/{name}": values for name, values in vectors.items()}
        return snapshots[0]._replace(status=status, series=series)

    def metrics(self, final: FleetState) -> dict[str, Array]:
        """Each vehicle's under its label, and those of the pairs."""
        own = self.members.each(lambda member, state: member.loop.metrics(state), final.batches)
        metrics = {
            of_vehicle(name, label): value
            for label, each in zip(self._roster.labels, own, strict=True)
            for name, value in each.items()
        }
        nearest, searches = final.pairs
        drifts = [] if self.drifts is None else self.drifts.metrics(searches)
        found, error = self.separations.found(nearest), self.separations.error(nearest)
        metrics |= self._roster.metrics(own, found, error, drifts)
        for name, join in OVER_SEARCHES.items():
            if values := [each[name] for each in (*own, *drifts) if name in each]:
                metrics[name] = functools.reduce(join, values)
        return metrics

    @property
    def _roster(self) -> Roster:
        return self.members.roster

    @property
    def _called(self) -> list[int]:
        """The vehicles that have external software."""
        forms = map(self.members.alike.form, range(len(self.members)))
        return [k for k, each in enumerate(forms) if each.loop.timeline.calls is not None]

    def _exchange(self, state: FleetState, index: Array, streams: Streams) -> FleetState:
        batches, moves, sent = list(state.batches), [], Sent()
        circling = [(k, self.members.streams((k,), streams)) for k in self._roster.circling]
        for (k, own), before in zip(circling, batches, strict=False):
            moved, sent[k] = self.members[k].move(before, index, own, None)
            moves.append(moved)
        for place, ((k, own), moved) in enumerate(zip(circling, moves, strict=True)):
            batches[place] = self.members[k].observe(moved, own, sent[self._roster.partners[k]])

        def fly(member: Member, own: tuple[LoopState, Streams], partner: Message | None) -> Tree:
            return member.step(own[0], index, own[1], partner)

        flown, sent = self._fly(fly, batches, streams, sent)
        return FleetState(flown, self._watch(state.pairs, index, sent))

    def _fly(
        self, fly: Callable[..., Tree], batches: list[LoopState], streams: Streams, sent: Sent
    ) -> tuple[tuple[LoopState, ...], Sent]:
        """The states and the messages once each batch that does not circle has flown."""
        for place, batch in list(enumerate(self.members.batches))[len(self._roster.circling) :]:
            own = batches[place], self.members.streams(batch, streams)
            batches[place], messages = self.members.in_turn(batch, fly, own, sent)
            sent = sent | rows_of(batch, messages)
        return tuple(batches), sent

    def _watch(self, pairs: Tree, index: Array, sent: Sent) -> Tree:
        """The pairs' monitors after a step. The audit takes one whose middle is known in halves."""
        listed = [sent[k].track for k in self._roster.listed if k >= 0]
        if self._roster.listed[0] < 0:
            listed.insert(0, sent[self._roster.partners.index(-1)].track.of_partner())
        tick, tracks, separations = self.timeline.tick(index), stacked(listed), self.separations
        drifts = self.drifts and self.drifts.step(pairs[1], tick, tracks)
        nearest, start = separations.with_speeds(pairs[0], tracks.end), tracks.start
        end, half = tracks.end - jnp.pad(tracks.impulse, ((0, 0), (3, 0))), jnp.zeros(())
        if (middle := tracks.middle) is not None:
            early = functools.partial(separations.step, nearest, tick.time, tick.dt / 2, start)
            nearest, start, half = when(
                ~jnp.isnan(middle[:, 0]).any(),
                lambda: (early(middle), middle, tick.dt / 2),
                (nearest, start, half),
            )
        return separations.step(nearest, tick.time + half, tick.dt - half, start, end), drifts

    def _absolute(self, batches: Sequence[LoopState], time: Array) -> Array:
        """(vehicles, 6), the target first: see `Truth.absolute`."""
        found = dict[int, Array]()
        for batch, state in zip(self.members.batches, batches, strict=True):
            for k, own in rows_of(batch, state.world.truth).items():
                truth, partner = self.members.alike[k].loop.world.truth, self._roster.partners[k]
                found[k] = truth.absolute(own, time, found.get(partner))
                if (
                    partner < 0 and -1 not in found
                ):  # a vehicle that coasts is known to its follower
                    is_inertial = isinstance(truth, InertialTruth)
                    found[-1] = truth.inertial(own, time)[0] if is_inertial else jnp.zeros(6)
        return jnp.stack([found[k] for k in self._roster.listed])

    def _about_target(self, target: Array, vehicle: Array, time: Array) -> Array:
        """A vehicle's state (6,) in the target's RTN frame, from their absolute ones."""
        number = self._roster.listed[0]
        own = self._roster.partners.index(-1) if number < 0 else number
        if not isinstance(truth := self.members.alike[own].loop.world.truth, InertialTruth):
            return vehicle - target
        forces = truth.orbit.target_forces if number < 0 else truth.orbit.chaser_forces
        return forces.frame(target, time).relative(vehicle)


def _burns(index: Array, member: Member, state: LoopState) -> tuple[Array, Array]:
    """Whether a step is there for a vehicle's burn, and whether the vehicle has one in it."""
    return member.loop.timeline.tick(index).burn >= 0, member.loop.begin(state, index)[0].burn >= 0
