"""Figures in space: the paths with the zones about the target, and where they end."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Polygon

from mcdisp.errors import InputError
from mcdisp.reporting.figures import canvas
from mcdisp.reporting.figures.canvas import AXIS_NAMES, BLUE, GREEN, INK, ORANGE, RED
from mcdisp.results.storage import Result, scenario_of
from mcdisp.scenario.safety import Safety

_ELLIPSES = 12
_MOST_POINTS = 2000
_SMOOTH_POINTS = 1200
_SHAPE = 3.2  # a trajectory panel's width over its height
_MOST_SQUEEZE = 4.0  # true scale is kept unless the paths would fill less than 1 / this of a side


def probability_ellipse(mean: np.ndarray, covariance: np.ndarray, share: float) -> np.ndarray:
    """The outline (points, 2) that holds this share of a Gaussian in a plane."""
    variances, directions = np.linalg.eigh(covariance)
    semi_axes = np.sqrt(-2 * np.log1p(-share) * np.maximum(variances, 0))
    angles = np.linspace(0, 2 * np.pi, 61)
    return mean + (np.column_stack([np.cos(angles), np.sin(angles)]) * semi_axes) @ directions.T


def trajectory(result: Result, *, within: float | None = None) -> Figure:
    """The paths in and across the orbit plane, with 99 % ellipses and the safety zones.

    `within` (m) shows only that much along-track on each side of the target.
    """
    result = canvas.flight(result)
    if within is not None and not 0 < within < np.inf:
        raise InputError(f"within must be a positive length in m, not {within!r}")
    times, nominal = _smoothed(result, *(result[f"{p}_nominal"].values for p in canvas.PARTS))
    _, runs = _smoothed(result, *(canvas.kept(result, part) for part in canvas.PARTS))
    mean, covariance = result["position_mean"].values, result["dispersion_covariance"].values
    paths = np.concatenate([nominal, mean, *runs])
    if not any(np.isfinite(each[..., 1:, :]).any() for each in (nominal, mean, runs)):
        raise canvas.NothingToDraw("this result has no path: every run failed at the start")
    unit, metres = ("km", 1e3) if (within or canvas.largest(paths)) > 20e3 else ("m", 1.0)
    live = canvas.live_axes(np.concatenate([paths, result["position_std"].values]), 1e-6)
    planes = [[1, 0], [1, 2]] if 2 in live else [[1, 0]]
    safety = scenario_of(result).settings.safety
    records = _spaced(mean, covariance, within)
    style: dict[str, Any] = {"facecolor": (BLUE, 0.05), "edgecolor": BLUE, "linewidth": 0.9}
    figure, axes = canvas.panels(len(planes), 1, 3.8)
    for panel, plane in zip(axes, planes, strict=True):
        canvas.bundle(panel, *np.moveaxis(runs[..., plane] / metres, -1, 0))
        x, y = nominal[:, plane].T / metres
        canvas.line(panel, x, y, INK, label="nominal", linewidth=1.1, zorder=3)
        panel.plot(x[0], y[0], "o", color=INK, markerfacecolor="white", label="start", zorder=4)
        if "burn_time" in result:
            at = (np.interp(result["burn_time"], times, each) for each in (x, y))
            panel.plot(*at, "^", color=ORANGE, markersize=5, label="burn", zorder=5)
        panel.plot(0, 0, "P", color=INK, markersize=7, label="target", zorder=4)
        shown = [paths[:, plane] / metres, np.zeros((1, 2))]
        for k in records:
            rim = probability_ellipse(mean[k, plane], covariance[k][np.ix_(plane, plane)], 0.99)
            panel.add_patch(Polygon(rim / metres, label="99 % ellipse", zorder=2, **style))
            shown.append(rim / metres)
        if safety is not None:
            shown += _draw_zones(panel, safety, plane, metres)
        if within is not None:
            shown = [np.array([[-1, -1 / _SHAPE], [1, 1 / _SHAPE]]) * within / metres]
        scale = "" if _frame(panel, np.concatenate(shown)) else ", axes not to one scale"
        title = "In the orbit plane" if plane[1] == 0 else "Across the orbit plane"
        panel.set_title(title + scale, loc="left", fontsize=10, fontweight="bold")
        panel.set(xlabel=f"along-track ({unit})", ylabel=f"{AXIS_NAMES[plane[1]]} ({unit})")
    return canvas.with_legend(figure)


def _smoothed(
    result: xr.Dataset, positions: np.ndarray, velocities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Times, and positions (..., times, 3) on the cubics through the records' states."""
    times = result["time"].values
    parts = min(max(_SMOOTH_POINTS // len(times), 1), 8)
    s, gaps = np.arange(parts)[:, None] / parts, np.diff(times)[:, None, None]
    start, chord = positions[..., :-1, None, :], np.diff(positions, axis=-2)[..., None, :]
    first, last = (gaps * velocities[..., k, None, :] - chord for k in (slice(-1), slice(1, None)))
    bend = s * (1 - s) * ((1 - s) * first - s * last)
    if "burn_time" in result:  # a cubic does not fit a jump in velocity
        burning = np.searchsorted(times, result["burn_time"].values) - 1
        bend[..., burning.clip(0, len(gaps) - 1), :, :] = 0
    between = (start + s * chord + bend).reshape(*positions.shape[:-2], len(gaps) * parts, 3)
    finer = np.append(times[:-1, None, None] + s * gaps, times[-1])
    return finer, np.concatenate([between, positions[..., -1:, :]], axis=-2)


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


def _draw_zones(panel: Axes, safety: Safety, plane: list[int], metres: float) -> list[np.ndarray]:
    """Draw their outlines as seen across a plane. Returns points that the view should hold."""
    style: dict[str, Any]
    for semi_axes, colour, name in (
        (safety.ellipsoid, ORANGE, "ellipsoid"),
        (safety.keep_out_radius, RED, "keep-out sphere"),
    ):
        if semi_axes is not None:
            width, height = 2 * np.broadcast_to(semi_axes, 3)[plane] / metres
            style = {"facecolor": (colour, 0.07), "edgecolor": colour, "linestyle": "--"}
            panel.add_patch(Ellipse((0, 0), width, height, label=name, zorder=0.6, **style))
    if safety.port is None or (corridor := safety.corridor) is None:
        return []
    port = np.broadcast_to(safety.port.position, 3)
    axis = np.broadcast_to(safety.port.axis, 3) / np.linalg.norm(np.ones(3) * safety.port.axis)
    wall = np.linspace(0, 2 * np.pi, 72, endpoint=False)[:, None]
    across = np.linalg.svd(axis[None])[2][1:]
    outward = np.cos(wall) * across[0] + np.sin(wall) * across[1]
    mouth = port + corridor.radius * outward
    rays = np.cos(corridor.half_angle) * axis + np.sin(corridor.half_angle) * outward
    # Each ray along the wall ends where it leaves the sphere in which the corridor binds.
    reach, along = corridor.range or safety.keep_out_radius, (mouth * rays).sum(axis=1)
    lengths = np.sqrt(np.maximum(along**2 + reach**2 - (mouth**2).sum(axis=1), 0)) - along
    ends = mouth + np.maximum(lengths, 0)[:, None] * rays
    outline = _hull(np.concatenate([mouth, ends])[:, plane] / metres)
    style = {"facecolor": (GREEN, 0.13), "edgecolor": GREEN, "linewidth": 0.9}
    panel.add_patch(Polygon(outline, label="corridor", zorder=0.7, **style))
    return [outline]


def _hull(points: np.ndarray) -> np.ndarray:
    """The points that are outermost in each of many directions, in order. They may be collinear."""
    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    outermost = (points @ [np.cos(angles), np.sin(angles)]).argmax(axis=0)
    return points[list(dict.fromkeys(outermost))]


def _frame(panel: Axes, points: np.ndarray) -> bool:
    """Fit the view to some points. Returns whether both axes have one scale."""
    points = points[np.isfinite(points).all(axis=1)]
    low, high = points.min(axis=0), points.max(axis=0)
    size = (high - low) * (1.06, 1.15)
    width = max(size[0], size[1] * _SHAPE) or 1.0
    true_size = np.array([width, width / _SHAPE])
    squeezed = (size < true_size / _MOST_SQUEEZE) & (size > 1e-6 * width)
    size = np.where(squeezed, 1.5 * size, true_size)
    centre = (low + high) / 2
    panel.set_xlim(centre[0] - size[0] / 2, centre[0] + size[0] / 2)
    panel.set_ylim(centre[1] - size[1] / 2, centre[1] + size[1] / 2)
    panel.set_box_aspect(1 / _SHAPE)
    return not squeezed.any()


def arrival(result: Result) -> Figure:
    """Where the runs end, from the nominal run's end, with 50 % and 99 % ellipses."""
    result = canvas.flight(result)
    final = result.isel(time=-1)
    live = canvas.live_axes(final["position_std"].values)
    planes = [plane for plane in ([1, 0], [1, 2], [2, 0]) if {*plane} <= {*live}]
    if not planes:
        raise canvas.NothingToDraw("the final positions of this result do not spread in any plane")
    mean, origin = final["position_mean"].values, final["position_nominal"].values
    name, origin = ("nominal", origin) if np.isfinite(origin).all() else ("mean", mean)
    points, words = _final_points(result)
    figure, axes = canvas.panels(len(planes), 3, 3.0)
    for panel, plane in zip(axes, planes, strict=True):
        if len(points):
            x, y = (points - origin)[:, plane].T
            style: dict[str, Any] = {"linewidths": 0, "alpha": 0.5, "rasterized": True}
            panel.scatter(x, y, 7, canvas.GREY, label=words, **style)
        covariance = final["dispersion_covariance"].values[np.ix_(plane, plane)]
        for share, dashes in ((0.5, "--"), (0.99, "-")):
            x, y = probability_ellipse((mean - origin)[plane], covariance, share).T
            canvas.line(panel, x, y, BLUE, linestyle=dashes, label=f"{100 * share:g} % ellipse")
        panel.plot(0, 0, "+", color=INK, markersize=10, label=name)
        panel.set_xlabel(f"{AXIS_NAMES[plane[0]]} (m)")
        panel.set_ylabel(f"{AXIS_NAMES[plane[1]]} (m)")
    return canvas.with_legend(figure)


def _final_points(result: xr.Dataset) -> tuple[np.ndarray, str]:
    """Those to draw and their label. Of many runs, the extremes of each axis are never left out."""
    if "final_position" not in result:
        return np.empty((0, 3)), ""
    points = result["final_position"].values[result["status"].values == 0]
    if len(points) <= _MOST_POINTS:
        return points, f"{len(points):,} runs"
    chosen = np.union1d(range(_MOST_POINTS), [points.argmin(axis=0), points.argmax(axis=0)])
    return points[chosen], f"{_MOST_POINTS:,} runs and the extremes"
