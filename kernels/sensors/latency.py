"""Readings that reach the flight software some time after their samples were taken."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, Tree, choose, static
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import Reading, Scene, Sensor
from mcdisp.kernels.timeline import Tick


class Delay(Module):
    """When a sensor's samples are taken and when they arrive. The flight software knows both."""

    taken: Array | None  # (steps,) bool; None is every step
    arriving: Array  # (steps,) bool
    period: int = static()  # in steps of the regular grid
    latency: int = static()  # likewise

    @property
    def overtaken(self) -> int:
        """How many more samples have been taken by the time that one arrives."""
        return self.latency // self.period


class Sample(NamedTuple):
    """A reading as it is kept: every entry has the same form in every step."""

    value: Array  # (channels,)
    valid: Array
    side_rtn: Array | None  # (3,), zero if the reading had none; None where no filter asks

    @classmethod
    def empty(cls, slots: int, channels: int, sided: bool) -> "Sample":
        """A queue without a reading."""
        side_rtn = jnp.zeros((slots, 3)) if sided else None
        return cls(jnp.zeros((slots, channels)), jnp.zeros(slots, bool), side_rtn)

    @classmethod
    def of(cls, reading: Reading, sided: bool) -> "Sample":
        """One reading."""
        side_rtn = jnp.zeros(3) if reading.side_rtn is None else reading.side_rtn
        return cls(reading.value, jnp.asarray(reading.measured), side_rtn if sided else None)

    def reading(self, due: Array | None) -> Reading:
        """The reading again."""
        return Reading(self.value, due, self.valid, self.side_rtn)


def pushed(queue: Tree, newest: Tree) -> Tree:
    """A queue, whose arrays run from old to new on their first axis, moved on by one entry."""
    return jax.tree.map(lambda old, new: jnp.concatenate([old[1:], new[None]]), queue, newest)


def entry(queue: Tree, place: int | slice) -> Tree:
    """One entry of a queue, or a part of it."""
    return jax.tree.map(lambda leaf: leaf[place], queue)


def amended(queue: Tree, place: int, new: Tree) -> Tree:
    """A queue with another entry at `place`, which counts from the oldest."""
    return jax.tree.map(
        lambda old, leaf: jnp.concatenate([old[:place], leaf[None], old[place + 1 :]]), queue, new
    )


class Late(Sensor):
    """Any sensor, whose readings wait in a queue until they are due."""

    sensor: Sensor
    delay: Delay
    channels: int = static()
    sided: bool = static()  # whether a filter asks for `Reading.side_rtn`

    def init(self, noise: Noise) -> Tree:
        queue = Sample.empty(self.delay.overtaken + 1, self.channels, self.sided)
        return self.sensor.init(noise), queue

    def step(self, state: Tree, tick: Tick, scene: Scene, noise: Noise) -> tuple[Tree, Reading]:
        own, reading = self.sensor.step(state[0], tick, scene, noise)
        queue = pushed(state[1], Sample.of(reading, self.sided))
        if self.delay.taken is not None:
            queue = choose(tick.row(self.delay.taken), queue, state[1])
        arrived = entry(queue, 0).reading(tick.row(self.delay.arriving))
        return (own, queue), arrived._replace(margins=reading.margins)
