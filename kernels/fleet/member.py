"""One vehicle's step among others."""

from typing import NamedTuple

from jax import Array

from mcdisp.kernels.closed_loop import Loop, LoopState, Moved
from mcdisp.kernels.fleet.relay import Relay, Track
from mcdisp.kernels.interface import Broadcast
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.timeline import Streams


class Message(NamedTuple):
    """Of one vehicle's step."""

    track: Track
    broadcast: Broadcast | None


class Member(Module):
    """It flies a step as if its partner coasted, and is then put about where that truly went.

    `partner` is the partner's message of the same step; None if it does coast.
    """

    loop: Loop
    relay: Relay
    follows: bool = static()  # whether its partner manoeuvres, which sets it apart from the rest
    broadcasts: bool = static()  # whether its software tells others of its thrust

    def step(
        self, state: LoopState, index: Array, streams: Streams, partner: Message | None
    ) -> tuple[LoopState, Message]:
        """`move`, then `observe`."""
        moved, message = self.move(state, index, streams, partner)
        return self.observe(moved, streams, partner), message

    def move(
        self, state: LoopState, index: Array, streams: Streams, partner: Message | None
    ) -> tuple[Moved, Message]:
        """The first half of a step. It needs `partner` only to copy burns, or in a linear truth."""
        loop, (tick, _) = self.loop, self.loop.begin(state, index)
        moved = loop.move(state, tick, loop.noise_at(tick, streams), partner and partner.broadcast)
        track = self.relay.track(loop, moved, partner and partner.track)
        return moved, Message(track, self.relay.broadcast(loop, moved) if self.broadcasts else None)

    def observe(self, moved: Moved, streams: Streams, partner: Message | None) -> LoopState:
        """The second half."""
        noise = self.loop.noise_at(moved.tick, streams)
        if partner is None:
            return self.loop.observe(moved, noise)
        moved = self.relay.about(self.loop, moved, partner.track)
        return self.loop.observe(moved, noise, partner.broadcast and partner.broadcast.thrust)
