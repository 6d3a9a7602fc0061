"""Results in other tools' formats: tables as CSV, and a run's trajectory as an ephemeris."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from mcdisp.analysis.vehicles import chosen_vehicle, own_metrics
from mcdisp.errors import InputError
from mcdisp.execution.run import replay
from mcdisp.files import PathLike, atomic_output
from mcdisp.kernels.status import Status
from mcdisp.reporting.ephemeris import oem_lines, stk_lines, trajectory
from mcdisp.reporting.viewpoint import seen_from
from mcdisp.results.requirements import margins
from mcdisp.results.storage import Result, open_result, scenario_of
from mcdisp.scenario.document.owners import CHASER, TARGET
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.settings import Settings

_EPHEMERIDES = {".oem": oem_lines, ".e": stk_lines}
_ROWS_AT_ONCE = 10_000
_FORMULA = re.compile(r"\s*[-+=@\uff0b\uff0d\uff1d\uff20]|[\t\r\n]")  # at the start of a cell
_NEEDS_QUOTES = re.compile(r"""[,;|"'\s]""")  # spreadsheets may split at more than commas

Columns = dict[str, np.ndarray]


def export(
    result: Result,
    output: PathLike,
    *,
    run: int | None = None,
    vehicle: str | None = None,
    force: bool = False,
) -> Path:
    """Write part of a result in the format that `output` ends in.

    `.csv` is a row for each run, in SI; or with `run`, a row for each record of that run.
    With a `vehicle`, it has that one's columns alone.
    `.oem` (CCSDS) and `.e` (STK) are the inertial trajectory of a `vehicle` (default, the chaser)
    in `run` (default, the result's first). A run that was not kept is flown again.
    """
    suffix = Path(output).suffix.lower()
    if suffix not in (".csv", *_EPHEMERIDES):
        raise InputError(f"{output}: the name must end in .csv or .oem, or in .e for STK")
    is_per_run = suffix == ".csv" and run is None
    with atomic_output(output, force) as scratch:
        result = open_result(result, "run", "replay", *["sweep"] * is_per_run)
        if vehicle is not None:
            _check_vehicle(scenario_of(result).settings, vehicle, suffix)
        if is_per_run:
            lines = _csv_lines(_per_run(result, vehicle))
        elif suffix == ".csv":
            lines = _csv_lines(_per_record(_with_history(result, run), vehicle))
        else:
            flown = _with_history(result, run).isel(run=0, kept_run=0)
            lines = _EPHEMERIDES[suffix](trajectory(flown, vehicle or CHASER))
        with scratch.open("w", encoding="utf-8", newline="") as file:
            file.writelines(f"{line}\n" for line in lines)
    return Path(output)


def _check_vehicle(settings: Settings, vehicle: str, suffix: str) -> None:
    if chosen_vehicle(settings, vehicle) not in settings.views() and suffix == ".csv":
        raise InputError(
            "a target that coasts is chosen only for an .oem or .e; a .csv is relative"
        )


def _with_history(result: xr.Dataset, run: int | None) -> xr.Dataset:
    """The result with one run alone, and its history."""
    numbers = result["run"].values
    run = int(numbers[0]) if run is None else run
    if not isinstance(run, int | np.integer) or run not in numbers:
        held = f"runs {numbers[0]} to {numbers[-1]}" if len(numbers) > 1 else f"run {numbers[0]}"
        raise InputError(f"there is no run {run!r}: this result has {held}")
    if run not in result["kept_run"].values:
        result = replay(result, run)
    if result["status"].sel(run=run) == Status.OK:  # it may have ended before the others
        result = result.isel(time=np.isfinite(result["position"].sel(kept_run=run).values[:, 0]))
    return result.sel(run=[run], kept_run=[run])


def _per_record(flown: xr.Dataset, vehicle: str | None) -> Columns:
    own = seen_from(flown, vehicle)
    columns = {"time": flown["time"].values, "phase": own["phase_name"].values[own["phase"]]}
    for values in flown.data_vars.values():
        if "kept_run" in values.dims and (kept := _of_vehicle(values, vehicle)) is not None:
            _extend(columns, _flattened(kept.isel(kept_run=0), ["time"]))
    return columns


def _of_vehicle(values: xr.DataArray, vehicle: str | None) -> xr.DataArray | None:
    """A vehicle's part of a variable that is no metric; None if it has none."""
    if vehicle is None:
        return values
    if "vehicle" in values.dims:
        return values.sel(vehicle=vehicle)
    owner = TARGET if str(values.name).endswith("_eci") else CHASER
    return values if vehicle == owner else None


def _run_variables(result: xr.Dataset, vehicle: str | None) -> Iterator[xr.DataArray]:
    """A vehicle's metrics lose its label. `vehicle_METRIC` and `pair_METRIC` only repeat others."""
    known, own = dict[str, Metric](), dict[str, str]()
    if vehicle is not None:
        settings = scenario_of(result).settings
        known = settings.all_metrics()
        own = {name: key for key, name in own_metrics(settings, vehicle).items()}
    for key, values in result.data_vars.items():
        name = str(key)
        if "run" not in values.dims or values.dims[-1] in ("vehicle", "pair"):
            continue
        if name in own:
            yield values.rename(own[name])
        elif name in known:
            yield from [values] * (vehicle in known[name].vehicle.split("/"))
        elif name in ("status", "failure_time") or name.startswith("draw_"):
            yield values
        elif (part := _of_vehicle(values, vehicle)) is not None:
            yield part


def _per_run(result: xr.Dataset, vehicle: str | None) -> Columns:
    """A sweep has a row for each run of each point."""
    swept = result.attrs.get("swept", "").split()
    rows, status = [*swept, "run"], result["status"]
    columns = {
        dim: result[dim].broadcast_like(status).transpose(*rows).values.ravel() for dim in rows
    }
    for values in _run_variables(result, vehicle):
        _extend(columns, _flattened(values, rows))
        if values.name == "status":
            words = np.array(status.flag_meanings.split(), object)
            columns["status_name"] = words[np.searchsorted(status.flag_values, columns["status"])]
    if not swept:
        settings = scenario_of(result).settings
        for each in settings.requirements:
            room = margins(each, settings, result)
            passes = np.where(room >= 0, "1", "0")
            columns[f"passes_{each.name}"] = np.where(room < np.inf, passes, "").astype(object)
    return columns


def _extend(columns: Columns, more: Columns) -> None:
    """Add columns. One that is named as another, such as element 0 of `a` and `a_0`, gets a `_`."""
    for name, values in more.items():
        heading = name
        while heading in columns:
            heading += "_"
        columns[heading] = values


def _flattened(values: xr.DataArray, rows: list[str]) -> Columns:
    """A column for each element, named as `final_position_r` or `burn_impulse_0_t`."""
    values = values.transpose(*rows, ...)
    shape, dims = values.shape[len(rows) :], values.dims[len(rows) :]
    table = values.values.reshape(-1, *shape)
    columns = {}
    for place in np.ndindex(shape):
        labels = (values[dim].values[k] for dim, k in zip(dims, place, strict=True))
        columns["_".join(map(str, (values.name, *labels)))] = table[:, *place]
    return columns


def _csv_lines(columns: Mapping[str, np.ndarray]) -> Iterator[str]:
    yield ",".join(map(_text, columns))
    for first in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        cells = (_cells(values[first : first + _ROWS_AT_ONCE]) for values in columns.values())
        yield from map(",".join, zip(*cells, strict=True))


def _cells(values: np.ndarray) -> list[str]:
    """Numbers read back exactly, and one that is missing is an empty cell."""
    if values.dtype.kind in "iuf":
        return [repr(value) if value == value else "" for value in values.tolist()]
    return [_text(str(value)) for value in values]


def _text(text: str) -> str:
    """A cell that a spreadsheet shows as text: an apostrophe goes before any formula."""
    text = f"'{text}" if _FORMULA.match(text) else text
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
