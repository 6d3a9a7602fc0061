"""Flights whose randomness is given, as standard normals, and not drawn from a run's number.

What is drawn once (dispersions, the first estimate, biases, faults) is held as it is. The noise of
the steps is too long for that, and is held as a short recipe of counter-based streams. Only the
tile in hand has it written out, as a table that the loop reads a row at a time.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.compile import xla
from mcdisp.compile.backends import Backend, Choice
from mcdisp.compile.lane_rules import Lanes
from mcdisp.engine.campaign import Campaign, Flown
from mcdisp.engine.devices import CPU_TILE
from mcdisp.engine.draws import Draws, Sampler, uniforms_of
from mcdisp.engine.layout import Layout
from mcdisp.engine.linearise import Needs, Normals
from mcdisp.engine.probes import probes_of
from mcdisp.engine.tile import Batch
from mcdisp.kernels.closed_loop import ClosedLoop
from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.numerics.noise import BEFORE_FLIGHT, Noise
from mcdisp.kernels.probed import BINS, TRACES, Probing, Recorder, Trace
from mcdisp.scenario.scenario import Scenario

_LARGEST_DRAW = 64  # numbers; a larger one, such as an image's grain, stays a keyed stream
_TABLE_BYTES = 32e6
_FEWEST_RUNS = 8  # in a tile
_STREAMS_AT_ONCE = 16
_USUAL = 31  # flights, to find the usual

Places = tuple[tuple[int, int], ...]  # (channel, first column)


class Points(NamedTuple):
    """All the randomness of some flights, which are on the first axis.

    The noise starts as zero, and each stream x in turn makes it sqrt(1 - s^2) noise + s x. So a
    step s of 1 starts afresh, and one of 0 does nothing.
    """

    normals: np.ndarray  # (flights, n): all that is drawn once
    keys: np.ndarray  # (flights, streams, 2) uint32
    steps: np.ndarray  # (flights, streams) float32
    grain: np.ndarray  # (flights, 2) uint32: the key of the draws that are too large to hold


class Column(NamedTuple):
    """Which standard normal a column holds."""

    source: str  # a noise source, or `dispersions.PATH`
    channel: int
    element: int


class _TabledNoise(Noise):
    """A source's numbers, looked up. Those that have no place come from the key, as usual."""

    normals: Array
    table: Array  # (steps, columns)
    places: tuple[Places, Places] = static()  # in `normals`, and in `table`
    started: bool = static(default=True)

    def at(self, counter: Array | int) -> Noise:
        started = not (isinstance(counter, int) and counter == BEFORE_FLIGHT)
        return super().at(counter).replace(started=started)

    def normal(self, *shape: int, channel: int = 0) -> Array:
        count, first = math.prod(shape), dict(self.places[self.started]).get(channel)
        if first is None:
            return super().normal(*shape, channel=channel)
        if self.started:
            numbers = jax.lax.dynamic_slice(
                self.table, (self.counter, np.uint32(first)), (1, count)
            )
        else:
            numbers = self.normals[first : first + count]
        return numbers.reshape(shape).astype(float) * self.gain


@jax.tree_util.register_static
class _Index(tuple[tuple[str, tuple[Places, Places]], ...]):
    """The places of every source's channels."""


class _GivenDraws(NamedTuple):
    draws: Draws
    normals: np.ndarray
    table: Array

    def __getattr__(self, name: str) -> Any:
        return getattr(self.draws, name)


class _GivenBatch(NamedTuple):
    batch: Batch
    normals: Lanes
    table: Lanes
    sources: _Index
    probing: Probing

    def __getattr__(self, name: str) -> Any:
        return getattr(self.batch, name)

    def loop(self, *arguments: Any, **options: Any) -> ClosedLoop:
        return self.batch.loop(*arguments, **options).edited(self.probing)

    def streams(self) -> dict[str, Noise]:
        key, given = self.batch.keys, (self.normals, self.table)
        return {
            name: _TabledNoise(key[name], self.batch.gain, jnp.uint32(0), *given, places)  # type: ignore[arg-type]
            for name, places in self.sources
        }


def _blend_run(table: Array, keys: Array, keeps: Array, steps: Array, count: Array) -> Array:
    def blend_row(counter: Array, row: Array) -> tuple[Array, Array]:
        def add(k: Array, row: Array) -> Array:
            def blended() -> Array:
                fresh = Noise(keys[k], jnp.ones(()), counter).normal(len(row))
                return keeps[k] * row + steps[k] * fresh.astype(row.dtype)

            return jax.lax.cond(steps[k] > 0, blended, lambda: row)

        return counter + 1, jax.lax.fori_loop(np.int32(0), count, add, row)

    return jax.lax.scan(blend_row, jnp.uint32(0), table)[1]


def _blend_tile(table: Array, streams: Tree, count: Array, runs: Array, backend: Backend) -> Array:
    arguments = (*jax.tree.map(Lanes, (table, *streams)), count)
    return backend.apply(_blend_run, arguments, table.shape[-1], runs)[0]


@functools.cache
def _programs() -> tuple[Callable[..., Array], Callable[..., Array]]:
    return xla.jit(_blend_tile), jax.jit(jnp.where, donate_argnums=2)


def _columns(needs: Normals) -> list[Column]:
    return [
        Column(source, channel, element)
        for source, channels in sorted(needs.items())
        for channel, numbers in sorted(channels.items())
        if len(numbers) <= _LARGEST_DRAW
        for element in range(len(numbers))
    ]


def _places(columns: list[Column], source: str) -> Places:
    return tuple(
        (c.channel, k) for k, c in enumerate(columns) if (c.source, c.element) == (source, 0)
    )


class GivenCampaign(Campaign):
    """Flies `Points` through the campaign's own loop, at most a tile at a time."""

    def __init__(
        self,
        scenario: Scenario,
        layout: Layout | None = None,
        backend: Choice = "auto",
        probed: bool = False,
    ) -> None:
        """If it is `probed`, `fly_traced` tells how near each flight comes to each switch."""
        super().__init__(scenario, layout=layout, backend=backend)
        with jax.enable_x64(True):
            needs = Needs.of(self.nominal)
        self._dispersions = Sampler(self.settings, ())
        self.drawn_once = [
            Column(f"dispersions.{path}", 0, element)
            for path, dispersed in self._dispersions.dispersed.items()
            for element in range(dispersed.nominal.size)
        ] + _columns(needs.before)
        self.drawn_each_step = _columns(needs.each_step)
        self._index = _Index(
            (name, (_places(self.drawn_once, name), _places(self.drawn_each_step, name)))
            for name in self.nominal.noise_sources
        )
        self._shape = (self.layout.steps, len(self.drawn_each_step))
        fitting = int(_TABLE_BYTES / (4 * math.prod(self._shape) + 1))
        if self.asked.platform == "cpu":  # a level has few chains, which must fill the cores
            fitting = min(fitting, CPU_TILE)
        self.tile = min(self.tile, max(fitting - fitting % _FEWEST_RUNS, _FEWEST_RUNS))
        views = self.settings.views().values()
        self._probes = [probes_of(v, self.nominal.vehicle(k)) * probed for k, v in enumerate(views)]
        self.probes = tuple(probe for own in self._probes for probe in own)
        self._probing = self._recording(np.zeros(len(self.probes)))
        if self.probes:
            self._probing = self._recording(BINS / self._usual_spans())

    def _recording(self, rates: np.ndarray) -> Probing:
        """With these bins per second for each probe."""
        parts = np.split(rates, np.cumsum([len(own) for own in self._probes])[:-1])
        pairs = zip(self._probes, parts, strict=True)
        return Probing(tuple(Recorder(own, x) if own else None for own, x in pairs))  # type: ignore[arg-type]

    def _usual_spans(self) -> np.ndarray:
        """s for which each probe is usually armed; the whole flight if it seldom is."""
        spans = self.fly_traced(self.random_points(min(self.tile, _USUAL), 0))[1].span
        usual = np.median(spans, axis=0)
        return np.where(usual > 0, usual, self.layout.duration)

    def random_points(self, count: int, seed: Any) -> Points:
        """Independent flights."""
        random = np.random.default_rng(seed)
        keys = random.integers(2**32, size=(count, 2, 2), dtype=np.uint32)
        normals = random.standard_normal((count, len(self.drawn_once)))
        return Points(normals, keys[:, :1], np.ones((count, 1), np.float32), keys[:, 1])

    def noise(self, points: Points, onto: Array | None = None) -> Array:
        """The table (steps, columns, tile) of the points' streams, added `onto` another."""
        table = jnp.zeros((*self._shape, self.tile), np.float32) if onto is None else onto
        runs, length = points.steps.shape
        for first in range(0, length * bool(table.size), _STREAMS_AT_ONCE):
            count = min(_STREAMS_AT_ONCE, length - first)
            keys = np.zeros((_STREAMS_AT_ONCE, 2, self.tile), np.uint32)
            steps = np.zeros((_STREAMS_AT_ONCE, self.tile), np.float32)
            keys[:count, :, :runs] = points.keys[:, first : first + count].transpose(1, 2, 0)
            steps[:count, :runs] = points.steps[:, first : first + count].T
            keeps = np.sqrt(1 - steps.astype(float) ** 2).astype(np.float32)
            arguments = (table, (keys, keeps, steps), np.int32(count), np.int32(runs))
            with jax.enable_x64(True):
                table = self.launch(_programs()[0], arguments, self.asked)
        return table

    def either(self, chosen: np.ndarray, table: Array, otherwise: Array) -> Array:
        """One table in the runs that are chosen, and else the other, which is used up."""
        if not table.size:
            return table
        return _programs()[1](np.pad(chosen, (0, self.tile - len(chosen))), table, otherwise)

    def fly_points(
        self, points: Points, noise: Array | None = None, runs: np.ndarray | None = None
    ) -> Flown:
        """Fly them, with their `noise` if it is at hand. `runs` numbers them, or says `NOMINAL`."""
        return self.fly_traced(points, noise, runs)[0]

    def fly_traced(
        self, points: Points, noise: Array | None = None, runs: np.ndarray | None = None
    ) -> tuple[Flown, Trace]:
        """`fly_points`, and the probes' traces. Only numbered runs have histories or statistics."""
        asked: dict[str, Any] = {"histories": 0, "statistics": False} if runs is None else {}
        runs = np.arange(len(points.normals)) if runs is None else runs
        sizes = {path: each.nominal.size for path, each in self._dispersions.dispersed.items()}
        ends = np.cumsum([0, *sizes.values()])
        uniforms = np.split(uniforms_of(points.normals[:, : ends[-1]]), ends[1:-1], axis=1)
        draws = self._dispersions.draw(runs, given=dict(zip(sizes, uniforms, strict=False)))
        keys: Mapping[str, np.ndarray] = {
            name: points.grain ^ np.uint32(k) for k, (name, _) in enumerate(self._index)
        }
        table = self.noise(points) if noise is None else noise
        given = _GivenDraws(draws._replace(keys=dict(keys)), points.normals, table)
        flown = self.fly_draws(runs, given, **asked)._replace(draws=draws)  # type: ignore[arg-type]
        names = (view.whole_metric(TRACES) for view in self.settings.views().values())
        none = np.zeros((0, len(runs)))
        return flown, Trace.of(np.concatenate([flown.metrics.pop(name, none) for name in names]))

    def batch(self, draws: Any) -> Any:
        if not isinstance(draws, _GivenDraws):
            return super().batch(draws)
        filled = np.minimum(np.arange(self.tile), len(draws.normals) - 1)
        normals = Lanes(draws.normals[filled].T)  # type: ignore[arg-type]
        batch = super().batch(draws.draws)
        return _GivenBatch(batch, normals, Lanes(draws.table), self._index, self._probing)
