"""A step's thrust under actuator faults and propellant depletion.

In most steps each acts throughout or not at all. A step in which one starts or ends is cut into
pieces at those moments, and its thrust is summed again, jet by jet.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.actuators.base import Firing, Thrust, Vehicle, Wrapper
from mcdisp.kernels.actuators.tank import Tank
from mcdisp.kernels.actuators.timing import Jets, beyond_mean, leads, lightening
from mcdisp.kernels.module import Tree
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.operations.faults import Fault, FaultState
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick

Faults = Sequence[tuple[Fault, FaultState]]

_HALVINGS = 10  # of the step, for the moment at which the tank is empty; then a straight line


class Pieces(NamedTuple):
    """Each jet in each piece of a step: arrays (pieces, jets)."""

    begin: Array  # s from the step's start
    end: Array
    gain: Array
    output: Array  # (pieces, jets, 4), as in `Jets`


class Interrupted(Wrapper):
    """An actuator, with its faults and those of its thrusters, and a tank that can run dry."""

    faults: tuple[Fault, ...]
    tank: Tank | None
    frame_rate: Array  # rad/s, of RTN

    def init(self, noise: Noise) -> Tree:
        return self.inner.init(noise), tuple(fault.init() for fault in self.faults)

    def fire(
        self, state: Tree, tick: Tick, command: Thrust, vehicle: Vehicle, noise: Noise
    ) -> tuple[Tree, Firing]:
        faults = list(zip(self.faults, state[1], strict=True))
        for fault, own in faults:
            if fault.thruster:
                command = command._replace(health=fault.on_thrusters(own, tick, command.health))
        inner, firing = self.inner.fire(state[0], tick, command, vehicle, noise)
        left = None if self.tank is None else self.tank.left(vehicle.spent)
        states, firing = _interrupted(firing, tick, faults, left, self.frame_rate)
        return (inner, states), firing


def _interrupted(
    firing: Firing, tick: Tick, faults: Faults, left: Array | None, frame_rate: Array
) -> tuple[tuple[FaultState, ...], Firing]:
    """The faults' states after a step, and its firing under them. The tank has `left` m/s."""
    jets, dt = firing.jets_in(tick.dt), tick.dt
    whole = [(fault, state) for fault, state in faults if fault.of_actuator]
    held = next((state.held for fault, state in whole if fault.kind == "stuck"), jnp.zeros(4))
    steady = _throughout(firing._replace(jets=None), tick, whole, held)
    steady = steady._replace(
        timing_rtn=jnp.zeros(6) if steady.timing_rtn is None else steady.timing_rtn,
        timing_body=None if jets.body is None else jnp.zeros(3),
        unevenness=jnp.zeros(()),
        hampered=jnp.asarray(steady.hampered),
    )
    moments = [jnp.where(s.happens, t, 0.0) for fault, s in faults for t in fault.window(tick)]
    events = [(t > 0) & (t < dt) for t in moments]
    if left is not None:
        events.append((left > 0) & (steady.delta_v > left) & (dt > 0))

    def in_pieces() -> tuple[Firing, Array]:
        edges = jnp.stack([jnp.zeros(()), *_sorted(moments), dt])
        pieces, last_held = _pieces(jets, edges, tick, faults, held)
        stop = dt if left is None else _empty_at(pieces, left, dt)
        pieces = pieces._replace(end=jnp.maximum(jnp.minimum(pieces.end, stop), pieces.begin))
        return _summed(steady, jets, pieces, edges, stop, frame_rate), last_held

    fires, width = firing.delta_v > 0, firing.mean_pulse_width()
    firing, repeated = when(functools.reduce(jnp.logical_or, events), in_pieces, (steady, held))
    states = []
    for fault, state in faults:
        if fault.of_actuator and fault.kind == "stuck":
            state = state.replace(held=repeated)
        states.append(fault.on_jets(state, tick, jets, fires))
    return tuple(states), firing._replace(pulse_width=jnp.where(firing.hampered, 0.0, width))


def _throughout(firing: Firing, tick: Tick, whole: Faults, held: Array) -> Firing:
    """A firing under the whole-actuator faults active at the step's start, as if constant."""
    for fault, state in sorted(whole, key=lambda pair: pair[0].kind != "stuck"):
        active = fault.active(state, tick.time)
        firing = firing.scaled(jnp.where(active, fault.gain, 1.0))
        if fault.kind == "stuck":
            acceleration_rtn = firing.delivered.acceleration_rtn + active * held[:3]
            firing = firing._replace(
                delivered=firing.delivered._replace(acceleration_rtn=acceleration_rtn),
                delta_v=firing.delta_v + active * tick.dt * held[3],
            )
            if firing.jets_rtn is not None and firing.jet_times is not None:
                times = jnp.where(active, jnp.array([0.0, 1.0]) * tick.dt, firing.jet_times[0])
                firing = firing._replace(
                    jets_rtn=firing.jets_rtn.at[0].add(active * tick.dt * held[:3]),
                    jet_times=firing.jet_times.at[0].set(times),
                )
    return firing


def _sorted(values: list[Array]) -> list[Array]:
    ordered = list[Array]()
    for value in values:
        for k, other in enumerate(ordered):
            ordered[k], value = jnp.minimum(other, value), jnp.maximum(other, value)
        ordered.append(value)
    return ordered


def _pieces(
    jets: Jets, edges: Array, tick: Tick, faults: Faults, held: Array
) -> tuple[Pieces, Array]:
    first, last = edges[:-1, None], edges[1:, None]
    begin, end = jnp.maximum(first, jets.begin), jnp.minimum(last, jets.end)
    gain, stuck = jnp.ones(begin.shape), None
    for fault, state in faults:
        (start, stop), middle = fault.window(tick), (first + last) / 2
        active = state.happens & (middle >= start) & (middle < stop)
        if fault.thruster:
            marked = np.pad(fault.thruster, (0, len(jets.end) - len(fault.thruster)))
            active = active & marked & ~fault.told(state, tick)
        if fault.kind != "stuck":
            gain *= jnp.where(active, fault.gain, 1.0)
        elif fault.thruster:
            begin, end = jnp.where(active, first, begin), jnp.where(active, last, end)
        else:
            stuck = active if stuck is None else stuck | active
    output = jnp.broadcast_to(jets.output, (*begin.shape, 4))
    if stuck is None:
        return Pieces(begin, end, gain, output), held
    # A stuck actuator's first jet repeats what all gave as it stuck, and the others give nothing.
    helds = [held]
    for k in range(1, len(stuck)):
        now = ((jets.begin < edges[k]) & (edges[k] <= jets.end)).astype(float) @ jets.output
        helds.append(jnp.where(stuck[k, 0] & ~stuck[k - 1, 0], now, helds[-1]))
    repeated = jnp.stack(helds)[:, None] * (np.arange(len(jets.end)) == 0)[:, None]
    begin, end = jnp.where(stuck, first, begin), jnp.where(stuck, last, end)
    return Pieces(begin, end, gain, jnp.where(stuck[..., None], repeated, output)), helds[-1]


def _empty_at(pieces: Pieces, left: Array, dt: Array) -> Array:
    """By bisection, the time (s) into the step at which `left` m/s is spent; else its end."""

    def cost(time: Array) -> Array:
        on = jnp.maximum(jnp.minimum(pieces.end, time) - pieces.begin, 0.0)
        return (on * pieces.gain * pieces.output[..., 3]).sum()

    low, width = jnp.zeros(()), jax.lax.stop_gradient(dt)
    for _ in range(_HALVINGS):
        width /= 2
        low = jnp.where(cost(low + width) <= left, low + width, low)
    share = (left - cost(low)) * safe.reciprocal(cost(low + width) - cost(low))
    return jnp.where(cost(dt) > left, low + share * width, dt)


def _summed(
    firing: Firing, jets: Jets, pieces: Pieces, edges: Array, stop: Array, frame_rate: Array
) -> Firing:
    dt, fixed = edges[-1], 0 if jets.body is None else len(jets.body)
    on, rate = pieces.gain * (pieces.end - pieces.begin), safe.reciprocal(dt)
    lighter = lightening((on * pieces.output[..., 3]).sum(), jets.exhaust_speed)
    given = (lighter * on)[..., None] * pieces.output
    parts_rtn, (first, second) = given[..., :3], leads(pieces.begin, pieces.end, dt)
    first_rtn, second_rtn = ((lead[..., None] * parts_rtn).sum((0, 1)) for lead in (first, second))
    delivered = firing.delivered._replace(acceleration_rtn=parts_rtn[:, fixed:].sum((0, 1)) * rate)
    if jets.body is not None:
        mean = (on[:, :fixed].sum(0) * rate) @ jets.body
        delivered = delivered._replace(acceleration_body=lighter * mean[:3], torque_body=mean[3:])
        firing = firing._replace(timing_body=(on * first)[:, :fixed].sum(0) @ jets.body[:, 3:])
    if firing.jets_rtn is not None:
        begin = jnp.where(on > 0, pieces.begin, dt).min(0)
        times = jnp.stack([begin, jnp.where(on > 0, pieces.end, begin).max(0)], axis=1)
        firing = firing._replace(jets_rtn=parts_rtn.sum(0), jet_times=times)
    total_rtn, shares = parts_rtn.sum((0, 1)), (edges[1:] - edges[:-1]) * rate
    uneven = abs(parts_rtn.sum(1) - shares[:, None] * total_rtn).sum()
    return firing._replace(
        delivered=delivered,
        delta_v=given[..., 3].sum(),
        timing_rtn=beyond_mean(first_rtn, second_rtn, frame_rate),
        unevenness=uneven + 2 * abs(total_rtn).sum() * (1 - stop * rate),
        hampered=jnp.array(True),
    )
