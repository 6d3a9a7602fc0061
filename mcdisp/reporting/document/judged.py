"""The pictures of what is judged, and the choice of the one that matters most."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.reporting import figures
from mcdisp.reporting.document.pictures import Drawing
from mcdisp.reporting.figures.canvas import kept_breaking, settings_of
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

CLOSE_UP = 3.0  # half the width of a close-up, in radii of its zone
BESIDE = "A path may cross the outline of a zone in one view and still pass beside it."

_OF_SAFETY = {"drift": DRIFT, "corridor": CORRIDOR, "contact": CONTACT}
_BY_TOPIC = _OF_SAFETY | {"sequence": TIMELINE}


def candidates(result: xr.Dataset, outcome: Mapping[str, Any] | None) -> list[Drawing]:
    """For the first screen, best first: what is broken, else what guards the target, else paths."""
    verdicts = outcome["requirements"] if outcome else []
    broken = [each for each in verdicts if each["failures"] and not each["verified"]]
    broken.sort(key=lambda each: each["verdict"] != "failed")
    found = []
    for metric in (each["metric"] for each in broken):
        own = _BY_TOPIC.get(record_of(result, metric).topic)
        found += _intrusion(result, metric) if own is None else [own]
        caption = "The runs against the limit that some of them break."
        found.append(Drawing(figures.distributions, caption, {"metrics": [metric]}))
    judged = {record_of(result, each.metric).topic for each in settings_of(result).requirements}
    found += [drawing for topic, drawing in _OF_SAFETY.items() if topic in judged]
    return [*found, IN_PLANE]


def _intrusion(result: xr.Dataset, metric: str) -> list[Drawing]:
    """The close-up of the zone that a metric guards, if a run that is drawn breaks its limit."""
    if (safety := settings_of(result).safety) is None or not kept_breaking(result, metric).any():
        return []
    zones = {"safety.keep_out_radius": safety.keep_out_radius, "safety.ellipsoid": safety.ellipsoid}
    return [
        Drawing(
            figures.trajectory,
            f"The kept runs near the zone that some of them enter. {BESIDE}",
            {"plane": "in", "within": CLOSE_UP * float(np.max(size))},
        )
        for path, size in zones.items()
        if path in record_of(result, metric).goal and size is not None
    ]
