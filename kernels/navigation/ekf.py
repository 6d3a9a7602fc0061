"""The extended Kalman filter (Okasha and Newman eq. 7), with Joseph's form for steep updates."""

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import static
from mcdisp.kernels.navigation.base import Belief, Innovation
from mcdisp.kernels.navigation.recursive import RecursiveFilter, gated
from mcdisp.kernels.numerics.linalg import Ldl, mirror
from mcdisp.kernels.sensors.base import MeasurementModel

_STEEP = 1e3  # P - K H P loses as many digits as a variance shrinks by; beyond this, Joseph's form


def ekf_update(
    belief: Belief,
    model: MeasurementModel,
    measured: Array,
    iterations: int = 1,
    gate: Array | None = None,
) -> tuple[Belief, Innovation]:
    """The measurement update: S = H P H' + R, K = P H' S^-1, x += K (z - h(x)), z (channels,).

    Further iterations relinearise about the last result (Gauss-Newton) but start from the same
    prior, so the measurement counts once. A measurement whose innovation is more than `gate`
    sigmas long (the root of its NIS) is rejected.
    """
    prior, covariance = belief
    observable, reads = model.observable, model.observable.reads
    mean = prior
    for iteration in range(iterations):
        predicted, times_h = observable.predict(mean), observable.linearised(mean)
        residual = observable.residual(measured, predicted)
        if iteration == 0:
            prefit, variance = residual, model.variance(predicted)
        else:
            residual += times_h(mean - prior)
        cross = times_h(covariance)  # H P
        s_factors = Ldl.of(times_h(cross.T).T + jnp.diag(variance))
        whitened, weighted = s_factors.whitened(cross)
        mean = prior + s_factors.whitened(residual)[0] @ weighted

    def joseph() -> Array:
        # (I - K H) P (I - K H)' + K R K', as two products of low rank. The second only takes out
        # rounding errors, which it can do only in the columns of the states that are read.
        gain = s_factors.solve(cross)  # K transposed
        reduced = covariance - gain.T @ cross
        excess = times_h(reduced.T).T - gain.T * variance
        columns = [reduced[:, :reads] - excess @ gain[:, :reads], reduced[:, reads:]]
        return mirror(jnp.concatenate(columns, axis=1).T)

    # Each pivot over its noise is the factor by which a channel shrinks a variance.
    is_steep = (jnp.stack(s_factors.pivots) > _STEEP * variance).any()
    plain = mirror(covariance - weighted.T @ whitened)
    posterior = Belief(mean, jax.lax.cond(is_steep, joseph, lambda: plain))
    innovation = Innovation.of(prefit, variance * s_factors.solve(residual), s_factors, residual)
    return gated(belief, posterior, innovation, gate)


class Ekf(RecursiveFilter):
    """Updates linearised about the estimate. With linear sensors it is the Kalman filter."""

    iterations: int = static(default=1)

    def condition(
        self, state: Belief, model: MeasurementModel, measured: Array
    ) -> tuple[Belief, Innovation]:
        return ekf_update(state, model, measured, self.iterations, self.gate)
