"""Plume impingement: the thrust that is fired with the target in its exhaust."""

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.monitors.path import Path
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick

_PIECES = 4  # of a step, over each of which the margins are taken to be linear in time


class Plume(Monitor):
    """`plume_impulse`, m/s: the delta-v of each jet while the target's centre is in its plume.

    A plume is a cone from the nozzle, against the thrust, cut off at `range`. A pulse counts as
    spread over its step. An actuator without jets of its own has one, at the centre of mass.
    """

    half_angle: Array  # rad
    range: Array  # m
    nozzles_body: Array | None  # (n, 3) m from the centre of mass, of the first n jets

    def init(self, state_rtn: Array) -> tuple[Array, Array]:
        return jnp.zeros(()), state_rtn[:3] @ state_rtn[:3] <= self.range**2

    def step(self, state: tuple[Array, Array], tick: Tick, view: StepView) -> tuple[Array, Array]:
        (total, entered), path = state, Path.flown(view, tick.dt)
        reach = self.range
        if self.nozzles_body is not None:
            reach += safe.sqrt((self.nozzles_body**2).sum(axis=1).max())
        square = path.nearest_squared(reach**2)
        fires = (square <= reach**2) & (view.firing.delta_v > 0)
        total += when(fires, lambda: self._struck(path, tick.dt, view), jnp.zeros(()))
        return total, entered | (square <= self.range**2)

    def metrics(self, state: tuple[Array, Array]) -> dict[str, Array]:
        return {"plume_impulse": state[0], "plume_entered": state[1].astype(float)}

    def _struck(self, path: Path, dt: Array, view: StepView) -> Array:
        """m/s, in one step."""
        delivered, jets_rtn = view.firing.delivered, view.firing.jets_rtn
        jets_rtn = dt * delivered.acceleration_rtn[None] if jets_rtn is None else jets_rtn
        nozzles_rtn = jnp.zeros_like(jets_rtn)
        if self.nozzles_body is not None and view.poses is not None:
            dcm_rtn_body = (view.poses[0].chaser.matrix + view.poses[1].chaser.matrix) / 2
            nozzles_rtn = nozzles_rtn.at[: len(self.nozzles_body)].set(
                self.nozzles_body @ dcm_rtn_body.T
            )
        centres_rtn = jnp.stack(path.at(jnp.linspace(0.0, 1.0, _PIECES + 1)), axis=1)

        def of_jet(jet: tuple[Array, Array]) -> Array:
            margins = jax.vmap(self._margins, (0, None))(centres_rtn + jet[1], jet[0])
            return safe.norm(jet[0]) * jax.vmap(_share)(margins[:-1], margins[1:]).mean()

        total = jax.lax.map(of_jet, (jets_rtn, nozzles_rtn)).sum()
        if (impulse_rtn := delivered.impulse_rtn) is None:
            return total
        strikes = self._margins(view.after_rtn[:3], impulse_rtn).min() >= 0
        return total + jnp.where(strikes, safe.norm(impulse_rtn), 0.0)

    def _margins(self, nozzle_rtn: Array, thrust_rtn: Array) -> Array:
        """(2,) m: both are positive if the target is in the plume."""
        distance = safe.norm(nozzle_rtn)
        ahead = safe.unit(thrust_rtn) @ nozzle_rtn - distance * jnp.cos(self.half_angle)
        return jnp.stack([ahead, self.range - distance])


def _share(first: Array, last: Array) -> Array:
    """Of an interval, that in which no margin is negative, given them (2,) at its two ends."""
    crossing = jnp.clip(first * safe.reciprocal(first - last), 0.0, 1.0)
    begin = jnp.where(first >= 0, 0.0, jnp.where(last >= 0, crossing, 1.0))
    end = jnp.where(last >= 0, 1.0, jnp.where(first >= 0, crossing, 0.0))
    return jnp.maximum(end.min() - begin.max(), 0.0)
