"""What the figures in space share: smooth paths, the zones, the phases' names and the view."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, Polygon

from mcdisp.reporting.figures import canvas
from mcdisp.reporting.figures.canvas import GREEN, INK, ORANGE, RED
from mcdisp.reporting.viewpoint import vehicle_of, whole_of
from mcdisp.scenario.document.owners import CHASER
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.safety import Corridor

SHAPE = 3.2  # a wide panel's width over its height
_SMOOTH_POINTS = 1200
_MOST_SQUEEZE = 4.0  # true scale is kept unless the paths would fill less than 1 / this of a side
_MOST_LABELS = 20
_SLIGHT = 0.25  # of the change in velocity between two records


def nominal_path(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the nominal run's smooth positions (times, 3)."""
    positions, velocities = (result[f"{part}_nominal"].values for part in canvas.PARTS)
    times, path = smoothed(result, positions, velocities)
    # If it ends before another run, the last record has where, and the first without it about when.
    end = result["time"].values[np.isnan(positions[:, 0]).argmax()]
    return times, _to_its_end(times, path, end, positions[-1])


def kept_paths(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the smooth positions (runs, times, 3) of the runs to draw."""
    times, paths = smoothed(result, *(canvas.kept(result, part) for part in canvas.PARTS))
    if len(paths) and "end_time" in result:
        own = result[["end_time", "final_position"]].sel(
            run=result["kept_run"].values[: len(paths)]
        )
        for k, end in enumerate(own["end_time"].values):
            paths[k] = _to_its_end(times, paths[k], end, own["final_position"].values[k])
    return times, paths


def _to_its_end(times: np.ndarray, path: np.ndarray, end: float, final: np.ndarray) -> np.ndarray:
    """A path (times, 3) that stops at a record, carried on straight to where its run ends."""
    gap = np.isnan(path[:, 0]).argmax()
    if not (gap and end > times[gap - 1] and np.isfinite(final).all()):
        return path
    last, shares = path[gap - 1], (times[gap - 1 :] - times[gap - 1]) / (end - times[gap - 1])
    rest = last + np.minimum(shares[1:, None], 1.0) * (final - last)
    return np.concatenate([path[:gap], np.where(shares[:-1, None] < 1, rest, np.nan)])


def smoothed(
    result: xr.Dataset,
    positions: np.ndarray,
    velocities: np.ndarray,
    jumps: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Times, and positions (..., times, 3) on the cubics through the records' states.

    `jumps` (m/s) is what burns change the velocity by between records, if it is not `position`'s.
    """
    jumps = _jumps(result) if jumps is None else jumps
    times = result["time"].values
    # Chords of more than a sixteenth of an orbit would lie visibly inside an ellipse.
    sixteenths = round(8 * np.diff(times).max(initial=0) / longest_gap(result))
    parts = min(max(_SMOOTH_POINTS // len(times), sixteenths, 1), 8)
    s, gaps = np.arange(parts)[:, None] / parts, np.diff(times)[:, None, None]
    start, chord = positions[..., :-1, None, :], np.diff(positions, axis=-2)[..., None, :]
    first, last = (gaps * velocities[..., k, None, :] - chord for k in (slice(-1), slice(1, None)))
    bend = s * (1 - s) * ((1 - s) * first - s * last)
    # A cubic does not fit a jump in velocity, but a chord is worse where the jump is slight.
    bend[jumps > _SLIGHT * np.linalg.norm(np.diff(velocities, axis=-2), axis=-1)] = 0
    bend[..., gaps.ravel() > longest_gap(result), :, :] = 0
    between = np.where(s > 0, start + s * chord + bend, start).reshape(
        *positions.shape[:-2], len(gaps) * parts, 3
    )
    finer = np.append(times[:-1, None, None] + s * gaps, times[-1])
    return finer, np.concatenate([between, positions[..., -1:, :]], axis=-2)


def _jumps(result: xr.Dataset) -> np.ndarray:
    """The most that burns change any run's velocity from each record to the next, m/s."""
    jumps = np.zeros(result.sizes["time"] - 1)
    if (name := "burn_impulse") in result or (name := "burn_impulse_nominal") in result:
        sizes = np.atleast_2d(np.linalg.norm(result[name].values, axis=-1))
        places = np.searchsorted(result["time"].values, result["burn_time"].values) - 1
        np.add.at(jumps, places.clip(0, len(jumps) - 1), np.fmax.reduce(sizes, initial=0.0))
    if (name := "vehicle_cumulative_delta_v_nominal") in (whole := whole_of(result)):
        unlisted = {canvas.origin(result), vehicle_of(result)} - {CHASER}
        jumps += np.nan_to_num(np.diff(whole[name].sel(vehicle=[*unlisted]).values)).sum(axis=0)
    return jumps


def longest_gap(result: xr.Dataset) -> float:
    """Between records that can follow an orbit's swings, s. Across more, a cubic invents some."""
    return float(canvas.settings_of(result).target.orbit.period()) / 2


def zones_turn(settings: Settings) -> bool:
    """Whether an ellipsoid or a port is fixed in other axes than RTN, so has no one place in it."""
    return settings.safety is not None and settings.safety.reads_orbit()


def fixed_port(settings: Settings) -> tuple[np.ndarray, np.ndarray] | None:
    """The port's position and its unit axis in RTN; None if there is none, or it turns."""
    if settings.safety is None or (port := settings.safety.port) is None or settings.target.rotates:
        return None
    if zones_turn(settings):
        return None
    axis = np.ones(3) * port.axis
    return np.ones(3) * port.position, axis / np.linalg.norm(axis)


def volumes(settings: Settings) -> list[tuple[np.ndarray, str, str]]:
    """The semi-axes (3,) in m, the colour and the name of each zone that is about the target."""
    if (safety := settings.safety) is None:
        return []
    zones = (
        (None if zones_turn(settings) else safety.ellipsoid, ORANGE, "ellipsoid"),
        (safety.keep_out_radius, RED, "keep-out sphere"),
    )
    return [(np.ones(3) * size, colour, name) for size, colour, name in zones if size is not None]


def corridor_of(settings: Settings) -> tuple[Corridor, float] | None:
    """The corridor, and how far out from its port it binds, m; None if there is none."""
    if (safety := settings.safety) is None or safety.port is None or safety.corridor is None:
        return None
    reach = safety.corridor.range or safety.keep_out_radius
    return safety.corridor, float(reach - np.linalg.norm(np.ones(3) * safety.port.position))


def draw_zones(
    panel: Axes, settings: Settings, plane: list[int], metres: float
) -> list[np.ndarray]:
    """Draw their outlines as seen across a plane. Returns points that the view should hold."""
    style: dict[str, Any]
    for semi_axes, colour, name in volumes(settings):
        style = {"facecolor": (colour, 0.07), "edgecolor": colour, "linestyle": "--"}
        width, height = 2 * semi_axes[plane] / metres
        panel.add_patch(Ellipse((0, 0), width, height, label=name, zorder=0.6, **style))
    if (fixed := fixed_port(settings)) is None or (bound := corridor_of(settings)) is None:
        return []
    (port, axis), (corridor, length) = fixed, bound
    wall = np.linspace(0, 2 * np.pi, 72, endpoint=False)[:, None]
    across = np.linalg.svd(axis[None])[2][1:]
    outward = np.cos(wall) * across[0] + np.sin(wall) * across[1]
    mouth = port + corridor.radius * outward
    rays = np.cos(corridor.half_angle) * axis + np.sin(corridor.half_angle) * outward
    # Each ray along the wall ends where it leaves the sphere in which the corridor binds.
    reach, along = length + np.linalg.norm(port), (mouth * rays).sum(axis=1)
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


def frame(panel: Axes, points: np.ndarray, shape: float = SHAPE) -> bool:
    """Fit the view to some points. Returns whether both axes have one scale."""
    points = points[np.isfinite(points).all(axis=1)]
    low, high = points.min(axis=0), points.max(axis=0)
    size = (high - low) * (1.06, 1.15)
    width = max(size[0], size[1] * shape) or 1.0
    true_size = np.array([width, width / shape])
    squeezed = (size < true_size / _MOST_SQUEEZE) & (size > 1e-6 * width)
    size = np.where(squeezed, 1.5 * size, true_size)
    centre = (low + high) / 2
    panel.set_xlim(centre[0] - size[0] / 2, centre[0] + size[0] / 2)
    panel.set_ylim(centre[1] - size[1] / 2, centre[1] + size[1] / 2)
    panel.set_box_aspect(1 / shape)
    return not squeezed.any()


def label_phases(
    panel: Axes, result: xr.Dataset, times: np.ndarray, points: np.ndarray, width: float
) -> None:
    """Name each phase beside its part of the nominal path (times, 2), where there is room.

    The view must be set first. `width` is the panel's, in inches.
    """
    low, high = np.array([panel.get_xlim(), panel.get_ylim()]).T
    inches = (points - low) / (high - low) * (size := width * np.array([1, panel.get_box_aspect()]))
    seen = ((inches > 0) & (inches < size)).all(axis=1)
    taken: list[tuple[np.ndarray, np.ndarray]] = []
    for name, start, end in phase_spans(result)[:_MOST_LABELS]:
        if not len(own := np.flatnonzero(seen & (times >= start) & (times <= end))):
            continue
        travelled = np.append(0, np.linalg.norm(np.diff(inches[own], axis=0), axis=1).cumsum())
        k = own[np.searchsorted(travelled, travelled[-1] / 2)]
        text = canvas.literal(name, 24)
        half = np.array([0.036 * len(text) + 0.05, 0.09])
        ways = [(0, 1), (0, -1), (1, 0), (-1, 0)]
        run, rise = np.ptp(inches[seen & (abs(inches - inches[k]) < 0.3).all(axis=1)], axis=0)
        if rise > run:  # a name above a steep path would hide it
            ways = ways[2:] + ways[:2]
        for way in (*ways, (1, 1), (-1, -1), (1, -1), (-1, 1)):
            centre = inches[k] + (offset := (half + 0.14) * way)
            inside = ((centre > half) & (centre < size - half)).all()
            if inside and all((abs(centre - c) > half + h).any() for c, h in taken):
                taken.append((centre, half))
                panel.annotate(
                    text,
                    tuple(points[k]),
                    tuple(72 * offset),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    fontsize=9,
                    color=INK,
                    zorder=6,
                    bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
                    arrowprops={"arrowstyle": "-", "color": INK, "lw": 0.5, "shrinkB": 0},
                ).set_in_layout(False)
                break


def phase_spans(result: xr.Dataset) -> list[tuple[str, float, float]]:
    """The name, start and end (s) of each phase of the plan, as most runs fly it. No abort's."""
    count = len(phases := canvas.own_settings(result).phases)
    ends = np.fmax.accumulate(np.append(0.0, result["phase_end"].values[:count]))
    names = map(str, result["phase_name"].values[:count])
    spans = dict[str, tuple[float, float]]()
    for phase, name, start, end in zip(phases, names, ends, ends[1:], strict=False):
        name = phase.stands_in[0] if phase.stands_in else name  # a repeat is named once
        spans[name] = spans.get(name, (start, end))[0], end
    return [(name, *span) for name, span in spans.items()]
