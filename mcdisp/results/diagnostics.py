"""What only the flown runs show to be doubtful."""

from collections.abc import Iterator

import numpy as np

from mcdisp.kernels.status import Status
from mcdisp.results.consistency import overconfidence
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

    def silent(name: str) -> bool:
        heard = rows.get(f"metric/heard/{name}")  # parts that a release wrote lack it
        return heard is not None and not heard[ok].any()

    for name in filter(silent, settings.sensors):
        message = "it gave no reading in any run; see its range, period, outages and view"
        yield Problem(f"sensors.{name}", message)
    for key in filter(silent, (f"attitude_sensors.{name}" for name in settings.attitude_sensors)):
        yield Problem(key, "it gave no reading in any run; see its faults, and any max_rate")
    for fault in settings.faults:
        label = identifier(fault.name, settings.faults)
        if fault.probability == 1 and not rows[f"metric/fault_{label}"][ok].any():
            yield Problem(
                f"faults.{fault.name}", "it starts after the flight's last phase has ended"
            )
    if dry := int(np.nansum(rows.get("metric/out_of_propellant", 0))):
        yield Problem("chaser.dry_mass", f"{dry:,} of {len(ok):,} runs ran out of propellant")
    limited = {each.metric for each in settings.requirements}
    for name, metric in settings.all_metrics().items():
        if not metric.warning or name in limited:
            continue
        if count := int((rows[f"metric/{name}"] > 0).sum()):
            yield Problem(name, f"{count:,} of {len(ok):,} runs {metric.warning}")
    if settings.navigation is not None and (reason := overconfidence(settings, whole)):
        yield Problem("navigation", reason)
