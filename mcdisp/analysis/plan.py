"""The burns that a scenario plans."""

from typing import Any

import numpy as np

from mcdisp.analysis.vehicles import chosen_view, legs_of
from mcdisp.compile import xla
from mcdisp.engine.layout import Layout, lay_out
from mcdisp.files import PathLike
from mcdisp.scenario.context import Problem
from mcdisp.scenario.kinds.phases.base import Leg
from mcdisp.scenario.kinds.phases.impulsive import Manoeuvres
from mcdisp.scenario.library import load
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings


def plan(scenario: Scenario | PathLike, vehicle: str | None = None) -> dict[str, Any]:
    """Plan a vehicle's impulsive burns (the chaser's by default), without flying the scenario.

    Returns plain data, in SI, from the nominal values:
        burns: each with its `time` from t = 0, its `delta_v` in RTN, and its `phase`.
        total: the sum of their sizes.
        lower_bound: on the total with any number of burns in each phase, in the motion
            linearised about this plan, and without regard to a keep-out or a spacing.
        corrections: the times of the correction burns, which are zero in the plan.
        miss: the largest of the phases' misses, in the dynamics that each was planned for.
        scheduled: only if it has `burns`: each with its `time`, and `delta_v` in its own RTN.
        vehicles: only if no `vehicle` is chosen and others have burns: the plan of each.
    """
    scenario = load(scenario)
    view = chosen_view(scenario.settings, vehicle, "burns")
    xla.use_disk_cache()
    layout = lay_out(scenario)
    plans = {name: _plan(own, layout) for name, own in scenario.settings.views().items()}
    burning = {k: v for k, v in plans.items() if v["burns"] or v["corrections"] or "scheduled" in v}
    name = view.chaser.known_as
    if vehicle is None and burning.keys() - {name}:
        return plans[name] | {"vehicles": burning}
    if name not in burning and not _planned(view, layout):
        message = "there is no burn to plan; add a transfer or an optimal-transfer phase"
        raise scenario.error(Problem(view.whole_path("phases"), message))
    return plans[name]


def _planned(view: Settings, layout: Layout) -> dict[str, Leg]:
    legs = zip(view.phases, legs_of(layout, view.chaser.known_as), strict=False)
    return {phase.name: leg for phase, leg in legs if isinstance(leg.data, Manoeuvres)}


def _plan(view: Settings, layout: Layout) -> dict[str, Any]:
    planned = _planned(view, layout)
    dated = ((time, burn) for burn in view.chaser.burns for time in burn.dates(layout.duration))
    scheduled = [
        {"time": float(time), "delta_v": np.asarray(burn.delta_v, float).tolist()}
        for time, burn in sorted(dated, key=lambda each: each[0])
    ]
    burns, corrections = list[dict[str, Any]](), list[float]()
    for name, leg in planned.items():
        rows = zip(leg.burn_times, leg.data.aims.impulse_rtn, leg.data.is_correction, strict=True)
        for k, (time, impulse, is_correction) in enumerate(rows):
            if not is_correction:
                burns.append({"time": float(time), "delta_v": impulse.tolist(), "phase": name})
            elif leg.data.choices is None or not leg.data.choices.offered[k]:
                corrections.append(float(time))
    return {
        "burns": burns,
        "total": float(sum(np.linalg.norm(burn["delta_v"]) for burn in burns)),
        "lower_bound": float(sum(leg.data.lower_bound for leg in planned.values())),
        "corrections": corrections,
        "miss": float(max((leg.data.miss for leg in planned.values()), default=0.0)),
        **({"scheduled": scheduled} if scheduled else {}),
    }
