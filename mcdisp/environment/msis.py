"""NRLMSISE-00 (Picone and others 2002), sampled through pymsis into `Thermosphere`'s tables."""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mcdisp.environment.centre import Centre, table_times
from mcdisp.errors import InputError
from mcdisp.formats.epochs import utc_julian
from mcdisp.kernels.dynamics.thermosphere import COARSE, DAY, HEIGHTS, Thermosphere, patterns

NEEDS = "NRLMSISE-00 needs pymsis: pip install 'mcdisp[msis]'"
LEAST_FLUX, MOST_FLUX, MOST_AP = 50.0, 400.0, 400.0
# The model is smooth, so it is sampled sparsely and refined: (samples, cells).
_TIMES, _LATITUDES, _HOURS = (5, 8), (19, 36), (11, 48)
_DAYS_APART = 5


class Activity(NamedTuple):
    """The indices of solar and geomagnetic activity."""

    f107: float  # solar flux units, of the day before
    f107a: float  # their mean over 81 days
    ap: float  # daily


def _chebyshev(low: float, high: float, count: int) -> np.ndarray:
    return low + (high - low) * (np.polynomial.chebyshev.chebpts1(count) + 1) / 2


# Where the response to activity is sampled, in the variables of `_variables`.
_NODES = (_chebyshev(-0.7, 0.7, 5), _chebyshev(4.0, 5.8, 5), _chebyshev(2.3, 6.0, 5))


def _variables(f107: ArrayLike, f107a: ArrayLike, ap: ArrayLike) -> tuple[Array, ...]:
    ratio = jnp.clip(jnp.log(jnp.divide(f107, f107a)), -0.8, 0.8)
    return ratio, jnp.log(jnp.asarray(f107a)), jnp.log(jnp.add(ap, 10.0))


def thermosphere(
    centre: Centre,
    span: float,
    stated: Activity,
    drawn: tuple[ArrayLike, ...],
    scale: ArrayLike,
    corotating: bool,
) -> Thermosphere:
    """The atmosphere for `span` seconds, tabulated at a `stated` activity and moved to a `drawn`
    one, which may be traced."""
    import erfa

    assert centre.epoch is not None
    date, (whole, fraction) = centre.epoch[:10], utc_julian(centre.instant)
    days = math.ceil(table_times(span)[-1] / DAY) + 1
    change = _weights(*drawn) - _weights(*stated)
    return Thermosphere(
        corotating,
        _first_day(date, stated),  # type: ignore[arg-type]
        _later_days(date, stated, days),  # type: ignore[arg-type]
        jnp.tensordot(change, _responses(date), 1),
        jnp.asarray(fraction * DAY),
        jnp.asarray(erfa.gmst82(whole, fraction) - math.tau * fraction),
        jnp.asarray(scale),
    )


def _weights(*activity: ArrayLike) -> Array:
    """Tensor-product Lagrange weights, on the Chebyshev nodes where the response is sampled."""
    weights = jnp.ones(())
    for value, nodes in zip(_variables(*activity), _NODES, strict=True):
        inverse = np.linalg.inv(np.vander(nodes - nodes.mean(), increasing=True))
        powers = jnp.stack([(value - nodes.mean()) ** k for k in range(len(nodes))])
        weights = weights[..., None] * (powers @ inverse)
    return weights.ravel()


def _sample(date: str, *axes: ArrayLike) -> np.ndarray:
    """The logarithm of density. The axes broadcast: seconds from the date's start, height (m),
    latitude (deg), mean local time (days), and the three indices."""
    try:
        import pymsis
    except ImportError:
        raise InputError(NEEDS) from None

    arrays = np.broadcast_arrays(*axes)
    seconds, heights, latitudes, hours, f107, f107a, ap = (array.ravel() for array in arrays)
    dates = np.datetime64(date, "s") + seconds.astype("timedelta64[s]")
    longitudes = 360 * ((hours - seconds / DAY) % 1)
    # Given all three indices, pymsis downloads nothing. Its default is another model, MSIS 2.
    outputs = pymsis.calculate(
        dates, longitudes, latitudes, heights / 1e3, f107, f107a, np.tile(ap, (7, 1)).T, version=0
    )
    return np.log(outputs[:, 0].astype(float)).reshape(arrays[0].shape)


@functools.lru_cache(maxsize=4)
def _first_day(date: str, activity: Activity) -> np.ndarray:
    from scipy.interpolate import CubicSpline

    latitudes = np.linspace(-90, 90, _LATITUDES[0])
    times, hours = (np.arange(count) / count for count, _ in (_TIMES, _HOURS))
    table = _sample(date, *np.ix_(np.round(times * DAY), HEIGHTS, latitudes, hours), *activity)
    table = CubicSpline(latitudes, table, axis=2)(np.linspace(-90, 90, _LATITUDES[1] + 1))
    for axis, (count, cells) in ((0, _TIMES), (3, _HOURS)):
        table = np.fft.irfft(np.fft.rfft(table, axis=axis), cells, axis=axis) * (cells / count)
    # A chord errs to one side of a curve. Moving the nodes by a twelfth of the second difference
    # makes the error average zero over each cell, which is what drag integrates.
    for axis in (0, 3):
        table -= (np.roll(table, 1, axis) - 2 * table + np.roll(table, -1, axis)) / 12
    table[:, 1:-1] -= np.diff(table, 2, axis=1) / 12
    table[:, :, 1:-1] -= np.diff(table, 2, axis=2) / 12
    return np.pad(table, ((0, 1), (0, 0), (0, 0), (0, 1)), "wrap").astype(np.float32)


def _fit(date: str, days: ArrayLike, *activity: ArrayLike) -> np.ndarray:
    """Least-squares coefficients (cases, coarse levels, patterns), by case of day and activity."""
    sines, hours = np.tile(np.polynomial.legendre.leggauss(6)[0], 6), np.arange(6).repeat(6) / 6
    # Each place is seen at its own time of day, which averages out the longitude.
    seconds = np.round(DAY * (np.arange(len(sines)) * 0.381966 % 1))
    level = np.sqrt(1 - sines**2)
    x, y = level * np.cos(math.tau * hours), level * np.sin(math.tau * hours)
    day, *indices = (np.reshape(each, (-1, 1, 1)) for each in (days, *activity))
    places = (HEIGHTS[::COARSE, None], np.degrees(np.arcsin(sines)), hours)
    samples = _sample(date, day * DAY + seconds, *places, *indices)
    return samples @ np.linalg.pinv(np.array(patterns(x, y, sines)))  # type: ignore[arg-type]


@functools.lru_cache(maxsize=16)
def _later_days(date: str, activity: Activity, count: int) -> np.ndarray:
    from scipy.interpolate import CubicSpline

    days = np.union1d(np.arange(4), np.arange(0, count + _DAYS_APART, _DAYS_APART))
    fits = _fit(date, days, *activity)
    return CubicSpline(days, fits - fits[0])(np.arange(count))


@functools.lru_cache(maxsize=16)
def _responses(date: str) -> np.ndarray:
    ratio, f107a, ap = (np.exp(each).ravel() for each in np.meshgrid(*_NODES, indexing="ij"))
    return _fit(date, 0, ratio * f107a, f107a, ap - 10)
