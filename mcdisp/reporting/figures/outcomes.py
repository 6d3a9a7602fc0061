"""What the runs came to: the metrics' distributions, the burns, and what drives the spread."""

import textwrap
from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcdisp.analysis.regression import fitted_shares, varies
from mcdisp.analysis.summary import metric_names
from mcdisp.errors import InputError, suggestion
from mcdisp.reporting.figures import canvas
from mcdisp.reporting.figures.canvas import BLUE, INK, RED
from mcdisp.reporting.viewpoint import whole_of
from mcdisp.reporting.wording import is_flag, metric_name, readable
from mcdisp.results.storage import Result, open_result

MOST_PANELS = 12
_MOST_SOURCES = 6
_FARTHEST_LIMIT = 5.0  # widths of a histogram; a limit beyond that is named, not drawn
_LOGARITHMIC_FROM = 20_000  # runs; the tails are then too low to see on a linear axis
_TOWERING = 0.7  # of the runs; one bar that holds so many flattens the others likewise


def headline_metrics(result: xr.Dataset) -> list[str]:
    """The metrics that the requirements judge, then the vehicle's delta-v and miss.

    With several vehicles, the least distance between any two follows.
    """
    judged = [requirement.metric for requirement in canvas.settings_of(result).requirements]
    own = map(canvas.own_settings(result).whole_metric, ("delta_v", "miss_distance"))
    of_all = ["min_separation"] * ("min_separation" in whole_of(result))
    return list(dict.fromkeys([*judged, *own, *of_all]))


def usual_metrics(result: xr.Dataset) -> list[str]:
    """Those, and the vehicle's closest approach."""
    nearest = canvas.own_settings(result).whole_metric("min_range")
    return list(dict.fromkeys([*headline_metrics(result), nearest]))


def chosen_metrics(metrics: Iterable[str], known: list[str]) -> list[str]:
    """The metrics that a caller names, checked."""
    names = [metrics] if isinstance(metrics, str) else list(metrics)
    for name in names:
        if name not in known:
            raise InputError(f"this result has no metric {name!r}{suggestion(name, known, 40)}")
    return names


def distributions(result: Result, metrics: Iterable[str] | None = None) -> Figure:
    """Histograms of per-run metrics, with the requirements' limits.

    By default: the judged metrics, delta-v, the miss and the closest approach, if they vary. A run
    that no requirement on a metric judges is left out of its histogram, lest it seem to break one.
    """
    result = whole_of(own := open_result(result, "run", "replay"))
    if metrics is None:
        metrics = [name for name in usual_metrics(own) if not is_flag(result, name)][:MOST_PANELS]
    samples = {}
    for name in chosen_metrics(metrics, metric_names(result)):
        values = result[name].values[np.isfinite(result[name].values) & _judged(result, name)]
        if varies(values):
            samples[name] = values
    if not samples:
        raise canvas.NothingToDraw("these metrics do not vary between the runs of this result")
    settings = canvas.settings_of(result)
    figure, axes = canvas.panels(len(samples), 2 if len(samples) == 4 else 3)
    for panel, (name, values) in zip(axes, samples.items(), strict=True):
        units, scale = readable(result[name].units, canvas.largest(values))
        values = values / scale
        edges = bins(values)
        counts, _ = np.histogram(values, len(edges) - 1, (edges[0], edges[-1]))
        panel.stairs(counts, edges, fill=True, color=BLUE, alpha=0.75)
        # A few outliers make bars too low to see.
        panel.plot(
            [values.min(), values.max()],
            [0, 0],
            "^",
            color=INK,
            markersize=4,
            label="extremes",
            clip_on=False,
            transform=panel.get_xaxis_transform(),
        )
        limits = [each.limits(settings) for each in settings.requirements if each.metric == name]
        draw_limits(panel, [(a / scale, b / scale) for a, b in limits], edges[0], edges[-1])
        panel.set_xlabel(canvas.label(result[name].long_name, units))
        panel.set_ylabel("runs" if _judged(result, name).all() else "runs (those judged)")
        if len(values) >= _LOGARITHMIC_FROM or counts.max() > max(_TOWERING * len(values), 50):
            panel.set_ylim(0.5, 2 * counts.max())
            canvas.logarithmic(panel.yaxis)
        else:
            panel.locator_params(axis="y", integer=True)
    return canvas.with_legend(figure)


def _judged(result: xr.Dataset, metric: str) -> np.ndarray:
    """The runs that some requirement on a metric judges; all, if that is none."""
    found = canvas.least_margin(result, metric) < np.inf
    return found if found.any() else ~found


def bins(values: np.ndarray) -> np.ndarray:
    """The edges of a histogram's bars."""
    count = int(np.clip(np.sqrt(len(values)), 8, 80))
    low, high = values.min(), values.max()
    if high - low < 1e9 and (values == np.round(values)).all():  # counts need whole bins
        width = np.ceil((high - low + 1) / count)
        return np.arange(low - 0.5, high + width, width)
    return np.linspace(low, high, count + 1)


def draw_limits(panel: Axes, limits: list[tuple[float, float]], low: float, high: float) -> None:
    """Mark them on a histogram that runs from `low` to `high`."""
    reach, far = _FARTHEST_LIMIT * (high - low), []
    named = {pair for each in limits for pair in zip(("min", "max"), each, strict=True)}
    for word, limit in sorted(named):  # a set's order differs between processes
        if low - reach <= limit <= high + reach:
            panel.axvline(limit, color=RED, linewidth=1.5, label="limit")
        elif np.isfinite(limit):
            far.append((limit, f"{word} {limit:.4g}"))
    if far:
        text = f"limit beyond view: {', '.join(words for _, words in sorted(far)[:2])}"
        panel.set_title(text, loc="right", fontsize=9, color=RED)


def burn_statistics(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the sigma (burns, 3) of each burn, m/s; of a linear covariance, the nominal."""
    if "burn_impulse_std" in result:
        return result["burn_impulse_nominal"].values, result["burn_impulse_std"].values
    if "burn_impulse" not in result or not (ok := result["status"].values == 0).any():
        raise canvas.NothingToDraw("this result has no burns")
    flown = result["burn_impulse"].values[ok]
    lit = np.ones((*flown.shape[:2], 1))
    if "burn_start" in result:  # a burn's figures are those of the runs that reach it
        lit = np.isfinite(result["burn_start"].values[ok])[..., None]
    mean = flown.sum(axis=0) / np.maximum(count := lit.sum(axis=0), 1)
    return mean, np.sqrt((lit * (flown - mean) ** 2).sum(axis=0) / np.maximum(count - 1, 1))


def burns(result: Result) -> Figure:
    """Each burn's components at its time: the mean, with 3 sigma on each side."""
    result = canvas.flight(result)
    mean, sigma = burn_statistics(result)
    if not (live := canvas.live_axes(np.stack([mean, sigma]))):
        raise canvas.NothingToDraw("every burn of this result is zero")
    figure, axes = canvas.panels(len(live))
    for panel, k in zip(axes, live, strict=True):
        times = canvas.time_axis(panel, result, result["burn_time"].values)
        panel.axhline(0, color=canvas.GREY, linewidth=0.8)
        errors, words = (3 * sigma[:, k], "burn ± 3 sigma") if sigma.any() else (None, "burn")
        panel.errorbar(times, mean[:, k], errors, fmt="o", color=BLUE, ms=4, capsize=3, label=words)
        panel.set_ylabel(f"{canvas.AXIS_NAMES[k]} impulse (m/s)")
    return canvas.with_legend(figure)


def sensitivity(result: Result, metrics: Iterable[str] | None = None) -> Figure:
    """The share of each metric's variance that is due to each source.

    These are the Sobol' indices of `mcdisp.sensitivity` if the result has them. Otherwise they are
    fitted to a campaign's own draws, which cannot tell one noise source from another.
    """
    result = whole_of(seen := open_result(result, "run", "sensitivity"))
    flown = "sensitivity_total" in result
    known = result["metric"].values.tolist() if flown else metric_names(result)
    if metrics is None:
        metrics = ([name for name in headline_metrics(seen) if name in known] or known)[:6]
    names = chosen_metrics(metrics, known)
    if flown:
        indices = result.sel(metric=names)
        shares = {
            name: dict(zip(result["source"].values, row, strict=True))
            for name, row in zip(names, indices["sensitivity_total"].values, strict=True)
        }
    else:
        shares = fitted_shares(result, names)
    if not shares:
        raise canvas.NothingToDraw("shares need dispersions, 100 runs, and a metric that varies")
    bars = min(max(map(len, shares.values())), _MOST_SOURCES)
    figure, axes = canvas.panels(len(shares), 2, 1.0 + 0.24 * bars)
    for panel, (name, by_source) in zip(axes, shares.items(), strict=True):
        sources = sorted(by_source, key=lambda source: -by_source[source])[:_MOST_SOURCES]
        places, values = range(len(sources)), np.array([100 * by_source[s] for s in sources])
        if flown:
            own = indices.sel(metric=name, source=sources)
            errors = 100 * own["sensitivity_total_error"].values
            panel.barh(places, values, 0.7, color=BLUE, alpha=0.35, label="with interactions")
            panel.barh(places, 100 * own["sensitivity_first"], 0.35, color=BLUE, label="alone")
            panel.errorbar(
                values,
                places,
                xerr=errors,
                fmt="none",
                color=INK,
                linewidth=0.9,
                capsize=2,
                label="standard error",
            )
        else:
            drawn = panel.barh(places, values, 0.7, color=BLUE, alpha=0.75)
            panel.bar_label(drawn, fmt="%.0f", padding=3, fontsize=9)
        panel.set_yticks(places, [canvas.literal(source, 36) for source in sources])
        panel.set(xlim=(0, 110), ylim=(len(sources) - 0.4, -0.6), xticks=range(0, 101, 25))
        panel.set_xlabel("share of the variance (%)")
        canvas.title(panel, textwrap.fill(canvas.literal(metric_name(result, name)), 31))
        panel.yaxis.grid(False)
    return canvas.with_legend(figure)
