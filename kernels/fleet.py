"""Several vehicles in one run. Each has a `Loop` about its partner, and all share the time grid."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.closed_loop import Edit, Loop, LoopState, Moved
from mcdisp.kernels.dynamics.inertial import InertialTruth
from mcdisp.kernels.interface import Broadcast
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.monitors.pair_drift import PairDrifts
from mcdisp.kernels.monitors.passive_search import OVER_SEARCHES
from mcdisp.kernels.monitors.separation import Nearest, Separations
from mcdisp.kernels.per_phase import PerPhase, Row
from mcdisp.kernels.records import Snapshot
from mcdisp.kernels.relay import Relay, Track
from mcdisp.kernels.roster import Roster, of_vehicle
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.status import Status
from mcdisp.kernels.timeline import Streams, Tick, Timeline

Batch = tuple[int, ...]  # like vehicles that are stepped in turn, by one copy of their code


class Member(Module):
    """One vehicle."""

    loop: Loop
    relay: Relay
    follows: bool = static()  # whether its partner manoeuvres, which sets it apart from the rest
    broadcasts: bool = static()  # whether its software tells others of its thrust


class Message(NamedTuple):
    """Of one vehicle's step."""

    track: Track
    broadcast: Broadcast | None


class FleetState(NamedTuple):
    """Everything that changes during a run."""

    batches: tuple[LoopState, ...]  # stacked, where a batch has several vehicles
    nearest: Nearest
    drifts: Tree

    @property
    def ledger(self) -> Tree:
        """What only the metrics read."""
        return tuple(each.ledger for each in self.batches), self.nearest, self.drifts

    def with_ledger(self, ledger: Tree) -> "FleetState":
        """The same, with another ledger, which cannot affect the run."""
        ledgers, nearest, drifts = ledger or ((None,) * len(self.batches), None, None)
        own = (each.with_ledger(x) for each, x in zip(self.batches, ledgers, strict=True))
        return FleetState(tuple(own), nearest, drifts)


class Fleet(Module):
    """It is flown as a `Loop` is. Vehicles are numbered from the chaser, as in the `Roster`.

    Each vehicle flies a step as if its partner coasted, and is then put in the frame of where the
    partner truly went. So a partner steps first, or, where two fly about each other, both move
    before either senses.
    """

    timeline: Timeline  # the chaser's
    members: PerPhase
    separations: Separations
    drifts: PairDrifts | None
    roster: Roster = static()
    edits: tuple[Edit, ...] = ()

    @property
    def noise_sources(self) -> tuple[str, ...]:
        """The names of the streams that `init` and `step` draw from."""
        numbers = range(len(self.members))
        return tuple(name for k in numbers for name in self._sources(k).values())

    def edited(self, edit: Edit) -> "Fleet":
        """The same run, changed."""
        return self.replace(edits=(*self.edits, edit))

    def vehicle(self, number: int) -> Loop:
        """The loop of the vehicle with this number."""
        return self._edited(self.members[number], number).loop

    def state_of(self, state: FleetState, number: int) -> LoopState:
        """That vehicle's part of a state."""
        place, row = self._place(number)
        return jax.tree.map(Row(0, row).take, state.batches[place])

    def with_state(self, state: FleetState, number: int, own: LoopState) -> FleetState:
        """A state with another such part."""
        return state._replace(batches=Row(*self._place(number)).write(state.batches, own))

    def init(self, streams: Streams) -> FleetState:
        """The state at t = 0, before the first measurement."""
        batches = tuple(
            self._map(batch, lambda member, own: member.loop.init(own), self._own(batch, streams))
            for batch in self._batches
        )
        states = self._states(batches, jnp.zeros(()))
        drifts = None if self.drifts is None else self._drifts.init(states)
        return FleetState(batches, self.separations.init(states), drifts)

    def step(self, state: FleetState, index: Array, streams: Streams) -> FleetState:
        """Fly step number `index` of the timeline. A run goes on until every vehicle has ended."""
        has_ended, needed = self.has_ended(state), [self.timeline.tick(index).dt > 0, index == 0]
        for number in range(len(self.members)):
            if self.members.form(number).loop.timeline.calls is not None:
                loop = self.vehicle(number)
                own = loop.call(self.state_of(state, number), index, has_ended)
                state = self.with_state(state, number, own)
                needed.append(self.timeline.tick(index).row(loop.timeline.calls))
        if has_ended is None:
            return self._exchange(state, index, streams)

        def burns(member: Member, own: LoopState) -> Array:
            return member.loop.begin(own, index)[0].burn >= 0

        pairs = zip(self._batches, state.batches, strict=True)
        needed += [self._map(batch, burns, own).any() for batch, own in pairs]
        is_flown = functools.reduce(operator.or_, needed) & ~has_ended
        return when(is_flown, lambda: self._exchange(state, index, streams), state)

    def has_ended(self, state: FleetState) -> Array | None:
        """Whether every vehicle's flight has; None if all runs end with the last step."""
        if self.timeline.earliest_end is None:
            return None
        return jnp.hstack([own.monitoring.end for own in state.batches]).min() >= 0  # type: ignore[misc]

    def snapshot(self, state: FleetState) -> Snapshot:
        """The chaser's, with the first failure of any vehicle, and a series of each."""
        pairs = zip(self._batches, state.batches, strict=True)
        found = [self._map(batch, lambda m, own: m.loop.snapshot(own), own) for batch, own in pairs]
        snapshots = self._each(found)
        status, series = snapshots[0].status, dict(snapshots[0].series or {})
        about_target = self._about_target(state)
        for k, own in enumerate(snapshots):
            status = jnp.where(status == Status.OK.value, own.status, status)
            vectors = {"delta_v": own.delta_v[None]}
            if place := self.roster.listed.index(k):
                vectors["state"] = about_target[k]
            elif isinstance(truth := self.members[k].loop.world.truth, InertialTruth):
                world, _, monitoring = self.state_of(state, k)
                vectors["eci"] = truth.absolute(world.truth, monitoring.time, None)  # type: ignore[arg-type]
            if self.members.form(k).loop.software.navigation is not None:
                vectors |= {"nav_error": own.estimate_rtn - own.state_rtn, "nees": own.nees[None]}
            series |= {f"vehicle/{place}/{name}": values for name, values in vectors.items()}
        return snapshots[0]._replace(status=status, series=series)

    def metrics(self, final: FleetState) -> dict[str, Array]:
        """The per-run scalars: each vehicle's under its label, and those of the pairs."""
        pairs = zip(self._batches, final.batches, strict=True)
        own = self._each([self._map(b, lambda m, x: m.loop.metrics(x), x) for b, x in pairs])
        labels = self.roster.labels
        metrics = {
            of_vehicle(name, labels[k]): x for k, each in enumerate(own) for name, x in each.items()
        }
        drifts = [] if self.drifts is None else self._drifts.metrics(final.drifts)
        error = self.separations.error(final.nearest)
        metrics |= self.roster.metrics(own, final.nearest, error, drifts)
        for name, join in OVER_SEARCHES.items():
            if found := [each[name] for each in (*own, *drifts) if name in each]:
                metrics[name] = functools.reduce(join, found)
        return metrics

    def _exchange(self, state: FleetState, index: Array, streams: Streams) -> FleetState:
        batches, messages = list(state.batches), dict[int, Message]()
        circle = [k for k, batch in enumerate(self._batches) if batch[0] in self.roster.circling]
        moves = {}
        for place in circle:
            (number,) = batch = self._batches[place]
            member = self._edited(self.members[number], number)
            moves[number] = member, *_move(member, batches[place], index, self._own(batch, streams))
            messages[number] = _message(member, moves[number][1], None)
        for place, (number, (member, moved, noise)) in zip(circle, moves.items(), strict=True):
            batches[place] = _observe(member, moved, noise, messages[self.roster.partners[number]])
        for place, batch in list(enumerate(self._batches))[len(circle) :]:
            own = self._own(batch, streams)
            batches[place], sent = self._fly(batch, batches[place], index, own, messages)
            messages |= zip(batch, _rows(sent, len(batch)), strict=True)
        tick = self.timeline.tick(index)
        tracks = self._tracks(state, batches, tick, messages)
        drifts = None if self.drifts is None else self._drifts.step(state.drifts, tick, tracks)
        return FleetState(tuple(batches), self._nearest(state.nearest, tick, tracks), drifts)

    def _fly(
        self,
        batch: Batch,
        state: LoopState,
        index: Array,
        streams: Streams,
        messages: dict[int, Message],
    ) -> tuple[LoopState, Message]:
        """A whole step of each vehicle of a batch. Its partner has stepped already."""

        def fly(member: Member, own: LoopState, streams: Streams, partner: Message | None) -> Tree:
            moved, noise = _move(member, own, index, streams, partner)
            return _observe(member, moved, noise, partner), _message(member, moved, partner)

        partners = [self.roster.partners[k] for k in batch]
        first = messages.get(partners[0])
        if len(set(partners)) == 1:
            return self._map(batch, functools.partial(fly, partner=first), state, streams)
        outside = _stacked([messages.get(k, first) for k in partners])
        is_chained = np.array([k in batch for k in partners])
        if not is_chained.any():
            return self._map(batch, fly, state, streams, outside)

        def in_turn(last: Message, row: Tree) -> tuple[Message, Tree]:
            places, own, streams, given, is_next = row
            partner = jax.tree.map(functools.partial(jnp.where, is_next), last, given)
            own, message = fly(self._member(batch, places), own, streams, partner)
            return message, (own, message)

        rows = (self._places(batch), state, streams, outside, is_chained)
        return jax.lax.scan(in_turn, first, rows)[1]  # type: ignore[arg-type]

    def _tracks(
        self, before: FleetState, after: Sequence[LoopState], tick: Tick, sent: dict[int, Message]
    ) -> Track:
        """Of all vehicles, the target first. If that coasts, a follower has its states."""
        tracks = [sent[k].track for k in self.roster.listed if k >= 0]
        if self.roster.listed[0] < 0:
            start = self._coasting_target(before.batches, tick.time)
            end, like = self._coasting_target(after, tick.time + tick.dt), tracks[0]
            coast = jax.tree.map(jnp.zeros_like, like)._replace(start=start, end=end)
            if like.middle is not None:
                own = sent[self.roster.partners.index(-1)].track
                coast = coast._replace(middle=own.partner_middle)
            tracks.insert(0, coast)
        return _stacked(tracks)

    def _nearest(self, nearest: Nearest, tick: Tick, tracks: Track) -> Nearest:
        end = tracks.end - jnp.pad(tracks.impulse, ((0, 0), (3, 0)))
        if (middle := tracks.middle) is None:
            return self.separations.step(nearest, tick.time, tick.dt, tracks.start, end)
        is_halved = ~jnp.isnan(middle[:, 0]).any()
        half = jnp.where(is_halved, tick.dt / 2, 0.0)
        first = functools.partial(
            self.separations.step, nearest, tick.time, half, tracks.start, middle
        )
        nearest, start = when(is_halved, lambda: (first(), middle), (nearest, tracks.start))
        return self.separations.step(nearest, tick.time + half, tick.dt - half, start, end)

    def _coasting_target(self, batches: Sequence[LoopState], time: Array) -> Array:
        number = self.roster.partners.index(-1)
        place, row = self._place(number)
        if not isinstance(truth := self.members[number].loop.world.truth, InertialTruth):
            return jnp.zeros(6)
        return truth.inertial(jax.tree.map(Row(0, row).take, batches[place].world.truth), time)[0]

    def _states(self, batches: Sequence[LoopState], time: Array) -> Array:
        """(vehicles, 6), the target first: see `Truth.absolute`."""
        found = dict[int, Array]()
        for batch, state in zip(self._batches, batches, strict=True):
            for k, own in zip(batch, _rows(state.world.truth, len(batch)), strict=True):
                partner = found.get(self.roster.partners[k])
                found[k] = self.members[k].loop.world.truth.absolute(own, time, partner)
        if self.roster.listed[0] < 0:
            found[-1] = self._coasting_target(batches, time)
        return jnp.stack([found[k] for k in self.roster.listed])

    def _about_target(self, state: FleetState) -> list[Array]:
        """Each vehicle's state (6,) in the target's RTN frame."""
        own = [each.state_rtn for each in self._each([each.world for each in state.batches])]
        target, partners = self.roster.listed[0], self.roster.partners
        if all(partner == target for k, partner in enumerate(partners) if k != target):
            return [jnp.zeros(6) if k == target else x for k, x in enumerate(own)]
        time = self.state_of(state, 0).monitoring.time
        states, truth = self._states(state.batches, time), self.members[0].loop.world.truth
        about = [x - states[0] for x in states]
        if isinstance(truth, InertialTruth):
            about = list(map(self._target_forces.frame(states[0], time).relative, states))
        return [
            own[k] if partner == target else about[self.roster.listed.index(k)]
            for k, partner in enumerate(partners)
        ]

    @property
    def _target_forces(self) -> Tree:
        if (target := self.roster.listed[0]) >= 0:
            return self.members[target].loop.world.truth.orbit.chaser_forces
        return self.members[self.roster.partners.index(-1)].loop.world.truth.orbit.target_forces

    @property
    def _drifts(self) -> PairDrifts:
        assert self.drifts is not None
        return self.drifts.replace(edits=self.edits)

    @functools.cached_property
    def _batches(self) -> tuple[Batch, ...]:
        alike = self.members.phases
        if not all(edit.is_uniform for edit in self.edits):
            alike = tuple((k,) for k in range(len(self.members)))
        return self.roster.batches(alike)

    def _place(self, number: int) -> tuple[int, int | None]:
        """A vehicle's batch, and its row there; None if it is alone."""
        place, batch = next(each for each in enumerate(self._batches) if number in each[1])
        return place, batch.index(number) if len(batch) > 1 else None

    def _places(self, batch: Batch) -> np.ndarray:
        """(vehicles, 2): each one's number, and its row among its like."""
        alike = next(each for each in self.members.phases if batch[0] in each)
        return np.array([(k, alike.index(k)) for k in batch], np.int32)

    def _member(self, batch: Batch, places: Array) -> Member:
        group = next(g for g, each in enumerate(self.members.phases) if batch[0] in each)
        return self._edited(self.members.at(Row(group, places[1])), places[0])

    def _edited(self, member: Member, number: Array | int) -> Member:
        loop = functools.reduce(
            lambda own, edit: edit.applied(own, number), self.edits, member.loop
        )
        return member.replace(loop=loop)

    def _map(self, batch: Batch, act: Callable[..., Tree], *stacks: Tree) -> Tree:
        """`act(member, *rows)` for each vehicle of a batch."""
        if len(batch) == 1:
            return act(self._edited(self.members[batch[0]], batch[0]), *stacks)
        rows = (self._places(batch), stacks)
        return jax.lax.map(lambda row: act(self._member(batch, row[0]), *row[1]), rows)

    def _each(self, found: Sequence[Tree]) -> list[Tree]:
        """What each batch has, by the vehicle's number."""
        rows = dict[int, Tree]()
        for batch, own in zip(self._batches, found, strict=True):
            rows |= zip(batch, _rows(own, len(batch)), strict=True)
        return [rows[k] for k in range(len(rows))]

    def _sources(self, number: int) -> dict[str, str]:
        """The name of each of a vehicle's streams, by the name that its loop has for it."""
        prefix = self.roster.tables[number]
        return {name: prefix + name for name in self.members.form(number).loop.noise_sources}

    def _own(self, batch: Batch, streams: Streams) -> Streams:
        own = [{k: streams[name] for k, name in self._sources(each).items()} for each in batch]
        return own[0] if len(batch) == 1 else _stacked(own)


Flight = Loop | Fleet  # all the components of a run


def _move(
    member: Member, state: LoopState, index: Array, streams: Streams, partner: Message | None = None
) -> tuple[Moved, Streams]:
    tick, _ = member.loop.begin(state, index)
    noise = member.loop.noise_at(tick, streams)
    return member.loop.move(state, tick, noise, partner and partner.broadcast), noise


def _observe(member: Member, moved: Moved, noise: Streams, partner: Message | None) -> LoopState:
    if partner is None:
        return member.loop.observe(moved, noise)
    moved = member.relay.about(member.loop, moved, partner.track)
    return member.loop.observe(moved, noise, partner.broadcast and partner.broadcast.thrust)


def _message(member: Member, moved: Moved, partner: Message | None) -> Message:
    track = member.relay.track(member.loop, moved, partner and partner.track)
    return Message(track, member.relay.broadcast(member.loop, moved) if member.broadcasts else None)


def _stacked(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


def _rows(tree: Tree, count: int) -> list[Tree]:
    return [tree] if count == 1 else [jax.tree.map(Row(0, k).take, tree) for k in range(count)]
