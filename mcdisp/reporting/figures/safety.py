"""Passive safety: the worst free drift, and the separation across the direction of flight."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcdisp.reporting.drift import worst_drift
from mcdisp.reporting.figures import canvas, space
from mcdisp.reporting.figures.canvas import INK, PURPLE, RED
from mcdisp.reporting.wording import amount
from mcdisp.results.storage import Result

_SHAPE = 1.65  # of a panel that is half the figure's width
_ROUND = 0.1  # least ratio of normal to radial swing, for a path to circle the along-track axis


def passive_drift(result: Result) -> Figure:
    """Of all runs and all moments to lose thrust, the drift that comes nearest the target."""
    result = canvas.flight(result)
    if (drift := worst_drift(result, canvas.scenario(result))) is None:
        raise canvas.NothingToDraw("this result has no drift after a loss of thrust")
    settings, ranges = canvas.zoned(result), np.linalg.norm(drift.positions, axis=1)
    assert settings.safety is not None
    k, radius = int(np.nanargmin(ranges)), settings.safety.keep_out_radius
    figure, (near, over_time) = canvas.panels(2, 2, 3.3)

    # The view holds the nearest point, the sphere, and the loss too unless that is far away.
    reach = 1.15 * max(ranges[k], min(radius or 0, 3 * ranges[k]), 1e-3)
    held = [[0, 0], drift.positions[k, [1, 0]], *(reach * np.array([[-1, -1], [1, 1]]))]
    held += [1.15 * drift.positions[0, [1, 0]]] * bool(ranges[0] < 3 * reach)
    nominal = space.nominal_path(result)[1]
    canvas.line(near, nominal[:, 1], nominal[:, 0], INK, linewidth=0.9, label="nominal")
    space.draw_zones(near, settings, [1, 0], 1.0)
    y, x, _ = drift.positions.T
    canvas.line(near, x, y, PURPLE, label=f"drift of run {drift.run}", zorder=3)
    near.plot(x[0], y[0], "X", color=PURPLE, markersize=8, label="thrust lost", zorder=4)
    near.plot(x[k], y[k], "o", color=RED, markersize=5, label="nearest", zorder=5)
    near.plot(0, 0, "P", color=INK, markersize=7, label="target", zorder=4)
    space.frame(near, np.array(held), _SHAPE)
    near.set(xlabel="along-track (m)", ylabel="radial (m)")
    canvas.title(near, f"Thrust lost at {amount(round(drift.lost_at), 's')}: the worst drift")

    unit, seconds = ("h", 3600.0) if drift.elapsed[-1] > 7200 else ("s", 1.0)
    canvas.line(over_time, drift.elapsed / seconds, ranges, PURPLE)
    over_time.plot(drift.elapsed[k] / seconds, drift.nearest, "o", color=RED, markersize=5)
    _draw_least_range(over_time, result, radius)
    over_time.set(xlabel=f"time from the loss ({unit})", ylabel="range (m)")
    canvas.range_axis(over_time)
    canvas.title(over_time, f"It comes within {amount(drift.nearest, 'm', 4)}")
    return canvas.with_legend(figure)


def _draw_least_range(panel: Axes, result: xr.Dataset, radius: float | None) -> None:
    least = canvas.limits_of(result, "passive_min_range")[0]
    if radius is not None:
        panel.axhline(radius, color=RED, linestyle="--", linewidth=1)
        least = max(least, radius + canvas.limits_of(result, "passive_keep_out_margin")[0])
    if least > 0:
        panel.axhline(least, color=RED, linewidth=1.5, label="limit")


def separation(result: Result) -> Figure:
    """The paths seen along-track, and their distance from that axis over time.

    With parallel relative eccentricity and inclination vectors, a path circles the axis and never
    crosses it, so no along-track error can cause a collision.
    """
    result = canvas.flight(result)
    (times, nominal), (_, runs) = space.nominal_path(result), space.kept_paths(result)
    settings = canvas.zoned(result)
    swing = np.ptp(nominal, axis=0)
    if not swing[2] > max(_ROUND * swing[0], 1e-3) or times[-1] < settings.target.orbit.period():
        raise canvas.NothingToDraw("the nominal run does not circle the along-track axis")
    figure, (across, over_time) = canvas.panels(2, 2, 3.3)
    marked = canvas.kept_breaking(result)
    canvas.bundle(across, runs[..., 2], runs[..., 0], marked)
    canvas.line(across, nominal[:, 2], nominal[:, 0], INK, linewidth=0.9, label="nominal")
    across.plot(
        0, 0, "P", color=INK, markersize=7, label=canvas.literal(canvas.origin(result)), zorder=4
    )
    space.draw_zones(across, settings, [2, 0], 1.0)
    space.frame(across, np.concatenate([np.zeros((1, 3)), nominal, *runs])[:, [2, 0]], _SHAPE)
    space.label_phases(across, result, times, nominal[:, [2, 0]], 0.42 * canvas.WIDTH)
    across.set(xlabel="normal (m)", ylabel="radial (m)")
    canvas.title(across, "Seen along-track")

    times = canvas.time_axis(over_time, result, times)
    canvas.bundle(over_time, times, np.hypot(runs[..., 0], runs[..., 2]), marked)
    canvas.line(over_time, times, np.hypot(nominal[:, 0], nominal[:, 2]), INK, linewidth=0.9)
    if settings.safety is not None and (radius := settings.safety.keep_out_radius):
        over_time.axhline(radius, color=RED, linestyle="--", linewidth=1)
    over_time.set_ylim(bottom=0)
    over_time.set_ylabel("radial-normal separation (m)")
    canvas.title(over_time, "From the along-track axis")
    return canvas.with_legend(figure)
