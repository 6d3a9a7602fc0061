"""A recursive filter for delayed and out-of-sequence measurements, by reprocessing."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Thrust
from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.navigation.base import Belief, Innovation, Navigation
from mcdisp.kernels.navigation.recursive import RecursiveFilter, TimeUpdate
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import Reading
from mcdisp.kernels.sensors.bias import Biased
from mcdisp.kernels.sensors.latency import Sample, amended, entry, pushed
from mcdisp.kernels.timeline import Tick

_UNROLLED = 4  # strides; more are a loop, which compiles once but runs slower
Innovations = tuple[Innovation, ...]
Received = tuple[tuple[Array, Sample], ...]  # for each sensor: whether a reading was due, and it


class ReplayState(NamedTuple):
    present: Tree  # the filter's state now
    settled: Tree  # and before the oldest stride: every sample taken by then has arrived
    strides: TimeUpdate  # a queue
    received: Received  # a queue, of the samples that were taken at the ends of those strides
    under_way: TimeUpdate | None  # since the newest; None if every step is a stride


class Replaying(Navigation):
    """Applies each reading at the time of its sample, and filters forward again from there.

    So the estimate is the one that `filter` would have from the same readings, had they been on
    time. Samples and arrivals fall on the ends of strides, which are of equal length.
    """

    filter: RecursiveFilter
    closing: Array | None  # (steps,) bool: the steps that end a stride; None if all do
    lags: tuple[int, ...] = static()  # each sensor's latency, in strides

    def init(self, state_rtn: Array, noise: Noise) -> ReplayState:
        first, slots = self.filter.init(state_rtn, noise), max(self.lags) + 1
        strides = jax.tree.map(lambda a: jnp.broadcast_to(a, (slots, *a.shape)), TimeUpdate.none())
        under_way = None if self.closing is None else TimeUpdate.none()
        return ReplayState(first, first, strides, self._no_readings(slots), under_way)

    def step(
        self, state: ReplayState, tick: Tick, thrust: Thrust, readings: tuple[Reading, ...]
    ) -> tuple[ReplayState, Innovations]:
        stride = self.filter.time_update(state.present, tick, thrust)
        if state.under_way is None:
            return self._close(state, tick, stride, readings)
        whole = state.under_way.then(stride)
        return jax.lax.cond(
            tick.row(self.closing),
            lambda: self._close(state._replace(under_way=TimeUpdate.none()), tick, whole, readings),
            lambda: (
                state._replace(present=self._predict(state.present, tick, stride), under_way=whole),
                tuple(Innovation.none(len(reading.value)) for reading in readings),
            ),
        )

    def belief(self, state: ReplayState) -> Belief:
        return self.filter.belief(state.present)

    def metrics(self, state: ReplayState) -> dict[str, Array]:
        return self.filter.metrics(state.present)

    def _no_readings(self, slots: int) -> Received:
        return tuple(
            (
                jnp.zeros(slots, bool),
                Sample.empty(slots, len(model.sigma), isinstance(model.observable, Biased)),
            )
            for model in self.filter.models
        )

    def _close(
        self, state: ReplayState, tick: Tick, stride: TimeUpdate, readings: tuple[Reading, ...]
    ) -> tuple[ReplayState, Innovations]:
        strides = pushed(state.strides, stride)
        places = [max(self.lags) - lag for lag in self.lags]
        queues = pushed(state.received, entry(self._no_readings(1), 0))
        received = tuple(
            amended(queue, place, _arrival(reading, queue[1].side_rtn is not None))
            for queue, place, reading in zip(queues, places, readings, strict=True)
        )
        reprocess, informed = functools.partial(self._reprocess, tick), max(places) + 1
        settled, oldest = reprocess(state.settled, entry((strides, received), 0))
        present, later = settled, None
        if informed > 1:
            present, later = _scan(
                reprocess, settled, entry((strides, received), slice(1, informed))
            )
        # No reading of the newest strides has arrived, so they are composed into one time update.
        if informed < len(strides.dt):
            rest = entry(strides, slice(informed, None))
            unobserved, _ = _scan(
                lambda whole, part: (whole.then(part), None), TimeUpdate.none(), rest
            )
            present = self._predict(present, tick, unobserved)
        innovations = tuple(
            entry(later, place - 1)[k] if place else oldest[k] for k, place in enumerate(places)
        )
        return ReplayState(present, settled, strides, received, state.under_way), innovations

    def _predict(self, state: Tree, tick: Tick, stride: TimeUpdate) -> Tree:
        span, mean = tick.replace(dt=stride.dt), stride.carry(state.mean[:6])
        return self.filter.carried(state, span, mean, stride.transition, stride.disturbance)

    def _reprocess(
        self, tick: Tick, state: Tree, slot: tuple[TimeUpdate, Received]
    ) -> tuple[Tree, Innovations]:
        readings = tuple(sample.reading(due) for due, sample in slot[1])
        return self.filter.take_in(self._predict(state, tick, slot[0]), readings)


def _arrival(reading: Reading, sided: bool) -> tuple[Array, Sample]:
    return jnp.asarray(True if reading.due is None else reading.due), Sample.of(reading, sided)


def _scan(step: Callable[[Tree, Tree], Tree], state: Tree, queue: Tree) -> tuple[Tree, Tree]:
    """`lax.scan`, written out if it is short."""
    length, results = len(jax.tree.leaves(queue)[0]), []
    if length > _UNROLLED:
        return jax.lax.scan(step, state, queue)
    for place in range(length):
        state, result = step(state, entry(queue, place))
        results.append(result)
    return state, jax.tree.map(lambda *leaves: jnp.stack(leaves), *results)
