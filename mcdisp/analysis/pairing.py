"""The difference between two campaigns, run by run where they flew the same runs."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from mcdisp.analysis.summary import metric_names

CONFIDENCE = 0.95  # two-sided


class Change(NamedTuple):
    """The mean of B less that of A."""

    mean: float
    half_width: float  # of its confidence interval; NaN with too few runs


def common_metrics(a: xr.Dataset, b: xr.Dataset) -> list[str]:
    """Those that both have, in one unit."""
    return [name for name in metric_names(a) if name in b and a[name].units == b[name].units]


def paired(a: xr.Dataset, b: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset] | str:
    """Each result at the runs that both flew, on the same random numbers; or why there are none.

    A source of randomness has its own stream, so a design may add, drop or widen one. The draws
    of a Latin hypercube depend on the number of runs, so the draws themselves are compared too.
    """
    if int(a.attrs["seed"]) != int(b.attrs["seed"]):
        return f"their seeds are {a.attrs['seed']} and {b.attrs['seed']}"
    _, *places = np.intersect1d(a["run"].values, b["run"].values, return_indices=True)
    if not len(places[0]):
        return "they have no run in common"
    a, b = a.isel(run=places[0]), b.isel(run=places[1])
    names = [n for n in a if str(n).startswith("draw_") and n in b and a[n].shape == b[n].shape]
    if names and not any(_alike(a[name].values, b[name].values) for name in names):
        return "their draws differ"
    return a, b


def _alike(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether the runs come in one order, as they do if only a mean or a sigma has changed."""
    orders = (np.argsort(each.reshape(len(each), -1), axis=0, kind="stable") for each in (a, b))
    return bool(np.equal(*orders).all(axis=0).any())


def change(a: np.ndarray, b: np.ndarray, *, pairs: bool) -> Change:
    """The change of the mean: by a paired t interval, or else Welch's. NaN is left out."""
    samples = [x[np.isfinite(x)] for x in ([b - a] if pairs else [b, -a])]
    if min(map(len, samples)) < 2:
        return Change(sum(x.mean() if len(x) else math.nan for x in samples), math.nan)
    variances = np.array([x.var(ddof=1) / len(x) for x in samples])
    mean = float(sum(x.mean() for x in samples))
    if not (total := variances.sum()):
        return Change(mean, 0.0)
    freedom = 1 / sum(
        (v / total) ** 2 / (len(x) - 1) for v, x in zip(variances, samples, strict=True)
    )
    return Change(mean, float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * math.sqrt(total)))
