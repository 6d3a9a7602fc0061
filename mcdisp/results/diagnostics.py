"""What only the flown runs show to be doubtful."""

from collections.abc import Iterator

import numpy as np

from mcdisp.kernels.status import Status
from mcdisp.results.consistency import overconfidence, overconfidence_at_all
from mcdisp.results.partial import Partial
from mcdisp.scenario.context import Problem
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.settings import Settings


def diagnostics(settings: Settings, whole: Partial) -> Iterator[Problem]:
    """The warnings that a campaign's runs give cause for."""
    rows = whole.rows
    ok = rows["status"] == Status.OK
    if asking := int((rows["status"] == Status.IMPOSSIBLE_PROPULSION).sum()):
        reasons = "a burn has no room before the next or the end, or takes 90 % of the mass"
        yield Problem("actuator", f"{asking:,} of {len(ok):,} runs ask the impossible: {reasons}")
    if not ok.any():
        return

    for view in settings.views().values():
        for problem in _of_vehicle(view, whole):
            yield problem._replace(key=view.whole_path(problem.key))
    limited = {each.metric for each in settings.requirements}
    for name, metric in settings.all_metrics().items():
        if not metric.warning or name in limited:
            continue
        if count := int((rows[f"metric/{name}"] > 0).sum()):
            yield Problem(name, f"{count:,} of {len(ok):,} runs {metric.warning}")
    if settings.navigation is not None and (reason := overconfidence(settings, whole)):
        yield Problem("navigation", reason)
    for name, view in list(settings.views().items())[1:]:
        nees = whole.moments.get(f"series/vehicle/{settings.vehicle_names().index(name)}/nees")
        if nees is not None and (reason := overconfidence_at_all(nees, bool(view.faults))):
            yield Problem(view.whole_path("navigation"), reason)


def _of_vehicle(view: Settings, whole: Partial) -> Iterator[Problem]:
    """With the paths of the vehicle's own scenario."""
    ok = whole.rows["status"] == Status.OK

    def metric(name: str) -> np.ndarray | None:
        return whole.rows.get(f"metric/{view.whole_metric(name)}")

    def silent(name: str) -> bool:
        heard = metric(f"heard/{name}")  # parts that a release wrote lack it
        return heard is not None and not heard[ok].any()

    for name in filter(silent, view.sensors):
        message = "it gave no reading in any run; see its range, period, outages and view"
        yield Problem(f"sensors.{name}", message)
    for key in filter(silent, (f"attitude_sensors.{name}" for name in view.attitude_sensors)):
        yield Problem(key, "it gave no reading in any run; see its faults, and any max_rate")
    for fault in view.faults:
        flags = metric(f"fault_{identifier(fault.name, view.faults)}")
        if fault.probability == 1 and flags is not None and not flags[ok].any():
            yield Problem(
                f"faults.{fault.name}", "it starts after the flight's last phase has ended"
            )
    for path in (f"chaser.burns.{k}.time" for k in range(len(view.chaser.burns))):
        times = whole.rows.get(f"draw/{view.whole_path(path)}")
        if times is not None and (late := int((times > whole.rows["metric/end_time"]).sum())):
            yield Problem(
                path, f"{late:,} of {len(ok):,} runs end before it, and do not fly the burn"
            )
    if (empty := metric("out_of_propellant")) is not None and (dry := int(np.nansum(empty))):
        key = "actuators" if view.actuators else "actuator"
        key = key if view.chaser.dry_mass is None else "chaser.dry_mass"
        yield Problem(key, f"{dry:,} of {len(ok):,} runs ran out of propellant")
