"""Figures in space: the paths with the zones about the target, and where they end."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from mcdisp.errors import InputError
from mcdisp.reporting.figures import canvas, space
from mcdisp.reporting.figures.canvas import AXIS_NAMES, BLUE, INK, ORANGE
from mcdisp.results.storage import Result

_ELLIPSES = 12
_MOST_POINTS = 2000


def probability_ellipse(mean: np.ndarray, covariance: np.ndarray, share: float) -> np.ndarray:
    """The outline (points, 2) that holds this share of a Gaussian in a plane."""
    variances, directions = np.linalg.eigh(covariance)
    semi_axes = np.sqrt(-2 * np.log1p(-share) * np.maximum(variances, 0))
    angles = np.linspace(0, 2 * np.pi, 61)
    return mean + (np.column_stack([np.cos(angles), np.sin(angles)]) * semi_axes) @ directions.T


def trajectory(result: Result, *, within: float | None = None, plane: str | None = None) -> Figure:
    """The paths in and across the orbit plane, with 99 % ellipses and the safety zones.

    `within` (m) shows only that much along-track on each side of the target. `plane` is "in" or
    "across", for that view alone. The ellipses stop where the runs cease to share their phases.
    The view across leaves out what is more than `within` above or below the target.
    """
    result = canvas.flight(result)
    if within is not None and not 0 < within < np.inf:
        raise InputError(f"within must be a positive length in m, not {within!r}")
    if plane not in (None, "in", "across"):
        raise InputError(f"plane must be 'in' or 'across', not {plane!r}")
    (times, nominal), (_, runs) = space.nominal_path(result), space.kept_paths(result)
    mean, covariance = result["position_mean"].values, result["dispersion_covariance"].values
    paths = np.concatenate([nominal, mean, *runs])
    if not any(np.isfinite(each[..., 1:, :]).any() for each in (nominal, mean, runs)):
        raise canvas.NothingToDraw("this result has no path: every run failed at the start")
    unit, metres = ("km", 1e3) if (within or canvas.largest(paths)) > 20e3 else ("m", 1.0)
    live = canvas.live_axes(np.concatenate([paths, result["position_std"].values]), 1e-6)
    views = [[1, 0]] * (plane != "across") + [[1, 2]] * (2 in live and plane != "in")
    if not views:
        raise canvas.NothingToDraw("no run of this result leaves the orbit plane")
    records, marked = _spaced(mean, covariance, within), canvas.kept_breaking(result)
    records = records[canvas.in_step(result)[records]]
    style: dict[str, Any] = {"facecolor": (BLUE, 0.05), "edgecolor": BLUE, "linewidth": 0.9}
    figure, axes = canvas.panels(len(views), 1, 3.6)
    for panel, view in zip(axes, views, strict=True):
        if within is not None and view[1] == 2:  # this view comes last
            nominal, runs = _level(nominal, within), _level(runs, within)
        canvas.bundle(panel, runs[..., 1] / metres, runs[..., view[1]] / metres, marked)
        x, y = nominal[:, view].T / metres
        canvas.line(panel, x, y, INK, label="nominal", linewidth=1.1, zorder=3)
        panel.plot(x[0], y[0], "o", color=INK, markerfacecolor="white", label="start", zorder=4)
        if "burn_time" in result:
            at = (np.interp(_planned_burns(result), times, each) for each in (x, y))
            panel.plot(*at, "^", color=ORANGE, markersize=5, label="burn", zorder=5)
        panel.plot(
            0,
            0,
            "P",
            color=INK,
            markersize=7,
            label=canvas.literal(canvas.origin(result)),
            zorder=5.5,
        )
        shown = [paths[:, view] / metres, np.zeros((1, 2))]
        for k in records:
            rim = probability_ellipse(mean[k, view], covariance[k][np.ix_(view, view)], 0.99)
            panel.add_patch(Polygon(rim / metres, label="99 % ellipse", zorder=2, **style))
            shown.append(rim / metres)
        shown += space.draw_zones(panel, canvas.zoned(result), view, metres)
        if within is not None:
            shown = [np.array([[-1, -1 / space.SHAPE], [1, 1 / space.SHAPE]]) * within / metres]
        scale = "" if space.frame(panel, np.concatenate(shown)) else ", axes not to one scale"
        space.label_phases(panel, result, times, np.column_stack([x, y]), 0.91 * canvas.WIDTH)
        canvas.title(panel, f"{'In' if view[1] == 0 else 'Across'} the orbit plane{scale}")
        panel.set(xlabel=f"along-track ({unit})", ylabel=f"{AXIS_NAMES[view[1]]} ({unit})")
    return canvas.with_legend(figure)


def _level(paths: np.ndarray, within: float) -> np.ndarray:
    """Without what is far above or below the target, and would seem to run through it."""
    near = np.abs(paths[..., :1]) <= within
    drawn = near.copy()
    drawn[..., 1:, :] |= near[..., :-1, :]
    drawn[..., :-1, :] |= near[..., 1:, :]
    return np.where(drawn, paths, np.nan)


def _planned_burns(result: xr.Dataset) -> np.ndarray:
    """The times (s) of the burns, but for those that few runs light, as an abort's."""
    times = result["burn_time"].values
    if "burn_start" not in result:
        return times
    return times[np.isfinite(result["burn_start"].values).mean(axis=0) > 0.5]


def _spaced(mean: np.ndarray, covariance: np.ndarray, within: float | None) -> np.ndarray:
    """The records to draw ellipses at: evenly along the path, and as it widens."""
    size = np.sqrt(np.abs(np.trace(covariance[:, :3, :3], axis1=1, axis2=2)))
    fits = np.maximum(np.abs(mean[:, :3]).max(axis=1), 6 * size) <= (within or np.inf)
    records = np.flatnonzero((size > 1e-6) & fits)
    if not len(records):
        return records
    steps = np.diff(np.column_stack([mean, 3 * size])[records], axis=0)
    travelled = np.append(0, np.linalg.norm(steps, axis=1).cumsum())
    places = np.searchsorted(travelled, np.linspace(0, travelled[-1], _ELLIPSES)[:-1])
    return np.unique(np.append(records[places], records[-1]))


def arrival(result: Result) -> Figure:
    """Where the runs end, from the nominal run's end, with 50 % and 99 % ellipses.

    If only some abort, those are marked, and there is no ellipse: no Gaussian fits both kinds.
    """
    result = canvas.flight(result)
    final = result.isel(time=-1)
    live = canvas.live_axes(final["position_std"].values)
    planes = [plane for plane in ([1, 0], [1, 2], [2, 0]) if {*plane} <= {*live}]
    if not planes or np.isnan(final["dispersion_covariance"].values).all():
        raise canvas.NothingToDraw("the final positions of this result do not spread in any plane")
    mean, origin = final["position_mean"].values, final["position_nominal"].values
    name, origin = ("nominal", origin) if np.isfinite(origin).all() else ("mean", mean)
    points, aborted, words = _final_points(result)
    mixed = aborted.any() and not aborted.all()
    ellipses = () if mixed else ((0.5, "--"), (0.99, "-"))
    figure, axes = canvas.panels(len(planes), 3, 3.0)
    for panel, plane in zip(axes, planes, strict=True):
        if len(points):
            x, y = (points - origin)[:, plane].T
            style: dict[str, Any] = {"linewidths": 0, "alpha": 0.5, "rasterized": True}
            panel.scatter(x, y, 7, canvas.GREY, label=words, **style)
            if mixed:
                panel.scatter(x[aborted], y[aborted], 7, ORANGE, label="aborted", **style)
        covariance = final["dispersion_covariance"].values[np.ix_(plane, plane)]
        for share, dashes in ellipses:
            x, y = probability_ellipse((mean - origin)[plane], covariance, share).T
            canvas.line(panel, x, y, BLUE, linestyle=dashes, label=f"{100 * share:g} % ellipse")
        panel.plot(0, 0, "+", color=INK, markersize=10, label=name)
        panel.set_xlabel(f"{AXIS_NAMES[plane[0]]} (m)")
        panel.set_ylabel(f"{AXIS_NAMES[plane[1]]} (m)")
    return canvas.with_legend(figure)


def _final_points(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray, str]:
    """Those to draw, which of them aborted, and their label. No axis's extremes are left out."""
    if "final_position" not in result:
        return np.empty((0, 3)), np.empty(0, bool), ""
    points = result["final_position"].values[ok := result["status"].values == 0]
    aborted = result["aborted"].values[ok] == 1 if "aborted" in result else np.zeros(ok.sum(), bool)
    if len(points) <= _MOST_POINTS:
        return points, aborted, f"{len(points):,} runs"
    chosen = np.union1d(range(_MOST_POINTS), [points.argmin(axis=0), points.argmax(axis=0)])
    return points[chosen], aborted[chosen], f"{_MOST_POINTS:,} runs and the extremes"
