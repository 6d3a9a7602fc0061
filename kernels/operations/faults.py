"""Faults of sensors and thrusters. The flight software may learn only of a single thruster's."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.actuators.base import Health
from mcdisp.kernels.actuators.timing import Jets
from mcdisp.kernels.module import Module, Tree, parts_of, static, with_parts
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import Reading, Scene, Sensor
from mcdisp.kernels.timeline import Streams, Tick


class FaultState(Module):
    name: str = static()  # of its fault
    happens: Array  # in this run
    held: Array  # the last output before the fault, which a stuck part repeats
    holding: Array  # whether there has been one
    acted: Array  # whether it has met a reading or a command


class Fault(Module):
    """A part is off, stuck at its last output, or scaled by `factor`, from `start` to `end`."""

    threshold: Array  # a run has it if a standard normal falls below this
    start: Array  # s
    end: Array | None  # s; None is for ever
    factor: Array | None
    name: str = static()
    label: str = static()  # its name in metrics
    kind: str = static()
    number: int = static()  # among the scenario's faults
    parts: tuple[str, ...] = static()  # that it strikes, by their noise sources
    scaled: tuple[bool, ...] = static()  # for each channel, whether `factor` acts on it
    thruster: tuple[bool, ...] = static(default=())  # marks one among all
    engine: str | None = static(default=None, kw_only=True)  # one of several; None is all
    detection_delay: Array | None = None  # s until that one is shut off; None is never
    latency: Array | float = 0.0  # s from its sensor's sample to the reading

    @property
    def of_actuator(self) -> bool:
        """Whether it strikes the actuator as a whole."""
        return "actuator" in self.parts and not self.thruster

    @property
    def noise_source(self) -> str:
        """The stream that decides whether a run has it."""
        return f"faults.{self.name}"

    @property
    def gain(self) -> Array | float:
        """On the thrust that is commanded, while it acts."""
        return 0.0 if self.factor is None else self.factor

    def init(self) -> FaultState:
        """The state at t = 0, before `drawn` has decided whether the run has it."""
        held = jnp.zeros(0 if self.kind != "stuck" else 4 if self.of_actuator else len(self.scaled))
        no = jnp.array(False)
        return FaultState(self.name, no, held, no, no)

    def states(self, state: Tree) -> list[FaultState]:
        """Its `FaultState`s within the world's state: one for each part that it wraps."""
        return [each for each in parts_of(state, FaultState) if each.name == self.name]

    def metrics(self, state: Tree, end: Array) -> dict[str, Array]:
        """From the world's state: whether a run that ends at this time (s) has it, and it acted."""
        own = self.states(state)
        has, acted = own[0].happens & (self.start < end), jnp.stack([x.acted for x in own]).any()
        flags = {f"fault_{self.label}": has, f"acted_{self.label}": has & acted}
        return {name: flag.astype(float) for name, flag in flags.items()}

    def on_reading(
        self, state: FaultState, tick: Tick, reading: Reading
    ) -> tuple[FaultState, Reading]:
        """A reading at the end of a step, with the fault applied if it was active at the sample."""
        active = self.active(state, tick.time + tick.dt - self.latency)
        state = state.replace(acted=state.acted | (active & reading.measured))
        if self.kind == "off":
            sound = ~active if reading.valid is None else reading.valid & ~active
            return state, reading._replace(valid=sound)
        if self.kind == "scale":
            gain = jnp.where(active & np.array(self.scaled), self.factor, 1.0)  # type: ignore[arg-type]
            return state, reading._replace(value=reading.value * gain)
        stuck = active & state.holding
        held = jnp.where(reading.measured & ~stuck, reading.value, state.held)
        state = state.replace(held=held, holding=state.holding | reading.measured)
        valid = None if reading.valid is None else reading.valid | stuck
        return state, reading._replace(value=jnp.where(stuck, held, reading.value), valid=valid)

    def on_thrusters(self, state: FaultState, tick: Tick, health: Health | None) -> Health:
        """The thrusters' health with this fault applied. A stuck one is open until shut off."""
        marked, told = np.array(self.thruster), self.told(state, tick)
        gain, forced, usable = health or Health.sound(len(marked))
        hit = marked & self.active(state, tick.time) & ~told
        if self.kind == "stuck":
            forced = jnp.where(hit, 1.0, forced)
        else:
            gain *= jnp.where(hit, self.gain, 1.0)
        usable = jnp.where(marked & told, 0.0, usable)
        return Health(gain, forced * usable, usable)

    def on_jets(self, state: FaultState, tick: Tick, jets: Jets, fires: Array) -> FaultState:
        """Note whether it meets a command in this step. `fires` says that there is any."""
        begin, end = self.window(tick)
        during = (state.happens & (end > begin)) | self.active(state, tick.time)
        if self.thruster:  # once it is shut off, the others have to make do
            own = (jets.end > jets.begin)[self.thruster.index(True)]
            fires = own | (fires & self.told(state, tick))
        return state.replace(acted=state.acted | (during & (fires | (self.kind == "stuck"))))

    def told(self, state: FaultState, tick: Tick) -> Array:
        """Whether the flight software has its thruster shut off for this step."""
        if self.detection_delay is None:
            return jnp.array(False)
        return self.active(state, tick.time) & (tick.time >= self.start + self.detection_delay)

    def window(self, tick: Tick) -> tuple[Array, Array]:
        """The s into a step at which it starts and stops acting, if the run has it."""
        begin = jnp.clip(self.start - tick.time, 0.0, tick.dt)
        end = tick.dt if self.end is None else jnp.clip(self.end - tick.time, begin, tick.dt)
        return begin, end

    def active(self, state: FaultState, time: Array) -> Array:
        """Whether it acts at a time."""
        begun = state.happens & (time >= self.start)
        return begun if self.end is None else begun & (time < self.end)


class FaultySensor(Sensor):
    """A sensor, and the faults that act on its readings in turn."""

    inner: Sensor
    faults: tuple[Fault, ...]

    @classmethod
    def around(cls, sensor: Sensor, source: str, faults: tuple[Fault, ...]) -> Sensor:
        """The sensor with this noise source, wrapped in those of the faults that apply to it."""
        own = tuple(fault for fault in faults if source in fault.parts)
        return cls(sensor, own) if own else sensor

    def init(self, noise: Noise) -> Tree:
        return self.inner.init(noise), tuple(fault.init() for fault in self.faults)

    def step(self, state: Tree, tick: Tick, scene: Scene, noise: Noise) -> tuple[Tree, Reading]:
        (own, reading), states = self.inner.step(state[0], tick, scene, noise), list(state[1])
        for k, fault in enumerate(self.faults):
            states[k], reading = fault.on_reading(states[k], tick, reading)
        return (own, tuple(states)), reading


def faults_of(world: Tree) -> list[Fault]:
    """The faults that wrap any part of a world, each once, in the scenario's order."""
    found = {fault.number: fault for fault in parts_of(world, Fault)}
    return [found[number] for number in sorted(found)]


def drawn(world: Tree, state: Tree, noise: Streams) -> Tree:
    """A world's initial state with each fault drawn. The nominal run has those with p > 1/2."""
    happens = {f.name: noise[f.noise_source].normal(1)[0] < f.threshold for f in faults_of(world)}
    return with_parts(state, FaultState, lambda own: own.replace(happens=happens[own.name]))
