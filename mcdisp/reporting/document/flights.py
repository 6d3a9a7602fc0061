"""The reports of a campaign, of one run flown again, and of a linear covariance."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from mcdisp.analysis.summary import summary
from mcdisp.reporting import figures, uncertainty
from mcdisp.reporting.blocks import Block, Code, Note, Page, Table, number
from mcdisp.reporting.document import judged, sections
from mcdisp.reporting.document.causes import broken_requirements
from mcdisp.reporting.document.pictures import picture
from mcdisp.reporting.document.vehicles import vehicles
from mcdisp.reporting.document.verdict import limits_kept, notable_runs, open_points, verdict
from mcdisp.reporting.figures.canvas import least_margin, own_settings, settings_of
from mcdisp.reporting.viewpoint import vehicle_of, whole_of

_OF_ALL = (figures.vehicles, figures.least_distances, figures.distributions)


def campaign(own: xr.Dataset, file: str) -> Page:
    """The page of `mcdisp.run`. Here and below, `own` is the result as its vehicle has it."""
    headline = summary(result := whole_of(own))
    outcome, facts = headline["verification"], {"runs": f"{headline['runs']:,}"}
    if outcome:
        facts["runs that break a requirement"] = f"{(least_margin(result) < 0).sum():,}"
    if headline["failed"]:
        facts["runs that broke down"] = f"{headline['failed']:,}"
    views = settings_of(result).views().values()
    flags = (view.whole_metric("aborted") for view in views)
    aborts = [result[flag].values == 1 for flag in flags if flag in result]
    means = {"delta_v": "mean delta-v", "miss_distance": "mean miss"}
    if aborted := int(np.any(aborts, axis=0).sum()):
        facts["runs that abort"] = f"{aborted:,}"
    if "aborted" in own and (own["aborted"] == 1).any():
        del means["miss_distance"]  # it would be the aborts' distance
    facts |= sections.duration(result)
    for name, words in means.items():
        metric = headline["metrics"][own_settings(own).whole_metric(name)]
        if (metric["mean"] or 0) > 1e-6:
            facts[_of(own, words)] = f"{number(metric['mean'])} {metric['units']}"
    name, words = "min_range", "closest approach" + ", coast included" * sections.coasts(own)
    if "vehicles" in headline:
        name, words = "min_separation", f"least distance among {result.sizes['vehicle']} vehicles"
    if (nearest := headline["metrics"][name]["min"]) is not None:
        facts[words] = f"{number(nearest)} m"
    drawn = ((each, shown) for each in judged.candidates(own, outcome) for shown in each.of(own))
    key, *first = next(drawn, (None,))
    if key is not None and "vehicles" in headline and key.draw not in _OF_ALL:
        first = [x._replace(caption=f"{vehicle_of(own)}: {x.caption}") for x in first]
    body: dict[str, Iterable[Block]] = {
        "Verdict": [*verdict(result, headline), *first, *open_points(outcome)],
        "Broken requirements": broken_requirements(result, outcome, file),
        "Vehicles": vehicles(own, headline, key),
        _of(own, "Safety"): sections.safety(own, key),
        _of(own, "Operations"): sections.operations(own, headline, key),
        _of(own, "Trajectory"): sections.trajectory(own, key),
        _of(own, "Dispersion"): sections.dispersion(own),
        _of(own, "Navigation"): sections.navigation(own),
        _of(own, "Attitude"): sections.attitude(own),
        "Distributions": sections.distributions(own, headline),
        _of(own, "Burns"): sections.burns(own),
        "Sensitivity": sections.sensitivity(own, file),
        "Worst runs": notable_runs(own, file),
    }
    return Page("Monte Carlo campaign", facts, body, warned=True)


def _of(own: xr.Dataset, words: str) -> str:
    """A heading, which names the page's vehicle if there are several."""
    return f"{words}: {vehicle_of(own)}" if "vehicle" in own.coords else words


def replay(own: xr.Dataset, file: str) -> Page:
    """The page of `mcdisp.replay`."""
    run, result = own.isel(run=0), whole_of(own)
    facts = {"run": str(run["run"].item())} | sections.duration(result)
    for name, words in (("delta_v", "delta-v"), ("miss_distance", "miss")):
        if np.isfinite(value := run[name].item()):
            facts[_of(own, words)] = f"{number(value)} {run[name].units}"
    run, minor = result.isel(run=0), sections.left_out(own)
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
        and name not in ("status", "burn_impulse", *minor)
        and not {"vehicle", "pair"} & set(values.dims)
        if np.isfinite(values).any()
    ]
    body = {
        "Limits": limits_kept(result),
        "Vehicles": vehicles(own, summary(result)) if "vehicle" in own.coords else (),
        _of(own, "Safety"): sections.safety(own),
        _of(own, "Trajectory"): sections.trajectory(own),
        _of(own, "Dispersion"): picture(figures.dispersion, own, "The run less the nominal one."),
        _of(own, "Navigation"): sections.navigation(own),
        _of(own, "Attitude"): sections.attitude(own),
        _of(own, "Burns"): sections.burns(own),
        "Figures and draws": [Table(("Variable", "meaning", "unit", "value"), rows, 3)],
    }
    return Page("One run, flown again", facts, body)


def lincov(own: xr.Dataset, file: str) -> Page:
    """The page of `mcdisp.lincov`."""
    final, result = own.isel(time=-1), whole_of(own)
    figures_of = {
        "nominal delta-v": (final["delta_v_nominal"], "m/s"),
        "delta-v sigma": (final.get("delta_v_std"), "m/s"),
        "final position sigma, RSS": (np.linalg.norm(final["position_std"]), "m"),
    }
    facts = sections.duration(result) | {
        _of(own, words): f"{number(float(value))} {unit}"
        for words, (value, unit) in figures_of.items()
        if value is not None
    }
    notes = [
        Note("These sigmas are of first order about the nominal run."),
        uncertainty.check(result),
    ]
    notes += [Note(f"Not linear: {x}.", "doubt") for x in result.attrs["nonlinear"].splitlines()]
    body = {
        "Linearity": notes,
        "Vehicles": vehicles(own),
        _of(own, "Trajectory"): sections.trajectory(own),
        _of(own, "Dispersion"): sections.dispersion(own),
        _of(own, "Navigation"): sections.navigation(own),
        _of(own, "Attitude"): sections.attitude(own),
        _of(own, "Burns"): sections.burns(own),
    }
    return Page("Linear covariance", facts, body)
