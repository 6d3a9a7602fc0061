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
from mcdisp.reporting.document.verdict import limits_kept, notable_runs, open_points, verdict
from mcdisp.reporting.figures.canvas import least_margin


def campaign(result: xr.Dataset, file: str) -> Page:
    """The page of `mcdisp.run`."""
    headline = summary(result)
    outcome, facts = headline["verification"], {"runs": f"{headline['runs']:,}"}
    if outcome:
        facts["runs that break a requirement"] = f"{(least_margin(result) < 0).sum():,}"
    if headline["failed"]:
        facts["runs that broke down"] = f"{headline['failed']:,}"
    means = {"delta_v": "mean delta-v", "miss_distance": "mean miss"}
    if "aborted" in result and (aborted := int((result["aborted"] == 1).sum())):
        facts["runs that abort"] = f"{aborted:,}"
        del means["miss_distance"]  # it would be the aborts' distance
    facts |= sections.duration(result)
    for name, words in means.items():
        if ((metric := headline["metrics"][name])["mean"] or 0) > 1e-6:
            facts[words] = f"{number(metric['mean'])} {metric['units']}"
    if (nearest := headline["metrics"]["min_range"]["min"]) is not None:
        facts["closest approach" + ", coast included" * sections.coasts(result)] = (
            f"{number(nearest)} m"
        )
    drawn = (
        (each, shown) for each in judged.candidates(result, outcome) for shown in each.of(result)
    )
    key, *first = next(drawn, (None,))
    body: dict[str, Iterable[Block]] = {
        "Verdict": [*verdict(result, headline), *first, *open_points(outcome)],
        "Broken requirements": broken_requirements(result, outcome, file),
        "Safety": sections.safety(result, key),
        "Operations": sections.operations(result, headline, key),
        "Trajectory": sections.trajectory(result, key),
        "Dispersion": sections.dispersion(result),
        "Navigation": sections.navigation(result),
        "Attitude": sections.attitude(result),
        "Distributions": sections.distributions(result, headline),
        "Burns": sections.burns(result),
        "Sensitivity": sections.sensitivity(result, file),
        "Worst runs": notable_runs(result, file),
    }
    return Page("Monte Carlo campaign", facts, body, warned=True)


def replay(result: xr.Dataset, file: str) -> Page:
    """The page of `mcdisp.replay`."""
    run = result.isel(run=0)
    facts = {"run": str(run["run"].item())} | sections.duration(result)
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
    body = {
        "Limits": limits_kept(result),
        "Safety": sections.safety(result),
        "Trajectory": sections.trajectory(result),
        "Dispersion": picture(figures.dispersion, result, "The run less the nominal one."),
        "Navigation": sections.navigation(result),
        "Attitude": sections.attitude(result),
        "Burns": sections.burns(result),
        "Figures and draws": [Table(("Variable", "meaning", "unit", "value"), rows, 3)],
    }
    return Page("One run, flown again", facts, body)


def lincov(result: xr.Dataset, file: str) -> Page:
    """The page of `mcdisp.lincov`."""
    final = result.isel(time=-1)
    facts = sections.duration(result) | {
        "nominal delta-v": f"{number(float(final['delta_v_nominal']))} m/s",
        "delta-v sigma": f"{number(float(final['delta_v_std']))} m/s",
        "final position sigma, RSS": f"{number(float(np.linalg.norm(final['position_std'])))} m",
    }
    notes = [
        Note("These sigmas are of first order about the nominal run."),
        uncertainty.check(result),
    ]
    notes += [Note(f"Not linear: {x}.", "doubt") for x in result.attrs["nonlinear"].splitlines()]
    body = {
        "Linearity": notes,
        "Trajectory": sections.trajectory(result),
        "Dispersion": sections.dispersion(result),
        "Navigation": sections.navigation(result),
        "Attitude": sections.attitude(result),
        "Burns": sections.burns(result),
    }
    return Page("Linear covariance", facts, body)
