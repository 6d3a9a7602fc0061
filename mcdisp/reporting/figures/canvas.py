"""What the figures share: colours, panels, labels and the time axis."""

import math
import textwrap
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mcdisp.analysis.vehicles import partner_name
from mcdisp.errors import ResultError
from mcdisp.reporting.viewpoint import origin_of, vehicle_of, whole_of
from mcdisp.reporting.wording import AXIS_NAMES, readable
from mcdisp.results.requirements import margins
from mcdisp.results.storage import Result, open_result, scenario_of
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings

# Okabe and Ito's palette, which readers with any colour vision can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
INK, GREY, FAINT = "#1c2733", "#7b8794", "#e4e8ec"
AXIS_COLOURS = (BLUE, ORANGE, GREEN)
PARTS = {"position": "m", "velocity": "m/s"}
WIDTH = 10.5  # inches

_ROUNDING = {"position": 1e-6, "velocity": 1e-9}  # what inertial states leave in relative ones
_MOST_RUNS_DRAWN = 50
_MOST_VECTOR_POINTS = 1500  # a longer curve is saved as pixels, which bounds a file's size
_MOST_PHASE_LINES = 20
_WIDE_SPAN = 30.0  # of a sigma's greatest value over its least, from which an axis is logarithmic
_remembered: dict[str, Scenario] = {}


class NothingToDraw(ResultError):
    """The result does not hold what this figure shows."""


def flight(result: Result) -> xr.Dataset:
    """A result that describes a flight: a campaign, a replay or a linear covariance."""
    return open_result(result, "run", "replay", "lincov")


def scenario(result: xr.Dataset) -> Scenario:
    """A result's own. A page asks dozens of times, so the last is remembered."""
    text = str(result.attrs["scenario"])
    if (found := _remembered.get(text)) is None:
        found = scenario_of(whole_of(result))
        if not found.missing:  # a plug-in may yet be loaded
            _remembered.clear()
            _remembered[text] = found
    return found


def settings_of(result: xr.Dataset) -> Settings:
    """Those of a result's scenario."""
    return scenario(result).settings


def own_settings(result: xr.Dataset) -> Settings:
    """The scenario as the vehicle has it whose `position` the result holds."""
    return settings_of(result).views()[vehicle_of(result)]


def origin(result: xr.Dataset) -> str:
    """The vehicle from which `position` counts."""
    return origin_of(result, own_settings(result))


def zoned(result: xr.Dataset) -> Settings:
    """`own_settings`, without the zones unless they are about that vehicle."""
    view = own_settings(result)
    return (
        view if origin(result) == partner_name(view) else view.model_copy(update={"safety": None})
    )


def in_step(result: xr.Dataset) -> np.ndarray:
    """Whether all runs have shared their phases up to each record; later they are a mixture."""
    if "runs_in_phase" not in result:
        return np.ones(result.sizes["time"], bool)
    return np.logical_and.accumulate((result["runs_in_phase"].values > 0).sum(axis=1) <= 1)


def least_margin(result: xr.Dataset, metric: str | None = None) -> np.ndarray:
    """Each run's, over all the requirements or those on a metric; infinite if none judges it."""
    settings, result = settings_of(result), whole_of(result)
    chosen = (each for each in settings.requirements if metric in (None, each.metric))
    found = [margins(each, settings, result) for each in chosen]
    return np.reshape(found, (len(found), result.sizes["run"])).min(axis=0, initial=np.inf)


def kept_breaking(result: xr.Dataset, metric: str | None = None) -> np.ndarray:
    """Whether each run that `kept` gives breaks some requirement; or one on this metric."""
    if "kept_run" not in result.coords:
        return np.zeros(0, bool)
    numbers = result["kept_run"].values[:_MOST_RUNS_DRAWN]
    return np.isin(numbers, result["run"].values[least_margin(result, metric) < 0])


def limits_of(result: xr.Dataset, metric: str) -> tuple[float, float]:
    """The tightest limits that the requirements put on a metric; infinite where there is none."""
    settings, metric = settings_of(result), own_settings(result).whole_metric(metric)
    stated = [each.limits(settings) for each in settings.requirements if each.metric == metric]
    lows, highs = zip((-math.inf, math.inf), *stated, strict=True)
    return max(lows), min(highs)


def title(panel: Axes, words: str, place: Literal["left", "center"] = "left") -> None:
    """Head a panel."""
    panel.set_title(words, loc=place, fontsize=10, fontweight="bold")


def panels(count: int, columns: int = 3, height: float = 2.6) -> tuple[Figure, list[Axes]]:
    """A figure of exactly `count` panels, in rows that are `height` inches tall and always full."""
    rows = math.ceil(count / columns)
    layout = ConstrainedLayoutEngine(w_pad=0.09, h_pad=0.08)
    figure = Figure(figsize=(WIDTH, rows * height + 0.5), layout=layout)
    lengths = [len(row) for row in np.array_split(range(count), rows)]
    cells = math.lcm(*lengths)
    grid, axes = figure.add_gridspec(rows, cells), []
    for row, length in enumerate(lengths):
        for first in range(0, cells, cells // length):
            axes.append(panel := figure.add_subplot(grid[row, first : first + cells // length]))
            panel.spines[["top", "right"]].set_visible(False)
            panel.spines[["left", "bottom"]].set_color(GREY)
            panel.tick_params(which="both", color=GREY, labelsize=9)
            panel.grid(color=FAINT, linewidth=0.7)
            panel.set_axisbelow(True)
            panel.locator_params(nbins=5 if length > 2 else 7)
            panel.ticklabel_format(useOffset=False, scilimits=(-4, 6))
    return figure, axes


def with_legend(figure: Figure) -> Figure:
    """The figure, with one legend above all its panels."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        columns = max(1, min(len(entries), 140 // (max(map(len, entries)) + 5)))
        columns = math.ceil(len(entries) / math.ceil(len(entries) / columns))
        figure.legend(
            entries.values(), entries, loc="outside upper center", ncols=columns, frameon=False
        )
    return figure


def literal(text: object, longest: int = 70) -> str:
    """A user's text as a label: one line of bounded length, never read as mathematics."""
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    shown = shown if len(shown) <= longest else f"{shown[: longest - 1]}…"
    return shown.replace("$", r"\$")


def label(words: object, units: str, width: int = 40) -> str:
    """An axis label, which always states its unit."""
    unit = "dimensionless" if units in ("", "1") else units.replace("^2", "²")
    return textwrap.fill(f"{literal(words)} ({literal(unit)})", width)


def time_axis(panel: Axes, result: xr.Dataset, times: np.ndarray | None = None) -> np.ndarray:
    """Label the time axis and mark the phases. Returns the records, or `times`, in its unit."""
    records = result["time"].values
    unit, seconds = readable("s", records[-1])
    panel.set_xlabel(f"time ({unit})")
    panel.margins(x=0 if times is None else 0.03)
    ends = result["phase_end"].values[:-1]
    if not in_step(result).all():  # an abort's phases have no one time
        ends = ends[: len(own_settings(result).phases)]
    if len(ends) <= _MOST_PHASE_LINES:
        for end in ends:
            panel.axvline(end / seconds, color=GREY, linewidth=0.7, linestyle=":")
    return (records if times is None else times) / seconds


def line(panel: Axes, x: np.ndarray, y: np.ndarray, colour: str, **style: Any) -> None:
    """Draw one curve."""
    style = {"linewidth": 1.4, "rasterized": len(x) > _MOST_VECTOR_POINTS} | style
    panel.plot(x, y, color=colour, **style)


def band(panel: Axes, x: np.ndarray, ends: Iterable[Any], colour: str, name: str) -> None:
    """Shade between a low and a high curve."""
    dense = len(x) > _MOST_VECTOR_POINTS
    style: dict[str, Any] = {"facecolor": (colour, 0.15), "edgecolor": colour, "linewidth": 0.5}
    panel.fill_between(x, *ends, label=name, rasterized=dense, **style)


def kept(result: xr.Dataset, name: str) -> np.ndarray:
    """The histories (runs, time, 3) to draw of a variable; a linear covariance has none."""
    if name not in result:
        return np.empty((0, result.sizes["time"], 3))
    return result[name].values[:_MOST_RUNS_DRAWN]


def bundle(panel: Axes, x: np.ndarray, y: np.ndarray, marked: np.ndarray | None = None) -> None:
    """Draw the histories of some runs, (runs, time): faintly, unless there is only one.

    `marked` says which of them break a requirement.
    """
    if len(y) == 1:
        line(panel, np.ravel(x), y[0], BLUE, label="the run", linewidth=1.1)
    elif len(y):
        curves = np.stack(np.broadcast_arrays(x, y), axis=-1)
        style: dict[str, Any] = {"linewidths": 0.5, "alpha": 0.35, "rasterized": True, "zorder": 1}
        panel.add_collection(LineCollection(list(curves), colors=GREY, **style))
        panel.plot([], [], color=GREY, linewidth=0.7, label=f"{len(y)} runs")
        if marked is not None and marked.any():
            style |= {"linewidths": 0.7, "alpha": 0.7}
            panel.add_collection(LineCollection(list(curves[marked]), colors=RED, **style))
            panel.plot([], [], color=RED, linewidth=0.9, label="breaks a requirement")


def logarithmic(axis: Axis) -> None:
    """Make an axis logarithmic, with plain numbers on it. Its data must be drawn first."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    low, high = axis.get_view_interval()
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def range_axis(panel: Axes) -> None:
    """Fit the vertical axis to distances: from zero, or logarithmic if they span decades."""
    low, high = panel.dataLim.intervaly
    if high > 20 * low > 0:
        panel.set_ylim(low / 1.5, 1.5 * high)
        logarithmic(panel.yaxis)
    else:
        panel.set_ylim(0, 1.08 * high or 1)


def signed_logarithmic(panel: Axes, envelope: np.ndarray) -> bool:
    """Make the vertical axis logarithmic on each side of zero, if `envelope` spans decades."""
    sizes = envelope[np.isfinite(envelope) & (envelope > 1e-7 * largest(envelope))]
    if not len(sizes) or sizes.max() < _WIDE_SPAN * (low := np.quantile(sizes, 0.1)):
        return False
    first, last = math.floor(math.log10(low) + 0.5), math.floor(math.log10(sizes.max()))
    panel.set_yscale("symlog", linthresh=10.0**first)
    decades = 10.0 ** np.arange(last, first - 1, -math.ceil((last - first + 1) / 3))
    ticks = [*-decades, 0.0, *decades[::-1]]
    panel.set_yticks(ticks, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    panel.set_yticks([], minor=True)
    panel.set_ylim(-2 * sizes.max(), 2 * sizes.max())
    return True


def largest(values: Any) -> float:
    """The greatest finite magnitude; 0 if there is none."""
    values = np.asarray(values)
    return float(np.max(np.abs(values), initial=0.0, where=np.isfinite(values)))


def live_axes(sizes: np.ndarray, floor: float = 1e-9) -> list[int]:
    """The axes on which values (..., 3) are more than rounding: of the others, and of `floor`."""
    peaks = [largest(sizes[..., k]) for k in range(3)]
    return [k for k in range(3) if peaks[k] > max(floor, 1e-9 * max(peaks))]


def state_panels(
    result: xr.Dataset, sizes: dict[str, Any], words: str, lack: str
) -> tuple[Figure, list[Any]]:
    """A panel over time for each part and axis whose `sizes` (..., 3) are more than rounding.

    Returns the figure, and (panel, times, part, axis) for each. `lack` says why there may be none.
    """
    cells = [(part, k) for part in PARTS for k in live_axes(np.array(sizes[part]), _ROUNDING[part])]
    if not cells:
        raise NothingToDraw(lack)
    figure, grid = panels(len(cells), 2 if len(cells) == 4 else 3, 2.6)
    for panel, (part, k) in zip(grid, cells, strict=True):
        panel.set_ylabel(label(words.format(part), PARTS[part], 28))
        title(panel, AXIS_NAMES[k], "center")
    return figure, [(p, time_axis(p, result), *cell) for p, cell in zip(grid, cells, strict=True)]
