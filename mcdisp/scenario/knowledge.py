"""Which dispersions the flight software has a use for, if it is told of them."""

from collections.abc import Iterator

from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.document.dispersed import MOTION, is_calibration, is_flight_software
from mcdisp.scenario.document.paths import is_within
from mcdisp.scenario.kinds.control.base import ControlSpec

_START = ("chaser.position", "chaser.velocity", "chaser.orbit.", "chaser.roe")
_ROTATION = tuple(
    f"{vehicle}.{key}"
    for vehicle in ("chaser", "target")
    for key in ("inertia", "attitude", "rate")
)
_UNMODELLED = ("process_noise", "step_noise", "dry_mass", "reentry_altitude")


def check_known(settings: Context) -> Iterator[Problem]:
    """Warn of each `known` that changes nothing."""
    for path in sorted(settings.known_paths()):
        own = ((view.own_path(path), view) for view in settings.views().values())
        if not is_flight_software(path) and not any(p and _is_used(p, view) for p, view in own):
            message = "known has no effect, as the flight software has no use for this value"
            yield Problem(f'dispersions."{path}"', message, warning=True)


def _is_used(path: str, settings: Context) -> bool:
    phases, filters = settings.all_phases(), settings.navigation is not None
    signals = [c for p in phases for c in p.until] + [c for a in settings.aborts for c in a.when]
    laws = (law for p in phases if isinstance(law := p.law(settings), ControlSpec))
    tables = [table for signal in signals for table in signal.reads]
    tables += [table for law in laws for table in law.tables_read(settings)]
    if any(is_within(path, table) for table in tables):
        return True
    if path.startswith(_START):
        return any(phase.replans for phase in phases)
    if path.startswith(_ROTATION):
        if path.startswith("chaser.") and ".inertia" not in path:
            return settings.attitude_navigation is not None
        steers = path.startswith("chaser.") and settings.attitude_control is not None
        return steers or settings.attitude_navigation is not None
    if path.startswith("attitude_sensors."):
        return not path.endswith("max_rate")
    if path.startswith(MOTION):
        return (filters or settings.thrusts()) and not path.endswith(_UNMODELLED)
    if path.startswith("sensors."):
        return is_calibration(path) or (filters and ("sigma" in path or ".mount." in path))
    if path.startswith("safety.port."):
        return any(phase.follows_port for phase in phases)
    return not path.startswith(("safety.", "faults."))
