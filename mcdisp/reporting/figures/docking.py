"""The last of an approach: the corridor, the closing rate and the contact."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from mcdisp.analysis.vehicles import partner_name
from mcdisp.reporting.figures import canvas, space
from mcdisp.reporting.figures.canvas import AXIS_NAMES, BLUE, GREEN, INK, RED
from mcdisp.results.storage import Result

_MOST_POINTS = 2000
_LAST_SHARE = 0.1  # of the corridor, which its close-up shows
_DOTS: dict[str, Any] = {"s": 9, "linewidths": 0, "alpha": 0.6, "rasterized": True}


def _from_port(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """Times; the kept paths (runs, times, 3), out along the port's axis and across it; those names.

    Without kept runs, the path is the nominal one.
    """
    if len(turning := canvas.kept(result, "port_position")):
        return result["time"].values, turning, ("across", "up")
    if (port := space.fixed_port(canvas.zoned(result))) is None:
        raise canvas.NothingToDraw("this result has no path to a port")
    (position, axis), (times, paths) = port, space.kept_paths(result)
    paths = paths if len(paths) else space.nominal_path(result)[1][None]
    others = np.sort(np.argsort(np.abs(axis), kind="stable")[:2])[::-1]
    basis, sizes = np.linalg.qr(np.column_stack([axis, *np.eye(3)[others]]))
    names = tuple(f"{'nearly ' * bool(abs(axis).max() < 1)}{AXIS_NAMES[k]}" for k in others)
    return times, (paths - position) @ (basis * np.sign(np.diag(sizes))), names


def _until_contact(result: xr.Dataset, times: np.ndarray) -> np.ndarray:
    """(runs, times): up to the first of these times after each kept run's contact."""
    numbers: Any = (
        result["kept_run"].values[: len(canvas.kept(result, "position"))]
        if "run" in result.dims
        else []
    )
    if "contact_time" not in result or not len(numbers):
        return np.ones((1, len(times)), bool)
    touched = result["contact_time"].sel(run=numbers).values
    return ~(np.append(-np.inf, times[:-1]) >= touched[:, None])


def corridor(result: Result) -> Figure:
    """Each kept run's distance from the port's axis, against the corridor's wall."""
    result = canvas.flight(result)
    if (bound := space.corridor_of(canvas.zoned(result))) is None:
        raise canvas.NothingToDraw("this result's scenario has no corridor")
    (cone, length), (times, paths, _) = bound, _from_port(result)
    paths = np.where(_until_contact(result, times)[..., None], paths, np.nan)
    along, aside = paths[..., 0], np.hypot(paths[..., 1], paths[..., 2])
    if not (near := (np.hypot(along, aside) < length) & (along > 0)).any():
        raise canvas.NothingToDraw("no kept run enters the corridor")
    last = max(_LAST_SHARE * length / 2, 3 * along[near].min())
    figure, axes = canvas.panels(2, 2, 2.9)
    for panel, reach, words in zip(
        axes, (length, min(last, length / 2)), ("The corridor", "Its last part"), strict=True
    ):
        ends = np.array([0, reach])
        wall = cone.radius + np.tan(cone.half_angle) * ends
        canvas.band(panel, ends, (0 * wall, wall), GREEN, "corridor")
        canvas.bundle(panel, along, aside, canvas.kept_breaking(result))
        height = 1.15 * wall[1] or 1.0
        panel.set(xlim=(reach, -0.02 * reach), ylim=(-0.02 * height, height))
        panel.set(xlabel="out along the port's axis (m)", ylabel="off the axis (m)")
        canvas.title(panel, words)
    return canvas.with_legend(figure)


def closing(result: Result) -> Figure:
    """Closing rate against range, with the limits at contact and those at which an abort fires.

    Range is from the port, if there is one that does not turn.
    """
    result = canvas.flight(result)
    settings = canvas.zoned(result)
    if canvas.origin(result) != partner_name(settings):
        raise canvas.NothingToDraw("this result does not hold the vehicle's range from its partner")
    port = space.fixed_port(settings)
    origin = np.zeros(3) if port is None else port[0]

    def curves(positions: np.ndarray, velocities: np.ndarray) -> np.ndarray:
        ranges = np.linalg.norm(offsets := positions - origin, axis=-1)
        ranges = np.where(ranges > 0, ranges, np.nan)
        return np.stack([ranges, -(offsets * velocities).sum(axis=-1) / ranges])

    nominal = curves(*(result[f"{part}_nominal"].values for part in canvas.PARTS))
    runs = curves(*(canvas.kept(result, part) for part in canvas.PARTS))
    if not np.fmin.reduce(nominal[0]) < nominal[0, 0] / 2:
        raise canvas.NothingToDraw("the nominal run does not approach the target")
    # The approach ends at contact, or else where the nominal run is nearest.
    times, touches = result["time"].values, "contact" in result and (result["contact"] == 1).any()
    end = float(result["contact_time"].median()) if touches else times[np.nanargmin(nominal[0])]
    nominal[:, times > end] = np.nan
    if touches and runs.size:
        runs[:, ~np.roll(_until_contact(result, times), -1, axis=1) | (times == times[-1])] = np.nan
    elif runs.size:
        nearest = np.nan_to_num(runs[0], nan=np.inf).argmin(axis=1)
        runs[:, times > times[nearest][:, None]] = np.nan

    figure, (panel,) = canvas.panels(1, 1, 2.7)
    canvas.bundle(panel, runs[0], runs[1], canvas.kept_breaking(result))
    canvas.line(panel, nominal[0], nominal[1], INK, linewidth=1.1, label="nominal")
    far, near = 1.1 * canvas.largest(nominal[0]), 0.7 * np.nanmin(nominal[0])
    near = max(near, 1e-4 * far)
    for limit in filter(np.isfinite, canvas.limits_of(result, "contact_closing_rate")):
        span = [near, near * (far / near) ** 0.25]
        panel.plot(span, [limit] * 2, color=RED, linewidth=1.5, label="limit at contact")
    for abort in settings.aborts:
        within = [each for each in abort.when if each.kind == "range"]
        span = [
            min([far, *(c.max for c in within if c.max)]),
            max([near, *(c.min or 0 for c in within)]),
        ]
        for each in (each for each in abort.when if each.kind == "closing_rate"):
            for limit in (x for x in (each.min, each.max) if x is not None):
                panel.plot(span, [limit] * 2, "--", color=RED, label="an abort's limit")
    panel.set_xlim(near, far)
    if far > 20 * near:
        canvas.logarithmic(panel.xaxis)
    panel.invert_xaxis()
    panel.set(
        xlabel=f"range{' from the port' * (port is not None)} (m)", ylabel="closing rate (m/s)"
    )
    return canvas.with_legend(figure)


def contact(result: Result) -> Figure:
    """Where the kept runs meet the port's plane, and how all runs arrive, with the limits."""
    result = canvas.flight(result)
    if "contact" not in result or not (touched := result["contact"].values == 1).any():
        raise canvas.NothingToDraw("no run of this result reaches a port")
    figure, (point, *others) = canvas.panels(3, 3, 3.0)
    _draw_contact_points(point, result)
    for panel, pair in zip(
        others, (("closing_rate", "lateral_rate"), ("lateral_offset", "lateral_rate")), strict=True
    ):
        names = [f"contact_{each}" for each in pair]
        values = np.stack([result[name].values[touched] for name in names])
        first = range(min(values.shape[1], _MOST_POINTS))
        chosen = np.union1d(first, [values.argmin(axis=1), values.argmax(axis=1)])
        words = f"{len(chosen):,} run{'s' * (len(chosen) > 1)}"
        panel.scatter(*values[:, chosen], color=BLUE, label=words, **_DOTS)
        for draw, name in zip((panel.axvline, panel.axhline), names, strict=True):
            for limit in filter(np.isfinite, canvas.limits_of(result, name)):
                draw(limit, color=RED, linewidth=1.5, label="limit")
        x, y = (canvas.label(p.replace("_", " "), result[f"contact_{p}"].units) for p in pair)
        panel.set(xlabel=x, ylabel=y, ylim=(0, None))
    canvas.title(others[0], "Rates at contact")
    canvas.title(others[1], "Sideways at contact")
    return canvas.with_legend(figure)


def _draw_contact_points(panel: Axes, result: xr.Dataset) -> None:
    names: tuple[str, ...] = ("across", "up")
    is_placed = "port_position" in result or space.fixed_port(canvas.zoned(result)) is not None
    if len(kept := canvas.kept(result, "position")) and is_placed:
        times, paths, names = _from_port(result)
        touched = result["contact_time"].sel(run=result["kept_run"].values[: len(kept)]).values
        points = [
            [np.interp(time, times, path[:, k]) for k in (1, 2)]
            for time, path in zip(touched, paths, strict=True)
        ]
        panel.scatter(*np.transpose(points), color=INK, label="kept runs", **_DOTS)
    worst = canvas.largest(result["contact_lateral_offset"].values)
    style: dict[str, Any] = {"fill": False, "color": BLUE, "linestyle": "--"}
    panel.add_patch(Circle((0, 0), worst, label="widest of all runs", **style))
    if np.isfinite(limit := canvas.limits_of(result, "contact_lateral_offset")[1]):
        panel.add_patch(Circle((0, 0), limit, fill=False, color=RED, linewidth=1.5))
    reach = 1.12 * canvas.largest(np.array([worst, limit])) or 1.0
    panel.set(xlim=(-reach, reach), ylim=(-reach, reach), box_aspect=1)
    panel.set(xlabel=f"{names[0]} (m)", ylabel=f"{names[1]} (m)")
    canvas.title(panel, "The contact point")
