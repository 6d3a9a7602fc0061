"""Three on-off thrusters, which push along body +X, -X and +Y (Walker, figures 8 and 9)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Actuator, Firing, Thrust
from mcdisp.kernels.actuators.ideal import Propulsion
from mcdisp.kernels.actuators.timing import Jets, beyond_mean
from mcdisp.kernels.attitude import Slew
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick

_ROUNDING = 1e-9  # of a period: a shorter pulse is an error of rounding, and is not counted


def within_reach(vector_body: Array) -> Array:
    """The nearest vector (3,) that the thrusters can give together."""
    return jnp.array([vector_body[0], jnp.maximum(vector_body[1], 0.0), 0.0])


class Pulses(NamedTuple):
    """The firings of one period, each centred on its middle."""

    middle: Array  # s
    widths: Array  # (2,) s, along X and Y; negative for the -X thruster
    total: Array  # how many pulses there have been


class OnOffThrusters(Actuator):
    """Pulse-width modulation: the command at the start of a period sets each thruster's time on.

    Only the part of a command that is within reach is fired. If that is too much, both pulses
    shrink, which keeps its direction. A pulse shorter than the minimum becomes the minimum or
    nothing, whichever is nearer. Pulses end early if the command falls to less than that, since
    the body is then free to slew away.
    """

    true: Propulsion  # `max_thrust` is that of each thruster
    nominal: Propulsion
    period: float  # s
    min_pulse: Array  # s
    starting: Array | None  # (steps,) bool: which steps begin a period; None if all do
    frame_rate: Array  # rad/s, of RTN

    def init(self, noise: Noise) -> Pulses:
        return Pulses(jnp.zeros(()), jnp.zeros(2), jnp.zeros(()))

    def slew(self, command: Thrust, dcm_body_rtn: Array) -> Slew:
        wanted = dcm_body_rtn @ command.acceleration_rtn
        nearest = within_reach(wanted)
        nearest = jnp.where(nearest @ nearest > 0, nearest, jnp.array([1.0, 0.0, 0.0]))
        return Slew(nearest, wanted, self._worth_firing(command))

    def step(
        self, state: Pulses, tick: Tick, command: Thrust, spent: Array, noise: Noise
    ) -> tuple[Pulses, Firing]:
        assert command.attitude is not None
        true_dcm, believed_dcm = command.attitude
        nominal = _acceleration(self.nominal, command.counted(spent))
        true = _acceleration(self.true, spent)
        duty = within_reach(believed_dcm @ command.acceleration_rtn)[:2] / nominal
        pulses = when(tick.row(self.starting), lambda: self._modulate(state, tick, duty), state)
        pulses = pulses._replace(widths=jnp.where(self._worth_firing(command), pulses.widths, 0.0))

        # Times from the middle of the step, at which each thruster goes on and off within it.
        middle, half = pulses.middle - (tick.time + tick.dt / 2), abs(pulses.widths) / 2
        on, off = (jnp.clip(t, -tick.dt / 2, tick.dt / 2) for t in (middle - half, middle + half))
        fired = jnp.sign(pulses.widths) * (off - on)
        mean, lead = fired * safe.reciprocal(tick.dt), -true * fired * (on + off) / 2
        none = None if command.impulse_rtn is None else jnp.zeros(3)
        pushes_rtn = (true * jnp.sign(pulses.widths))[:, None] * true_dcm[:2]
        output = jnp.concatenate([pushes_rtn, jnp.full((2, 1), true)], axis=1)
        timing_rtn = None  # where every step is a whole period, pulses are centred in it
        if self.starting is not None:  # to first order in the time left
            timing_rtn = beyond_mean(lead @ true_dcm[:2], jnp.zeros(3), self.frame_rate)
        return pulses, Firing(
            Thrust(true * mean @ true_dcm[:2], none),
            Thrust(nominal * mean @ believed_dcm[:2], none),
            true * (off - on).sum(),
            timing_rtn,
            believed_delta_v=nominal * (off - on).sum(),
            jets=Jets(on + tick.dt / 2, off + tick.dt / 2, output),
        )

    def metrics(self, state: Pulses, spent: Array) -> dict[str, Array]:
        return {"propellant": self.true.propellant(spent), "pulses": state.total}

    def _worth_firing(self, command: Thrust) -> Array:
        least = _acceleration(self.nominal, jnp.zeros(())) * self.min_pulse / (2 * self.period)
        return command.acceleration_rtn @ command.acceleration_rtn > least**2

    def _modulate(self, last: Pulses, tick: Tick, duty: Array) -> Pulses:
        widths = self.period * abs(duty) / jnp.maximum(abs(duty).max(), 1.0)
        firing = (widths > self.min_pulse / 2) & (tick.dt > 0)
        widths = jnp.where(firing, jnp.sign(duty) * jnp.maximum(widths, self.min_pulse), 0.0)
        count = (abs(widths) > _ROUNDING * self.period).sum()
        return Pulses(tick.time + self.period / 2, widths, last.total + count)


def _acceleration(propulsion: Propulsion, spent: Array) -> Array:
    """m/s^2 from one thruster, at the present mass."""
    assert propulsion.max_thrust is not None and propulsion.mass is not None
    return propulsion.max_thrust / (propulsion.mass - propulsion.propellant(spent))
