"""The dispersed values that a result holds."""

import numpy as np
import xarray as xr

from mcdisp.scenario.document.dispersed import Dispersed
from mcdisp.scenario.document.paths import identifier, with_values
from mcdisp.scenario.settings import Settings


def recorded_draws(result: xr.Dataset, settings: Settings) -> dict[str, xr.DataArray]:
    """Each dispersion's variable, by its path.

    Of paths that differ only in punctuation, an earlier release's result holds the last alone.
    """
    last = {identifier(path, ()): path for path in settings.dispersions}
    found = {}
    for path in settings.dispersions:
        plain, name = identifier(path, ()), f"draw_{identifier(path, settings.dispersions)}"
        if name in result:
            found[path] = result[name]
        elif last[plain] == path and f"draw_{plain}" in result:
            found[path] = result[f"draw_{plain}"]
    return found


def as_drawn(run: xr.Dataset, settings: Settings) -> Settings:
    """The settings with the dispersed values of a result at one run."""
    values = dict[str, np.ndarray]()
    for path, drawn in recorded_draws(run, settings).items():
        values |= Dispersed.find(settings, path).split(drawn.values)
    return with_values(settings, values)
