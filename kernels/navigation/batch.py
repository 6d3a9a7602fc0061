"""The differential-correction batch filter (Walker eqs. 15 to 28)."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Thrust
from mcdisp.kernels.module import Module, choose, static
from mcdisp.kernels.navigation.base import Belief, Innovation, Navigation
from mcdisp.kernels.navigation.ekf import Ekf
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.linalg import Ldl, symmetrise
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.numerics.riccati import solve
from mcdisp.kernels.sensors.base import MeasurementModel, Reading, when
from mcdisp.kernels.timeline import Tick

_LEAST_PIVOT = 1e-10  # of its diagonal entry; below it the readings leave a state undetermined


class Arc(NamedTuple):
    """One sensor's latest samples, with a leading axis of slots.

    A correction `d` at the epoch moves the state at a sample to `reference + transition @ d`.
    Thrust and drag are in the reference, so arcs with thrust need nothing more.
    """

    value: Array  # (channels,)
    valid: Array
    reference: Array  # (6,), RTN
    transition: Array  # (6, 6), from the epoch to the sample

    @classmethod
    def empty(cls, slots: int, channels: int) -> "Arc":
        """An arc without a reading."""
        value, valid = jnp.zeros((slots, channels)), jnp.zeros(slots, bool)
        return cls(value, valid, jnp.zeros((slots, 6)), jnp.zeros((slots, 6, 6)))


class Solution(NamedTuple):
    """The outcome of a fit."""

    correction: Array  # (6,), at the epoch
    covariance: Array  # (6, 6)
    rms: Array  # of the residuals, in sigmas
    converged: Array  # and the readings determine every state


class LeastSquares(Module):
    """Gauss-Newton on the readings alone: no earlier estimate has any weight."""

    models: tuple[MeasurementModel, ...]
    tolerance: Array  # of the relative change of the RMS residual
    invertible: tuple[bool, ...] = static()  # whether each sensor's reading is a position fix
    iterations: int = static()

    def solve(self, arcs: tuple[Arc, ...]) -> Solution:
        """Fit the arcs, one for each sensor.

        The first guess is the linear fit to the readings as position fixes, which does not
        depend on the reference. Readings that are not fixes are linearised about the reference.
        """

        def iterate(last: Solution, first: Array) -> tuple[Solution, None]:
            sums = [
                jax.vmap(functools.partial(_normal, model, fix, first, last.correction))(arc)
                for model, fix, arc in zip(self.models, self.invertible, arcs, strict=True)
            ]
            information, right, squares, count = (
                jnp.concatenate(parts).sum(axis=0) for parts in zip(*sums, strict=True)
            )
            factors, rms = Ldl.of(information), safe.sqrt(squares * safe.reciprocal(1.0 * count))
            determined = (jnp.stack(factors.pivots) > _LEAST_PIVOT * jnp.diag(information)).all()
            # Residuals far below one sigma need not settle relative to their own size.
            settled = abs(rms - last.rms) <= self.tolerance * jnp.maximum(rms, 1.0)
            new = Solution(
                last.correction + factors.solve(right),
                factors.solve(jnp.eye(6)),
                jnp.where(first, -1.0, rms),  # the first pass sees the reference's residuals
                settled & determined,
            )
            return choose(last.converged, last, new), None

        start = Solution(jnp.zeros(6), jnp.zeros((6, 6)), -jnp.ones(()), jnp.array(False))
        return jax.lax.scan(iterate, start, jnp.arange(self.iterations + 1) == 0)[0]


def _normal(
    model: MeasurementModel, invertible: bool, first: Array, correction: Array, sample: Arc
) -> tuple[Array, Array, Array, Array]:
    """One sample's part of L and M (eqs. 23 and 24), the squared residuals and their count."""
    observable, reads = model.observable, model.observable.reads
    state = about = (sample.reference + sample.transition @ correction)[:reads]
    if invertible:
        about = jnp.where(first, observable.invert(sample.value), state)
    predicted, slope = observable.predict(about), observable.jacobian(about)
    residual = observable.residual(sample.value, predicted) - slope @ (state - about)
    weight = jnp.where(sample.valid, safe.reciprocal(model.variance(predicted)), 0.0)
    mapping = slope @ sample.transition[:reads]
    weighted = mapping.T * weight
    return weighted @ mapping, weighted @ residual, weight @ residual**2, (weight > 0).sum()


class BatchState(NamedTuple):
    """The epoch is the time of the last fit, whether or not it was accepted.

    The covariance is kept in parts, so that a step changes only those that all runs share.
    """

    reckoned: Belief  # the estimate, and what process noise has added since the epoch
    epoch_covariance: Array  # (6, 6)
    transition: Array  # (6, 6), from the epoch to the present
    arcs: tuple[Arc, ...]
    failures: Array

    @classmethod
    def at_epoch(cls, belief: Belief, arcs: tuple[Arc, ...], failures: Array) -> "BatchState":
        """The state when the epoch is the present."""
        reckoned = Belief(belief.mean, jnp.zeros((6, 6)))
        return cls(reckoned, belief.covariance, jnp.eye(6), arcs, failures)


class BatchFilter(Navigation):
    """Dead reckoning, replaced at set times by a fit to the latest readings.

    A fit that has too few readings or does not converge is dropped, and counted.
    """

    reckoner: Ekf  # predicts and judges readings, but never takes one in
    fit: LeastSquares
    solving: Array  # (steps,) bool
    slots: tuple[int, ...] = static()  # for each sensor
    min_readings: int = static()

    def init(self, state_rtn: Array, noise: Noise) -> BatchState:
        sizes = zip(self.slots, self.fit.models, strict=True)
        arcs = tuple(Arc.empty(slots, len(model.sigma)) for slots, model in sizes)
        return BatchState.at_epoch(self.reckoner.init(state_rtn, noise), arcs, jnp.zeros(()))

    def step(
        self, state: BatchState, tick: Tick, thrust: Thrust, readings: tuple[Reading, ...]
    ) -> tuple[BatchState, tuple[Innovation, ...]]:
        state = state._replace(
            reckoned=self.reckoner.predict(state.reckoned, tick, thrust),
            transition=self.reckoner.propagator.transition(tick) @ state.transition,
        )
        arcs, innovations = [], []
        for arc, model, reading in zip(state.arcs, self.fit.models, readings, strict=True):
            store = functools.partial(self._store, state, arc, model, reading)
            arc, innovation = when(reading.due, store, (arc, Innovation.none(len(reading.value))))
            arcs.append(arc)
            innovations.append(innovation)
        state = state._replace(arcs=tuple(arcs))
        return when(tick.row(self.solving), lambda: self._solve(state), state), tuple(innovations)

    def belief(self, state: BatchState) -> Belief:
        carried = symmetrise(state.transition @ state.epoch_covariance @ state.transition.T)
        return Belief(state.reckoned.mean, carried + state.reckoned.covariance)  # eq. 28

    def metrics(self, state: BatchState) -> dict[str, Array]:
        return {"failed_solutions": state.failures}

    def _store(
        self, state: BatchState, arc: Arc, model: MeasurementModel, reading: Reading
    ) -> tuple[Arc, Innovation]:
        _, innovation = self.reckoner.condition(self.belief(state), model, reading.value)
        valid = reading.measured & ~innovation.rejected
        sample = Arc(reading.value, valid, state.reckoned.mean, state.transition)
        arc = jax.tree.map(lambda old, new: jnp.concatenate([old[1:], new[None]]), arc, sample)
        return arc, innovation._replace(postfit=innovation.prefit)

    def _solve(self, state: BatchState) -> BatchState:
        backward, last = solve(state.transition, jnp.eye(6)), self.belief(state)
        arcs = tuple(arc._replace(transition=arc.transition @ backward) for arc in state.arcs)
        solution = self.fit.solve(arcs)
        enough = sum(arc.valid.sum() for arc in arcs) >= self.min_readings
        accepted = solution.converged & enough
        correction = jnp.where(accepted, solution.correction, 0.0)
        covariance = jnp.where(accepted, solution.covariance, last.covariance)
        return BatchState.at_epoch(
            Belief(last.mean + correction, covariance),
            tuple(a._replace(reference=a.reference + a.transition @ correction) for a in arcs),
            state.failures + ~accepted,
        )
