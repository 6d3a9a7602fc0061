"""Two campaigns, A and B, in one figure."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mcdisp.analysis.pairing import common_metrics, paired
from mcdisp.analysis.regression import varies
from mcdisp.reporting.figures import canvas, space
from mcdisp.reporting.figures.canvas import BLUE, INK, ORANGE, PURPLE
from mcdisp.reporting.figures.outcomes import bins, chosen_metrics, draw_limits, headline_metrics
from mcdisp.reporting.viewpoint import vehicle_of
from mcdisp.reporting.wording import is_flag
from mcdisp.results.storage import Result, open_result

_DESIGNS = (("A", BLUE), ("B", ORANGE))
_MOST_PANELS = 9


def _chosen(a: xr.Dataset, b: xr.Dataset, metrics: Iterable[str] | None) -> list[str]:
    common = common_metrics(a, b)
    if metrics is not None:
        return chosen_metrics(metrics, common)
    names = dict.fromkeys([*headline_metrics(a), *headline_metrics(b)])
    return [name for name in names if name in common and not is_flag(a, name)][:_MOST_PANELS]


def side_by_side(a: Result, b: Result, metrics: Iterable[str] | None = None) -> Figure:
    """The two campaigns' histograms of each metric, with the limits of both."""
    a, b = open_result(a, "run"), open_result(b, "run")
    samples = {}
    for name in _chosen(a, b, metrics):
        pair = [each[name].values[np.isfinite(each[name].values)] for each in (a, b)]
        if varies(np.concatenate(pair)):
            samples[name] = pair
    if not samples:
        raise canvas.NothingToDraw("these metrics do not vary in these results")
    figure, axes = canvas.panels(len(samples), 2 if len(samples) == 4 else 3)
    for panel, (name, pair) in zip(axes, samples.items(), strict=True):
        edges = bins(np.concatenate(pair))
        for values, (words, colour) in zip(pair, _DESIGNS, strict=True):
            shares = 100 * np.histogram(values, edges)[0] / max(len(values), 1)
            panel.stairs(shares, edges, fill=True, color=colour, alpha=0.55, label=words)
        draw_limits(panel, [canvas.limits_of(each, name) for each in (a, b)], edges[0], edges[-1])
        panel.set(xlabel=canvas.label(a[name].long_name, a[name].units), ylabel="runs (%)")
    return canvas.with_legend(figure)


def differences(a: Result, b: Result, metrics: Iterable[str] | None = None) -> Figure:
    """Histograms of B less A, run by run, where the two flew the same runs."""
    a, b = open_result(a, "run"), open_result(b, "run")
    if isinstance(pair := paired(a, b), str):
        raise canvas.NothingToDraw(f"these results did not fly the same runs: {pair}")
    samples = {}
    for name in _chosen(a, b, metrics):
        gaps = pair[1][name].values - pair[0][name].values
        if varies(gaps := gaps[np.isfinite(gaps)], canvas.largest(a[name].values)):
            samples[name] = gaps
    if not samples:
        raise canvas.NothingToDraw("these metrics differ by the same in every run")
    figure, axes = canvas.panels(len(samples), 2 if len(samples) == 4 else 3)
    for panel, (name, gaps) in zip(axes, samples.items(), strict=True):
        panel.stairs(*np.histogram(gaps, bins(gaps)), fill=True, color=PURPLE, label="B less A")
        panel.axvline(0, color=INK, linewidth=1, label="no change")
        panel.set(xlabel=canvas.label(a[name].long_name, a[name].units), ylabel="runs")
    return canvas.with_legend(figure)


def both_paths(a: xr.Dataset, b: xr.Dataset) -> Figure:
    """The two nominal runs and their kept runs, in the orbit plane, with A's zones."""
    if not canvas.origin(a) == canvas.origin(b) != vehicle_of(a):
        raise canvas.NothingToDraw("the two paths do not count from one other vehicle")
    figure, (panel,) = canvas.panels(1, 1, 3.6)
    shown = [np.zeros((1, 2)), *space.draw_zones(panel, canvas.zoned(a), [1, 0], 1.0)]
    for result, (words, colour) in zip((a, b), _DESIGNS, strict=True):
        nominal, runs = space.nominal_path(result)[1], space.kept_paths(result)[1]
        panel.plot(
            runs[..., 1].T, runs[..., 0].T, color=colour, lw=0.4, alpha=0.25, rasterized=True
        )
        canvas.line(panel, nominal[:, 1], nominal[:, 0], colour, label=words, zorder=3)
        shown.append(np.concatenate([nominal, *runs])[:, [1, 0]])
    panel.plot(0, 0, "P", color=INK, markersize=7, label=canvas.literal(canvas.origin(a)), zorder=4)
    scale = "" if space.frame(panel, np.concatenate(shown)) else ", axes not to one scale"
    canvas.title(panel, f"In the orbit plane{scale}")
    panel.set(xlabel="along-track (m)", ylabel="radial (m)")
    return canvas.with_legend(figure)
