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
from mcdisp.kernels.module import Module, Tree, choose, static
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

    @property
    def steps_apart(self) -> bool:
        """Whether a vehicle may fly several steps before the next does, as in `steps`."""
        forms = map(self.members.form, range(len(self.members)))
        is_called = any(each.loop.timeline.calls is not None for each in forms)
        return self.timeline.earliest_end is None and not is_called and not self.roster.circling

    def steps(
        self, state: FleetState, first: Array, count: Array, most: int, streams: Streams
    ) -> FleetState:
        """`step` for `count` steps from `first`, of at `most` so many, one vehicle after another.

        A vehicle's state then stays in the processor's registers and nearest cache.
        """
        numbers = np.arange(most, dtype=np.int32)

        def fly(member: Member, own: LoopState, streams: Streams, partner: Message | None) -> Tree:
            @jax.jit  # so that it is traced once
            def step(own: LoopState, k: Array, partner: Message | None) -> Tree:
                return _step(first + k, member, own, streams, partner)

            def advance(own: LoopState, row: Tree) -> Tree:
                forms = step.eval_shape(own, *row)[1]
                idle = jax.tree.map(lambda form: jnp.zeros(form.shape, form.dtype), forms)
                return when(row[0] < count, lambda: step(own, *row), (own, idle))

            return jax.lax.scan(advance, own, (numbers, partner))

        def watch(watched: Tree, row: Tree) -> tuple[Tree, None]:
            k, sent = row
            return when(k < count, lambda: self._watch(watched, first + k, sent), watched), None

        batches, messages = list(state.batches), dict[int, Message]()
        self._fly(fly, batches, streams, messages)
        watched = jax.lax.scan(watch, state[1:], (numbers, messages))[0]
        return FleetState(tuple(batches), *watched)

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
        metrics |= self.roster.metrics(own, self.separations.found(final.nearest), error, drifts)
        for name, join in OVER_SEARCHES.items():
            if found := [each[name] for each in (*own, *drifts) if name in each]:
                metrics[name] = functools.reduce(join, found)
        return metrics

    def _exchange(self, state: FleetState, index: Array, streams: Streams) -> FleetState:
        batches, messages, moves = list(state.batches), dict[int, Message](), {}
        for place, number in enumerate(self.roster.circling):
            member, own = self._edited(self.members[number], number), self._own((number,), streams)
            moves[number] = member, *_move(member, batches[place], index, own)
            messages[number] = _message(member, moves[number][1], None)
        for place, (number, (member, moved, noise)) in enumerate(moves.items()):
            batches[place] = _observe(member, moved, noise, messages[self.roster.partners[number]])
        self._fly(functools.partial(_step, index), batches, streams, messages)
        return FleetState(tuple(batches), *self._watch(state[1:], index, messages))

    def _fly(
        self,
        fly: Callable[..., tuple[LoopState, Message]],
        states: list[LoopState],
        streams: Streams,
        messages: dict[int, Message],
    ) -> None:
        """Bring the state of each batch that does not circle up to date, and add its messages."""
        for place, batch in list(enumerate(self._batches))[len(self.roster.circling) :]:
            own = self._own(batch, streams)
            states[place], sent = self._in_turn(batch, fly, states[place], own, messages)
            messages |= zip(batch, _rows(sent, len(batch)), strict=True)

    def _in_turn(
        self,
        batch: Batch,
        fly: Callable[..., tuple[LoopState, Message]],
        state: LoopState,
        streams: Streams,
        messages: dict[int, Message],
    ) -> tuple[LoopState, Message]:
        """`fly(member, state, streams, partner's message)` for each vehicle of a batch."""
        partners = [self.roster.partners[k] for k in batch]
        first = messages.get(partners[0])
        if len(set(partners)) == 1:
            return self._map(batch, functools.partial(fly, partner=first), state, streams)
        outside = _stacked([messages.get(k, first) for k in partners])
        is_chained = np.array([k in batch for k in partners])
        if not is_chained.any():
            return self._map(batch, fly, state, streams, outside)

        def after(last: Message, row: Tree) -> tuple[Message, Tree]:
            places, own, streams, given, is_next = row
            own, message = fly(
                self._member(batch, places), own, streams, choose(is_next, last, given)
            )
            return message, (own, message)

        rows = (self._places(batch), state, streams, outside, is_chained)
        return jax.lax.scan(after, first, rows)[1]  # type: ignore[arg-type]

    def _watch(self, state: Tree, index: Array, sent: dict[int, Message]) -> tuple[Nearest, Tree]:
        """The pairs' monitors after a step."""
        listed = [sent[k].track for k in self.roster.listed if k >= 0]
        if self.roster.listed[0] < 0:
            listed.insert(0, sent[self.roster.partners.index(-1)].track.of_partner())
        tick, tracks = self.timeline.tick(index), _stacked(listed)
        drifts = None if self.drifts is None else self._drifts.step(state[1], tick, tracks)
        nearest = self.separations.with_speeds(state[0], tracks.end)
        return self._nearest(nearest, tick, tracks), drifts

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


def _step(
    index: Array, member: Member, state: LoopState, streams: Streams, partner: Message | None
) -> tuple[LoopState, Message]:
    moved, noise = _move(member, state, index, streams, partner)
    return _observe(member, moved, noise, partner), _message(member, moved, partner)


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
