"""The layout of a rare result. docs/dataset.md describes it for users."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mcdisp.analysis.rare import failure_drivers
from mcdisp.analysis.rare.chains import LENGTH, compact, join, take
from mcdisp.analysis.rare.estimate import Estimate, curve
from mcdisp.analysis.rare.events import KEPT, Division, Part
from mcdisp.analysis.rare.flights import Judge
from mcdisp.analysis.rare.tallies import Tally
from mcdisp.engine.standard_normal_space import GivenCampaign, Points
from mcdisp.results import audits, notices, plans, replay_inputs
from mcdisp.results.criteria import Criterion
from mcdisp.results.dataset import Variables, campaign_dataset, skeleton, variable
from mcdisp.results.diagnostics import diagnostics
from mcdisp.results.partial import Partial
from mcdisp.scenario.tables.requirements import Requirement

SIDES = ("min", "max")
_ORDINARY = 24  # flights, to draw the failing ones among

_OF_A_REQUIREMENT = {
    "failure_probability": ("value", "probability of not passing; NaN if it is only bounded"),
    "failure_probability_low": ("low", "lower end of its two-sided 90 % interval"),
    "failure_probability_high": ("high", "upper end of its two-sided 90 % interval"),
    "failure_probability_least": ("least", "lower bound at the requirement's confidence"),
    "failure_probability_most": ("most", "upper bound at that confidence, with unresolved flights"),
    "unresolved_probability": ("unresolved", "of passing by less than the method's own error"),
    "ancestors": ("ancestors", "effective number of independent failing flights"),
    "outcome": ("outcome", "how the search ended"),
    "outcome_cause": ("cause", "switches that a trouble is with, or why no flight is judged"),
    "flights_needed": ("needed", "budget that should verify it, if the outcome is `faults`"),
}
_OF_A_PART = {
    "requirement": "requirement that this part of the search belongs to",
    "limit": "which of its limits is passed",
    "faults": "faults that are imposed, and any switch, abort or draw that picks its flights",
    "weight": "probability of these faults and no other unlikely one, and of that draw",
    "probability": "what this part adds to the probability of failure",
    "bound": "the most that it adds, at 95 % confidence",
    "outcome": "how its search ended",
    "levels": "levels flown",
    "flights": "flights, without its pilot",
    "ancestors": "effective number of independent failing flights",
    "acceptance": "share of the chains' moves that were accepted",
}


class Finding(NamedTuple):
    """All that was found of one requirement."""

    requirement: Requirement
    criterion: Criterion
    division: Division
    judged: Tally
    estimate: Estimate
    audit: audits.Finding
    exposed: int  # flights that put it to the test


def rare_dataset(
    campaign: GivenCampaign, findings: Sequence[Finding], impossible: float
) -> xr.Dataset:
    """The result. Its runs are the failing flights that are kept."""
    names = [each.requirement.name for each in findings]
    kept = [_kept(campaign, each) for each in findings]
    dataset = _flights(campaign, join(kept)).assign_coords(
        requirement=variable("requirement", names, "1", "name of the requirement"),
        limit=variable("limit", list(SIDES), "1", "which of the requirement's limits"),
        source=variable(
            "source", np.array(failure_drivers.sources(campaign), str), "1", "random number"
        ),
    )
    owners = np.repeat(names, [len(points.normals) for points in kept])
    dataset["run_requirement"] = variable("run", owners, "1", "requirement that the flight fails")
    dataset["impossible_probability"] = variable(
        (), impossible, "1", "of a draw outside its parameter's bounds, which is a failure"
    )
    dataset.attrs |= {"plan": plans.written(campaign.layout)}
    odd = np.array([list(failure_drivers.oddities(campaign, points)) for points in kept], float)
    told = _story(odd.reshape(len(kept), -1, 4))
    variables = (*_estimates(findings), *_parts(campaign, findings), *told)
    return dataset.assign(dict(variables))


def _kept(campaign: GivenCampaign, finding: Finding) -> Points:
    """Failing flights from each part, in proportion to its probability."""
    searched = [(part, part.search) for part in finding.division.parts if part.search is not None]
    total, chosen = sum(part.weight * search.found.value for part, search in searched), []
    for part, search in sorted(searched, key=lambda x: -x[0].weight * x[1].found.value):
        assert search.failing is not None
        have = len(search.failing.ancestor)
        count = min(round(KEPT * part.weight * search.found.value / (total or 1)), have)
        points = take(search.failing.points, np.arange(count) * have // max(count, 1))
        judge = Judge(part.event, finding.criterion)
        chosen.append(judge.imposed(points, campaign.drawn_once))
    return compact(join(chosen))


def _flights(campaign: GivenCampaign, failing: Points) -> xr.Dataset:
    """The failing flights as a campaign has its runs, and the paths of some ordinary ones."""
    ordinary = campaign.random_points(_ORDINARY, campaign.settings.seed)
    layout, count = campaign.layout, len(failing.normals)

    def fly(points: Points, first: int) -> Iterator[Partial]:
        for start in range(0, len(points.normals), campaign.tile):
            tile = take(points, slice(start, start + campaign.tile))
            flown = campaign.fly_points(tile, runs=first + start + np.arange(len(tile.normals)))
            yield Partial.of(flown, layout, keep=count + _ORDINARY)

    usual = Partial.merge(fly(ordinary, count))
    whole = Partial.merge([*fly(failing, 0), usual])
    both = campaign_dataset(campaign.scenario, layout, whole, "rare")
    own = [name for name, values in both.data_vars.items() if "run" in values.dims]
    paths = [name for name in ("position", "velocity", "vehicle_position") if name in both]
    kept = both[[*own, *paths]].isel(run=slice(count), kept_run=slice(count))
    dataset = skeleton(campaign.scenario, layout, "rare").merge(kept, combine_attrs="override")
    dataset["ordinary_position"] = variable(
        ("ordinary_run", "time", "axis"),
        both["position"].values[count:],
        "m",
        "relative position in flights that were drawn at random",
    )
    notices.add(dataset, diagnostics(campaign.settings, usual))
    return dataset.assign(dict(replay_inputs.variables(failing)))


def _estimates(findings: Sequence[Finding]) -> Variables:
    for name, (field, words) in _OF_A_REQUIREMENT.items():
        values = [getattr(each.estimate, field) for each in findings]
        yield name, variable("requirement", values, "1", words)
    for name, values, words in (
        ("flights", [f.division.flights for f in findings], "flights that were flown"),
        ("requirement_exposed", [f.exposed for f in findings], "flights that put it to the test"),
        ("given_probability", [f.judged.value for f in findings], "of a flight being judged"),
        (
            "unexplored_probability",
            [f.division.unexplored for f in findings],
            "of the faults and tails that were not searched, which the upper bounds include",
        ),
    ):
        yield name, variable("requirement", values, "1", words)
    for key, (units, words) in audits.VARIABLES.items():
        values = [getattr(each.audit, key) for each in findings]
        yield f"requirement_{key}", variable("requirement", values, units, words)
    curves = np.array([[curve(f.division, side, f.judged) for side in SIDES] for f in findings])
    dims, words = ("requirement", "limit", "point"), "probability of a smaller margin"
    margins = -curves[:, :, 0]
    yield "curve_margin", variable(dims, margins, "as the metric", "distance inside the limit")
    yield "curve_probability", variable(dims, curves[:, :, 1], "1", words)
    yield "curve_low", variable(dims, curves[:, :, 2], "1", "lower end of its 90 % interval")
    yield "curve_high", variable(dims, curves[:, :, 3], "1", "upper end of its 90 % interval")


def _parts(campaign: GivenCampaign, findings: Sequence[Finding]) -> Variables:
    rows = [tuple(_part(campaign, each, p)) for each in findings for p in each.division.parts]
    for (key, words), values in zip(_OF_A_PART.items(), zip(*rows, strict=True), strict=True):
        yield f"part_{key}", variable("part", list(values), "1", words)


def _part(campaign: GivenCampaign, finding: Finding, part: Part) -> Iterator[Any]:
    search, scale = part.search, part.weight / (finding.judged.value or np.nan)
    assert search is not None
    faults = ", ".join(name for name, happens in part.event.faults if happens)
    way = {None: "", False: "; no abort", True: "; aborted"}[part.event.aborted]
    if part.event.rest is not None:
        faults = f"{faults} and " * bool(faults) + "any other combination"
    if part.event.switch is not None:
        way += f"; {part.event.switches[part.event.switch].name}"
    if part.event.tail is not None:
        way += f"; {failure_drivers.tail_words(campaign, part.event.tail)}"
    yield from (finding.requirement.name, part.event.side, (faults or "none") + way, part.weight)
    yield from (scale * search.found.value, scale * search.bound(0.95, doubted=False))
    # A minor part is meant to stop short.
    short = search.trouble in {"budget", "faults"} - {finding.estimate.outcome}
    yield from (
        "bounded" if short else search.trouble or "reached",
        len(search.rungs),
        search.flights,
    )
    moves = (len(search.rungs) - 1) * search.count // LENGTH * (LENGTH - 1)
    yield from (search.found.ancestors, search.accepted / moves if moves else np.nan)


def _story(oddities: np.ndarray) -> Variables:
    for k, (key, units, words) in enumerate(
        (
            ("mean", "1", "mean over the failing flights, in sigmas"),
            ("rms", "1", "RMS over the failing flights, in sigmas"),
            ("start", "s", "start of the span over which a noise is summed"),
            ("end", "s", "end of that span"),
        )
    ):
        yield f"source_{key}", variable(("requirement", "source"), oddities[..., k], units, words)
