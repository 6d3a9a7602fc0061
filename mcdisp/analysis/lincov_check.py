"""A linear covariance against flights of the nonlinear loop.

Each run is also flown with all its deviations and noise scaled down, to either side. The central
difference is what the linear model predicts for those same draws. As a control variate it removes
the sampling error wherever the loop is linear, so a few runs show what a plain campaign would not.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from mcdisp.engine.campaign import Campaign
from mcdisp.engine.draws import Draws, random_uniforms
from mcdisp.engine.linearise import (
    DELTA_V,
    IMPULSE,
    NAV_ERROR,
    STATE,
    Linearised,
    reported_vector,
)
from mcdisp.kernels.status import Status
from mcdisp.results import attitude
from mcdisp.results.dataset import Variables, state_variables, variable
from mcdisp.results.ends import records_until
from mcdisp.scenario.context import Problem

RUNS = 256
_CURE = "use `mcdisp run`"
_MOST_TILES = 8  # of runs, where a costly component makes tiles small
_FEWEST_RUNS = 16
_SCALE = 1e-3  # of the deviations, for the central difference
_SIGMA_ERROR, _MEAN_ERROR = 0.1, 0.25  # that matter, in sigmas
_CLEAR = 4.0  # standard errors, since hundreds of moments are compared
# A sigma counts as no less than these shares of its vector's: at that time, and at its largest.
_OF_VECTOR, _OF_LARGEST = 0.1, 1e-3
_SETTLING = 0.1  # of the flight: a filter's first errors are judged by `nonlinear_parts`
_ROUNDING = {"m": 1e-4, "m/s": 1e-7}  # of inertial states, over `_SCALE`; other units take the last


class _Vector(NamedTuple):
    """A part of the reported vector."""

    name: str  # as the dataset's variables begin
    units: str
    elements: slice
    stops: np.ndarray  # at which it is reported
    has_mean: bool = True


class Check(NamedTuple):
    """The moments of the nonlinear loop, and how they differ. Arrays are (stops, elements)."""

    runs: int
    failed: int
    mean: np.ndarray
    sigma: np.ndarray
    error: np.ndarray  # (stops,): the worst in a mean or a sigma of the state, in sigmas
    notes: list[Problem]

    @classmethod
    def of(
        cls,
        campaign: Campaign,
        flown: Linearised,
        mean: np.ndarray,
        covariance: np.ndarray,
        end: float,
    ) -> "Check":
        """Fly the runs. `mean` and `covariance` are the linear ones of the reported vector.

        `end` (s) is when the nominal run ends. There, each real run is taken at its own end.
        """
        runs = np.arange(max(min(RUNS, _MOST_TILES * campaign.tile), _FEWEST_RUNS))
        vectors = list(_vectors(campaign, flown, end))
        real, predicted, ok = _flights(campaign, flown, vectors, runs)
        failed, notes = int((~ok).sum()), []
        if failed:
            message = f"{failed} of {len(runs)} real runs fail, which no sigma shows; {_CURE}"
            notes.append(Problem("", message))
        if ok.sum() < _FEWEST_RUNS:
            unknown = np.full_like(mean, np.nan)
            return cls(len(runs), failed, unknown, unknown, unknown[:, 0], notes)
        sigma = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))
        linear = _Moments(mean, sigma)
        found, sampling_error = _estimate(real[..., ok], predicted[..., ok], linear)
        error, marks = np.zeros(len(mean)), campaign.layout.marks
        times = np.append(0.0, campaign.layout.timeline.end_times)[marks.stops].clip(max=end)
        for vector in vectors:
            scale = _scale(vector, np.maximum(sigma, found.sigma))
            notes += _discrepancy(vector, scale, times, linear, found, sampling_error, len(runs))
            if vector.elements.stop <= STATE.stop:
                for ours, theirs in zip(linear, found, strict=True):
                    change = abs(ours - theirs)[:, vector.elements] / scale
                    error = np.maximum(error, change.max(axis=1))
        return cls(len(runs), failed, *found, error, notes)

    def variables(self, records: np.ndarray) -> Variables:
        """Its part of the dataset."""
        for key, words, values in (
            ("mean", "mean", self.mean[records]),
            ("std", "standard deviation of", self.sigma[records]),
        ):
            for name, what, part in (
                ("{}", "relative {}", STATE),
                ("nav_{}_error", "{} estimate minus truth", NAV_ERROR),
            ):
                long_name = f"{words} {what} in real runs"
                yield from state_variables(
                    f"flown_{name}_{key}", ("time",), values[:, part], long_name
                )
            spent = variable("time", values[:, DELTA_V], "m/s", f"{words} delta-v in real runs")
            yield f"flown_delta_v_{key}", spent
        words = "largest error of a linear mean or sigma of the state, in sigmas"
        yield "linearity_error", variable("time", self.error[records], "1", words)


class _Moments(NamedTuple):
    mean: np.ndarray
    sigma: np.ndarray


def _flights(
    campaign: Campaign, flown: Linearised, vectors: list[_Vector], runs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The real and the predicted vectors (stops, elements, runs), and which runs do not fail."""
    settings, dispersed = campaign.settings, campaign.sampler.dispersed
    uniforms = {
        path: random_uniforms(settings.seed, {path: each.nominal.size}, runs)
        for path, each in dispersed.items()
    }
    rows = {f"dispersions.{path}": runs % settings.runs for path in dispersed}  # of a table
    draws = campaign.sampler.draw(runs, rows, uniforms)
    nominal = {k: v for each in dispersed.values() for k, v in each.split(each.nominal).items()}

    def scaled(factor: float) -> Draws:
        values = {k: v + factor * (draws.values[k] - v) for k, v in nominal.items()}
        return draws._replace(gain=factor * draws.gain, values=values)

    real, ok = _fly(campaign, runs, draws)
    ahead, behind = (_fly(campaign, runs, scaled(sign * _SCALE))[0] for sign in (1, -1))
    centre = flown.nominal[..., None]
    for vector in vectors:
        if (part := vector.elements).stop - part.start == 4:  # a quaternion's sign is nothing
            for each in (real, ahead, behind):
                each[:, part] *= np.copysign(1, (each * centre)[:, part].sum(1, keepdims=True))
    return real, np.nan_to_num(centre + (ahead - behind) / (2 * _SCALE)), ok


_reported = jax.jit(jax.vmap(jax.vmap(reported_vector, -1, -1)))


def _fly(campaign: Campaign, runs: np.ndarray, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    vectors, ok = [], []
    for first in range(0, len(runs), campaign.tile):
        tile = slice(first, first + campaign.tile)
        flown = campaign.fly_draws(runs[tile], jax.tree.map(lambda a, k=tile: a[k], draws))
        with jax.enable_x64(True):
            vectors.append(np.asarray(_reported(flown.snapshots._replace(logs=()))))
        ok.append(flown.status == Status.OK)
    return np.concatenate(vectors, axis=-1), np.concatenate(ok)


def _estimate(
    real: np.ndarray, predicted: np.ndarray, linear: _Moments
) -> tuple[_Moments, _Moments]:
    """The real moments, with the predicted runs as control variates, and their standard errors.

    An error is capped at a plain sample's under the linear moments, or one run that a switch sends
    far away would excuse itself.
    """
    root = np.sqrt(real.shape[-1])
    offsets = predicted - linear.mean[..., None]
    mean, mean_error = _control_variate(real, offsets)
    squares = (real - mean[..., None]) ** 2
    variance, variance_error = _control_variate(squares, offsets**2 - linear.sigma[..., None] ** 2)
    sigma = np.sqrt(np.where(variance > 0, variance, squares.mean(axis=-1)))
    sigma_error = variance_error / np.maximum(sigma + linear.sigma, 1e-300)
    plain = linear.sigma / root
    sampling_error = _Moments(
        np.minimum(mean_error, plain), np.minimum(sigma_error, plain / np.sqrt(2))
    )
    return _Moments(mean, sigma), sampling_error


def _control_variate(values: np.ndarray, control: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """mean(y - beta c) and its standard error, with beta = cov(y, c) / var(c) and E[c] = 0.

    A control c whose own mean is clearly not zero is not used: where the loop is not smooth, the
    differences are not the derivatives that the covariance was made from.
    """
    root, offset = np.sqrt(values.shape[-1]), control.mean(axis=-1)
    spread = control.std(axis=-1)
    usable = (spread > 0) & (abs(offset) * root < 2 * _CLEAR * spread)
    centred = values - values.mean(axis=-1, keepdims=True)
    beta = usable * (centred * control).mean(axis=-1) / np.where(usable, spread, 1.0) ** 2
    residuals = values - beta[..., None] * control
    return residuals.mean(axis=-1), residuals.std(axis=-1, ddof=2) / root


def _vectors(campaign: Campaign, flown: Linearised, end: float) -> Iterator[_Vector]:
    marks, times = campaign.layout.marks, campaign.layout.record_times
    shown = [*range(records_until(end, times)[0]), -1]
    records = marks.records[shown]
    settled = records[times[shown] >= _SETTLING * end]
    for form, part, stops in (("{}", STATE, records), ("nav_{}_error", NAV_ERROR, settled)):
        middle = part.start + 3
        yield _Vector(form.format("position"), "m", slice(part.start, middle), stops)
        yield _Vector(form.format("velocity"), "m/s", slice(middle, part.stop), stops)
    yield _Vector("delta_v", "m/s", slice(DELTA_V, DELTA_V + 1), records, False)
    if len(marks.burns):
        yield _Vector("burn_impulse", "m/s", IMPULSE, marks.burns, False)
    start = DELTA_V + 1
    for name, values in sorted((flown.snapshots.series or {}).items()):
        part, start = slice(start, start + values.shape[1]), start + values.shape[1]
        for _, series in attitude.samples("{}", ("time",), {f"series/{name}": np.asarray(values)}):
            yield _Vector(name, series.attrs["units"], part, records)
        if name.endswith("/state") and (place := int(name.split("/")[1])) > 1:
            whose, middle = campaign.settings.vehicle_names()[place], part.start + 3
            yield _Vector(f"{whose}: vehicle_position", "m", slice(part.start, middle), records)
            yield _Vector(f"{whose}: vehicle_velocity", "m/s", slice(middle, part.stop), records)


def _scale(vector: _Vector, sigma: np.ndarray) -> np.ndarray:
    """What an error is relative to, (stops, elements of the vector)."""
    own = sigma[:, vector.elements]
    whole = np.linalg.norm(own, axis=1, keepdims=True)
    least = _OF_LARGEST * np.nan_to_num(whole[vector.stops]).max()
    floor = max(least, _ROUNDING.get(vector.units, _ROUNDING["m/s"]))
    return np.maximum(own, np.maximum(_OF_VECTOR * whole, floor))


def _discrepancy(
    vector: _Vector,
    scale: np.ndarray,
    times: np.ndarray,
    linear: _Moments,
    found: _Moments,
    sampling_error: _Moments,
    runs: int,
) -> Iterator[Problem]:
    """The worst moment of a vector, if it is clearly wrong by enough to matter."""
    places = (vector.stops, vector.elements)
    worst = []
    for key, limit, *moments in zip(
        ("mean", "std"), (_MEAN_ERROR, _SIGMA_ERROR), linear, found, sampling_error, strict=True
    ):
        if key == "std" or vector.has_mean:
            ours, theirs, chance = (each[places] for each in moments)
            excess = (abs(ours - theirs) - _CLEAR * chance) / (limit * scale[vector.stops])
            k = int(np.nan_to_num(excess).max(axis=1).argmax())
            worst.append((np.nan_to_num(excess[k]).max(), key, k, ours[k], theirs[k]))
    excess, key, k, ours, theirs = max(worst, key=lambda each: each[0])
    if excess > 1:
        unit = f" {vector.units}" * (vector.units != "1")
        message = (
            f"at {times[vector.stops[k]]:g} s it is {_listed(ours)}{unit}, but {runs} real runs "
            f"give {_listed(theirs)}{unit}; {_CURE}"
        )
        yield Problem(f"{vector.name}_{key}", message)


def _listed(values: np.ndarray) -> str:
    shown = np.where(abs(values) < 1e-6 * abs(values).max(), 0.0, values)
    text = ", ".join(f"{float(f'{value:.3g}'):g}" for value in shown)
    return f"[{text}]" if len(values) > 1 else text
