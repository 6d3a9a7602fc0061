"""The distributions of a dispersion."""

import contextlib
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple, Self

import jax
import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from mcdisp.formats.units import to_si
from mcdisp.scenario.arrays import subscript
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.document.dispersed import Dispersed
from mcdisp.scenario.kinds.dispersions.base import (
    DispersionSpec,
    by_element,
    dispersed_in,
    read_like,
)
from mcdisp.scenario.kinds.dispersions.relative import (
    about,
    are_offsets,
    marked,
    resolved,
    shares_of_zero,
)
from mcdisp.scenario.lengths import MOST_ENTRIES

_ROUNDING = 1e-10  # of a correlation, as typed or as printed by another tool
_SHARES = (1e-100, 1 - 2.0**-53)  # the probabilities between which a quantile is finite


class _Bound(NamedTuple):
    """A bound as written, and the share that stands for the nominal value in its table."""

    value: Any
    centred_on: float


def _read_sigma(value: Any, info: ValidationInfo) -> Any:
    dispersed, value = dispersed_in(info), by_element(value, info)
    return marked(read_like(resolved(value, dispersed), info, at_least=0), value, dispersed)


def _read_bound(bound: _Bound, info: ValidationInfo) -> Any:
    dispersed, value = dispersed_in(info), by_element(bound.value, info)
    parsed = read_like(resolved(value, dispersed, bound.centred_on), info)
    return marked(parsed, value, dispersed, bound.centred_on)


def _with_bounds_paired(table: Any, info: ValidationInfo) -> Any:
    """How a percentage in one bound is read depends on the other."""
    typed = dict(table)
    for key in table.keys() & {"low", "high"}:
        with contextlib.suppress(ValueError):  # its own validator reports it
            typed[key] = by_element(table[key], info, key)
    centred_on = 0.0 if are_offsets(typed, dispersed_in(info)) else 1.0
    return table | {key: _Bound(table[key], centred_on) for key in ("low", "high") if key in table}


def _read_log_sigma(value: Any, info: ValidationInfo) -> Any:
    return read_like(value, info, "", at_least=0)


def _read_covariance(rows: Any, info: ValidationInfo) -> Any:
    units = dispersed_in(info).quantity.units
    rows, size = rows.tolist() if hasattr(rows, "tolist") else rows, len(units)
    if size > MOST_ENTRIES:
        raise ValueError(f"a covariance serves up to {MOST_ENTRIES} elements; give sigma instead")
    if not isinstance(rows, list | tuple) or [np.size(row) for row in rows] != [size] * size:
        raise ValueError(f"expected {size} rows of {size} values")
    matrix = np.array(
        [
            [to_si(value, f"({a or 1})*({b or 1})") for value, b in zip(row, units, strict=True)]
            for row, a in zip(np.array(rows, object).reshape(size, size), units, strict=True)
        ]
    )
    covariance_root(matrix)
    return tuple(map(tuple, matrix.tolist()))


def _left_out(dispersed: Dispersed, low: Any, high: Any) -> str | None:
    """The nominal value in words, if it is outside these bounds. An array shows one element."""
    nominal = dispersed.nominal
    if not (is_outside := (nominal < low) | (nominal > high)).any():
        return None
    if not dispersed.quantity.shape:
        return str(nominal.tolist())
    k = int(is_outside.argmax())
    return f"{nominal.flat[k]} of element {subscript(k, nominal.shape)}"


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """S with S S' = covariance, singular or not. Raises ValueError if there is none.

    It works on the correlations, so that units do not decide what counts as rounding.
    """
    sigma = np.sqrt(np.abs(np.diag(covariance)))
    scale = np.where(sigma > 0, sigma, 1.0)
    correlation = covariance / scale / scale[:, None]
    if not np.allclose(correlation, correlation.T, rtol=0, atol=_ROUNDING):
        raise ValueError("a covariance must be symmetric")
    values, vectors = np.linalg.eigh(correlation)
    if not values.min() >= -_ROUNDING or covariance[sigma == 0].any():
        raise ValueError("a covariance must be positive semi-definite, and this one is not")
    # The symmetric root is unique, so draws do not depend on how LAPACK orders eigenvectors.
    root = vectors * np.sqrt(np.where(values > _ROUNDING, values, 0.0)) @ vectors.T
    return sigma[:, None] * root


def _special(name: str, values: Any) -> Any:
    """SciPy's special function of this name at some values, or JAX's if they are JAX's."""
    if isinstance(values, jax.Array):
        return jax.jit(getattr(jax.scipy.special, name))(values)
    import scipy.special

    return getattr(scipy.special, name)(values)


class Normal(DispersionSpec):
    """Gaussian about the nominal value. With `low` or `high` it is truncated there."""

    kind = "normal"
    keys_in_its_unit = long_keys = ("sigma", "low", "high")

    sigma: Annotated[Any, PlainValidator(_read_sigma)] = None
    """Standard deviation of each element. `"2 %"` of a dimensioned value is relative to it,
    and so it is of an array."""
    covariance: Annotated[Any, PlainValidator(_read_covariance)] = None
    """Covariance matrix, instead of `sigma`. It may be singular."""
    low: Annotated[Any, PlainValidator(_read_bound)] = None
    """Least value, absolute. `sigma` is that of the Gaussian before it is truncated."""
    high: Annotated[Any, PlainValidator(_read_bound)] = None
    """Greatest value, absolute. Percentages are read as for `uniform`."""

    _pair_bounds = model_validator(mode="before")(_with_bounds_paired)

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        if (self.sigma is None) == (self.covariance is None):
            raise ValueError("give either sigma or covariance")
        low = -np.inf if self.low is None else self.low
        high = np.inf if self.high is None else self.high
        if self._truncated and self.sigma is None:
            raise ValueError("low and high go with sigma, not with covariance")
        if (shown := _left_out(dispersed_in(info), low, high)) is not None:
            raise ValueError(
                f"low and high are absolute, and must enclose the nominal value {shown}"
            )
        return self

    @property
    def _truncated(self) -> bool:
        return self.low is not None or self.high is not None

    def _sample_truncated(self, nominal: Any, uniforms: Any) -> Any:
        """Inverse transform: nominal + sigma Phi^-1(a + (b - a) u), a and b Phi at the bounds."""
        xp, sigma = uniforms.__array_namespace__(), about(nominal, self.sigma)
        low, high = (
            x if x is None else about(nominal, x, is_bound=True) for x in (self.low, self.high)
        )
        scale = xp.where(sigma > 0, sigma, 1.0)
        first = 0.0 if low is None else _special("ndtr", (low - nominal) / scale)
        last = 1.0 if high is None else _special("ndtr", (high - nominal) / scale)
        shares = xp.clip(first + (last - first) * uniforms, *_SHARES)
        return xp.clip(nominal + sigma * _special("ndtri", shares), low, high)

    def sample(self, nominal: Any, uniforms: Any, runs: Any) -> Any:
        if self._truncated:
            return self._sample_truncated(nominal, uniforms)
        normals = _special("ndtri", uniforms)
        if self.sigma is not None:
            return nominal + about(nominal, self.sigma) * normals
        # Not a matrix product, whose rounding would depend on the number of runs.
        terms = covariance_root(np.array(self.covariance)) * normals.reshape(len(runs), 1, -1)
        return nominal + terms.sum(-1).reshape(normals.shape)

    def gaussian_root(self, size: int) -> np.ndarray | None:
        if self.sigma is None:
            return covariance_root(np.array(self.covariance))
        return None if self._truncated else np.eye(size) * np.ravel(self.sigma)

    def check(self, settings: Context) -> Iterator[Problem]:
        for key in self.keys_in_its_unit:
            yield from shares_of_zero(key, getattr(self, key))


class Uniform(DispersionSpec):
    """Equally likely between absolute bounds."""

    kind = "uniform"
    keys_in_its_unit = long_keys = ("low", "high")

    low: Annotated[Any, PlainValidator(_read_bound)]
    """Least value. Of a dimensioned value, `"90 %"` and `"-10 %"` are both a tenth below it."""
    high: Annotated[Any, PlainValidator(_read_bound)]
    """Greatest value. A percentage is an offset from the nominal if either bound has a sign."""

    _pair_bounds = model_validator(mode="before")(_with_bounds_paired)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if np.any(np.greater(self.low, self.high)):
            raise ValueError("low must not exceed high")
        return self

    def sample(self, nominal: Any, uniforms: Any, runs: Any) -> Any:
        low, high = (about(nominal, bound, is_bound=True) for bound in (self.low, self.high))
        return low + (high - low) * uniforms

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from list(shares_of_zero("low", self.low)) or shares_of_zero("high", self.high)
        path = next(path for path, spec in settings.dispersions.items() if spec is self)
        outside = _left_out(Dispersed.find(settings, path), self.low, self.high)
        is_start_time = path.startswith("faults.") and path.endswith(".start")  # seldom an offset
        if outside and not is_start_time:
            message = f"low and high are absolute, and leave out the nominal {outside}"
            yield Problem("", message, warning=True)


class Lognormal(DispersionSpec):
    """The nominal value, as the median, times the exponential of a Gaussian."""

    kind = "lognormal"
    long_keys = ("sigma",)

    sigma: Annotated[Any, PlainValidator(_read_log_sigma)]
    """Standard deviation of the natural logarithm."""

    @model_validator(mode="after")
    def _has_median(self, info: ValidationInfo) -> Self:
        if not dispersed_in(info).nominal.any():
            raise ValueError("a lognormal multiplies the nominal value, which is zero here")
        return self

    def sample(self, nominal: Any, uniforms: Any, runs: Any) -> Any:
        xp = uniforms.__array_namespace__()
        return nominal * xp.exp(np.asarray(self.sigma) * _special("ndtri", uniforms))
