"""A scenario's outline and its manoeuvre plan, in words."""

import math
from collections.abc import Mapping
from typing import Any

from mcdisp.reporting.blocks import Blocks, Heading, Note, Table, counted

_NOTABLE_MISS = 0.01  # m


def outline(checked: Mapping[str, Any]) -> Blocks:
    """Of what `mcdisp.check` returns."""
    yield Note(
        f"{checked['name']} is valid: {checked['runs']:,} runs of {checked['duration']:g} s, "
        f"in {checked['steps']:,} steps with {checked['records']:,} records"
    )
    if phases := checked["phases"]:
        rows = [(p["name"], p["kind"], f"{p['start']:g}", f"{p['end']:g}") for p in phases]
        caption = "With conditions and aborts these are the latest times; each run has its own."
        varies = any(phase["latest"] for phase in phases)
        yield Table(("Phase", "kind", "start (s)", "end (s)"), rows, 2, caption * varies)


def burns(name: str, plan: Mapping[str, Any]) -> Blocks:
    """Of what `mcdisp.plan` returns."""
    yield Heading(f"{name}: {counted(len(plan['burns']), 'burn')}, in m/s")
    rows = []
    for burn in plan["burns"]:
        speeds = (*burn["delta_v"], math.hypot(*burn["delta_v"]))
        rows.append((burn["phase"], f"{burn['time']:.1f}", *(f"{v:z.4f}" for v in speeds)))
    yield Table(("Phase", "time (s)", "radial", "along-track", "normal", "size"), rows)
    yield Note(f"Total {plan['total']:.4f} m/s; lower bound {plan['lower_bound']:.4f} m/s")
    if times := plan["corrections"]:
        yield Note(f"Corrections at {', '.join(f'{time:.1f}' for time in times)} s")
    if plan["miss"] > _NOTABLE_MISS:
        yield Note(f"A singular duration leaves the plan {plan['miss']:.3g} m from its goal")
