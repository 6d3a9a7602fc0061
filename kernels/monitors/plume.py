"""Plume impingement: the thrust that is fired with the target in its exhaust."""

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.monitors.path import Path, before_impulse
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick


class Plume(Monitor):
    """`plume_impulse`, m/s: the delta-v of each jet while the target's centre is in its plume.

    A plume is a cone from the nozzle, against the thrust, cut off at `range`. Each pulse is cut
    into pieces, over which the margins to the cone and to the range are taken to be linear in
    time. `plume_error` sums what half as many pieces would change.
    """

    half_angle: Array  # rad
    range: Array  # m
    nozzles_body: Array | None  # (n, 3) m from the centre of mass, of the first n jets
    pieces: int = static()  # an even number

    def init(self, state_rtn: Array) -> tuple[Array, Array]:
        return jnp.zeros(2), state_rtn[:3] @ state_rtn[:3] <= self.range**2

    def step(self, state: tuple[Array, Array], tick: Tick, view: StepView) -> tuple[Array, Array]:
        (totals, entered), reach = state, self.range + view.firing.delta_v * tick.dt
        if self.nozzles_body is not None:
            reach += safe.sqrt((self.nozzles_body**2).sum(axis=1).max())
        square = Path.flown(view, tick.dt).nearest_squared(reach**2)
        fires = (square <= reach**2) & (view.firing.delta_v > 0)
        totals += when(fires, lambda: self._struck(tick.dt, view), jnp.zeros(2))
        return totals, entered | (square <= self.range**2) | (totals[0] > 0)

    def metrics(self, state: tuple[Array, Array]) -> dict[str, Array]:
        (impulse, error), entered = state[0], state[1].astype(float)
        error = jax.lax.stop_gradient(error)
        return {"plume_impulse": impulse, "plume_error": error, "plume_entered": entered}

    def _struck(self, dt: Array, view: StepView) -> Array:
        """(2,) m/s: one step's delta-v in the plume, and its error."""
        delivered, jets_rtn, times = view.firing.delivered, *view.firing.exhaust(dt)
        nozzles_rtn = jnp.zeros((len(jets_rtn), 2, 3))  # at the step's ends
        if self.nozzles_body is not None and view.poses is not None:
            ends = jnp.stack([self.nozzles_body @ pose.chaser.matrix.T for pose in view.poses], 1)
            nozzles_rtn = nozzles_rtn.at[: len(ends)].set(ends)

        def of_jet(jet: tuple[Array, Array, Array]) -> Array:
            return when(safe.norm(jet[0]) > 0, lambda: self._of_jet(dt, view, *jet), jnp.zeros(2))

        totals = jax.lax.map(of_jet, (jets_rtn, times, nozzles_rtn)).sum(axis=0)
        if (impulse_rtn := delivered.impulse_rtn) is None:
            return totals
        strikes = self._margins(view.after_rtn[:3], impulse_rtn).min() >= 0
        return totals.at[0].add(jnp.where(strikes, safe.norm(impulse_rtn), 0.0))

    def _of_jet(
        self, dt: Array, view: StepView, delta_v_rtn: Array, times: Array, nozzle_rtn: Array
    ) -> Array:
        """The path is this pulse's own parabola, plus a cubic through the rest of the motion."""
        begin, width = times[0], times[1] - times[0]
        given = jnp.concatenate([delta_v_rtn * (dt - begin - width / 2), delta_v_rtn])
        rest = Path.between(view.before_rtn, before_impulse(view) - given, dt)

        def margins(share: Array) -> Array:
            s = (begin + share * width) * safe.reciprocal(dt)
            centre_rtn = jnp.stack(rest.at(s)) + delta_v_rtn * (width * share**2 / 2)
            arm_rtn = nozzle_rtn[0] + s * (nozzle_rtn[1] - nozzle_rtn[0])
            return self._margins(centre_rtn + arm_rtn, delta_v_rtn)

        def pair(first: Array, start: Array) -> tuple[Array, Array]:
            middle, last = (margins(start + k / self.pieces) for k in (1, 2))
            fine = (_share(first, middle) + _share(middle, last)) / 2
            return last, jnp.stack([fine, abs(fine - _share(first, last))])

        starts = jnp.arange(0, self.pieces, 2) / self.pieces
        shares = jax.lax.scan(pair, margins(jnp.zeros(())), starts)[1]
        return safe.norm(delta_v_rtn) * shares.mean(axis=0)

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
