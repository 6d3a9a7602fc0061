"""How the chaser turns, and its way to a port that turns."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcdisp.reporting.figures import canvas, space
from mcdisp.reporting.figures.canvas import GREEN
from mcdisp.reporting.figures.filtering import draw_filter_sigma
from mcdisp.reporting.figures.timelines import draw_spread
from mcdisp.results.storage import Result

_ROWS = {
    "attitude_error": ("rotation from the goal", "deg"),
    "rate": ("chaser's rate", "deg/s"),
    "nav_attitude_error": ("attitude knowledge error", "deg"),
    "target_rate": ("target's rate", "deg/s"),
}
_LAST_SHARE = 0.1  # of the approach, which the close-ups show


def attitude(result: Result) -> Figure:
    """About each body axis: the error from the goal, the rates, and the error of knowledge."""
    result = canvas.flight(result)
    if not (names := [name for name in _ROWS if f"{name}_mean" in result]):
        raise canvas.NothingToDraw("no vehicle of this result turns")
    if canvas.own_settings(result).target.inertia is None and len(names) > 1:
        names = [name for name in names if name != "target_rate"]
    figure, axes = canvas.panels(3 * len(names), 3, 2.3)
    for place, panel in enumerate(axes):
        name, k = names[place // 3], place % 3
        times = canvas.time_axis(panel, result)
        canvas.title(panel, f"body {'XYZ'[k]}", "center")
        panel.set_ylabel(canvas.label(*_ROWS[name], 22))
        mean, sigma = (np.degrees(result[f"{name}_{key}"].values[:, k]) for key in ("mean", "std"))
        canvas.bundle(panel, times, np.degrees(canvas.kept(result, name)[..., k]))
        draw_spread(panel, times, mean, sigma)
        if name == "nav_attitude_error":
            own = np.degrees(result["filter_attitude_sigma"].values[:, k])
            draw_filter_sigma(panel, times, own, mean, sigma)
    return canvas.with_legend(figure)


def port_approach(result: Result) -> Figure:
    """The chaser's port in the frame of the target's, with the corridor; and its last part."""
    result = canvas.flight(result)
    if "port_position_mean" not in result:
        raise canvas.NothingToDraw("this result has no port on a vehicle that turns")
    paths = canvas.kept(result, "port_position")
    paths = paths if len(paths) else result["port_position_mean"].values[None]
    if not (farthest := canvas.largest(paths[..., 0])):
        raise canvas.NothingToDraw("this result has no way to the port")
    figure, axes = canvas.panels(4, 2, 2.5)
    for place, panel in enumerate(axes):
        reach, k = 1.03 * farthest * (_LAST_SHARE if place >= 2 else 1), 1 + place % 2
        canvas.bundle(panel, paths[..., 0], paths[..., k])
        shown = np.where(abs(paths[..., 0]) <= reach, paths[..., k], 0.0)
        half = max(1.2 * canvas.largest(shown), _draw_corridor(panel, result, reach)) or 1.0
        panel.axvline(0.0, color=canvas.INK, linewidth=0.9, label="the port's plane")
        panel.set(xlim=(reach, min(np.nanmin(paths[..., 0]), 0) - 0.02 * reach), ylim=(-half, half))
        panel.set_xlabel("out along the port's axis (m)")
        panel.set_ylabel(f"{('across', 'up')[k - 1]} (m)")
    return canvas.with_legend(figure)


def _draw_corridor(panel: Axes, result: xr.Dataset, reach: float) -> float:
    """Draw as much of it as binds. Returns a half height, m, that shows its mouth."""
    if (bound := space.corridor_of(canvas.own_settings(result))) is None:
        return 0.0
    corridor, length = bound
    along = np.array([0.0, np.clip(length, 0.0, reach)])
    wall = corridor.radius + np.tan(corridor.half_angle) * along
    canvas.band(panel, along, (-wall, wall), GREEN, "corridor")
    return 1.3 * corridor.radius
