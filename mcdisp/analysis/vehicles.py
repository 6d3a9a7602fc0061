"""Which of a scenario's metrics and faults are whose, and the choice of a vehicle by its name."""

from typing import TYPE_CHECKING

from mcdisp.errors import InputError, suggestion
from mcdisp.scenario.document.owners import CHASER, TARGET
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.kinds.phases.base import Leg
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.views import label_of

if TYPE_CHECKING:  # reading a result does not load the engine
    from mcdisp.engine.layout import Layout


def chosen_vehicle(settings: Settings, name: str | None) -> str:
    """The vehicle that a caller names, checked; the chaser by default."""
    if name is not None and name not in (known := settings.vehicle_names()):
        raise InputError(f"there is no vehicle {name!r}{suggestion(str(name), known)}")
    return name or CHASER


def chosen_view(settings: Settings, name: str | None, lack: str) -> Settings:
    """That vehicle's own scenario. `lack` says what a target that only coasts does not have."""
    if (view := settings.views().get(chosen_vehicle(settings, name))) is None:
        raise InputError(f"the target only coasts, so it has no {lack}; choose another vehicle")
    return view


def own_metrics(settings: Settings, name: str) -> dict[str, str]:
    """The result's name for each of a vehicle's metrics, by the name it would have were it alone.

    Its `min_separation` is from its nearest neighbour.
    """
    view, label = settings.views().get(name), f"{label_of(name)}."
    found = {} if view is None else {key: view.whole_metric(key) for key in view.all_metrics()}
    known = settings.all_metrics()
    return found | {key.removeprefix(label): key for key in known if known[key].vehicle == name}


def fault_flags(settings: Settings) -> dict[str, str]:
    """The flag of each fault of each vehicle, by the fault's path."""
    return {
        view.whole_path(f"faults.{fault.name}"): view.whole_metric(
            f"fault_{identifier(fault.name, view.faults)}"
        )
        for view in settings.views().values()
        for fault in view.faults
    }


def legs_of(layout: "Layout", name: str) -> tuple[Leg, ...]:
    """The planned legs of a vehicle that has a flight."""
    return layout.legs if name == CHASER else layout.others[name][1]


def partner_name(view: Settings) -> str | None:
    """Whom a vehicle flies about; None for the target's reference orbit."""
    return TARGET if view.viewpoint is None else view.viewpoint.partner
