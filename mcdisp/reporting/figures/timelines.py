"""The state and its dispersion over time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcdisp.analysis.repetitions import folded, repeats
from mcdisp.reporting.figures import canvas
from mcdisp.reporting.figures.canvas import BLUE, GREEN, INK, ORANGE, PARTS, RED
from mcdisp.results.operations import runs_in_phases
from mcdisp.results.storage import Result
from mcdisp.scenario.document.paths import identifier

_TIMELINE_POINTS = 1000
_MOST_ABORTS = 500  # marked in each phase
_DECADES = 7  # shown below a sigma's peak; a start at zero would otherwise take the whole axis


def history(result: Result) -> Figure:
    """Position, velocity, range and delta-v: the mean of a campaign, or else the one run.

    Where runs have phases of their own, their mean is a path that none flies: the nominal is drawn.
    """
    result = canvas.flight(result)
    single = result.sizes.get("run") == 1 and result.sizes["kept_run"] == 1
    mixed = not canvas.in_step(result).all() and np.isfinite(result["position_nominal"][-1]).all()
    which = "nominal" if mixed else "mean"
    state = {p: result[p].values[0] if single else result[f"{p}_{which}"].values for p in PARTS}
    if not np.isfinite(state["position"]).any():
        raise canvas.NothingToDraw("this result has no history: every run failed")
    mean, spent = "" if single else f"{which} ", _delta_v(result, single)
    command = result["command"].values[0] if single else np.zeros(3)
    vectors = [(f"{mean}{part}", PARTS[part], values) for part, values in state.items()]
    vectors += [("command", "m/s^2", command)] * bool(canvas.largest(command))
    figure, axes = canvas.panels(len(vectors) + 1 + bool(canvas.largest(spent)), 2, 2.4)
    for panel, (words, units, values) in zip(axes, vectors, strict=False):
        times = canvas.time_axis(panel, result)
        for name, colour, y in zip(canvas.AXIS_NAMES, canvas.AXIS_COLOURS, values.T, strict=True):
            canvas.line(panel, times, y, colour, label=name)
        panel.set_ylabel(canvas.label(words, units))
    ranges = np.linalg.norm(state["position"], axis=1)
    scalars = [("range" if single else f"range of the {which}", "m", ranges)]
    scalars += [(f"{'mean ' * bool(mixed)}delta-v so far", "m/s", spent)]
    for panel, (words, units, values) in zip(axes[len(vectors) :], scalars, strict=False):
        canvas.line(panel, canvas.time_axis(panel, result), values, INK)
        panel.set_ylabel(canvas.label(words, units))
        if values is ranges and np.nanmax(values) > 100 * np.nanmin(values) > 1e-3:
            canvas.logarithmic(panel.yaxis)
        else:
            panel.set_ylim(0, 1.06 * canvas.largest(values) or 1)
    return canvas.with_legend(figure)


def _delta_v(result: xr.Dataset, single: bool) -> np.ndarray:
    if single:
        return result["cumulative_delta_v"].values[0]
    return result["delta_v_mean" if "delta_v_mean" in result else "delta_v_nominal"].values


def dispersion(result: Result) -> Figure:
    """The true state less the nominal one: the kept runs, and the mean with 3 sigma about it."""
    result = canvas.flight(result)
    offsets = {p: (result[f"{p}_mean"] - result[f"{p}_nominal"]).values for p in PARTS}
    sizes = {p: [offsets[p], offsets[p] + result[f"{p}_std"].values] for p in PARTS}
    lack = "the runs of this result do not differ from a nominal run"
    figure, cells = canvas.state_panels(result, sizes, "{} less nominal", lack)
    for panel, times, part, k in cells:
        nominal, sigma = (result[f"{part}_{key}"].values[:, k] for key in ("nominal", "std"))
        canvas.bundle(panel, times, canvas.kept(result, part)[..., k] - nominal)
        draw_spread(panel, times, offsets[part][:, k], sigma)
        canvas.signed_logarithmic(panel, np.abs(offsets[part][:, k]) + 3 * sigma)
    return canvas.with_legend(figure)


def draw_spread(panel: Axes, times: np.ndarray, mean: np.ndarray, sigma: np.ndarray) -> None:
    """Draw a mean and 3 sigma about it, unless there are too few runs to have a sigma."""
    if canvas.largest(sigma):
        canvas.band(panel, times, (mean - 3 * sigma, mean + 3 * sigma), BLUE, "mean ± 3 sigma")
        canvas.line(panel, times, mean, BLUE, label="mean", linewidth=1.1)


def sigmas(result: Result) -> Figure:
    """On logarithmic axes, the sigmas of the dispersion, the navigation error and the filter."""
    result = canvas.flight(result)
    curves = (
        ("{}_std", "true dispersion", INK, "-"),
        ("nav_{}_error_std", "navigation error", BLUE, "-"),
        ("filter_{}_sigma", "as the filter believes", ORANGE, "--"),
    )
    sizes = {p: [result[name.format(p)].values for name, *_ in curves[:2]] for p in PARTS}
    lack = "the runs of this result do not differ from each other"
    figure, cells = canvas.state_panels(result, sizes, "{} sigma", lack)
    for panel, times, part, k in cells:
        drawn = [result[name.format(part)].values[:, k] for name, *_ in curves]
        floor = canvas.largest(drawn) / 10**_DECADES
        for values, (_, words, colour, dashes) in zip(drawn, curves, strict=True):
            if (values > floor).any():
                shown = np.where(values > floor, values, np.nan)
                canvas.line(panel, times, shown, colour, linestyle=dashes, label=words)
        low, high = panel.dataLim.intervaly
        if high > 10 * low > 0:
            canvas.logarithmic(panel.yaxis)
        else:
            panel.set_ylim(0, 1.06 * canvas.largest(drawn) or 1)
    return canvas.with_legend(figure)


def phases(result: Result) -> Figure:
    """A row for each phase, as thick at each time as the runs that are in it, and the aborts."""
    result = canvas.flight(result)
    if "runs_in_phase" not in result:
        raise canvas.NothingToDraw("all runs of this result share their phases")
    settings, unmarked = canvas.own_settings(result), result["phase_end"] * np.nan
    specs, result = settings.all_phases(), result.assign(phase_end=unmarked)
    rows = folded((p.name, repeats(p) | {"place": k}) for k, p in enumerate(specs))
    figure, (panel,) = canvas.panels(1)
    figure.set_figheight(1.3 + 0.26 * len(rows))
    dates = np.stack([result[f"end_time_{identifier(p.name, specs)}"].values for p in specs])
    grid = np.linspace(0, canvas.largest(dates) or 1.0, _TIMELINE_POINTS)
    counts = runs_in_phases(dates, grid, np.fmax.reduce(dates))
    times, names = canvas.time_axis(panel, result, grid), []
    flown, planned = np.isfinite(dates), len(settings.phases)
    last = flown[:planned].sum(axis=0) - 1  # the phase in which any abort fires
    for k, (name, own) in enumerate(rows.items()):
        places = [each["place"] for each in own]
        # By the root, so that a few runs show.
        half = 0.42 * np.sqrt(counts[:, places].sum(axis=1) / max(counts[0].sum(), 1))
        colour, words = (GREEN, "hold") if specs[places[0]].holds else (BLUE, "under way")
        colour, words = (ORANGE, "abort") if places[0] >= planned else (colour, words)
        style: dict[str, Any] = {"color": colour, "linewidth": 0, "label": words, "step": "pre"}
        panel.fill_between(times, k - half, k + half, rasterized=True, **style)
        names.append(f"{canvas.literal(name, 30)} ({flown[places[0]].sum():,})")
        if "abort_time" in result:
            fired = result["abort_time"].values[np.isin(last, places)]
            if len(fired := fired[np.isfinite(fired)][:_MOST_ABORTS]):
                at, style = canvas.time_axis(panel, result, fired), {"rasterized": True}
                panel.plot(at, k + 0 * at, "|", color=RED, label="an abort fires", **style)
    panel.set_yticks(range(len(names)), names)
    panel.set(ylim=(len(names) - 0.4, -0.6), ylabel="phase (runs)")
    return canvas.with_legend(figure)
