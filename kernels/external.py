"""Flight software that runs outside the loop, and exchanges two vectors with it in each period."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.actuators.base import Backlog
from mcdisp.kernels.dynamics.linear.base import Propagator
from mcdisp.kernels.interface import AttitudeObservation, Command, Handover, Observation
from mcdisp.kernels.module import Module, Tree, choose, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.operations.schedule import relative
from mcdisp.kernels.pilot import Decision, PilotState
from mcdisp.kernels.sensors.base import Reading, when
from mcdisp.kernels.software import Report, Software, SoftwareState
from mcdisp.kernels.timeline import UNPLANNED, Tick

Layout = tuple[tuple[str, int], ...]  # the name and the size of each part of a vector, in order


class Exchange(NamedTuple):
    """What has passed since the last call."""

    outputs: Array  # held until the next
    called: Array  # s, of that call; negative before the first
    time: Array  # s, now
    samples: dict[str, Array]  # by input: 1 if it is new, its time (s), and the channels
    failed: Array  # whether an output was not finite, or named no abort


class Tap(Module):
    """A sensor whose readings are an input."""

    name: str = static()
    index: int = static()  # in its suite
    latency: Array | float  # s


class Link(Module):
    """The way to software that the loop itself calls."""

    def exchange(self, wanted: Array, inputs: Array, size: int) -> Array:
        """Its `size` outputs for these inputs. It is called only if that is `wanted`."""
        raise NotImplementedError


class ExternalSoftware(Software):
    """The built-in software, with whatever the outputs name taken from them."""

    calls: Array | None = None  # (steps,): whether it is called just before the step
    inputs: Layout = static(default=())
    outputs: Layout = static(default=())
    is_law: bool = static(default=False)  # whether it stands in for the control law
    aborts: int = static(default=0)  # how many it can choose from
    taps: tuple[Tap, ...] = ()
    attitude_taps: tuple[Tap, ...] = ()
    # (6,): what it is taken to believe before its first call, if nothing else knows but the truth.
    nominal_start_rtn: Array | None = None
    propagator: Propagator | None = None  # carries an estimate that it gives on to the next call
    link: Link | None = None  # without one, whoever steps the loop must `read` and `write`

    def init(self, handover: Handover, sensors: int, noise: Noise) -> SoftwareState:
        sizes, taps = dict(self.inputs), (*self.taps, *self.attitude_taps)
        outputs, empty = (
            jnp.zeros(size_of(self.outputs)),
            {t.name: jnp.zeros(sizes[t.name]) for t in taps},
        )
        io = Exchange(outputs, -jnp.ones(()), jnp.zeros(()), empty, jnp.array(False))
        if self.nominal_start_rtn is not None:
            handover = handover._replace(state_rtn=self.nominal_start_rtn)
        return super().init(handover, sensors, noise)._replace(io=io)

    def call(self, state: SoftwareState, tick: Tick, is_flying: Array) -> SoftwareState:
        if (link := self.link) is None:
            return state

        def exchange() -> Exchange:
            outputs = link.exchange(is_flying, self.read(state, tick), size_of(self.outputs))
            return choose(is_flying, self.write(state, outputs).io, state.io)

        return state._replace(io=when(tick.row(self.calls), exchange, state.io))

    def read(self, state: SoftwareState, tick: Tick) -> Array:
        """The vector of inputs, for a call just before this step of the grid."""
        tick, parts = super().begin(state, tick)[0], dict(state.io.samples)
        parts |= {"time": state.io.time, "phase": tick.phase, "estimate": super().estimate(state)}
        if "reference" in dict(self.inputs):
            reference_rtn = self._decide(state, tick, None)[1].reference_rtn
            assert reference_rtn is not None
            parts["reference"] = reference_rtn
            if self.propagator is not None and "estimate" in dict(self.inputs):
                is_idle = (reference_rtn == self.estimate(state)).all()
                parts["reference"] = jnp.where(is_idle, parts["estimate"], reference_rtn)
        if (believed := self.attitudes(state)) is not None:
            parts["attitude_estimate"] = jnp.concatenate(believed.chaser)
        return jnp.hstack([jnp.zeros(0), *(parts[name] for name, _ in self.inputs)], float)

    def write(self, state: SoftwareState, outputs: Array) -> SoftwareState:
        """The state after a call that gave this vector. An invalid one fails the run."""
        io, failed = state.io, ~jnp.isfinite(outputs).all()
        if (part := slices_of(self.outputs).get("abort")) is not None:
            failed |= (outputs[part] != np.arange(self.aborts + 1)).all()
        samples = {name: sample.at[0].set(0.0) for name, sample in io.samples.items()}
        held = jnp.where(failed, 0.0, outputs)
        return state._replace(io=Exchange(held, io.time, io.time, samples, failed))

    def begin(self, state: SoftwareState, tick: Tick) -> tuple[Tick, Array | None]:
        tick, needed = super().begin(state, tick)
        if "impulse" in dict(self.outputs):
            tick = tick.replace(burn=jnp.where(tick.row(self.calls), UNPLANNED, tick.burn))
        return tick, needed

    def command(
        self, state: SoftwareState, tick: Tick, backlog: Backlog | None
    ) -> tuple[SoftwareState, Command, Decision]:
        state, command, decision = super().command(state, _as_planned(tick), backlog)
        if (torque_body := self._held(state).get("torque")) is not None:
            command = command._replace(thrust=command.thrust._replace(torque_body=torque_body))
        return state, command, decision

    def observe_attitude(
        self, state: SoftwareState, tick: Tick, observation: AttitudeObservation
    ) -> SoftwareState:
        state = _sampled(state, tick, self.attitude_taps, observation.readings)
        return super().observe_attitude(state, tick, observation)

    def observe(
        self, state: SoftwareState, tick: Tick, decision: Decision, observation: Observation
    ) -> tuple[SoftwareState, Report]:
        state = _sampled(state, tick, self.taps, observation.readings)
        if self.propagator is not None:  # or a burn would be aimed from where the chaser was
            part = slices_of(self.outputs)["estimate"]
            thrust = relative(observation.telemetry.believed, observation.partner)
            estimate_rtn = self.propagator.advance(
                tick, state.io.outputs[part], thrust.acceleration_rtn
            )
            if thrust.impulse_rtn is not None:
                estimate_rtn = estimate_rtn.at[3:].add(thrust.impulse_rtn)
            outputs = state.io.outputs.at[part].set(estimate_rtn)
            state = state._replace(io=state.io._replace(outputs=outputs))
        return super().observe(state, _as_planned(tick), decision, observation)

    def estimate(self, state: SoftwareState) -> Array:
        own, held = super().estimate(state), self._held(state).get("estimate")
        own = own if self.nominal_start_rtn is None else self.nominal_start_rtn
        return own if held is None else jnp.where(state.io.called < 0, own, held)

    def _held(self, state: SoftwareState) -> dict[str, Array]:
        return {name: state.io.outputs[part] for name, part in slices_of(self.outputs).items()}

    def _decide(
        self, state: SoftwareState, tick: Tick, backlog: Backlog | None, **options: Tree
    ) -> tuple[PilotState, Decision]:
        held, is_call = self._held(state), tick.row(self.calls)
        default_rtn = held.get("acceleration", jnp.zeros(3) if self.is_law else None)
        pilot, decision = super()._decide(state, tick, backlog, default_rtn=default_rtn)
        thrust = decision.command
        if "impulse" in held:
            impulse_rtn = jnp.where(is_call, held["impulse"], thrust.impulse_rtn)  # type: ignore[arg-type]
            thrust = thrust._replace(impulse_rtn=impulse_rtn)
        if "on_times" in held:
            left = held["on_times"] - (tick.time - state.io.called)
            duties = jnp.clip(left * safe.reciprocal(tick.dt), 0.0, 1.0)
            thrust = thrust._replace(duties=jnp.where(thrust.duties < 0, duties, thrust.duties))  # type: ignore[operator,arg-type]
        abort = held["abort"][0] if "abort" in held else None
        return pilot, decision._replace(command=thrust, abort=abort, crashed=state.io.failed)


def size_of(layout: Layout) -> int:
    """The length of a vector."""
    return sum(size for _, size in layout)


def slices_of(layout: Layout) -> dict[str, slice]:
    """Where each part of a vector is."""
    ends = np.cumsum([size for _, size in layout]).tolist()
    return {name: slice(end - size, end) for (name, size), end in zip(layout, ends, strict=True)}


def _as_planned(tick: Tick) -> Tick:
    """Guidance and the sequencer count only the burns of the plan."""
    return tick.replace(burn=jnp.where(tick.burn == UNPLANNED, -1, tick.burn))


def _sampled(
    state: SoftwareState, tick: Tick, taps: tuple[Tap, ...], readings: tuple[Reading, ...]
) -> SoftwareState:
    now, samples = tick.time + tick.dt, dict(state.io.samples)
    for tap in taps:
        reading = readings[tap.index]
        new = jnp.hstack([1.0, now - tap.latency, reading.value])
        samples[tap.name] = choose(jnp.asarray(reading.measured), new, samples[tap.name])
    return state._replace(io=state.io._replace(time=now, samples=samples))
