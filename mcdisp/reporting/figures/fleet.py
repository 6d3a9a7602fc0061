"""Several vehicles together: their paths, the distances between them, and their delta-v."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure

from mcdisp.analysis.fleet_summary import nearest_first
from mcdisp.analysis.vehicles import partner_name
from mcdisp.reporting.figures import canvas, space
from mcdisp.reporting.figures.canvas import AXIS_NAMES, BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED
from mcdisp.reporting.viewpoint import whole_of
from mcdisp.reporting.wording import significant
from mcdisp.results.storage import Result
from mcdisp.scenario.document.owners import TARGET
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.views import label_of

# Red is kept for limits. After the first five, only names beside the paths tell them apart well.
_COLOURS = (
    *(BLUE, ORANGE, GREEN, PURPLE, "#56b4e9", "#332288", "#999933", "#882255", "#44aa99"),
    *("#8c510a", "#aa4499", "#117733", "#6699cc", "#bfa100", "#7b8794"),
)
_MOST_PATHS = 90  # of all vehicles' kept runs together
_PAIRS_OVER_TIME = 6
_PAIRS_RANKED = 10
_MOST_NUMBERED = 9  # vehicles, for the matrix to have room for numbers
_LONGEST_NAME = 24
_SHAPE = 2.7  # a panel's width over its height
_NAME_STYLE: dict[str, Any] = {
    "textcoords": "offset points",
    "ha": "center",
    "va": "center",
    "fontsize": 8,
    "color": INK,
    "zorder": 6,
    "bbox": {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
}


class Paths(NamedTuple):
    """Every vehicle's smooth positions in the target's RTN frame. The target is first."""

    times: np.ndarray  # s
    nominal: np.ndarray  # (vehicles, times, 3) m
    runs: np.ndarray  # (runs, vehicles, times, 3) m


def colours(result: xr.Dataset) -> list[str]:
    """Each vehicle's, the same in every figure."""
    return [INK, *itertools.islice(itertools.cycle(_COLOURS), result.sizes["vehicle"] - 1)]


def paths(result: xr.Dataset, curves: int | None = None) -> Paths:
    """With as many kept runs as leave a picture readable, if it has so many `curves` for each."""
    most = max(_MOST_PATHS // (curves or result.sizes["vehicle"] - 1), 1)
    states = [result[f"vehicle_{part}_nominal"].values[None] for part in canvas.PARTS]
    spent = result["vehicle_cumulative_delta_v_nominal"].values[None]
    if "vehicle_position" in result:
        kept = (canvas.kept(result, f"vehicle_{part}")[:most] for part in canvas.PARTS)
        states = [np.concatenate(both) for both in zip(states, kept, strict=True)]
        spent = np.concatenate([spent, canvas.kept(result, "vehicle_cumulative_delta_v")[:most]])
    if _is_sparse(result):
        return Paths(result["time"].values, states[0][0], states[0][1:])
    jumps = np.diff(spent + spent[:, :1])  # the target's burns move every other vehicle
    times, smooth = space.smoothed(result, states[0], states[1], jumps)
    return Paths(times, smooth[0], smooth[1:])


def _is_sparse(result: xr.Dataset) -> bool:
    """Whether records lie so far apart in an orbit that lines between them cut across the path."""
    return bool(np.diff(result["time"].values).max(initial=0) > space.longest_gap(result))


def guarding(settings: Settings) -> Settings | None:
    """The first vehicle's scenario that has zones about the target."""
    views = settings.views().values()
    return next((v for v in views if v.safety and partner_name(v) == TARGET), None)


def _fleet(result: Result) -> xr.Dataset:
    result = whole_of(canvas.flight(result))
    if "vehicle_position_nominal" not in result:
        raise canvas.NothingToDraw("this result has one chaser, and a target that coasts")
    return result


def _names(result: xr.Dataset, dim: str = "vehicle") -> list[str]:
    parts = (str(name).split("/") for name in result[dim].values)
    return [" / ".join(canvas.literal(name, _LONGEST_NAME) for name in own) for own in parts]


def faintly(panel: Axes, x: np.ndarray, y: np.ndarray, colour: str) -> None:
    """Draw curves (curves, points) of one colour, faintly unless there is only one."""
    if len(y):
        curves = list(np.stack(np.broadcast_arrays(x, y), axis=-1))
        style: dict[str, Any] = {"linewidths": 0.5, "rasterized": True, "zorder": 1}
        alpha = 0.25 if len(y) > 1 else 0.9
        panel.add_collection(LineCollection(curves, colors=colour, alpha=alpha, **style))


def vehicles(result: Result) -> Figure:
    """Every vehicle's nominal path in the target's frame, and faintly those of some kept runs."""
    result = _fleet(result)
    _, nominal, runs = paths(result)
    points = np.concatenate([nominal.reshape(-1, 3), runs.reshape(-1, 3)])
    if not np.isfinite(points).any():
        raise canvas.NothingToDraw("this result has no path: every run failed at the start")
    unit, metres = ("km", 1e3) if canvas.largest(points) > 20e3 else ("m", 1.0)
    views = [[1, 0]] + [[1, 2]] * (2 in canvas.live_axes(points, 1e-6))
    figure, axes = canvas.panels(len(views), 1, 4.2)
    zoned, names = guarding(canvas.settings_of(result)), _names(result)
    for panel, view in zip(axes, views, strict=True):
        panel.plot(0, 0, "P", color=INK, markersize=7, label="target", zorder=5)
        for k, colour in list(enumerate(colours(result)))[1:]:
            (x, y), others = nominal[k][:, view].T / metres, runs[:, k][..., view] / metres
            if _is_sparse(result):
                dots: dict[str, Any] = {"color": colour, "markersize": 2, "rasterized": True}
                panel.plot(*others.reshape(-1, 2).T, ".", alpha=0.15, zorder=1, **dots)
                panel.plot(x, y, ".", label=names[k], zorder=3, **dots)
            else:
                faintly(panel, others[..., 0], others[..., 1], colour)
                canvas.line(panel, x, y, colour, label=names[k], zorder=3)
            panel.plot(x[0], y[0], "o", color=colour, markerfacecolor="white", ms=5, zorder=4)
        panel.plot([], [], "o", color=GREY, markerfacecolor="white", label="(start)")
        shown = [points[:, view] / metres]
        shown += space.draw_zones(panel, zoned, view, metres) if zoned else []
        scale = (
            "" if space.frame(panel, np.concatenate(shown), _SHAPE) else ", axes not to one scale"
        )
        _name_starts(panel, names[1:], nominal[1:, 0][:, view] / metres)
        canvas.title(panel, f"{'In' if view[1] == 0 else 'Across'} the orbit plane{scale}")
        panel.set(xlabel=f"along-track ({unit})", ylabel=f"{AXIS_NAMES[view[1]]} ({unit})")
    return canvas.with_legend(figure)


def _name_starts(panel: Axes, names: list[str], starts: np.ndarray) -> None:
    """Where there is room; the legend has them all."""
    low, high = np.array([panel.get_xlim(), panel.get_ylim()]).T
    size = 0.91 * canvas.WIDTH * np.array([1, 1 / _SHAPE])
    taken = list[tuple[np.ndarray, np.ndarray]]()
    for name, start in zip(names, starts, strict=True):
        half, at = np.array([0.033 * len(name) + 0.04, 0.08]), (start - low) / (high - low) * size
        for way in ((1, 1), (-1, 1), (1, -1), (-1, -1)):
            centre = at + (offset := (half + 0.02) * way)
            inside = ((centre > half) & (centre < size - half)).all()
            if inside and all((abs(centre - c) > half + h).any() for c, h in taken):
                taken.append((centre, half))
                place = (tuple(start), tuple(72 * offset))
                panel.annotate(name, *place, **_NAME_STYLE).set_in_layout(False)
                break


def distances(result: Result) -> Figure:
    """The distance between each two vehicles over time; in colour, the pairs that come nearest."""
    result = _fleet(result)
    times, nominal, runs = paths(result, min(result.sizes["pair"], _PAIRS_OVER_TIME))
    one, other = np.triu_indices(result.sizes["vehicle"], 1)
    ranges = np.linalg.norm(nominal[one] - nominal[other], axis=-1)
    least = result["pair_min_range"].values if "pair_min_range" in result else ranges.T
    nearest, names = nearest_first(least)[:_PAIRS_OVER_TIME], _names(result, "pair")
    figure, (panel,) = canvas.panels(1, 1, 3.4)
    times = canvas.time_axis(panel, result.assign(phase_end=result["phase_end"] * np.nan), times)
    if len(rest := np.delete(ranges, nearest, axis=0)):
        faintly(panel, times, rest, GREY)
        panel.plot([], [], color=GREY, linewidth=0.7, label=f"{len(rest)} other pairs")
    for k, colour in zip(nearest, _COLOURS, strict=False):
        own = np.linalg.norm(runs[:, one[k]] - runs[:, other[k]], axis=-1)
        faintly(panel, times, own, colour)
        canvas.line(panel, times, ranges[k], colour, label=names[k], zorder=3)
    if (limit := canvas.limits_of(result, "min_separation")[0]) > 0:
        panel.axhline(limit, color=RED, linewidth=1.5, label="limit")
    panel.autoscale_view()
    panel.set(ylabel="distance (m)", xlim=(times[0], times[-1]))
    canvas.range_axis(panel)
    return canvas.with_legend(figure)


def least_distances(result: Result, *, passive: bool = False) -> Figure:
    """Each pair's closest approach in any run, and how that of the nearest pairs is distributed.

    With `passive`, it is that in a drift after a loss of thrust.
    """
    result, prefix = _fleet(result), "passive_" * passive
    name = f"pair_{prefix}min_range"
    if name not in result or not np.isfinite(ranges := result[name].values).any():
        raise canvas.NothingToDraw("this result has no closest approaches of its pairs")
    if (count := result.sizes["vehicle"]) == 2:
        figure, (ranked,) = canvas.panels(1, 1, 1.2)
    else:
        figure, (matrix, ranked) = canvas.panels(2, 2, min(2.2 + 0.16 * count, 6.0))
        _draw_matrix(matrix, np.fmin.reduce(ranges), _names(result))
        canvas.title(matrix, f"Least in any {'drift' if passive else 'run'} (m; darker is nearer)")
    nearest, names = nearest_first(ranges)[:_PAIRS_RANKED], _names(result, "pair")
    _draw_spans(ranked, ranges[:, nearest], [names[k] for k in nearest], [BLUE] * len(nearest))
    of_all = canvas.limits_of(result, f"{prefix}min_separation")[0]
    for row, pair in enumerate(map(str, result["pair"].values[nearest])):
        own = [f"{label_of(each)}.{prefix}min_separation" for each in pair.split("/")]
        own.append(f"{label_of(pair)}.{prefix}min_range")
        if (limit := max(of_all, *(canvas.limits_of(result, each)[0] for each in own))) > 0:
            ranked.plot([limit] * 2, [row - 0.5, row + 0.5], color=RED, label="limit")
    ranked.set_xlabel(f"closest approach{' in a drift' * passive} (m)")
    ranked.set_xlim(left=0)
    if count > 2:
        canvas.title(ranked, "The nearest pairs" if len(nearest) < len(names) else "Each pair")
    return canvas.with_legend(figure)


def _draw_matrix(panel: Axes, least: np.ndarray, names: list[str]) -> None:
    count = len(names)
    grid = np.full((count, count), np.nan)
    grid.T[np.triu_indices(count, 1)] = least
    grid, high = grid[1:, :-1], max(canvas.largest(least), 1e-3)
    norm = LogNorm(np.clip(np.nanmin(least), 1e-4 * high, high / 2), high, clip=True)
    edges = np.arange(count) - 0.5
    shades = LinearSegmentedColormap.from_list("near", ["#08306b", "#4292c6", "#deebf7"])
    panel.pcolormesh(edges, edges, grid, cmap=shades, norm=norm, ec="white", lw=0.5)
    is_roomy = count <= _MOST_NUMBERED
    for row, column in np.argwhere(np.isfinite(grid)):
        value = grid[row, column]
        text = significant(value, 3) if is_roomy else _brief(value)
        colour, size = "white" if norm(value) < 0.55 else INK, min(9, 100 / count)
        if size >= 5:
            panel.text(column, row, text, color=colour, fontsize=size, ha="center", va="center")
    turned: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    panel.set_xticks(range(count - 1), names[:-1], **turned)
    panel.set_yticks(range(count - 1), names[1:])
    panel.set_ylim(count - 1.5, -0.5)
    panel.grid(False)


def _brief(metres: float) -> str:
    return f"{metres:.3g}" if metres < 999.5 else f"{float(f'{metres / 1e3:.2g}'):g}k"


def _draw_spans(panel: Axes, values: np.ndarray, names: list[str], tints: list[str]) -> None:
    """A row for each column of (runs, rows)."""
    for row, (own, colour) in enumerate(zip(values.T, tints, strict=True)):
        if len(own := own[np.isfinite(own)]):
            low, p5, median, p95, high = np.percentile(own, [0, 5, 50, 95, 100])
            panel.plot([low, high], [row] * 2, "|-", color=colour, linewidth=1)
            panel.plot([p5, p95], [row] * 2, color=colour, linewidth=6, solid_capstyle="butt")
            panel.plot(median, row, "o", color=INK, markerfacecolor="white", markersize=4)
    if len(values) > 1:
        panel.plot([], [], "|-", color=GREY, linewidth=1, label="all runs")
        panel.plot([], [], color=GREY, linewidth=6, label="5 % to 95 %")
        panel.plot([], [], "o", color=INK, markerfacecolor="white", markersize=4, label="median")
    panel.set_yticks(range(len(names)), names)
    panel.set_ylim(len(names) - 0.4, -0.6)
    panel.yaxis.grid(False)


def vehicle_delta_v(result: Result) -> Figure:
    """Each vehicle's delta-v over time, and how its total is distributed."""
    result = _fleet(result)
    is_flown = "vehicle_delta_v" in result
    spent = result["vehicle_delta_v_mean" if is_flown else "vehicle_cumulative_delta_v_nominal"]
    if not (active := [k for k, own in enumerate(spent.values) if canvas.largest(own)]):
        raise canvas.NothingToDraw("no vehicle of this result thrusts")
    figure, (over_time, totals) = canvas.panels(2, 2, max(2.6, 0.8 + 0.2 * len(active)))
    times = canvas.time_axis(over_time, result.assign(phase_end=result["phase_end"] * np.nan))
    names, tints = ([each[k] for k in active] for each in (_names(result), colours(result)))
    # Once some runs have ended, the mean is of the rest. The last record has them all again.
    shown = np.ones(len(times), bool)
    if is_flown:
        shown = result["runs_in_mean"].values >= result["runs_in_mean"].values[-1]
    for k, name, colour in zip(active, names, tints, strict=True):
        canvas.line(over_time, times[shown], spent.values[k, shown], colour, label=name)
    which = "nominal " if not is_flown else "mean " * (result.sizes["run"] > 1)
    over_time.set(ylabel=f"{which}delta-v so far (m/s)", ylim=(0, None))
    final = result["vehicle_delta_v"].values if is_flown else spent.values[None, :, -1]
    _draw_spans(totals, final[:, active], names, tints)
    totals.set(xlabel="delta-v (m/s)", xlim=(0, None))
    return canvas.with_legend(figure)
