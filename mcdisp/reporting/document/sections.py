"""The sections that the reports of flights share."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.analysis.repetitions import folded, repeats
from mcdisp.analysis.summary import details
from mcdisp.analysis.vehicles import own_metrics
from mcdisp.reporting import figures, summary, wording
from mcdisp.reporting.blocks import Blocks, Named, Note, Table, counted
from mcdisp.reporting.document import judged
from mcdisp.reporting.document.pictures import Drawing, picture
from mcdisp.reporting.document.studies import sobol_indices
from mcdisp.reporting.document.viewer import viewer
from mcdisp.reporting.figures.canvas import (
    AXIS_NAMES,
    in_step,
    largest,
    origin,
    own_settings,
    zoned,
)
from mcdisp.reporting.figures.filtering import chi_square_tests
from mcdisp.reporting.figures.outcomes import burn_statistics, usual_metrics
from mcdisp.reporting.figures.space import longest_gap, volumes, zones_turn
from mcdisp.reporting.viewpoint import vehicle_of, whole_of
from mcdisp.results.software import software_option
from mcdisp.scenario.document.owners import CHASER, TARGET
from mcdisp.scenario.document.paths import identifier


def duration(result: xr.Dataset) -> dict[str, str]:
    return {"duration": wording.amount(float(result["time"][-1]), "s")}


def _time_unit(result: xr.Dataset) -> tuple[str, float]:
    return wording.readable("s", float(result["time"][-1]))


def coasts(result: xr.Dataset) -> bool:
    """Whether runs drift on after their last phase."""
    if not (count := len(own_settings(result).all_phases())):
        return False
    if "runs_in_phase" in result:
        return bool(result["runs_in_phase"].values[-1, count:].any())
    return bool(result["phase"].values[-1] >= count)


def safety(result: xr.Dataset, shown: Drawing | None = None) -> Blocks:
    settings, drawings = own_settings(result), []
    if "passive_loss_position" in result and settings.partner_manoeuvres:
        yield Note(
            f"The worst drift is not drawn: {origin(result)} manoeuvres, and a result does not "
            "hold where it was when thrust was lost. The drifts' metrics do allow for that."
        )
    if zones_turn(settings):
        yield Note("No ellipsoid, port or corridor is drawn: they turn in the figures' RTN frame.")
    if settings.safety is not None:
        drawings = [judged.DRIFT, judged.CORRIDOR, judged.CLOSING, judged.CONTACT]
    elif any(each.kind == "closing_rate" for abort in settings.aborts for each in abort.when):
        drawings = [judged.CLOSING]
    if zoned(result).safety is not None or (settings.chaser.roe is not None and _moves(result)):
        drawings.append(judged.SEPARATION)
    for drawing in drawings:
        yield from drawing.of(result) if drawing != shown else ()


def attitude(result: xr.Dataset) -> Blocks:
    caption = "The chaser's port as the target's port sees it. Nothing stops a run at contact."
    yield from picture(figures.port_approach, result, caption)
    yield from picture(figures.attitude, result, "The first errors may run off the scale.")


def operations(result: xr.Dataset, headline: Mapping[str, Any], shown: Drawing | None) -> Blocks:
    if "vehicles" in headline:
        headline = headline["vehicles"][vehicle_of(result)]
    if headline["endings"] is not None:
        yield from judged.TIMELINE.of(result) if shown != judged.TIMELINE else ()
        yield from summary.endings(headline, *_time_unit(result))


def trajectory(result: xr.Dataset, first: Drawing | None = None) -> Blocks:
    yield from _paths(result, first) if _moves(result) else ()
    yield from _phases(result)


def _moves(result: xr.Dataset) -> bool:
    """Whether `position` is of another vehicle than the one that it counts from."""
    return vehicle_of(result) != origin(result)


def _paths(result: xr.Dataset, first: Drawing | None) -> Blocks:
    centre = "the target" if origin(result) == TARGET else origin(result)
    settings, caption = zoned(result), f"The paths in {centre}'s rotating frame."
    if vehicle_of(result) != CHASER:  # a result has only the covariance of its final states
        is_drawn = in_step(result).all() and largest(result["dispersion_covariance"]) > 1e-12
        caption += " The ellipse holds 99 % of a Gaussian with the final covariance." * int(
            is_drawn
        )
    elif largest(result["position_std"].values) > 1e-6:
        caption += " An ellipse holds 99 % of a Gaussian with the covariance at one instant."
        if not in_step(result).all():
            caption += " There is none once the runs cease to share their phases."
            caption += " The phases are named at the campaign's median times."
    radii = [semi_axes.max() for semi_axes, *_ in volumes(settings)]
    beside = f" {judged.BESIDE}" * bool(radii)
    if (gap := largest(np.diff(result["time"].values))) > longest_gap(result):
        yield Note(
            f"The records are {wording.amount(gap, 's')} apart, more than half an orbit, so no "
            "figure follows the swings between them. To see those, shorten time.record_every."
        )
    yield from () if "vehicle" in result.coords else viewer(result)  # a page has only one
    plane = "across" if first == judged.IN_PLANE else None
    yield from picture(figures.trajectory, result, caption + beside, plane=plane)
    ranges = np.linalg.norm(result["position_nominal"].values, axis=1)
    shown, end = largest(ranges), 2 * (ranges[-1] + 3 * largest(result["position_std"].values[-1]))
    radii = radii or [end] * bool(end > 1e-3)  # with no zone, a close-up of the end
    for within in judged.CLOSE_UP * np.sort(radii)[::-1]:
        if 4 * within < shown and (ranges < within).any():
            plane = "across" if first and first.options.get("within") == within else None
            caption = f"Near {centre}, without what passes far above or below it.{beside}"
            yield from picture(figures.trajectory, result, caption, within=within, plane=plane)
            shown = within
    lines = "part the phases."
    if not in_step(result).all():  # a result holds no phase ends of the nominal run
        lines = "are the campaign's median phase ends. The nominal run's may be elsewhere."
    yield from picture(figures.history, result, f"Over time. Dotted lines {lines}")


def _phases(result: xr.Dataset) -> Blocks:
    if (settings := own_settings(result)).phases and not settings.sequenced:
        ends, rows = [0.0, *result["phase_end"].values], []
        unit, scale = _time_unit(result)
        names = ("delta_v", "miss_distance") if "run" in result.dims else ()
        places = ((p.name, repeats(p) | {"place": k}) for k, p in enumerate(settings.phases))
        for title, flown in folded(places).items():
            phase = settings.phases[flown[0]["place"]]
            label = identifier(flown[0].get("repeats", phase.name), settings.phase_names())
            own = (result.get(f"{name}_{label}") for name in names)
            means = (None if values is None else float(values.mean()) for values in own)
            times = ends[flown[0]["place"]], ends[flown[-1]["place"] + 1]
            rows.append((title, phase.kind, *(wording.instant(t, scale) for t in times), *means))
        mean = "mean " * (result.sizes.get("run", 0) > 1)
        header = ["Phase", "kind", f"from ({unit})", f"to ({unit})"]
        header += [f"{mean}delta-v (m/s)", f"{mean}miss (m)"]
        yield Table(header[: 4 + len(names)], rows, 2)


def dispersion(result: xr.Dataset) -> Blocks:
    if not _moves(result):
        return
    caption = "The true state less the nominal run's."
    if not in_step(result).all():
        caption += " At one time, the mean and the sigma mix runs that are in different phases."
    yield from picture(figures.dispersion, result, caption)
    yield from picture(figures.sigmas, result, "Standard deviations over time.")
    when, caption = "At the end", "Final positions, from that of the nominal run."
    if coasts(result):
        when, caption = "After the coast", "Positions after the coast, from the nominal run's."
        end = duration(result)["duration"]
        if "vehicle" in result.coords and "end_time" in result and result["end_time"].std() > 0:
            end = "every vehicle has finished"
        yield Note(
            "After its last phase a run coasts, uncontrolled, until "
            f"{end}. The positions below are of that time. For where the "
            "mission ended, see the final distance from the last goal."
        )
    yield from picture(figures.arrival, result, caption)
    settings = own_settings(result)
    navigated = settings.navigation is not None or settings.has_own_estimate
    yield summary.final_state(result.isel(time=-1), when, navigated)


def navigation(result: xr.Dataset) -> Blocks:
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


def left_out(result: xr.Dataset) -> set[str]:
    """The metrics that no table has: those of other vehicles, of pairs and of repetitions."""
    whole, view = whole_of(result), own_settings(result)
    minor, names = set(details(whole)), own_metrics(view.whole, vehicle_of(result))
    if vehicle_of(result) == CHASER:
        return minor
    repeated = {phase.name for phase in view.all_phases() if phase.stands_in}
    known = view.whole.all_metrics()
    own = {x for x in names.values() if known[x].parts or known[x].phase not in repeated}
    return (minor | set(own_metrics(view.whole, CHASER).values())) - own


def distributions(result: xr.Dataset, headline: Mapping[str, Any]) -> Blocks:
    caption = "Of the runs that have a value, with the requirements' limits."
    yield from picture(figures.distributions, result, caption)
    first, minor, rows = usual_metrics(result), left_out(result), {}
    for name, metric in headline["metrics"].items():
        if metric["mean"] is not None and (name in first or name not in minor):
            units, scale = wording.readable(metric["units"], metric["max"] or 0.0)
            rows[name] = {
                "Per run": Named(wording.metric_name(whole_of(result), name), name),
                "unit": units,
                "runs": f"{headline['runs'] - metric['missing']:,}",
                **summary.statistics(metric, scale),
            }
    caption = f"{summary.statistics_caption(headline)} Each row is of the runs that have a value."
    if main := [row for name, row in rows.items() if name in first]:
        yield Table.of(main, 2, caption)
    if others := [row for name, row in rows.items() if name not in first]:
        yield Table.of(others, 2, folded=counted(len(others), "other metric"))


def burns(result: xr.Dataset) -> Blocks:
    for drawn in picture(figures.burns, result, "The burns as flown."):
        yield drawn
        mean, sigma = burn_statistics(result)
        unit, scale = _time_unit(result)
        header, columns = [f"Burn at ({unit})", *AXIS_NAMES], mean
        if sigma.any():
            header, columns = header + [f"sigma {a}" for a in AXIS_NAMES], np.hstack([mean, sigma])
        decimals = max(4 - math.floor(math.log10(largest(columns))), 4)
        rows = [
            [wording.instant(time, scale), *(f"{value:z.{decimals}f}" for value in row)]
            for time, row in zip(result["burn_time"].values, columns, strict=True)
        ]
        if "burn_start" in result and result.sizes["run"] > 1:
            lit = np.isfinite(result["burn_start"].values[result["status"].values == 0])
            if not lit.all():  # an abort's burn would pass for one of the plan
                header.append("runs")
                rows = [[*row, f"{n:,}"] for row, n in zip(rows, lit.sum(axis=0), strict=True)]
        yield Table(header, rows, caption="In m/s.")


def sensitivity(result: xr.Dataset, file: str) -> Blocks:
    if "sensitivity_total" in whole_of(result):
        yield from sobol_indices(result)
        return
    caption = "The largest shares, as a quadratic in each dispersion's draws explains these runs."
    for drawn in picture(figures.sensitivity, result, caption):
        yield drawn
        yield Note(
            "For the share of each noise source too, with standard errors, report on the result of",
            command=f"mcdisp sensitivity {file} -o shares.nc{software_option(result)}",
        )
