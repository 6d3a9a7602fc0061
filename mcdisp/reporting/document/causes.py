"""For each requirement that runs break: the worst of them, and what was unusual in them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.analysis import failure_drivers
from mcdisp.reporting import wording
from mcdisp.reporting.blocks import Badge, Blocks, Code, Heading, Note, Table, counted
from mcdisp.reporting.document.verdict import breakdowns
from mcdisp.reporting.figures.canvas import settings_of
from mcdisp.results.requirements import least, margins
from mcdisp.results.software import software_option
from mcdisp.scenario.document.owners import CHASER, owner_of

_WORST_LISTED = 5
_DRAWS_LISTED = 3
_FEWEST_SHARING = 3  # runs, to speak of what they share
_BY_CHANCE = 6e-5  # four sigmas, as for a draw


def broken_requirements(result: xr.Dataset, outcome: Mapping[str, Any] | None, file: str) -> Blocks:
    """From what `mcdisp.verify` returns."""
    if not outcome or not any(each["failures"] for each in outcome["requirements"]):
        return
    settings, numbers = settings_of(result), result["run"].values
    draws, events = (
        list(failure_drivers.draws(result, settings)),
        failure_drivers.events(result, settings),
    )
    # Runs may share that they abort, although no one abort parts them. Of one run, say which.
    particular = {
        name: events[name] & ~np.any([events[part] for part in parts], axis=0)
        for name, parts in failure_drivers.parts_of(events, settings).items()
    }
    pairs = zip(settings.requirements, outcome["requirements"], strict=True)
    for requirement, verdict in sorted(pairs, key=lambda pair: pair[1]["verified"]):
        room, rows = margins(requirement, settings, result), []
        if not (outside := room < 0).any():
            continue
        yield Heading(requirement.name)
        count = f"{outside.sum():,} of {counted(verdict['runs'], 'run')}"
        still = " It is verified all the same." * verdict["verified"]
        judged = room < np.inf
        shared = _shared(
            result,
            outside[judged],
            [draw._replace(values=draw.values[judged]) for draw in draws],
            {name: had[judged] for name, had in events.items()},
        )
        yield Note(f"Broken by {count}.{still}{shared}")
        # A run that broke down has no value, so it must not crowd out those that have one.
        lacking = np.flatnonzero(room == -np.inf)
        valued = np.flatnonzero(outside & np.isfinite(room))
        worst = [*valued[least(room[valued], _WORST_LISTED)], *lacking[:_WORST_LISTED]]
        for k in worst[: _WORST_LISTED + 2 * bool(len(valued) and len(lacking))]:
            value = wording.outcome(
                result, requirement.metric, result[requirement.metric].values[k]
            )
            command = Code(f"mcdisp replay {file} {numbers[k]}{software_option(result)}")
            pair = failure_drivers.nearest_pair(result, settings, requirement.metric, k)
            own = _bearing(result, pair or requirement.metric, k, draws, particular)
            unusual = f"between {pair}: " * bool(pair) + _unusual(result, k, *own)
            rows.append((numbers[k], Badge(value, "bad"), unusual, command))
        name = wording.metric_name(result, requirement.metric)
        yield Table(("Run", name, "what was unusual", "fly it again"), rows, 4, cards=True)


def _bearing(
    result: xr.Dataset,
    subject: str,
    k: int,
    draws: list[failure_drivers.Draw],
    events: Mapping[str, np.ndarray],
) -> tuple[list[failure_drivers.Draw], Mapping[str, np.ndarray]]:
    """Those that bear on a metric or a pair. Of many vehicles' draws, some are always unusual."""
    settings = settings_of(result)
    if not settings.has_fleet or result["status"].values[k]:  # any vehicle may have failed
        return draws, events
    known = settings.all_metrics()
    whose = (known[subject].vehicle or CHASER) if subject in known else subject
    if whose == CHASER and (subject == "end_time" or subject.endswith("separation_error")):
        return draws, events
    owners = failure_drivers.bearing_on(settings, whose.split("/"))
    return (
        [draw for draw in draws if owner_of(draw.name)[0] in owners],
        {name: had for name, had in events.items() if (known[name].vehicle or CHASER) in owners},
    )


def _shared(
    result: xr.Dataset,
    outside: np.ndarray,
    draws: list[failure_drivers.Draw],
    events: Mapping[str, np.ndarray],
) -> str:
    if outside.sum() < _FEWEST_SHARING or outside.all():
        return ""
    found = [
        _contrast(wording.event(result, name), had, outside)
        for name, had in events.items()
        if failure_drivers.is_enriched(had, outside) or _parts(had, outside)
    ]
    # A fault's draw is not something that they share, unless most of them have the fault.
    common = (draw for draw in draws if np.isfinite(draw.values[outside]).mean() > 0.5)
    leanings = [(*draw.lean(outside), draw.name) for draw in common if draw.varies]
    for mean, rms, name in sorted(leanings, key=lambda x: -max(abs(x[0]), x[1]))[:_DRAWS_LISTED]:
        if mean:
            found.append(
                f"{name} is {abs(mean):.1f} sigma {'high' if mean > 0 else 'low'} on average"
            )
        elif rms:
            found.append(f"{name} is far out on either side, by {rms:.1f} sigma RMS")
    if not found:
        return " No draw, fault or abort stands out in them."
    return f" What they share: {'; '.join(found)}."


def _parts(had: np.ndarray, outside: np.ndarray) -> bool:
    """Whether an event is clearly rarer or commoner in these runs, by Fisher's exact test."""
    from scipy.stats import fisher_exact

    table = [[(a & b).sum() for a in (had, ~had)] for b in (outside, ~outside)]
    return bool(fisher_exact(table).pvalue < _BY_CHANCE)


def _contrast(event: str, had: np.ndarray, outside: np.ndarray) -> str:
    if (had == outside).all():
        return f"{event} in all of them and in none of the others"
    if (had != outside).all():
        return f"{event} in none of them and in all of the others"
    return (
        f"{event} in {100 * had[outside].mean():.0f} % of them, against "
        f"{100 * had[~outside].mean():.0f} % of the others"
    )


def _unusual(
    result: xr.Dataset, k: int, draws: list[failure_drivers.Draw], events: Mapping[str, np.ndarray]
) -> str:
    found = [f"it broke down ({cause})" for cause, runs in breakdowns(result).items() if k in runs]
    found += [wording.event(result, name) for name, had in events.items() if had[k]]
    tails = sorted(((draw.beyond(k), draw) for draw in draws), key=lambda pair: abs(pair[0]))
    for share, draw in tails[:_DRAWS_LISTED]:
        if abs(share) <= failure_drivers.RARE:
            percent = wording.significant(100 * abs(share), 2)
            end = f"{'lowest' if share < 0 else 'highest'} {percent} %"
            found.append(f"{draw.name} {wording.amount(draw.values[k], draw.units)} ({end})")
    return "; ".join(found) or "none of its draws"
