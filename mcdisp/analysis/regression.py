"""Shares of variance from a campaign's own draws, with no more flying."""

import itertools
from collections.abc import Iterable

import numpy as np
import xarray as xr

from mcdisp.analysis.vehicles import fault_flags
from mcdisp.results.draws import recorded_draws
from mcdisp.results.storage import scenario_of

REMAINDER = "noise and all else"
FEWEST_RUNS = 100
_MOST_RUNS = 20_000  # more would not change a share by 0.01
_RUNS_PER_TERM = 3  # with fewer, a fit would explain whatever it was given
_MOST_TERMS = 500  # a fit costs their square


def varies(values: np.ndarray, size: float | None = None) -> bool:
    """Whether finite values differ by more than the rounding of `size`; by default, their own."""
    size = np.abs(values).max(initial=0.0) if size is None else size
    return bool(len(values) and np.ptp(values) > 1e-9 * max(size, 1e-3))


def fitted_shares(result: xr.Dataset, metrics: Iterable[str]) -> dict[str, dict[str, float]]:
    """By metric, the share of its variance that a quadratic in each dispersion's draws explains.

    That is the adjusted R^2 of the fit: a lower bound on the first-order Sobol' index, and equal to
    it for a quadratic effect. Whether a fault strikes is a draw too. `REMAINDER` is what no fit
    explains. A metric is left out if it does not vary, or has fewer than 100 values.

    An array whose elements are too many for the runs is fitted by fewer terms, or else not at all.
    """
    settings, shares = scenario_of(result).settings, {}
    sources = recorded_draws(result, settings)
    sources |= {path: result[flag] for path, flag in fault_flags(settings).items()}
    for name in metrics if sources else ():
        runs = np.flatnonzero(np.isfinite(result[name].values))[:_MOST_RUNS]
        values = result[name].values[runs]
        if len(runs) >= FEWEST_RUNS and varies(values):
            draws = {path: drawn.values[runs] for path, drawn in sources.items()}
            fits = {path: _explained(values, drawn) for path, drawn in draws.items()}
            own = {path: share for path, share in fits.items() if share is not None}
            shares[name] = own | {REMAINDER: max(1 - sum(own.values()), 0.0)}
    return shares


def _explained(values: np.ndarray, draws: np.ndarray) -> float | None:
    columns = [_standardised(x) for x in draws.reshape(len(draws), -1).T if np.ptp(x)]
    count, room = len(columns), min(len(values) / _RUNS_PER_TERM, _MOST_TERMS)
    if count > room:
        return None
    if count * (count + 3) / 2 <= room:
        products = [a * b for a, b in itertools.combinations_with_replacement(columns, 2)]
    else:
        products = [a * a for a in columns if 2 * count <= room]
    terms = np.column_stack([np.ones(len(values)), *columns, *products])
    values = _standardised(values)
    weights, _, rank, _ = np.linalg.lstsq(terms, values)
    residuals = values - terms @ weights
    return max(1 - residuals @ residuals / max(len(values) - rank, 1) / values.var(ddof=1), 0.0)


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / np.ptp(values)
