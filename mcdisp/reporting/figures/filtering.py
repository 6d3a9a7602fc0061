"""Whether the navigation filter knows its own errors."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import chdtri

from mcdisp.reporting.figures import canvas
from mcdisp.reporting.figures.canvas import BLUE, GREEN, ORANGE
from mcdisp.reporting.figures.timelines import draw_spread
from mcdisp.results.storage import Result

_STATES = 6
_SETTLING = 0.05  # of the records: a wide prior there may run off the scale
_MOST_CHANNELS = 12


def navigation(result: Result) -> Figure:
    """The estimate less the truth, against the filter's own 3 sigma.

    The scale is set after the first 5 % of the flight, so a wide prior may run off it. It is
    logarithmic where the sigma then spans decades.
    """
    result = canvas.flight(result)
    names = ("filter_{}_sigma", "nav_{}_error_mean")
    sizes = {part: [result[name.format(part)].values for name in names] for part in canvas.PARTS}
    lack = "this result has no navigation, or no run that lasted"
    figure, cells = canvas.state_panels(result, sizes, "{} error", lack)
    for panel, times, part, k in cells:
        errors = (canvas.kept(result, f"{part}_estimate") - canvas.kept(result, part))[..., k]
        mean, sigma = (result[f"nav_{part}_error_{key}"].values[:, k] for key in ("mean", "std"))
        own = result[f"filter_{part}_sigma"].values[:, k]
        canvas.bundle(panel, times, errors)
        draw_spread(panel, times, mean, sigma)
        canvas.signed_logarithmic(panel, draw_filter_sigma(panel, times, own, mean, sigma))
    return canvas.with_legend(figure)


def draw_filter_sigma(
    panel: Axes, times: np.ndarray, own: np.ndarray, mean: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """Draw 3 of the filter's `own` sigmas, over an error that has this mean and sigma.

    Returns the envelope of both once the filter has settled, to which it fits the view.
    """
    for side in (-3 * own, 3 * own) if canvas.largest(own) else ():  # external software has none
        canvas.line(panel, times, side, ORANGE, linestyle="--", label="the filter's 3 sigma")
    envelope = np.fmax.reduce([3 * own, abs(mean), abs(mean) + 3 * sigma])
    settled = envelope[int(np.ceil(_SETTLING * len(own))) :]
    if limit := 1.4 * canvas.largest(settled):
        panel.set_ylim(-limit, limit)
    return settled


class ChiSquare(NamedTuple):
    """A mean over runs at each record, and the band that holds 95 % of a consistent filter's."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, mean: np.ndarray, freedom: np.ndarray, runs: np.ndarray) -> "ChiSquare":
        """The sum over independent runs is chi-square, with the sum of their degrees of freedom."""
        runs = np.where(runs > 0, runs, np.nan)
        return cls(mean, *(chdtri(freedom * runs, tail) / runs for tail in (0.975, 0.025)))

    def shares(self) -> tuple[float, ...]:
        """Of the records that have a value: those below the band, within it, and above it."""
        below, above, count = self.mean < self.low, self.mean > self.high, np.isfinite(self.mean)
        return tuple(x.sum() / count.sum() for x in (below, count & ~below & ~above, above))


def chi_square_tests(result: xr.Dataset) -> dict[str, ChiSquare]:
    """Those of "NEES" and "NIS" that a result has."""
    tests = {}
    if "nees_mean" in result:
        nees = result["nees_mean"].values
        runs = np.full(len(nees), (result["status"].values == 0).sum())
        runs = result["runs_in_mean"].values if "runs_in_mean" in result else runs
        tests["NEES"] = ChiSquare.of(nees, np.full(len(nees), _STATES), runs)
    if "nis_mean" in result:
        names = ("nis_mean", "nis_freedom", "nis_samples")
        tests["NIS"] = ChiSquare.of(*(result[name].values for name in names))
    return {name: test for name, test in tests.items() if canvas.largest(test.mean)}


def consistency(result: Result) -> Figure:
    """The mean NEES and NIS at each record, with their 95 % chi-square bands."""
    result = canvas.flight(result)
    if not (tests := chi_square_tests(result)):
        raise canvas.NothingToDraw("this result has no NEES or NIS: it needs runs with a filter")
    figure, axes = canvas.panels(len(tests), 2, 2.8)
    for panel, (name, test) in zip(axes, tests.items(), strict=True):
        known = np.isfinite(test.mean)
        times, mean = canvas.time_axis(panel, result)[known], test.mean[known]
        ends = (test.low[known], test.high[known])
        canvas.band(panel, times, ends, GREEN, "95 % band of a consistent filter")
        dots = {} if known[1:].all() else {"linestyle": "", "marker": "."}
        canvas.line(panel, times, mean, BLUE, linewidth=1, label="mean of the runs", **dots)
        panel.set_ylabel(canvas.label(name, "1"))
        if mean.max() > 10 * ends[1].max():
            canvas.logarithmic(panel.yaxis)
    return canvas.with_legend(figure)


def residuals(result: Result) -> Figure:
    """Each sensor channel's residuals before and after the update, in the first kept run."""
    result = canvas.flight(result)
    names = [
        str(name).removeprefix("prefit")
        for name, values in result.data_vars.items()
        if str(name).startswith("prefit_residual_") and canvas.largest(values.values[:1])
    ][:_MOST_CHANNELS]
    if not names:
        raise canvas.NothingToDraw("this result has no residuals: it needs a kept run and a filter")
    figure, axes = canvas.panels(len(names))
    for panel, name in zip(axes, names, strict=True):
        times, pair = canvas.time_axis(panel, result), []
        for stage, colour in (("pre", BLUE), ("post", ORANGE)):
            pair.append(values := result[f"{stage}fit{name}"].values[0])
            style = {"linestyle": "", "marker": ".", "markersize": 3, "rasterized": True}
            canvas.line(panel, times, values, colour, label=f"{stage}-fit residual", **style)
        words = name.removeprefix("_residual_").replace("_", " ")
        panel.set_ylabel(canvas.label(words, result[f"prefit{name}"].units, 28))
        if limit := 1.2 * canvas.largest(np.stack(pair)[:, int(np.ceil(_SETTLING * len(times))) :]):
            panel.set_ylim(-limit, limit)
    return canvas.with_legend(figure)
