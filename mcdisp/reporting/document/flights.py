"""The reports of a campaign, of one run flown again, and of a linear covariance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.analysis.summary import summary
from mcdisp.reporting import figures
from mcdisp.reporting.document.blocks import Blocks, Code, Note, Page, Table, counted, picture
from mcdisp.reporting.document.studies import sobol_indices
from mcdisp.reporting.document.verdict import limits_kept, notable_runs, verdict
from mcdisp.reporting.figures.canvas import AXIS_NAMES, largest
from mcdisp.reporting.figures.filtering import chi_square_tests
from mcdisp.reporting.figures.outcomes import burn_statistics
from mcdisp.reporting.terminal import number
from mcdisp.results.storage import scenario_of
from mcdisp.scenario.paths import identifier

_CLOSE_UP = 3.0  # half the width of a close-up, in radii of its zone
_FINAL_ROWS = {
    "{}_nominal": "nominal {}",
    "{}_mean": "mean {}",
    "{}_std": "{} dispersion, 1 sigma",
    "nav_{}_error_mean": "{} navigation error, mean",
    "nav_{}_error_std": "{} navigation error, 1 sigma",
    "filter_{}_sigma": "the filter's own {} sigma",
}


def campaign(result: xr.Dataset, file: str) -> Page:
    """The page of `mcdisp.run`."""
    headline = summary(result)
    facts = {"runs": f"{headline['runs']:,}", "failed runs": f"{headline['failed']:,}"}
    facts |= _duration(result)
    for name, words in (("delta_v", "mean delta-v"), ("miss_distance", "mean miss")):
        if ((metric := headline["metrics"][name])["mean"] or 0) > 1e-6:
            facts[words] = f"{number(metric['mean'])} {metric['units']}"
    if (nearest := headline["metrics"]["min_range"]["min"]) is not None:
        facts["closest approach"] = f"{number(nearest)} m"
    sections = {
        "Verdict": verdict(headline),
        "Trajectory": _trajectory(result),
        "Dispersion": _dispersion(result),
        "Navigation": _navigation(result),
        "Distributions": _distributions(result, headline),
        "Burns": _burns(result),
        "Sensitivity": _sensitivity(result, file),
        "Worst and failed runs": notable_runs(result, file),
    }
    return Page("Monte Carlo campaign", facts, sections)


def replay(result: xr.Dataset, file: str) -> Page:
    """The page of `mcdisp.replay`."""
    run = result.isel(run=0)
    facts = {"run": str(run["run"].item())} | _duration(result)
    for name, words in (("delta_v", "delta-v"), ("miss_distance", "miss")):
        if np.isfinite(value := run[name].item()):
            facts[words] = f"{number(value)} {run[name].units}"
    rows = [
        (
            Code(str(name)),
            values.long_name,
            values.units,
            ", ".join(map(number, values.values.flat)),
        )
        for name, values in run.data_vars.items()
        if "run" in result[name].dims
        and values.size <= 6
        and name not in ("status", "burn_impulse")
        if np.isfinite(values).any()
    ]
    sections = {
        "Limits": limits_kept(result),
        "Trajectory": _trajectory(result),
        "Dispersion": picture(figures.dispersion, result, "The run less the nominal one."),
        "Navigation": _navigation(result),
        "Burns": _burns(result),
        "Figures and draws": [Table(("Variable", "meaning", "unit", "value"), rows, 3)],
    }
    return Page("One run, flown again", facts, sections)


def lincov(result: xr.Dataset, file: str) -> Page:
    """The page of `mcdisp.lincov`."""
    final = result.isel(time=-1)
    facts = _duration(result) | {
        "nominal delta-v": f"{number(float(final['delta_v_nominal']))} m/s",
        "delta-v sigma": f"{number(float(final['delta_v_std']))} m/s",
        "final position sigma, RSS": f"{number(float(np.linalg.norm(final['position_std'])))} m",
    }
    notes = [Note("These sigmas are of first order about the nominal run; no run was sampled.")]
    notes += [Note(f"Not linear: {x}.", "doubt") for x in result.attrs["nonlinear"].splitlines()]
    sections = {
        "Linearity": notes,
        "Trajectory": _trajectory(result),
        "Dispersion": _dispersion(result),
        "Navigation": _navigation(result),
        "Burns": _burns(result),
    }
    return Page("Linear covariance", facts, sections)


def _duration(result: xr.Dataset) -> dict[str, str]:
    seconds = float(result["time"][-1])
    return {"duration": f"{seconds:,.0f} s" if seconds >= 100 else f"{seconds:.3g} s"}


def _trajectory(result: xr.Dataset) -> Blocks:
    settings, caption = scenario_of(result).settings, "The paths in the target's rotating frame."
    if largest(result["position_std"].values) > 1e-6:
        caption += " An ellipse holds 99 % of a Gaussian with the covariance at one instant."
    radii = []
    if (safety := settings.safety) is not None:
        caption += " A path may cross the outline of a zone in one view and still pass beside it."
        radii = [np.max(x) for x in (safety.ellipsoid, safety.keep_out_radius) if x is not None]
    yield from picture(figures.trajectory, result, caption)
    ranges = np.linalg.norm(result["position_nominal"].values, axis=1)
    shown, end = largest(ranges), 2 * (ranges[-1] + 3 * largest(result["position_std"].values[-1]))
    radii = radii or [end] * bool(end > 1e-3)  # with no zone, a close-up of the end
    for within in _CLOSE_UP * np.sort(radii)[::-1]:
        if 4 * within < shown and (ranges < within).any():
            yield from picture(figures.trajectory, result, "Near the target.", within=within)
            shown = within
    yield from picture(figures.history, result, "Over time. Dotted lines part the phases.")
    if settings.phases:
        ends, rows = [0.0, *result["phase_end"].values], []
        names = ("delta_v", "miss_distance") if "run" in result.dims else ()
        for phase, start, end in zip(settings.phases, ends, ends[1:], strict=False):
            own = (result.get(f"{name}_{identifier(phase.name)}") for name in names)
            means = (None if values is None else float(values.mean()) for values in own)
            rows.append((phase.name, phase.kind, f"{start:,.1f}", f"{end:,.1f}", *means))
        mean = "mean " * (result.sizes.get("run", 0) > 1)
        header = ("Phase", "kind", "from (s)", "to (s)", f"{mean}delta-v (m/s)", f"{mean}miss (m)")
        yield Table(header[: 4 + len(names)], rows, 2)


def _dispersion(result: xr.Dataset) -> Blocks:
    yield from picture(figures.dispersion, result, "The true state less the nominal run's.")
    yield from picture(figures.sigmas, result, "Standard deviations over time.")
    yield from picture(figures.arrival, result, "Final positions, from that of the nominal run.")
    navigated = scenario_of(result).settings.navigation is not None
    rows = [
        (words.format(part), values.units, *(values.values[-1].round(9) + 0.0))
        for part in ("position", "velocity")
        for name, words in _FINAL_ROWS.items()
        if navigated or name.startswith("{}")
        if np.isfinite((values := result[name.format(part)])[-1]).any()
    ]
    if rows:
        yield Table(("At the end", "unit", *AXIS_NAMES), rows, 2)


def _navigation(result: xr.Dataset) -> Blocks:
    caption = "The estimate less the truth. The first errors may run off the scale."
    yield from picture(figures.navigation, result, caption)
    shares = "".join(
        f" {name}: {within:.0%} of records are in the band, {above:.0%} above, {below:.0%} below."
        for name, test in chi_square_tests(result).items()
        for below, within, above in [test.shares()]
    ).replace("%", " %")
    caption = (
        "Normalised estimation error and innovation, squared. Above its band a filter is too sure "
        f"of itself, and below it too cautious.{shares}"
    )
    yield from picture(figures.consistency, result, caption)
    if result.sizes.get("run") == 1:
        yield from picture(figures.residuals, result, "The last reading before each record.")


def _distributions(result: xr.Dataset, headline: Mapping[str, Any]) -> Blocks:
    yield from picture(
        figures.distributions,
        result,
        "Of the runs that have a value, with the requirements' limits.",
    )
    rows = [
        (
            Code(name),
            *(metric[key] for key in ("units", "mean", "std", "min")),
            *(metric["percentiles"][percent]["value"] for percent in ("1", "50", "99")),
            metric["percentiles"]["99"]["upper"],
            metric["max"],
        )
        for name, metric in headline["metrics"].items()
        if metric["mean"] is not None
    ]
    confidence = f"{100 * headline['percentile_confidence']:g} % confidence"
    caption = f"99 % of runs are below “bound”, at {confidence}; a dash if the runs are too few."
    for name, metric in headline["metrics"].items():
        if (missing := metric["missing"] - headline["failed"]) > 0:
            caption += f" {name} has no value in {counted(missing, 'run')} that did not fail."
    header = ("Per run", "unit", "mean", "sigma", "min", "1 %", "median", "99 %", "bound", "max")
    if rows:
        yield Table(header, rows, 2, caption)


def _burns(result: xr.Dataset) -> Blocks:
    for drawn in picture(figures.burns, result, "The burns as flown."):
        yield drawn
        mean, sigma = burn_statistics(result)
        header, columns = ["Burn at (s)", *AXIS_NAMES], mean
        if sigma.any():
            header, columns = header + [f"sigma {a}" for a in AXIS_NAMES], np.hstack([mean, sigma])
        times = (f"{time:,.1f}" for time in result["burn_time"].values)
        rows = ((time, *row) for time, row in zip(times, columns, strict=True))
        yield Table(header, rows, caption="In m/s.")


def _sensitivity(result: xr.Dataset, file: str) -> Blocks:
    if "sensitivity_total" in result:
        yield from sobol_indices(result)
        return
    caption = "The largest shares, as a quadratic in each dispersion's draws explains these runs."
    for drawn in picture(figures.sensitivity, result, caption):
        yield drawn
        yield Note(
            "For the share of each noise source too, with standard errors, report on the result of",
            command=f"mcdisp sensitivity {file} -o shares.nc",
        )
