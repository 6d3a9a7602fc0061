"""One run, a period of its external software at a time."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.compile.batching import per_run
from mcdisp.engine.draws import Draws
from mcdisp.engine.rollout import Blocks, rollout, strongly_typed
from mcdisp.engine.simulation import Arrays, Simulation
from mcdisp.engine.tile import Batch, with_leaves
from mcdisp.kernels.closed_loop import ClosedLoop, LoopState
from mcdisp.kernels.external import ExternalSoftware, size_of
from mcdisp.kernels.module import Module, choose, static
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.status import Status

_PARAMETERS = "software.parameters."


class State(Module):
    """One run between two calls of its software. A pytree; only `parameters` is public."""

    parameters: Arrays  # `software.parameters`, as this run drew them
    flight: LoopState
    period: Array  # the next to be flown; 0 is that before the first call
    status: Array
    streams: dict[str, Noise]
    components: list[Array]  # the leaves of its loop that are not nominal
    places: tuple[bool, ...] = static()  # of those among all the leaves


@dataclasses.dataclass(frozen=True, eq=False)
class Stepper:
    """Its functions need float64, and take their arguments on trust."""

    simulation: Simulation

    @property
    def software(self) -> ExternalSoftware:
        """The nominal run's."""
        software = self.simulation.nominal.vehicle(0).software
        assert isinstance(software, ExternalSoftware)
        return software

    @functools.cached_property
    def periods(self) -> Blocks:
        """The steps before the first call, those after each, and an empty block for ever after."""
        timeline = self.simulation.layout.timeline
        edges = np.r_[0, np.flatnonzero(timeline.calls), timeline.steps, timeline.steps]  # type: ignore[arg-type]
        edges = edges.astype(np.int32)
        return Blocks(edges[:-1], edges[1:], int(np.diff(edges).max()), checkpoints=1)

    @functools.cached_property
    def init(self) -> Callable[[Arrays, Array, int], tuple[State, Array]]:
        """Of values, a run's number and a seed: its state and inputs at the first call."""
        return jax.jit(self._init, static_argnums=2)

    @functools.cached_property
    def step(self) -> Callable[[State, Array], tuple[State, Array]]:
        """Of a state and the software's outputs: the state and the inputs at the next call."""
        return jax.jit(self._step)

    @functools.cached_property
    def metrics(self) -> Callable[[State], Arrays]:
        """Of a state: the status and the metrics so far."""
        return jax.jit(self._metrics)

    def begin(self, values: Arrays, draws: Draws) -> State:
        """A run with these draws, before its first readings. `step` takes it to the first call."""
        places, components = self.simulation.components(values, draws.values)
        streams = Batch(draws.keys, draws.gain, draws.values).streams()
        every = {**self.simulation.blueprint.values, **values, **draws.values}
        own = {
            k.removeprefix(_PARAMETERS): v for k, v in every.items() if k.startswith(_PARAMETERS)
        }
        loop = with_leaves(self.simulation.nominal, places, components)
        flight = per_run(_start, self.simulation.backend)(loop, streams)
        status = jnp.where(draws.possible, jnp.int32(Status.OK), jnp.int32(Status.IMPOSSIBLE_DRAW))
        return strongly_typed(State(own, flight, jnp.int32(0), status, streams, components, places))

    def done(self, state: State) -> Array:
        """Whether the run has ended or failed."""
        is_over = state.period >= len(self.periods.starts) - 1
        has_ended = self.simulation.nominal.has_ended(state.flight)
        return is_over if has_ended is None else is_over | has_ended

    def _loop(self, state: State) -> ClosedLoop:
        return with_leaves(self.simulation.nominal, state.places, state.components)

    def _metrics(self, state: State) -> Arrays:
        # A failed run may have no finite derivative, and must not spoil the others' sum.
        state = choose(state.status == Status.OK.value, state, jax.lax.stop_gradient(state))
        metrics = per_run(_scored, self.simulation.backend)(self._loop(state), state.flight)
        return self.simulation.results(metrics, state.status)

    def _init(self, values: Arrays, run: Array, seed: int) -> tuple[State, Array]:
        draws = jax.tree.map(lambda a: a[0], self.simulation.draws(values, run[None], seed))
        return self.step(self.begin(values, draws), jnp.zeros(size_of(self.software.outputs)))

    def _step(self, state: State, outputs: Array) -> tuple[State, Array]:
        starts, ends = jnp.array([self.periods.starts, self.periods.ends])[:, state.period, None]
        block = self.periods.replace(starts=starts, ends=ends)
        given = (self._loop(state), state.flight, state.streams, block, outputs)
        flight, status, inputs = per_run(_fly_period, self.simulation.backend)(*given)
        status = jnp.where(state.status == Status.OK.value, status, state.status)
        is_ok, over = status == Status.OK.value, len(self.periods.starts) - 1
        period = jnp.where(is_ok, jnp.minimum(state.period + 1, over), over)
        state = state.replace(flight=flight, period=period, status=status)
        return state, jnp.where(is_ok, inputs, 0.0)


def _start(loop: ClosedLoop, streams: dict[str, Noise]) -> LoopState:
    return loop.init(streams)


def _scored(loop: ClosedLoop, final: LoopState) -> Arrays:
    return loop.metrics(final)


def _fly_period(
    loop: ClosedLoop, flight: LoopState, streams: dict[str, Noise], block: Blocks, outputs: Array
) -> tuple[LoopState, Array, Array]:
    """The state, the status and the inputs after one block. No call precedes the run's first."""
    software, own = loop.vehicle(0).software, loop.state_of(flight, 0)
    assert isinstance(software, ExternalSoftware)
    called = choose(block.starts[0] > 0, software.write(own.software, outputs), own.software)
    flight = loop.with_state(flight, 0, own._replace(software=called))
    flight, _ = rollout(
        functools.partial(loop.step, streams=streams), flight, block, lambda _: None
    )
    tick = loop.timeline.tick(jnp.minimum(block.ends[0], loop.timeline.steps - 1))
    return (
        flight,
        loop.snapshot(flight).status,
        software.read(loop.state_of(flight, 0).software, tick),
    )
