"""The figures of one requirement of a rare result."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mcdisp.reporting.figures import canvas, fleet
from mcdisp.reporting.figures.canvas import AXIS_NAMES, BLUE, GREY, INK, ORANGE, RED, NothingToDraw

UNUSUAL = 1.4  # sigmas RMS, which the chance of a few dozen related flights seldom reaches
_MOST_SOURCES = 12


def exceedance(result: xr.Dataset, requirement: str) -> Figure:
    """The probability of passing each threshold, up to the requirement's own limits."""
    settings, own = canvas.settings_of(result), result.sel(requirement=requirement)
    stated = next(each for each in settings.requirements if each.name == requirement)
    limits = dict(zip(("min", "max"), stated.limits(settings), strict=True))
    sides = [side for side in limits if own["curve_margin"].sel(limit=side).count() > 1]
    if not sides:
        raise NothingToDraw("the metric does not vary among the flights that pass")
    metric = settings.all_metrics()[stated.metric]
    figure, axes = canvas.panels(len(sides), 2, 3.4)
    for panel, side in zip(axes, sides, strict=True):
        curve, limit = own.sel(limit=side), limits[side]
        x = limit + curve["curve_margin"].values * (1 if side == "min" else -1)
        ends = (curve[f"curve_{end}"].values for end in ("low", "high"))
        canvas.band(panel, x, ends, BLUE, "90 % interval")
        canvas.line(panel, x, curve["curve_probability"].values, BLUE, label="estimate")
        allowed, least = 1 - stated.probability, float(curve["curve_probability"].min())
        panel.axhline(allowed, color=ORANGE, linestyle="--", linewidth=1, label="allowed")
        panel.set(yscale="log", ylim=(min(least, allowed) / 10, 1))
        panel.set_xlabel(canvas.label(metric.long_name, metric.units))
        panel.set_ylabel(f"probability of {'less' if side == 'min' else 'more'}")
        if (gap := np.nanmin(abs(x - limit))) <= 3 * (np.nanmax(x) - np.nanmin(x)):
            panel.axvline(limit, color=RED, linewidth=1, label="limit")
        else:
            panel.set_title(f"the limit is {gap:.3g} further", fontsize=10)
    return canvas.with_legend(figure)


def paths(result: xr.Dataset, requirement: str) -> Figure:
    """The failing flights among ordinary ones: in space, and as departures from the usual path."""
    failing = result["position"].values[result["run_requirement"].values == requirement]
    ordinary = result["ordinary_position"].values
    whole = np.isfinite(ordinary).all(axis=(1, 2))
    if not len(failing) or not whole.any():
        raise NothingToDraw("no flight failed, or none did not")
    usual = ordinary[whole].mean(axis=0)
    flights = np.concatenate([ordinary, failing])
    varied = canvas.live_axes(flights - usual, 1e-6)
    across = [k for k in canvas.live_axes(flights, 1e-6) if k != 1] or [0]
    figure, axes = canvas.panels(len(varied) + len(across), 3, 3.0)
    for panel in axes[: len(varied)]:
        times = canvas.time_axis(panel, result)
    for runs, colour, name in ((ordinary, GREY, "ordinary"), (failing, RED, "failing")):
        views = [(times, (runs - usual)[..., k]) for k in varied]
        views += [(runs[..., 1], runs[..., k]) for k in across]
        for panel, view in zip(axes, views, strict=True):
            style: dict[str, Any] = {"linewidths": 0.6, "alpha": 0.5, "rasterized": True}
            curves = list(np.stack(np.broadcast_arrays(*view), axis=-1))
            panel.add_collection(LineCollection(curves, colors=colour, **style))
            panel.plot([], [], color=colour, label=f"{len(runs)} {name} flights")
    for panel, k in zip(axes, varied, strict=False):
        panel.set_ylabel(f"{AXIS_NAMES[k]}, less the usual (m)")
    for panel, k in zip(axes[len(varied) :], across, strict=True):
        panel.plot(0, 0, "P", color=INK, markersize=7, label=canvas.literal(canvas.origin(result)))
        panel.set(xlabel="along-track (m)", ylabel=f"{AXIS_NAMES[k]} (m)")
    for panel in axes:
        panel.autoscale_view()
    return canvas.with_legend(figure)


def vehicles(result: xr.Dataset, requirement: str) -> Figure:
    """Every vehicle in the failing flights, in the target's frame."""
    if "vehicle_position" not in result:
        raise NothingToDraw("this result has one chaser, and a target that coasts")
    failing = result["vehicle_position"].values[result["run_requirement"].values == requirement]
    across = [k for k in canvas.live_axes(failing, 1e-6) if k != 1] or [0]
    figure, axes = canvas.panels(len(across), 2, 3.2)
    for panel, k in zip(axes, across, strict=True):
        panel.plot(0, 0, "P", color=INK, markersize=7, label="target")
        for place, colour in list(enumerate(fleet.colours(result)))[1:]:
            fleet.faintly(panel, failing[:, place, :, 1], failing[:, place, :, k], colour)
            panel.plot([], [], color=colour, label=canvas.literal(result["vehicle"].values[place]))
        panel.set(xlabel="along-track (m)", ylabel=f"{AXIS_NAMES[k]} (m)")
        panel.autoscale_view()
    return canvas.with_legend(figure)


def ranked_sources(result: xr.Dataset, requirement: str) -> xr.Dataset:
    """The requirement's most unusual random numbers, most unusual first."""
    own = result[[f"source_{key}" for key in ("mean", "rms", "start", "end")]]
    own = own.sel(requirement=requirement)
    rms = own["source_rms"].values
    return own.isel(source=np.argsort(-rms)[: min(np.isfinite(rms).sum(), _MOST_SOURCES)])


def sources(result: xr.Dataset, requirement: str) -> Figure:
    """How far from ordinary each random number is in the failing flights."""
    own = ranked_sources(result, requirement)
    if not (count := own.sizes["source"]):
        raise NothingToDraw("no flight failed")
    figure, (panel,) = canvas.panels(1, 1, 0.9 + 0.24 * count)
    rms, rows = own["source_rms"].values, np.arange(count)
    panel.barh(rows, rms, 0.6, color=[RED if each > UNUSUAL else GREY for each in rms])
    panel.plot(abs(own["source_mean"].values), rows, "o", color=INK, label="size of the mean")
    panel.axvline(1, color=INK, linestyle="--", linewidth=1, label="RMS in ordinary flights")
    panel.set_yticks(rows, [canvas.literal(name, 55) for name in own["source"].values])
    panel.set(xlabel="RMS in the failing flights (sigmas)", ylim=(count - 0.5, -0.5))
    return canvas.with_legend(figure)
