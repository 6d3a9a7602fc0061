"""The randomness of a rare result's failing flights, from which they are flown again."""

import numpy as np
import xarray as xr

from mcdisp.compile.backends import Choice
from mcdisp.engine.campaign import Campaign, Flown
from mcdisp.engine.draws import NOMINAL
from mcdisp.engine.layout import Layout
from mcdisp.engine.standard_normal_space import GivenCampaign, Points
from mcdisp.errors import InputError, ResultError
from mcdisp.results.dataset import Variables, variable
from mcdisp.scenario.scenario import Scenario

_VARIABLES = {
    "recipe_normals": (("run", "drawn_once"), "standard normals that are drawn once"),
    "recipe_keys": (("run", "stream", "word"), "keys of the streams of noise"),
    "recipe_steps": (("run", "stream"), "weight of each stream, as it is added"),
    "recipe_grain": (("run", "word"), "key of the noise of images"),
}


def variables(points: Points) -> Variables:
    """Keys are stored wider than they are, since netCDF reads the greatest uint32 as missing."""
    for (name, (dims, words)), values in zip(_VARIABLES.items(), points, strict=True):
        yield name, variable(dims, values.astype(float), "1", words)


def of_run(result: xr.Dataset, run: int) -> Points | None:
    """That of one kept flight; None if the result's runs are drawn from their numbers."""
    if result.attrs["kind"] != "rare" and not set(_VARIABLES) & set(result.variables):
        return None
    if lost := {"run", *_VARIABLES} - set(result.variables):
        raise ResultError(f"this result has lost its variable {min(lost)!r}")
    if not len(kept := result["run"].values):
        raise InputError("this result keeps no flight, since none failed")
    if run not in kept:
        raise InputError(f"there is no run {run}: the flights kept are {kept[0]} to {kept[-1]}")
    types = (float, np.uint32, np.float32, np.uint32)
    rows = (result[name].values[kept == run] for name in _VARIABLES)
    return Points(*(row.astype(kind) for row, kind in zip(rows, types, strict=True)))


def fly_again(
    recipe: Points, run: int, scenario: Scenario, layout: Layout, backend: Choice
) -> tuple[Campaign, Flown]:
    """The nominal run, and a kept flight."""
    campaign = GivenCampaign(scenario, layout, backend)
    if recipe.normals.shape[1] != len(campaign.drawn_once):
        raise ResultError(
            "this flight drew other numbers than its scenario does now; replay it with the "
            "version of mcdisp and the plug-in code that flew it"
        )
    twice = Points(*(np.repeat(array, 2, axis=0) for array in recipe))
    return campaign, campaign.fly_points(twice, runs=np.array([NOMINAL, run]))
