"""The records of runs that end at times of their own. They stop when the last run does."""

import dataclasses

import numpy as np
import xarray as xr

from mcdisp.engine.outcomes import SAME_TIME
from mcdisp.kernels.records import OWN_END
from mcdisp.results.moments import Moments
from mcdisp.results.partial import Columns, Partial


def last_end(whole: Partial, record_times: np.ndarray) -> float:
    """s: when the last run ends or fails."""
    if (ends := whole.rows.get(f"metric/{OWN_END}")) is None:
        return float(record_times[-1])
    return float(np.nanmax([ends, whole.rows["failure_time"]])) or float(record_times[1])


def records_until(end: float, record_times: np.ndarray) -> tuple[int, float]:
    """How many records come before `end` (s), and the time of the last one, which is there."""
    rounding = SAME_TIME * record_times[-1]
    count = int(np.searchsorted(record_times, end - rounding))
    on_a_record = count < len(record_times) and record_times[count] <= end + rounding
    return count, float(record_times[count]) if on_a_record else end


def dataset_until(end: float, dataset: xr.Dataset) -> xr.Dataset:
    """A dataset without its records from `end` (s) on, but for the last, which is dated then."""
    time = dataset["time"].variable
    count, end = records_until(end, time.values)
    if count + 1 == time.size and end == time.values[-1]:
        return dataset
    times = xr.Variable("time", np.append(time.values[:count], end), time.attrs)
    return dataset.isel(time=[*range(count), -1]).assign_coords(time=times)


def runs_until(end: float, whole: Partial, record_times: np.ndarray) -> Partial:
    """Runs with the same records as `dataset_until` leaves.

    In the last, the statistics and the nominal run are those of the runs' own ends, unless the
    nominal run flies on. A kept history has a value there only if its run lasts until then.
    """
    if f"metric/{OWN_END}" not in whole.rows:
        return whole
    count, end = records_until(end, record_times)
    final, on_a_record = np.append(np.arange(count), -1), end in record_times
    dated = np.arange(count + 1) if on_a_record else final
    rounding = SAME_TIME * record_times[-1]
    kept: Columns = {"run": whole.kept["run"]}
    for name, values in whole.kept.items():
        if values.ndim > 1:
            kept[name] = values[:, dated]
            kept[name][whole.kept["end"] < end - rounding, -1] = np.nan
    moments = {
        name: Moments(*(part[dated if name == "nis" else final] for part in each))
        for name, each in whole.moments.items()
    }
    flies_on = whole.nominal.get("end", 0.0) > end + rounding
    nominal = {k: v[dated if flies_on else final] for k, v in whole.nominal.items() if v.ndim}
    for values in nominal.values() if flies_on and not on_a_record else ():
        values[-1] = np.nan
    return dataclasses.replace(whole, kept=kept, moments=moments, nominal=nominal)
