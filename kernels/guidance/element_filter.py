"""Smoothing of mean relative elements, and an estimate of the differential decay from drag."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

SAMPLES_PER_ORBIT = 8

# Variances, in units of a sample's. The decay is in metres per orbit.
_PRIOR = np.array([1e6] * 6 + [0.3**2])
_PROCESS = np.array([0.03, 0.1, 0.1, 0.1, 0.1, 0.1, 0.01]) ** 2  # from one sample to the next
_JUMP = 3.5**2  # variances; two such residuals in a row show a burn that it was not told of
_MEMORY = 16  # samples, of their own variance
_BURN_ERROR = 0.05  # of the change that a burn should make
_FINEST = 1e-4  # m; keeps the noise of perfect samples from vanishing


class ElementFilter(NamedTuple):
    """A Kalman filter on samples of the navigation's estimate, SAMPLES_PER_ORBIT in an orbit.

    Guidance is not told how good those are, so the covariance is relative to their variance, which
    is estimated from the residuals (covariance matching, after Myers and Tapley 1976).
    """

    mean: Array  # (7,): the elements in m, then the change of da in an orbit
    covariance: Array  # (7, 7), over `noise`
    noise: Array  # m^2
    outliers: Array  # (6,): the sign of each latest residual, if it was an outlier; else zero

    @classmethod
    def vague(cls, sigma: Array) -> "ElementFilter":
        """Before any sample. `sigma` is a first guess of their error, m."""
        return cls(jnp.zeros(7), jnp.diag(_PRIOR), sigma**2, jnp.zeros(6))

    @property
    def da_sigma(self) -> Array:
        """m."""
        return jnp.sqrt(self.covariance[0, 0] * self.noise)

    def predicted(self, rates: Array, orbits: Array) -> "ElementFilter":
        """A fraction of an orbit later. `rates` (7, 7) is the mean's system matrix, per orbit."""
        step = rates * orbits
        transition = jnp.eye(7) + step + step @ step / 2
        covariance = transition @ self.covariance @ transition.T + np.diag(_PROCESS)
        return self._replace(mean=transition @ self.mean, covariance=covariance)

    def after_burns(self, change: Array) -> "ElementFilter":
        """With the change (6,), m, that burns were meant to make."""
        doubt = _BURN_ERROR**2 * (change @ change) / self.noise
        return self._replace(
            mean=self.mean + jnp.append(change, 0.0),
            covariance=self.covariance + doubt * np.diag([1.0] * 6 + [0.0]),
        )

    def updated(self, sample: Array) -> "ElementFilter":
        """Given a sample (6,), m, which is taken in one element at a time."""
        residuals = sample - self.mean[:6]
        squares = residuals**2 / (1 + jnp.diag(self.covariance)[:6])
        outliers = jnp.where(squares > _JUMP * self.noise, jnp.sign(residuals), 0.0)
        jumps = jnp.where(outliers * self.outliers > 0, residuals**2 / self.noise, 0.0)
        # Those in the orbit's plane are the noisier.
        seen = jnp.minimum(squares[:4], _JUMP * self.noise).mean() + _FINEST**2

        def condition(belief: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, None]:
            (mean, covariance), (pick, value) = belief, row
            column = covariance @ pick
            gain = column / (pick @ column + 1)
            return (mean + gain * (value - pick @ mean), covariance - jnp.outer(gain, column)), None

        prior = self.mean, self.covariance + jnp.diag(jnp.append(jumps, 0.0))
        (mean, covariance), _ = jax.lax.scan(condition, prior, (jnp.eye(6, 7), sample))
        noise = self.noise + (seen - self.noise) / _MEMORY
        return ElementFilter(mean, (covariance + covariance.T) / 2, noise, outliers)
