"""A scenario's outline and its manoeuvre plan, in words."""

import math
from collections.abc import Mapping
from typing import Any

from mcdisp.analysis.repetitions import folded
from mcdisp.reporting.blocks import Blocks, Heading, Note, Table, counted, partner_words

_NOTABLE_MISS = 0.01  # m


def outline(checked: Mapping[str, Any]) -> Blocks:
    """Of what `mcdisp.check` returns."""
    yield Note(
        f"{checked['name']} is valid: {checked['runs']:,} runs of {checked['duration']:g} s, "
        f"in {checked['steps']:,} steps with {checked['records']:,} records"
    )
    if phases := checked["phases"]:
        rows = [
            (name, own[0]["kind"], f"{own[0]['start']:g}", f"{own[-1]['end']:g}")
            for name, own in folded((phase["name"], phase) for phase in phases).items()
        ]
        caption = "With conditions and aborts these are the latest times; each run has its own."
        varies = any(phase["latest"] for phase in phases)
        title = "Chaser's phase" if "vehicles" in checked else "Phase"
        yield Table((title, "kind", "start (s)", "end (s)"), rows, 2, caption * varies)
    if "vehicles" in checked:
        rows = [
            (
                name,
                partner_words(own["partner"]),
                ", ".join(folded((phase["name"], phase) for phase in own["phases"])) or "none",
                f"{max(phase['end'] for phase in own['phases']):g}" if own["phases"] else "-",
            )
            for name, own in checked["vehicles"].items()
        ]
        yield Table(("Vehicle", "flies about", "phases", "latest end (s)"), rows, 3)


def burns(name: str, plan: Mapping[str, Any]) -> Blocks:
    """Of what `mcdisp.plan` returns."""
    if "vehicles" not in plan:
        yield from _own_burns(name, plan)
        return
    if "chaser" in plan["vehicles"]:
        yield from _own_burns(f"{name}, chaser", plan)
    else:
        yield Heading(f"{name}: the chaser plans no burn")
    rows = [
        (
            vehicle,
            *(len(own.get(key, ())) for key in ("burns", "corrections", "scheduled")),
            f"{own['total'] + _scheduled_total(own):.4f}",
        )
        for vehicle, own in plan["vehicles"].items()
    ]
    header = ("Vehicle", "planned burns", "corrections", "scheduled burns", "total (m/s)")
    yield Table(header, rows, 1, "For the burns of one, add --vehicle NAME.")


def _own_burns(name: str, plan: Mapping[str, Any]) -> Blocks:
    scheduled = [burn | {"phase": "(scheduled)"} for burn in plan.get("scheduled", ())]
    yield Heading(f"{name}: {counted(len(plan['burns']) + len(scheduled), 'burn')}, in m/s")
    rows = []
    for burn in sorted([*plan["burns"], *scheduled], key=lambda burn: burn["time"]):
        speeds = (*burn["delta_v"], math.hypot(*burn["delta_v"]))
        rows.append((burn["phase"], f"{burn['time']:.1f}", *(f"{v:z.4f}" for v in speeds)))
    yield Table(("Phase", "time (s)", "radial", "along-track", "normal", "size"), rows)
    if plan["burns"] or not scheduled:
        total = "Planned" if scheduled else "Total"
        yield Note(f"{total} {plan['total']:.4f} m/s; lower bound {plan['lower_bound']:.4f} m/s")
    if scheduled:
        yield Note(f"Scheduled {_scheduled_total(plan):.4f} m/s, in the vehicle's own RTN axes")
    if times := plan["corrections"]:
        yield Note(f"Corrections at {', '.join(f'{time:.1f}' for time in times)} s")
    if plan["miss"] > _NOTABLE_MISS:
        yield Note(f"A singular duration leaves the plan {plan['miss']:.3g} m from its goal")


def _scheduled_total(plan: Mapping[str, Any]) -> float:
    return sum(math.hypot(*burn["delta_v"]) for burn in plan.get("scheduled", ()))
