"""A loop that also records how near its run comes to each switch."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.closed_loop import Edit, Loop, LoopState
from mcdisp.kernels.module import Tree
from mcdisp.kernels.monitoring import Step
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.operations.probes import Moment, Probe
from mcdisp.kernels.sensors.base import Reading, Scene, Sensor
from mcdisp.kernels.timeline import Tick

BINS = 12  # of time, so that a margin that is small and steady at one time hides no other
TRACES = "probe/traces"  # the entry among a run's metrics


class Trace(NamedTuple):
    """What is kept of one probe. Times are s from when it was first armed; -inf is none."""

    peaks: Any  # (BINS,): its greatest margin in each bin
    crossing: Any  # when it first triggered, interpolated within the step
    span: Any  # when it was last armed

    @classmethod
    def of(cls, rows: np.ndarray) -> "Trace":
        """Of many runs and probes, from the metric `TRACES`: arrays (runs, probes, ...)."""
        rows = rows.T.reshape(rows.shape[-1], len(rows) // (BINS + 2), BINS + 2)
        return cls(rows[..., :BINS], rows[..., BINS], rows[..., BINS + 1])


class _Track(NamedTuple):
    trace: Trace
    first: Array  # s at which it was first armed
    margin: Array  # when it was last armed
    own: Tree


class Recorder(Monitor):
    """Keeps a `Trace` of each probe. It needs more than a monitor sees, so `record` steps it."""

    probes: tuple[Probe, ...]
    rates: Array  # (probes,): bins per s

    def init(self, state_rtn: Array) -> tuple[_Track, ...]:
        none = jnp.full((), -jnp.inf)
        trace = Trace(jnp.full(BINS, -jnp.inf), none, none)
        return tuple(_Track(trace, none, none, probe.init()) for probe in self.probes)

    def step(self, state: Tree, tick: Tick, view: StepView) -> Tree:
        return state

    def record(self, state: tuple[_Track, ...], moment: Moment) -> Tree:
        """Take in a step."""
        time, tracks = moment.tick.time + moment.tick.dt, []
        for k, (probe, (trace, first, last, own)) in enumerate(
            zip(self.probes, state, strict=True)
        ):
            own, margin = probe.step(own, moment)
            live = margin != -jnp.inf
            first = jnp.where(live & (first < 0), time, first)
            since = jnp.where(live, time - first, 0.0)
            here = np.arange(BINS) == jnp.minimum(jnp.floor(since * self.rates[k]), BINS - 1)
            peaks = jnp.where(here & ~(margin <= trace.peaks), margin, trace.peaks)
            early = jnp.where(last > -jnp.inf, (since - trace.span) * margin / (margin - last), 0.0)
            crossing = jnp.where((margin > 0) & (trace.crossing < 0), since - early, trace.crossing)
            trace = Trace(peaks, crossing, jnp.where(live, since, trace.span))
            tracks.append(_Track(trace, first, jnp.where(live, margin, last), own))
        return tuple(tracks)

    def metrics(self, state: tuple[_Track, ...]) -> dict[str, Array]:
        return {TRACES: jnp.concatenate([jnp.ravel(x) for each in state for x in each.trace])}


class _WithMargins(Sensor):
    inner: Sensor

    def init(self, noise: Noise) -> Tree:
        return self.inner.init(noise)

    def step(self, state: Tree, tick: Tick, scene: Scene, noise: Noise) -> tuple[Tree, Reading]:
        return self.inner.step(state, tick, scene._replace(probed=True), noise)


class Probed(Loop):
    """Its last monitor is a `Recorder`."""

    @classmethod
    def of(cls, loop: Loop, recorder: Recorder) -> "Probed":
        """The same loop, with that recorder."""
        suite = loop.world.sensors
        suite = suite.replace(sensors=tuple(map(_WithMargins, suite.sensors)))
        monitoring = loop.with_monitors(*loop.monitoring.monitors, recorder).monitoring
        return cls(loop.timeline, loop.world.replace(sensors=suite), loop.software, monitoring)

    def _monitor(self, state: LoopState, step: Step) -> LoopState:
        state, recorder = super()._monitor(state, step), self.monitoring.monitors[-1]
        assert isinstance(recorder, Recorder)
        (innovations, known, _), ledger = step.report, state.monitoring.ledger
        seen = (step.after.estimate_rtn, step.motion.firing, step.readings, innovations, known)
        tracks = recorder.record(ledger.monitors[-1], Moment(self, state, step.tick, *seen))
        return state.with_ledger(ledger._replace(monitors=(*ledger.monitors[:-1], tracks)))


class Probing(Edit):
    """Gives each vehicle its recorder, if it has one."""

    recorders: tuple[Recorder | None, ...]

    @property
    def is_uniform(self) -> bool:
        return False

    def applied(self, loop: Loop, vehicle: Any) -> Loop:
        return loop if (recorder := self.recorders[vehicle]) is None else Probed.of(loop, recorder)
