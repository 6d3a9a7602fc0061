"""What is kept of a run at the instants that results describe."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.divergence import lost
from mcdisp.kernels.module import choose
from mcdisp.kernels.navigation.base import Belief, Innovation
from mcdisp.kernels.numerics.linalg import Ldl, mirror
from mcdisp.kernels.sensors.base import Reading
from mcdisp.kernels.status import Status
from mcdisp.kernels.timeline import Tick

OWN_END = "run/end"  # s; a key of the metrics only where runs end at times of their own


class SensorLog(NamedTuple):
    """A sensor's latest reading, and what the filter made of it."""

    step: Array  # the index of the step that took it; -1 before the first
    value: Array
    prefit: Array
    postfit: Array
    nis: Array

    @classmethod
    def empty(cls, channels: int) -> "SensorLog":
        """The log before any reading."""
        zeros = jnp.zeros(channels)
        return cls(jnp.int32(-1), zeros, zeros, zeros, jnp.zeros(()))

    def after(self, tick: Tick, reading: Reading, innovation: Innovation | None) -> "SensorLog":
        """The log after a step."""
        new = self._replace(step=tick.index.astype(jnp.int32), value=reading.value)
        if innovation is not None:
            new = new._replace(
                prefit=innovation.prefit, postfit=innovation.postfit, nis=innovation.nis
            )
        measured = reading.measured
        return new if measured is True else choose(jnp.asarray(measured), new, self)


class Snapshot(NamedTuple):
    """One run at one instant, in RTN and SI."""

    state_rtn: Array  # (6,)
    estimate_rtn: Array  # (6,)
    variance: Array  # (6,): the diagonal of the filter's covariance
    nees: Array
    command_rtn: Array  # (3,): the acceleration commanded for the step that has just ended
    impulse_rtn: Array | None  # (3,): the burn delivered in that step
    delta_v: Array
    status: Array
    logs: tuple[SensorLog, ...]
    series: dict[str, Array] | None = None  # further vectors by name, as of rotation

    @classmethod
    def of(
        cls,
        state_rtn: Array,
        belief: Belief | None,
        command_rtn: Array,
        impulse_rtn: Array | None,
        delta_v: Array,
        status: Array,
        logs: tuple[SensorLog, ...],
    ) -> "Snapshot":
        """Add the values that are worth computing only here: NEES, and checks of the state."""
        estimate, variance, nees = state_rtn, jnp.zeros(6), jnp.zeros(())
        if belief is not None:
            estimate, variance = belief.mean, jnp.stack([belief.covariance[k, k] for k in range(6)])
            nees = Ldl.of(mirror(belief.covariance)).mahalanobis_squared(estimate - state_rtn)
        # Squares, so that a run too large for its covariance to be summed counts as not finite.
        finite = jnp.isfinite(
            state_rtn @ state_rtn + estimate @ estimate + variance.sum() + delta_v
        )
        status = jnp.where(
            (status == Status.OK.value) & ~finite, jnp.int32(Status.NOT_FINITE), status
        )
        if belief is not None:
            diverged = (status == Status.OK.value) & lost(state_rtn, estimate, nees)
            status = jnp.where(diverged, jnp.int32(Status.DIVERGED), status)
        return cls(
            state_rtn, estimate, variance, nees, command_rtn, impulse_rtn, delta_v, status, logs
        )
