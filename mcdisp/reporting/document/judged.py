"""The pictures of what is judged, and the choice of the one that matters most."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.reporting import figures
from mcdisp.reporting.document.pictures import Drawing
from mcdisp.reporting.figures.canvas import kept_breaking, own_settings, settings_of, zoned
from mcdisp.reporting.figures.space import zones_turn
from mcdisp.reporting.viewpoint import whole_of
from mcdisp.results.records import record_of

DRIFT = Drawing(
    figures.passive_drift,
    "The nearest free drift, of all runs and all moments at which thrust is lost. It may cross an "
    "outline in this view and still pass beside it.",
)
CORRIDOR = Drawing(
    figures.corridor,
    "The kept runs up to any contact, with any aborts and any coast after the last phase.",
)
CONTACT = Drawing(
    figures.contact, "At contact. The kept runs' points are interpolated between their records."
)
CLOSING = Drawing(figures.closing, "Closing rate against range, on the way in.")
SEPARATION = Drawing(
    figures.separation,
    "A path that circles the along-track axis (e/i separation) is safe from along-track errors.",
)
TIMELINE = Drawing(figures.phases, "Holds and aborts. A row is as thick as the runs in its phase.")
IN_PLANE = Drawing(figures.trajectory, "The paths in the target's rotating frame.", {"plane": "in"})
ALL_PATHS = Drawing(
    figures.vehicles,
    "Every vehicle in the target's rotating frame: the nominal run, and faintly some kept runs.",
)
DISTANCES = Drawing(
    figures.distances, "Between each two vehicles: the nominal run, and faintly some kept runs."
)
NEAREST = Drawing(
    figures.least_distances, "The closest approach of each pair, which is sought at every step."
)
NEAREST_DRIFTS = Drawing(
    figures.least_distances,
    "The nearest drift of each pair, of all the moments at which both may lose thrust.",
    {"passive": True},
)
DELTA_V = Drawing(figures.vehicle_delta_v, "The delta-v of each vehicle that thrusts.")

CLOSE_UP = 3.0  # half the width of a close-up, in radii of its zone
BESIDE = "A path may cross the outline of a zone in one view and still pass beside it."

_OF_SAFETY = {"drift": DRIFT, "corridor": CORRIDOR, "contact": CONTACT}
_BY_TOPIC = _OF_SAFETY | {"sequence": TIMELINE}


def candidates(own: xr.Dataset, outcome: Mapping[str, Any] | None) -> list[Drawing]:
    """For the first screen, best first: what is broken, else what guards the target, else paths.

    `own` is the result as the page's vehicle has it.
    """
    result, settings = whole_of(own), settings_of(own)
    mine = set(map(own_settings(own).whole_metric, own_settings(own).all_metrics()))
    verdicts = outcome["requirements"] if outcome else []
    broken = [each for each in verdicts if each["failures"] and not each["verified"]]
    broken.sort(key=lambda each: each["verdict"] != "failed")
    found = []
    for metric in (each["metric"] for each in broken):
        record = record_of(result, metric)
        if not settings.has_fleet or metric in mine:
            drawing = _BY_TOPIC.get(record.topic)
            found += _intrusion(own, metric) if drawing is None else [drawing]
        elif "/" in record.vehicle or metric.endswith("min_separation"):
            found.append(NEAREST_DRIFTS if record.topic == "drift" else NEAREST)
        caption = "The runs against the limit that some of them break."
        found.append(Drawing(figures.distributions, caption, {"metrics": [metric]}))
    if settings.has_fleet:
        return [*found, ALL_PATHS]
    judged = {record_of(result, each.metric).topic for each in settings.requirements}
    found += [drawing for topic, drawing in _OF_SAFETY.items() if topic in judged]
    return [*found, IN_PLANE]


def _intrusion(own: xr.Dataset, metric: str) -> list[Drawing]:
    """The close-up of the zone that a metric guards, if a run that is drawn breaks its limit."""
    view = zoned(own)
    if (safety := view.safety) is None or not kept_breaking(own, metric).any():
        return []
    zones = {"safety.keep_out_radius": safety.keep_out_radius, "safety.ellipsoid": safety.ellipsoid}
    if zones_turn(view):
        del zones["safety.ellipsoid"]
    return [
        Drawing(
            figures.trajectory,
            f"The kept runs near the zone that some of them enter. {BESIDE}",
            {"plane": "in", "within": CLOSE_UP * float(np.max(size))},
        )
        for path, size in zones.items()
        if view.whole_path(path) in record_of(whole_of(own), metric).goal and size is not None
    ]
