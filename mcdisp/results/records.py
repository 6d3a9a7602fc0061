"""What a result's per-run variables declare about themselves."""

import xarray as xr

from mcdisp.results.declarations import is_declared, record_in
from mcdisp.results.storage import scenario_of
from mcdisp.scenario.metric import Metric


def record_of(result: xr.Dataset, name: str) -> Metric:
    """A variable's record. An earlier release wrote none, so there its scenario is asked."""
    own = record_in(name, result[name].attrs)
    if any(is_declared(each.attrs) for each in result.variables.values()):
        return own
    return scenario_of(result).settings.all_metrics().get(name, own)
