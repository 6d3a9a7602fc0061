"""All the vehicles of a run, in batches. The vehicles of a batch share one copy of their code."""

import functools
from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.closed_loop import Edit
from mcdisp.kernels.fleet.member import Member, Message
from mcdisp.kernels.module import Module, Tree, choose, static
from mcdisp.kernels.per_phase import PerPhase, Row
from mcdisp.kernels.roster import Roster
from mcdisp.kernels.timeline import Streams

Batch = tuple[int, ...]  # the numbers of like vehicles, in the order in which they step


class Members(Module):
    """What a batch has of each vehicle is stacked, unless it has only one."""

    alike: PerPhase  # of `Member`s, by their numbers
    roster: Roster = static()
    edits: tuple[Edit, ...] = ()

    def __len__(self) -> int:
        return len(self.alike)

    def __getitem__(self, number: int) -> Member:
        return self._edited(self.alike[number], number)

    @functools.cached_property
    def batches(self) -> tuple[Batch, ...]:
        """In the order in which they step."""
        if all(edit.is_uniform for edit in self.edits):
            return self.roster.batches(self.alike.phases)
        return self.roster.batches([(k,) for k in range(len(self))])

    def place(self, number: int) -> Row:
        """A vehicle's batch, and its row there."""
        place, batch = next(each for each in enumerate(self.batches) if number in each[1])
        return Row(place, batch.index(number) if len(batch) > 1 else None)

    def sources(self, number: int) -> dict[str, str]:
        """The name of each of a vehicle's streams, by the name that its loop has for it."""
        prefix = self.roster.tables[number]
        return {name: prefix + name for name in self.alike.form(number).loop.noise_sources}

    def streams(self, batch: Batch, streams: Streams) -> Streams:
        """A batch's own, of those of the run."""
        own = [{k: streams[name] for k, name in self.sources(each).items()} for each in batch]
        return own[0] if len(batch) == 1 else stacked(own)

    def map(self, batch: Batch, act: Callable[..., Tree], *stacks: Tree) -> Tree:
        """`act(member, *rows)` for each vehicle of a batch."""
        if len(batch) == 1:
            return act(self[batch[0]], *stacks)
        rows = (self._places(batch), stacks)
        return jax.lax.map(lambda row: act(self._at(batch, row[0]), *row[1]), rows)

    def each(self, act: Callable[..., Tree], stacks: Sequence[Tree]) -> list[Tree]:
        """The same for every batch, with the results by the vehicles' numbers."""
        found = dict[int, Tree]()
        for batch, own in zip(self.batches, stacks, strict=True):
            found |= rows_of(batch, self.map(batch, act, own))
        return [found[k] for k in range(len(self))]

    def in_turn(
        self, batch: Batch, fly: Callable[..., Tree], own: Tree, sent: Mapping[int, Message]
    ) -> tuple[Tree, Message]:
        """`map` of `fly(member, row, partner's message)`, which gives a state and a message.

        A partner's has been `sent`, or else it is just before its follower in the batch.
        """
        partners = [self.roster.partners[k] for k in batch]
        first = sent.get(partners[0])
        if len(set(partners)) == 1:
            return self.map(batch, lambda member, row: fly(member, row, first), own)
        outside = stacked([sent.get(k, first) for k in partners])
        is_chained = np.array([k in batch for k in partners])
        if not is_chained.any():
            return self.map(batch, fly, own, outside)

        def after(last: Tree, rows: Tree) -> tuple[Message, Tree]:
            places, row, given, is_next = rows
            state, message = fly(self._at(batch, places), row, choose(is_next, last, given))
            return message, (state, message)

        return jax.lax.scan(after, first, (self._places(batch), own, outside, is_chained))[1]

    def _places(self, batch: Batch) -> np.ndarray:
        """(vehicles, 2): each one's number, and its row among its like."""
        like = next(each for each in self.alike.phases if batch[0] in each)
        return np.array([(k, like.index(k)) for k in batch], np.int32)

    def _at(self, batch: Batch, places: Array) -> Member:
        group = next(g for g, each in enumerate(self.alike.phases) if batch[0] in each)
        return self._edited(self.alike.at(Row(group, places[1])), places[0])

    def _edited(self, member: Member, number: Array | int) -> Member:
        for edit in self.edits:
            member = member.replace(loop=edit.applied(member.loop, number))
        return member


def stacked(trees: Sequence[Tree]) -> Tree:
    """Like trees as one, with a new first axis."""
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


def rows_of(batch: Batch, tree: Tree) -> dict[int, Tree]:
    """What a batch has of each vehicle, by its number."""
    if len(batch) == 1:
        return {batch[0]: tree}
    return {number: jax.tree.map(Row(0, k).take, tree) for k, number in enumerate(batch)}
