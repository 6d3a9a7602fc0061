"""Flying a campaign, or one of its runs again."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import xarray as xr

from mcdisp.engine.campaign import Campaign
from mcdisp.engine.draws import NOMINAL
from mcdisp.errors import InputError
from mcdisp.execution.threads import map_in_order
from mcdisp.files import PathLike, check_writable
from mcdisp.results.dataset import campaign_dataset
from mcdisp.results.partial import Partial
from mcdisp.results.storage import Result, open_result, save, scenario_of
from mcdisp.scenario.library import load
from mcdisp.scenario.scenario import Scenario

KEPT_BY_DEFAULT = 50
_PARTS_PER_MERGE = 16


def configure(scenario: Scenario | PathLike, runs: int | None, seed: int | None) -> Scenario:
    """The scenario, with `runs` and `seed` in place of its own where they are given."""
    changes = {key: value for key, value in (("runs", runs), ("seed", seed)) if value is not None}
    return load(scenario).set(changes) if changes else load(scenario)


def fly_campaign(
    campaign: Campaign,
    keep: int,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Partial:
    """Fly all runs, and the nominal one, tile by tile."""
    total, width = campaign.settings.runs, campaign.tile

    def fly(first: int) -> Partial:
        runs = np.arange(first, min(first + width, total))
        return Partial.of(campaign.fly(runs), campaign.layout, keep)

    merged, parts, done = list[Partial](), list[Partial](), 0
    for part in map_in_order(fly, range(NOMINAL, total, width), threads):
        parts.append(part)
        done += len(part.rows["run"])
        if progress is not None:
            progress(done, total)
        if len(parts) == _PARTS_PER_MERGE:
            merged, parts = [*merged, Partial.merge(parts)], []
    return Partial.merge(merged + parts)


def run(
    scenario: Scenario | PathLike,
    runs: int | None = None,
    seed: int | None = None,
    *,
    keep: int | Literal["all"] = KEPT_BY_DEFAULT,
    output: PathLike | None = None,
    force: bool = False,
    threads: int | None = None,
    tile: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> xr.Dataset:
    """Fly a Monte Carlo campaign and return its dataset.

    Args:
        scenario: a Scenario, a file, or the name of a bundled campaign.
        runs, seed: in place of the scenario's.
        keep: how many runs keep their whole history.
        output: a netCDF file to write, which is replaced only with `force`.
        threads: default, one for each core.
        tile: how many runs fly at once. Like `threads`, it changes results only by rounding.
        progress: called with the runs done and the total.
    """
    scenario = configure(scenario, runs, seed)
    keep = scenario.settings.runs if keep == "all" else keep
    for name, value, least in (("keep", keep, 0), ("threads", threads, 1), ("tile", tile, 1)):
        if value is not None and (not isinstance(value, int | np.integer) or value < least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if output is not None:
        check_writable(output, force)
    campaign = Campaign(scenario, tile)
    whole = fly_campaign(campaign, keep, threads, progress)
    dataset = campaign_dataset(scenario, campaign.layout, whole, "run")
    if output is not None:
        save(dataset, output, force=force)
    return dataset


def replay(
    result: Result,
    run: int,
    *,
    record_every: float | str | None = None,
    output: PathLike | None = None,
    force: bool = False,
) -> xr.Dataset:
    """Fly one run of a result again, and return it as a campaign of that run alone.

    `record_every` gives it finer records than the campaign had.
    """
    scenario = scenario_of(open_result(result, "run", "replay"))
    if not 0 <= run < scenario.settings.runs:
        raise InputError(f"there is no run {run}: the runs are 0 to {scenario.settings.runs - 1}")
    if record_every is not None:
        scenario = scenario.set({"time.record_every": record_every})
    if output is not None:
        check_writable(output, force)
    campaign = Campaign(scenario)
    whole = Partial.of(campaign.fly(np.array([NOMINAL, run])), campaign.layout, keep=run + 1)
    dataset = campaign_dataset(scenario, campaign.layout, whole, "replay")
    if output is not None:
        save(dataset, output, force=force)
    return dataset
