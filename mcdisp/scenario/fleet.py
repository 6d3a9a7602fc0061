"""What a scenario has, and must obey, once more vehicles than the chaser manoeuvre."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.roster import Roster, of_vehicle
from mcdisp.scenario.context import Problem, unknown_names
from mcdisp.scenario.document.owners import CHASER, TARGET, in_whole, table_of
from mcdisp.scenario.metric import Error, Metric
from mcdisp.scenario.tables.vehicles import state_in_rtn
from mcdisp.scenario.views import equipment_of, label_of, steers_attitude, vehicle_table

MOST_VEHICLES = 32
_APART = 1e-3  # m
_NAME = re.compile(r"[^\W_][^./]{0,59}")


def roster(settings: Any) -> Roster:
    """The vehicles that manoeuvre are numbered as in `Settings.views`."""
    views, names = settings.views(), settings.vehicle_names()
    numbers = {name: k for k, name in enumerate(views)}
    found = Roster(
        tuple(map(label_of, views)),
        tuple("" if name == CHASER else f"{table_of(name)}." for name in views),
        tuple(numbers.get(view.viewpoint.partner, -1) for view in views.values()),
        tuple(numbers.get(name, -1) for name in names),
    )
    if not _watches_drifts(settings):
        return found
    own = [view.safety is not None and view.safety.passive is not None for view in views.values()]
    covered = {pair for pair, k in found.partnered().items() if own[k]}
    pairs = itertools.combinations(range(len(names)), 2)
    return found._replace(drifting=tuple(pair for pair in pairs if pair not in covered))


def pair_names(settings: Any) -> list[str]:
    """Every pair of vehicles, as "a/b"."""
    return ["/".join(pair) for pair in itertools.combinations(settings.vehicle_names(), 2)]


def metrics(settings: Any) -> dict[str, Metric]:
    """Each vehicle's, under its label, and those of the pairs."""
    found = dict[str, Metric]()
    for name, view in settings.views().items():
        found |= {
            of_vehicle(key, label_of(name)): _of_vehicle(metric, view.viewpoint)
            for key, metric in view.all_metrics().items()
        }
    found |= _separations(
        settings, "", Metric.size("m", "closest approach", error=Error("separation_error"))
    )
    for pair in pair_names(settings):
        words = f"time of the closest approach of {pair}"
        found[f"{label_of(pair)}.min_range_time"] = Metric.size("s", words, vehicle=pair)
    if is_judged(settings):
        found["separation_error"] = Metric.size("m", "estimated error of any pair's path")
    if _watches_drifts(settings):
        passive = found["passive_min_range"]
        error = Error("passive_separation_error", remedy=passive.error.remedy)  # type: ignore[union-attr]
        scope = (
            f"a loss of both vehicles' thrust, then {settings.safety.passive.horizon:g} s of drift"
        )
        found |= _separations(settings, "passive_", passive._replace(error=error, scope=scope))
        words = "estimated error of any pair's nearest drift"
        found["passive_separation_error"] = Metric.size("m", words, topic="drift")
    return found


def is_judged(settings: Any) -> bool:
    """Whether the error of the pairs' distances is wanted."""
    wanted = ("min_separation", "min_range", "separation_error")
    return settings.safety is not None or any(x.endswith(wanted) for x in settings.named_metrics())


def _watches_drifts(settings: Any) -> bool:
    return settings.safety is not None and settings.safety.passive is not None


def _separations(settings: Any, prefix: str, metric: Metric) -> dict[str, Metric]:
    def of(whom: str, vehicle: str = "") -> Metric:
        return metric._replace(long_name=f"{metric.long_name}, of {whom}", vehicle=vehicle)

    found = {f"{prefix}min_separation": of("any two vehicles")}
    for name in settings.vehicle_names():
        found[f"{label_of(name)}.{prefix}min_separation"] = of(f"{name} and any other", name)
    return found | {f"{label_of(p)}.{prefix}min_range": of(p, p) for p in pair_names(settings)}


def _of_vehicle(metric: Metric, viewpoint: Any) -> Metric:
    """A record of a vehicle's own scenario, with the names and paths of the whole."""
    name, label = viewpoint.vehicle, label_of(viewpoint.vehicle)
    metric = metric._replace(goal=tuple(in_whole(x, name, viewpoint.partner) for x in metric.goal))
    if name == CHASER:
        return metric

    def named(keys: Any) -> tuple[str, ...]:
        return tuple(of_vehicle(key, label) for key in keys)

    return metric._replace(
        long_name=f"{name}: {metric.long_name}",
        vehicle=name,
        error=metric.error and metric.error._replace(name=of_vehicle(metric.error.name, label)),
        implies=named(metric.implies),
        parts=named(metric.parts),
        exposure=tuple(
            each._replace(
                metrics=named(each.metrics), unless=each.unless and named([each.unless])[0]
            )
            for each in metric.exposure
        ),
    )


def check_names(settings: Any) -> Iterator[Problem]:
    """What must be right before any vehicle has a view."""
    names, labels = settings.vehicle_names(), {TARGET: TARGET, CHASER: CHASER}
    if len(names) > MOST_VEHICLES:
        message = (
            f"with the target and the chaser there are {len(names)}; the limit is {MOST_VEHICLES}"
        )
        yield Problem("vehicles", message)
    for name in settings.vehicles:
        if name in (TARGET, CHASER, "both"):
            yield Problem("vehicles", f"the name {name!r} is taken; give this vehicle another")
        elif not _NAME.fullmatch(name) or not name.isprintable():
            rule = "start with a letter or a digit, and have 60 characters at most, no dot or slash"
            yield Problem("vehicles", f"the name {name[:70]!r} must {rule}")
        elif (other := labels.setdefault(label_of(name), name)) != name:
            message = f"the names {other!r} and {name!r} differ only in punctuation; change one"
            yield Problem("vehicles", message)
    for name in names:
        key, partner = f"{table_of(name)}.partner", vehicle_table(settings, name).partner
        if partner == name != TARGET:
            yield Problem(
                key, "a vehicle cannot fly about itself; name another, or remove this key"
            )
        elif partner is not None:
            yield from unknown_names(key, [partner], names, "vehicle")


def check(settings: Any) -> Iterator[Problem]:
    """What is wrong with the vehicles together."""
    views, own = settings.views(), roster(settings)
    circling = [name for k, name in enumerate(views) if k in own.circling]
    if -1 not in own.partners and not settings.target.manoeuvres:
        yield Problem("chaser.partner", "no vehicle flies about the target; let one do so")
    if circling and (truth := settings.environment.truth) in LINEAR_MODELS:
        message = f"'{truth}' cannot fly vehicles that are each other's partners; use 'cowell'"
        yield Problem("environment.truth", message)
    for name, view in views.items():
        partner, path = view.viewpoint.partner, view.whole_path
        if name in circling and any(p.inherited("copy_burns") for p in view.all_phases()):
            message = "its partner flies about it in turn, so copy_burns has no order; remove one"
            yield Problem(path("phases"), message)
        if partner is not None and _sees_attitude(view) and _turns_unseen(settings, partner):
            message = f"a port or a camera cannot follow the attitude of {partner}; only a target's"
            yield Problem(path("chaser"), f"{message} that turns freely can be followed")
    for name in settings.vehicle_names():
        is_followed = any(view.viewpoint.partner == name for view in views.values())
        is_active = name in views and views[name].thrusts()
        if vehicle_table(settings, name).broadcasts is not None and not (is_followed and is_active):
            message = "this has no effect: it never thrusts, or no vehicle flies about it"
            yield Problem(f"{table_of(name)}.broadcasts", message, warning=True)
    yield from _check_apart(settings)


def _sees_attitude(view: Any) -> bool:
    has_port = view.safety is not None and view.safety.port is not None
    return has_port or any(sensor.tile is not None for sensor in view.sensors.values())


def _turns_unseen(settings: Any, name: str) -> bool:
    turns = (
        vehicle_table(settings, name).rotates or equipment_of(settings, name).pointing is not None
    )
    return turns and (name != TARGET or steers_attitude(settings, name))


def _check_apart(settings: Any) -> Iterator[Problem]:
    places = {TARGET: np.zeros(3)}
    with jax.enable_x64(True):
        for name in settings.vehicle_names()[1:] if settings.vehicles else ():
            table = vehicle_table(settings, name)
            if table.orbit is None and table.roe is None:  # then no program need be loaded
                places[name] = np.asarray(state_in_rtn(table.position, None, table.frame))[:3]
            else:
                places[name] = np.asarray(table.start_rtn(settings.reference_orbit(0.0)))[:3]
    for one, other in itertools.combinations(places, 2):
        if other != CHASER and np.linalg.norm(places[one] - places[other]) < _APART:
            message = f"it starts at the same place as {one}; every start is stated from the target"
            yield Problem(table_of(other), message)


def hears_burns(whole: Any, partner: str | None) -> bool:
    """Whether a partner tells of any burn."""
    if partner is None or partner not in (views := whole.views()):
        return False
    own = views[partner]
    has_own = own.commands_planned_burns() or own.guides_unplanned_burns()
    return any(b.known for b in own.chaser.burns) or (
        has_own and own.chaser.broadcasts is not False
    )
