"""Navigation with no filter: each measurement is inverted for the state (Covert section 13.1)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.navigation.base import Belief, Innovation
from mcdisp.kernels.navigation.ekf import ekf_update
from mcdisp.kernels.navigation.recursive import RecursiveFilter, gated
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import MeasurementModel
from mcdisp.kernels.sensors.bias import Biased
from mcdisp.kernels.timeline import Tick


class FixState(NamedTuple):
    mean: Array  # (6,)
    covariance: Array  # (6, 6)
    age: Array  # s since the last fix
    fixed: Array  # whether there has been one


class Unfiltered(RecursiveFilter):
    """The estimate is the latest fix, carried forward by the model until the next.

    A velocity that is not measured is the difference of two fixes, less what the model and the
    thrust explain. The covariance only describes the error: it does not weight the estimate.
    """

    def init(self, state_rtn: Array, noise: Noise) -> FixState:
        belief = super().init(state_rtn, noise)
        return FixState(belief.mean, belief.covariance, jnp.zeros(()), jnp.array(False))

    def carried(
        self, belief: FixState, tick: Tick, mean: Array, transition: Array, disturbance: Array
    ) -> FixState:
        moved = super().carried(belief, tick, mean, transition, disturbance)
        return FixState(moved.mean, moved.covariance, belief.age + tick.dt, belief.fixed)

    def condition(
        self, state: FixState, model: MeasurementModel, measured: Array
    ) -> tuple[FixState, Innovation]:
        whole, states = model.observable, len(state.mean)
        observable = whole.unbiased if isinstance(whole, Biased) else whole
        fix, size = observable.invert(measured), observable.reads
        gain = jnp.eye(states, size)
        if size == 3:
            per_second = jnp.where(state.fixed, safe.reciprocal(state.age), 0.0)
            gain += per_second * jnp.eye(states, 3, -3)
        kept = jnp.eye(states) - gain @ jnp.eye(size, states)
        jacobian = gain @ jax.jacfwd(observable.invert)(measured)
        if isinstance(whole, Biased):
            kept -= jacobian @ jnp.eye(len(measured), states, whole.offset)
        updated = FixState(
            state.mean + gain @ (fix - state.mean[:size]),
            kept @ state.covariance @ kept.T + (jacobian * model.variance(measured)) @ jacobian.T,
            jnp.zeros(()),
            jnp.array(True),
        )
        _, innovation = ekf_update(Belief(state.mean, state.covariance), model, measured)
        innovation = innovation._replace(postfit=jnp.zeros_like(measured))
        return gated(state, updated, innovation, self.gate)
