"""Figures of the studies that vary a scenario: tuning, sweeps and model comparisons."""

import itertools
from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.reporting.figures import canvas
from mcdisp.reporting.figures.canvas import BLUE, INK, RED
from mcdisp.reporting.figures.outcomes import MOST_PANELS, chosen_metrics, headline_metrics
from mcdisp.results.storage import Result, open_result

_MOST_NAMED_CURVES = 8
_MOST_TICKS = 12
_COLOURS = ("#d55e00", "#e69f00", "#0072b2", "#56b4e9", "#009e73", "#cc79a7", "#222222")
_DASHES = ("-", "--", "-", "--", "-", "--", ":")  # models often lie on top of each other
_STYLES = dict(
    zip([*LINEAR_MODELS, "schaub-linear"], itertools.cycle(zip(_COLOURS, _DASHES, strict=True)))
)
_DECADES = 3  # shown below the closest model's largest error; the start is only rounding


def comparison(result: Result) -> Figure:
    """Each linear model's error over time, from the result of `mcdisp.compare`."""
    result = open_result(result, "compare")
    figure = Figure(figsize=(9, 6), layout="constrained")
    panels = figure.subplots(2, sharex=True)
    for panel, (part, unit) in zip(panels, canvas.PARTS.items(), strict=True):
        errors = np.linalg.norm(result[f"{part}_error"].values, axis=-1)
        for name, error, refusal in zip(
            result["model"].values, errors, result["refusal"].values, strict=True
        ):
            colour, dashes = _STYLES[name]
            label = f"{name} (does not apply)" if refusal else name
            panel.plot(result["time"], error, color=colour, linestyle=dashes, label=label)
        if len(peaks := [peak for peak in errors.max(axis=1) if peak > 0]):
            panel.set_yscale("log")
            panel.set_ylim(min(peaks) / 10**_DECADES, 3 * max(peaks))
        panel.set_ylabel(f"{part} error ({unit})")
        panel.grid(alpha=0.3)
        panel.margins(x=0)
    if "tolerance" in result:
        panels[0].axhline(float(result["tolerance"]), color="grey", linewidth=1, label="tolerance")
    panels[1].set_xlabel("time (s)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    name = canvas.literal(result.attrs["name"], 60)
    figure.suptitle(f"{name}: linear models against nonlinear drift")
    return figure


def tuning(result: Result) -> Figure:
    """The objective, its parts and the parameters at each step, from a tuning's history."""
    result = open_result(result, "tune")
    if result.sizes["iteration"] < 2:
        raise canvas.NothingToDraw("this tuning took no step")
    curves = [
        (dim, result.isel({dim: k}))
        for dim, most in (("figure", MOST_PANELS // 2), ("parameter", MOST_PANELS))
        for k in range(min(result.sizes[dim], most))
    ]
    figure, axes = canvas.panels(len(curves), 2 if len(curves) == 4 else 3, 2.4)
    for panel, (dim, own) in zip(axes, curves, strict=True):
        values, style = own[f"{dim}_history"].values, {"marker": "o", "markersize": 3}
        colour, words = (INK, "on the tuning runs") if dim == "figure" else (BLUE, "parameter")
        canvas.line(panel, own["iteration"].values, values, colour, label=words, **style)
        for end in ("figure_min", "figure_max") if dim == "figure" else ():
            if np.isfinite(limit := float(own[end])):
                panel.axhline(limit, color=RED, label="limit")
        canvas.title(panel, canvas.literal(own[dim].item(), 34), "center")
        panel.set(xlabel="iteration", ylabel=canvas.label("value", own[f"{dim}_units"].item()))
        panel.locator_params(axis="x", integer=True)
        if _spans_decades(values):
            canvas.logarithmic(panel.yaxis)
    return canvas.with_legend(figure)


def front(result: Result) -> Figure:
    """The designs of a tuning with two aims, and its start."""
    result = open_result(result, "tune")
    if "design" not in result.sizes:
        raise canvas.NothingToDraw("this tuning has no front: that needs tune.against")
    figure, (panel,) = canvas.panels(1, 1, 4.5)
    names = ("against", "objective")
    x, y = (result[f"design_{name}"] for name in names)
    across, up = (2 * result[f"design_{name}_error"].values for name in names)
    panel.errorbar(x, y, up, across, "o:", color=BLUE, label="design", markersize=5, linewidth=1)
    for k, place in enumerate(zip(x.values, y.values, strict=True)):
        panel.annotate(str(k), place, (6, 6), textcoords="offset points", color=INK)
    k = int(result.attrs["tuned_design"])
    panel.plot(x[k], y[k], "o", color=INK, label="tuned", markersize=12, markerfacecolor="none")
    start = result["judged_mean"].sel(point="start", figure=list(names)).values
    panel.plot(*start, "x", color=RED, markersize=8, label="start")
    for axis, aim, first in zip((panel.xaxis, panel.yaxis), (x, y), start, strict=True):
        axis.set_label_text(canvas.label(aim.long_name, aim.units))
        if _spans_decades(np.append(aim, first)):
            canvas.logarithmic(axis)
    return canvas.with_legend(figure)


def sweep(result: Result, metrics: Iterable[str] | None = None) -> Figure:
    """The mean of some metrics, and any objective, at every point of a sweep.

    The path with the most values is on the horizontal axis, and the others give a curve each.
    A large grid of two paths is drawn as a map.
    """
    result = open_result(result, "sweep")
    sizes = result.sizes
    first, *others = sorted(result.attrs["swept"].split(), key=lambda dim: -sizes[dim])
    known = [str(k) for k, v in result.data_vars.items() if {*v.dims} - {"run"} == {first, *others}]
    if metrics is None:
        metrics = [name for name in ("objective", *headline_metrics(result)) if name in known]
    names = [name for name in chosen_metrics(metrics, known) if canvas.largest(result[name].values)]
    if not (names := names[:MOST_PANELS]):
        raise canvas.NothingToDraw("no point of this sweep has a value of these metrics")
    result = result[names].sortby([d for d in (first, *others) if result[d].dtype.kind in "if"])
    figure, axes = canvas.panels(len(names), 2 if len(names) == 4 else 3, 3.0)
    for panel, name in zip(axes, names, strict=True):
        values = result[name].transpose(first, *others, ...)
        mean = values.mean("run") if "run" in values.dims else values
        words = f"mean {values.long_name}" if "run" in values.dims else name
        words = canvas.label(words, values.units, 32)
        if len(others) == 1 and result.sizes[others[0]] > _MOST_NAMED_CURVES:
            _draw_map(panel, mean, words)
        else:
            _draw_curves(panel, mean, values)
            panel.set_ylabel(words)
    return canvas.with_legend(figure)


def _draw_curves(panel: Axes, mean: xr.DataArray, values: xr.DataArray) -> None:
    swept, *others = (mean[dim] for dim in mean.dims)
    numeric = swept.dtype.kind in "if"
    x = swept.values if numeric else np.arange(swept.size)
    curves = mean.values.reshape(swept.size, -1).T
    points = itertools.product(*([_stated(d, value) for value in d.values] for d in others))
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(curves))) if others else [BLUE]
    for curve, point, colour in zip(curves, points, colours, strict=True):
        named = len(curves) <= _MOST_NAMED_CURVES
        words = canvas.literal(", ".join(point), 120) if others else "mean"
        style = {"marker": "o", "markersize": 4, "linestyle": "-" if numeric else ""}
        canvas.line(panel, x, curve, colour, label=words * named, rasterized=not named, **style)
    if not others and values.sizes.get("run", 0) > 1:
        ends = np.full((2, len(x)), np.nan)
        flown = np.isfinite(curves[0])
        ends[:, flown] = np.nanpercentile(values.values[flown], [5, 95], axis=1)
        panel.vlines(x, *ends, color=BLUE, alpha=0.3, linewidth=5, label="5 % to 95 % of the runs")
    panel.set_xlabel(_path_label(swept))
    if not numeric:
        panel.set_xticks(*_ticks(swept), rotation=30, ha="right")
        panel.margins(x=0.15)
    elif _spans_decades(x):
        canvas.logarithmic(panel.xaxis)
    if _spans_decades(curves):
        canvas.logarithmic(panel.yaxis)


def _draw_map(panel: Axes, mean: xr.DataArray, words: str) -> None:
    across, up = (mean[dim] for dim in mean.dims)
    image = panel.imshow(mean.values.T, origin="lower", aspect="auto", interpolation="nearest")
    panel.figure.colorbar(image, label=words)
    panel.set_xticks(*_ticks(across), rotation=60, ha="right")
    panel.set_yticks(*_ticks(up))
    panel.set(xlabel=_path_label(across), ylabel=_path_label(up))
    panel.grid(False)


def _ticks(swept: xr.DataArray) -> tuple[range, list[str]]:
    places = range(0, swept.size, -(-swept.size // _MOST_TICKS))
    return places, [canvas.literal(_text(swept.values[k]), 24) for k in places]


def _path_label(swept: xr.DataArray) -> str:
    if swept.dtype.kind not in "if" and swept.units == "1":
        return canvas.literal(swept.long_name)
    return canvas.label(swept.long_name, swept.units)


def _stated(swept: xr.DataArray, value: object) -> str:
    return f"{swept.long_name} = {_text(value)}" + f" {swept.units}" * (swept.units != "1")


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _spans_decades(values: np.ndarray) -> bool:
    finite = values[np.isfinite(values)]
    return bool(len(finite) and finite.max() > 50 * finite.min() > 0)
