"""A manoeuvre plan in the terminal."""

import math
from collections.abc import Mapping
from typing import Any

from mcdisp.reporting.terminal import print_table, say

_NOTABLE_MISS = 0.01  # m


def print_plan(name: str, plan: Mapping[str, Any]) -> None:
    """Print what `mcdisp.plan` returns."""
    burns, rows = plan["burns"], []
    say(f"{name}: {len(burns)} burn{'s' * (len(burns) != 1)}, in m/s", style="bold")
    for burn in burns:
        speeds = (*burn["delta_v"], math.hypot(*burn["delta_v"]))
        rows.append((burn["phase"], f"{burn['time']:.1f}", *(f"{v:z.4f}" for v in speeds)))
    print_table(("Phase", "time (s)", "radial", "along-track", "normal", "size"), rows)
    say(f"\nTotal {plan['total']:.4f} m/s; lower bound {plan['lower_bound']:.4f} m/s")
    if times := plan["corrections"]:
        say(f"Corrections at {', '.join(f'{time:.1f}' for time in times)} s")
    if plan["miss"] > _NOTABLE_MISS:
        say(f"A singular duration leaves the plan {plan['miss']:.3g} m from its goal")
