"""The section that shows all the vehicles of a scenario together."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from mcdisp.analysis.repetitions import folded, repeats
from mcdisp.analysis.vehicles import partner_name
from mcdisp.reporting import fleet
from mcdisp.reporting.blocks import MOST_ROWS, Blocks, Note, Table, partner_words
from mcdisp.reporting.document import judged
from mcdisp.reporting.document.pictures import Drawing
from mcdisp.reporting.document.scenario import equipment
from mcdisp.reporting.document.viewer import fleet_viewer
from mcdisp.reporting.figures.canvas import own_settings, settings_of
from mcdisp.reporting.viewpoint import origin_of, vehicle_of, whole_of
from mcdisp.scenario.document.owners import CHASER, TARGET

_PAIRS_LISTED = 10


def vehicles(
    own: xr.Dataset, headline: Mapping[str, Any] | None = None, shown: Drawing | None = None
) -> Blocks:
    """`own` is seen from the page's vehicle. A linear covariance has no `headline` (summary)."""
    if "vehicle" not in (result := whole_of(own)).coords:
        return

    def drawn(*drawings: Drawing) -> Blocks:
        return (x for each in drawings if each != shown for x in each.of(result))

    yield _roster(result)
    yield from fleet_viewer(own)
    yield from drawn(judged.ALL_PATHS, judged.DISTANCES)
    if headline is not None:
        yield from drawn(judged.NEAREST, judged.NEAREST_DRIFTS)
        yield from fleet.pairs(headline, _PAIRS_LISTED)
    yield from drawn(judged.DELTA_V)
    yield fleet.linear_table(result) if headline is None else fleet.vehicles(headline)
    yield from () if headline is None else fleet.mishaps(headline, MOST_ROWS)
    yield Note(_whose(own), command="--vehicle NAME")


def _roster(result: xr.Dataset) -> Table:
    alike = dict[tuple[tuple[str, str], ...], list[str]]()
    for name, view in settings_of(result).views().items():
        parts = dict(equipment(view))
        phases = folded((phase.name, repeats(phase)) for phase in view.phases)
        others = {"aborts": [x.name for x in view.aborts], "faults": [x.name for x in view.faults]}
        flight = [", ".join(phases)] * bool(phases)
        flight += [f"scheduled burns: {len(view.chaser.burns)}"] * bool(view.chaser.burns)
        flight += [f"{k}: {', '.join(own)}" for k, own in others.items() if own]
        cells = {"flies about": partner_words(partner_name(view))}
        cells |= {heading.lower(): words for heading, words in parts.items()}
        cells["phases"] = "; ".join(flight) or "none"
        alike.setdefault(tuple(cells.items()), []).append(name)
    rows = [{"Vehicle": ", ".join(names), **dict(cells)} for cells, names in alike.items()]
    caption = "" if TARGET in settings_of(result).views() else "The target only coasts."
    return Table.of(rows, len(rows[0]), caption, cards=True)


def _whose(own: xr.Dataset) -> str:
    name, view = vehicle_of(own), own_settings(own)
    words = f"The sections that name {name} are of that vehicle alone"
    if name != TARGET:
        words += f", in {origin_of(own, view)}'s frame"
    if name != CHASER:
        words += (
            ". A result keeps the burns, readings, attitude, filter's sigmas and worst drift of "
            "the chaser only"
        )
    if origin_of(own, view) != partner_name(view) and view.safety is not None:
        words += f". Its zones are about {partner_words(partner_name(view))}, and are not drawn"
    return f"{words}. For another vehicle's, report with"
