"""The unscented Kalman filter, with the scaled sigma points of Wan and van der Merwe (2000)."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module
from mcdisp.kernels.navigation.base import Belief, Innovation
from mcdisp.kernels.navigation.recursive import RecursiveFilter, gated
from mcdisp.kernels.numerics.linalg import Ldl
from mcdisp.kernels.sensors.base import MeasurementModel


class SigmaPoints(Module):
    """2n + 1 points, at the mean and alpha sqrt(n + kappa) sigmas to each side of it.

    With beta and kappa not negative, no covariance loses its definiteness.
    """

    alpha: Array | float = 1.0
    beta: Array | float = 2.0
    kappa: Array | float = 0.0


def ukf_update(
    belief: Belief,
    model: MeasurementModel,
    measured: Array,
    points: SigmaPoints,
    gate: Array | None = None,
) -> tuple[Belief, Innovation]:
    """The unscented measurement update, for one measurement (channels,).

    This is the textbook update, rearranged about the central point. Differences from that point
    can be wrapped, which a weighted mean of angles cannot, and they split into an odd part, which
    acts as a Jacobian, and an even part, which acts as noise. That allows a Joseph form.
    """
    observable, reads = model.observable, model.observable.reads
    root = Ldl.of(belief.covariance).root()
    reach = points.alpha * jnp.sqrt(len(root) + points.kappa)
    # The root is triangular, so the points along its later columns look like the central one.
    offsets = reach * root[:reads, :reads].T
    around = belief.mean[:reads] + jnp.concatenate([jnp.zeros((1, reads)), offsets, -offsets])
    images = jax.vmap(observable.predict)(around)
    changes = jax.vmap(observable.residual, (0, None))(images[1:], images[0]) / (2 * reach)
    odd, even = changes[:reads] - changes[reads:], changes[:reads] + changes[reads:]

    shift = even.sum(axis=0) / reach
    predicted = images[0] + shift
    noise = even.T @ even + (points.beta - points.alpha**2) * jnp.outer(shift, shift)
    noise += jnp.diag(model.variance(predicted))
    s_factors = Ldl.of(odd.T @ odd + noise)
    gain = s_factors.solve((root[:, :reads] @ odd).T)  # K transposed
    residual = observable.residual(measured, predicted)

    reduced = root - jnp.pad((odd @ gain).T, ((0, 0), (0, len(root) - reads)))
    posterior = Belief(belief.mean + residual @ gain, reduced @ reduced.T + gain.T @ noise @ gain)
    innovation = Innovation.of(residual, noise @ s_factors.solve(residual), s_factors, residual)
    return gated(belief, posterior, innovation, gate)


class Ukf(RecursiveFilter):
    """Sigma points for the update. The prediction is linear, where they would change nothing."""

    points: SigmaPoints = dataclasses.field(default_factory=SigmaPoints)

    def condition(
        self, state: Belief, model: MeasurementModel, measured: Array
    ) -> tuple[Belief, Innovation]:
        return ukf_update(state, model, measured, self.points, self.gate)
