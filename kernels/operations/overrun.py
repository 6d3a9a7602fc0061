"""Burns that outlast their phases. Each is finished, and booked to the phase that lit it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.actuators.base import Firing
from mcdisp.kernels.dynamics.linear.base import LinearModel
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick

_ROUNDING = 1e-10


class Overruns(NamedTuple):
    """What such burns change in the metrics of the phases. Arrays run over the phases."""

    delta_v: Array  # m/s spent for a phase after its end, less that spent in it for earlier ones
    late: Array  # whether a burn of its own ended after it did
    position_rtn: Array  # (phases, 3) m, true, at the end of that burn
    shift_rtn: Array  # (6,): the state at the end of the run, less that at the end of its step


class OverrunLog(Module):
    """A burn ends within a step, so the state there is that of the step's end, coasted back.

    Without a `model`, or under a fault, the burn is taken to end with the step.
    """

    model: LinearModel | None  # of the true free motion
    phases: int = static()

    def init(self) -> Overruns:
        """The state at t = 0."""
        count = self.phases
        return Overruns(
            jnp.zeros(count), jnp.zeros(count, bool), jnp.zeros((count, 3)), jnp.zeros(6)
        )

    def step(
        self, log: Overruns, tick: Tick, firing: Firing, state_rtn: Array, closes: Array
    ) -> tuple[Overruns, Array]:
        """Take in a step, with the true state (6,) at its end.

        `closes` says whether the run ends when this burn does. If so, the second result is the
        time (s) from then to the end of the step; otherwise it is zero.
        """
        burning, left, zero = firing.burning, firing.left, jnp.zeros(())
        if burning is None or left is None:
            return log, zero
        phase = tick.phase if firing.burn is None else firing.burn.phase
        late = burning & (phase != tick.phase)

        def booked() -> tuple[Overruns, Array]:
            rest, end_rtn = zero, state_rtn
            if self.model is not None:
                rest = jnp.where(firing.hampered, 0.0, jnp.maximum(tick.dt - left, 0.0))
                end_rtn = self.model.advance(state_rtn, tick.time + tick.dt, -rest, jnp.zeros(3))
            own, flying = (np.arange(self.phases) == k for k in (phase, tick.phase))
            return Overruns(
                log.delta_v + (1.0 * own - flying) * firing.delta_v,
                log.late | (own & late),
                jnp.where((own & late)[:, None], end_rtn[:3], log.position_rtn),
                jnp.where(closes, end_rtn - state_rtn, 0.0),
            ), jnp.where(closes, rest, 0.0)

        return when(late | (burning & closes), booked, (log, zero))


def shortened(tick: Tick, firing: Firing, rest: Array) -> tuple[Tick, Firing]:
    """A step and its firing without their last `rest` seconds, in which there is no thrust."""
    dt, is_cut = tick.dt - rest, rest > 0
    gain = jnp.where(is_cut, tick.dt / jnp.where(is_cut, dt, 1.0), 1.0)
    delivered = firing.delivered._replace(acceleration_rtn=gain * firing.delivered.acceleration_rtn)
    timing_rtn = None if firing.timing_rtn is None else jnp.where(is_cut, 0.0, firing.timing_rtn)
    return tick.replace(dt=dt), firing._replace(delivered=delivered, timing_rtn=timing_rtn)


def with_overrun(
    log: Overruns | None, phase: int, delta_v: Array, position_rtn: Array
) -> tuple[Array, Array]:
    """A phase's delta-v and its last position (3,), given those at the time at which it ended."""
    if log is None:
        return delta_v, position_rtn
    own = delta_v + log.delta_v[phase]
    own = jnp.where(own < _ROUNDING * delta_v, 0.0, own)  # so that a coast costs exactly nothing
    return own, jnp.where(log.late[phase], log.position_rtn[phase], position_rtn)
