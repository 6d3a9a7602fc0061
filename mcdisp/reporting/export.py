"""Results in other tools' formats: tables as CSV, and a run's trajectory as an ephemeris."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from mcdisp.errors import InputError, suggestion
from mcdisp.execution.run import replay
from mcdisp.files import PathLike, atomic_output
from mcdisp.kernels.status import Status
from mcdisp.reporting.ephemeris import VEHICLES, oem_lines, stk_lines, trajectory
from mcdisp.results.requirements import margins
from mcdisp.results.storage import Result, open_result, scenario_of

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
    `.oem` (CCSDS) and `.e` (STK) are the inertial trajectory of a `vehicle`, "chaser" (default) or
    "target", in `run` (default, the result's first). A run that was not kept is flown again.
    """
    suffix = Path(output).suffix.lower()
    if suffix not in (".csv", *_EPHEMERIDES):
        raise InputError(f"{output}: the name must end in .csv or .oem, or in .e for STK")
    if vehicle is not None and suffix == ".csv":
        raise InputError("a vehicle is chosen only for an .oem or .e; a .csv is relative")
    if vehicle is not None and vehicle not in VEHICLES:
        raise InputError(f"there is no vehicle {vehicle!r}{suggestion(str(vehicle), VEHICLES)}")
    with atomic_output(output, force) as scratch:
        if suffix == ".csv" and run is None:
            lines = _csv_lines(_per_run(open_result(result, "run", "replay", "sweep")))
        else:
            flown = _one_run(open_result(result, "run", "replay"), run)
            if suffix == ".csv":
                lines = _csv_lines(_per_record(flown))
            else:
                lines = _EPHEMERIDES[suffix](trajectory(flown, vehicle or "chaser"))
        with scratch.open("w", encoding="utf-8", newline="") as file:
            file.writelines(f"{line}\n" for line in lines)
    return Path(output)


def _one_run(result: xr.Dataset, run: int | None) -> xr.Dataset:
    """The result at one run, and at its history."""
    numbers = result["run"].values
    run = int(numbers[0]) if run is None else run
    if not isinstance(run, int | np.integer) or run not in numbers:
        held = f"runs {numbers[0]} to {numbers[-1]}" if len(numbers) > 1 else f"run {numbers[0]}"
        raise InputError(f"there is no run {run!r}: this result has {held}")
    if run not in result["kept_run"].values:
        result = replay(result, run)
    if result["status"].sel(run=run) == Status.OK:  # it may have ended before the others
        result = result.isel(time=np.isfinite(result["position"].sel(kept_run=run).values[:, 0]))
    return result.sel(run=run, kept_run=run).assign_attrs(
        histories=[name for name, values in result.data_vars.items() if "kept_run" in values.dims]
    )


def _per_record(flown: xr.Dataset) -> Columns:
    columns = {"time": flown["time"].values, "phase": flown["phase_name"].values[flown["phase"]]}
    for name in flown.attrs["histories"]:
        _extend(columns, _flattened(flown[name], ["time"]))
    return columns


def _per_run(result: xr.Dataset) -> Columns:
    """A sweep has a row for each run of each point."""
    swept = result.attrs.get("swept", "").split()
    rows, status = [*swept, "run"], result["status"]
    columns = {
        dim: result[dim].broadcast_like(status).transpose(*rows).values.ravel() for dim in rows
    }
    for name, values in result.data_vars.items():
        if "run" in values.dims:
            _extend(columns, _flattened(values, rows))
        if name == "status":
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
