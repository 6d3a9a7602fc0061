"""The differential-correction batch filter (Walker eqs. 15 to 28)."""

import dataclasses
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
from mcdisp.kernels.sensors.latency import Delay, Sample, amended, entry, pushed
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
    side_rtn: Array | None = None  # (3,): see `Sample`

    @classmethod
    def empty(cls, slots: int, channels: int, sided: bool = False) -> "Arc":
        """An arc without a reading."""
        value, valid, side_rtn = Sample.empty(slots, channels, sided)
        return cls(value, valid, jnp.zeros((slots, 6)), jnp.zeros((slots, 6, 6)), side_rtn)


class ConsiderBias(NamedTuple):
    """One sensor's Gauss-Markov biases, which a fit considers but does not estimate."""

    sigma: Array  # (channels,)
    decay: Array  # (channels,): their correlation from one slot to the next

    def spread(self, weighted: Array) -> Array:
        """The (6, 6) covariance of sum_k W_k b_k, for W `weighted` (slots, 6, channels)."""

        def accumulate(earlier: Array, own: Array) -> tuple[Array, Array]:
            return self.decay * (earlier + own), earlier + own / 2

        weighted = weighted * self.sigma
        _, so_far = jax.lax.scan(accumulate, jnp.zeros_like(weighted[0]), weighted)
        return 2 * symmetrise(jnp.einsum("sic,sjc->ij", so_far, weighted))


class Solution(NamedTuple):
    """The outcome of a fit."""

    correction: Array  # (6,), at the epoch
    covariance: Array  # (6, 6)
    rms: Array  # of the residuals, in sigmas
    converged: Array  # and the readings determine every state


class LeastSquares(Module):
    """Weighted least squares by Gauss-Newton, with no prior: (H' W H) dx = H' W r."""

    models: tuple[MeasurementModel, ...]
    tolerance: Array  # of the relative change of the RMS residual
    invertible: tuple[bool, ...] = static()  # whether each sensor's reading is a position fix
    iterations: int = static()
    biases: dict[int, ConsiderBias] = dataclasses.field(default_factory=dict)  # by sensor number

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
        solution = jax.lax.scan(iterate, start, jnp.arange(self.iterations + 1) == 0)[0]
        covariance = inverse = solution.covariance
        for k, bias in self.biases.items():
            about_it = (self.models[k], False, jnp.array(False), solution.correction)
            mapping, weight, _ = jax.vmap(functools.partial(_linearised, *about_it))(arcs[k])
            covariance += inverse @ bias.spread(mapping.mT * weight[:, None]) @ inverse
        return solution._replace(covariance=covariance)


def _linearised(
    model: MeasurementModel, invertible: bool, first: Array, correction: Array, sample: Arc
) -> tuple[Array, Array, Array]:
    """One sample's Jacobian H Phi (channels, 6) by the epoch state, its weights and residuals."""
    model, measured = model.about(sample.value, sample.side_rtn)
    observable, reads = model.observable, model.observable.reads
    state = about = (sample.reference + sample.transition @ correction)[:reads]
    if invertible:
        about = jnp.where(first, observable.invert(measured), state)
    predicted, jacobian = observable.predict(about), observable.jacobian(about)
    residual = observable.residual(measured, predicted) - jacobian @ (state - about)
    weight = jnp.where(sample.valid, safe.reciprocal(model.variance(predicted)), 0.0)
    return jacobian @ sample.transition[:reads], weight, residual


def _normal(
    model: MeasurementModel, invertible: bool, first: Array, correction: Array, sample: Arc
) -> tuple[Array, Array, Array, Array]:
    """One sample's H' W H and H' W r (L and M of eqs. 23 and 24), r' W r and channel count."""
    mapping, weight, residual = _linearised(model, invertible, first, correction, sample)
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

    reckoner: Ekf  # propagates and gates readings, but makes no update
    fit: LeastSquares
    solving: Array  # (steps,) bool
    slots: tuple[int, ...] = static()  # for each sensor
    min_readings: int = static()
    # By the sensor's number. A late sample takes its slot at once, and fills it on arrival.
    delays: dict[int, Delay] = dataclasses.field(default_factory=dict)

    def init(self, state_rtn: Array, noise: Noise) -> BatchState:
        arcs = tuple(
            Arc.empty(slots, len(model.sigma), k in self.fit.biases)
            for k, (slots, model) in enumerate(zip(self.slots, self.fit.models, strict=True))
        )
        return BatchState.at_epoch(self.reckoner.init(state_rtn, noise), arcs, jnp.zeros(()))

    def step(
        self, state: BatchState, tick: Tick, thrust: Thrust, readings: tuple[Reading, ...]
    ) -> tuple[BatchState, tuple[Innovation, ...]]:
        state = state._replace(
            reckoned=self.reckoner.predict(state.reckoned, tick, thrust),
            transition=self.reckoner.propagator.transition(tick) @ state.transition,
        )
        arcs, innovations = [], []
        for k, (arc, reading) in enumerate(zip(state.arcs, readings, strict=True)):
            taken, place = reading.due, self.slots[k] - 1
            if (delay := self.delays.get(k)) is not None:
                taken, place = tick.row(delay.taken), place - delay.overtaken
            arc = when(taken, functools.partial(_opened, arc, state), arc)
            store = functools.partial(self._store, state, arc, place, self.fit.models[k], reading)
            arc, innovation = when(reading.due, store, (arc, Innovation.none(len(reading.value))))
            arcs.append(arc)
            innovations.append(innovation)
        state = state._replace(arcs=tuple(arcs))
        return when(tick.row(self.solving), lambda: self._solve(state), state), tuple(innovations)

    def belief(self, state: BatchState) -> Belief:
        return Belief(state.reckoned.mean, _covariance(state, state.transition))

    def metrics(self, state: BatchState) -> dict[str, Array]:
        return {"failed_solutions": state.failures}

    def _store(
        self, state: BatchState, arc: Arc, place: int, model: MeasurementModel, reading: Reading
    ) -> tuple[Arc, Innovation]:
        slot = entry(arc, place)
        value, valid, side_rtn = Sample.of(reading, arc.side_rtn is not None)
        local, measured = model.about(value)
        expected = Belief(slot.reference, _covariance(state, slot.transition))
        _, innovation = self.reckoner.condition(expected, local, measured)
        valid &= ~innovation.rejected
        slot = slot._replace(value=jnp.where(valid, value, 0.0), valid=valid, side_rtn=side_rtn)
        innovation = innovation._replace(postfit=innovation.prefit).reported(local.observable)
        return amended(arc, place, slot), innovation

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


def _opened(arc: Arc, state: BatchState) -> Arc:
    """An arc with an empty slot for a sample that is taken now, in place of its oldest."""
    blank = jax.tree.map(jnp.zeros_like, entry(arc, 0))
    return pushed(arc, blank._replace(reference=state.reckoned.mean, transition=state.transition))


def _covariance(state: BatchState, transition: Array) -> Array:
    """Phi P0 Phi' + Q at the end of a transition from the epoch (eq. 28)."""
    carried = symmetrise(transition @ state.epoch_covariance @ transition.T)
    return carried + state.reckoned.covariance
