"""The dispersed values that a result holds."""

import xarray as xr

from mcdisp.scenario.document.paths import identifier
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
